import dataclasses
import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..options import (
    AddUp,
    Backend,
    By,
    Census,
    Covariates,
    Dates,
    Decimal,
    Device,
    Encoding,
    Json,
    Missing,
    ModelName,
    Plot,
    Scheduler,
    Seed,
    Settings,
    Sheet,
    Threads,
    Time,
)
from ..printing import note, shown
from ..scheduler import connected
from .fit_report import family_of, picture_of, report


def fit(
    model: ModelName,
    target: Annotated[
        str | None, Option(help="greenland, kluane, or a .toml file of ranges.")
    ] = None,
    data: Annotated[str | None, Option(metavar="FILE|NAME", help="Fit to counts instead.")] = None,
    free: Annotated[
        list[str] | None,
        Option(metavar="A,B=LO:HI|all", help="The parameters to fit, with any ranges."),
    ] = None,
    probes: Annotated[list[str] | None, Option(metavar="A,B", help="Fit only these.")] = None,
    also: Annotated[
        list[str] | None,
        Option(metavar="MODEL=TARGET", help="Fit another pair jointly. May repeat."),
    ] = None,
    family: Annotated[
        bool, Option("--family", help="Report what the target does and does not fix.")
    ] = False,
    observe: Annotated[
        list[str] | None, Option(metavar="COLUMN=STATE", help="With --data: what a column counts.")
    ] = None,
    error: Annotated[
        str,
        Option(
            help="With --data: lognormal, normal, poisson or negative-binomial; or COLUMN=KIND,..."
        ),
    ] = "lognormal",
    time: Time = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    dates: Dates = None,
    encoding: Encoding = None,
    settings: Settings = None,
    starts: Annotated[int | None, Option(help="How many starts to optimise.")] = None,
    seed: Seed = 0,
    threads: Threads = None,
    resume: Annotated[Path | None, Option(metavar="FILE", help="Continue a saved fit.")] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the fit as .json, as it goes.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
    backend: Backend = None,
    device: Device = None,
    scheduler: Scheduler = None,
    covariates: Covariates = None,
    by: By = None,
    missing: Missing = None,
    add_up: AddUp = False,
    census: Census = None,
    start: Annotated[
        float | None, Option(help="With --data: the time at which the model's clock reads 0.")
    ] = None,
    particles: Annotated[int | None, Option(help="In each filter of a random model.")] = None,
    intervals: Annotated[
        list[str] | None,
        Option(metavar="A,B|none", help="Profile only these parameters of a random model."),
    ] = None,
    synthetic: Annotated[
        bool, Option("--synthetic", help="Fit a random model to the probes of --data.")
    ] = False,
    posterior: Annotated[
        bool, Option("--posterior", help="With --data: draw from the posterior. --out is a .nc.")
    ] = False,
    priors: Annotated[
        list[str] | None,
        Option(
            "--prior",
            metavar="NAME=KIND:A:B",
            help="normal:MEAN:SD or lognormal:MEDIAN:SD. May repeat. [default: flat]",
        ),
    ] = None,
    draws: Annotated[int | None, Option(help="In each chain of the posterior.")] = None,
    warmup: Annotated[int | None, Option(help="The draws that tune each chain.")] = None,
    acceptance: Annotated[float | None, Option(help="The rate to which they are tuned.")] = None,
) -> None:
    """Find the parameters that bring a model nearest to field observations."""
    import fitting
    from ensemble import InputError
    from ensemble.sweeps import check_output

    from ..parsing import assignments, check_plot, driven, load_model, names, ranges, read_priors

    if sum(x is not None for x in (target, data, resume)) != 1:
        raise InputError("Give one of --target, --data and --resume.")
    if bool(resume) == bool(free) or (resume and (settings or probes or observe)):
        raise InputError(
            "A saved fit keeps its own settings."
            if resume
            else "Name the parameters to fit with --free."
        )
    if (data and ((probes and not synthetic) or also or family)) or (
        target and (observe or error != "lognormal")
    ):
        raise InputError(
            "--probes, --also and --family go with --target; --observe and --error with --data."
        )
    counting = _given(start=start, particles=particles)
    sampling = _given(priors=priors and read_priors(priors), draws=draws, warmup=warmup)
    sampling |= _given(acceptance=acceptance)
    if (counting or intervals or posterior or synthetic) and not data:
        raise InputError(
            "--start, --particles, --intervals, --posterior and --synthetic need --data."
        )
    if (missing or add_up) and not data:
        raise InputError("--missing and --add-up need --data.")
    if (sampling and not posterior) or (posterior and intervals):
        raise InputError(
            "--prior, --draws, --warmup and --acceptance go with --posterior; --intervals does not."
        )
    if synthetic and (counting or intervals or posterior or error != "lognormal"):
        raise InputError(
            "--synthetic takes no --error, --start, --particles, --intervals or --posterior."
        )
    if out:
        check_output(out, [".nc" if posterior else ".json"])
    check_plot(plot)
    pairs: list[tuple[Any, Any]] = [
        (load_model(name), to)
        for name, to in [(model, target), *assignments(also, "--also").items()]
    ]
    pairs[0] = (driven(pairs[0][0], covariates, dated=not target), pairs[0][1])
    if census is not None:
        if not target:
            raise InputError("--census goes with --target.")
        pairs = [
            (x, dataclasses.replace(fitting.targets.as_target(to), census=census))
            for x, to in pairs
        ]
    search: dict[str, Any] = {
        "free": ranges(free or [], "--free"),
        "params": assignments(settings),
        "seed": seed,
    }
    search |= _given(starts=starts)
    run: Any
    if resume:
        saved = fitting.load(resume, [pair[0] for pair in pairs])
        run = functools.partial(fitting.resume, saved, starts=starts)
    elif data:
        counted = assignments(observe, "--observe")
        reading = {
            "time": time,
            "by": by,
            "missing": missing,
            "add_up": add_up,
            "sheet": sheet,
            "decimal": decimal,
            "dates": dates,
            "encoding": encoding,
        }
        table = fitting.series.load(data, list(counted) or None, **reading)
        if "reading" in table.attrs:
            note(shown(table.attrs["reading"]))
        for line in table.attrs.get("notes", []):
            note(f"Note: {line}")
        if counted and table.shape[1] > len(counted):
            raise InputError(
                "--observe pairs one series with each state, but a column named there holds "
                f"several. Choose from: {', '.join(table.columns[:40])}."
            )
        counted = dict(zip(table.columns, counted.values(), strict=False))
        search |= {"observe": counted or None}
        if synthetic:
            if not pairs[0][0].random:
                raise InputError(f"--synthetic needs a random model, and {model} is not.")
            run = functools.partial(fitting.fit, probes=probes and names(probes))
        else:
            kinds = assignments(error.split(","), "--error") if "=" in error else error
            search |= {"error": kinds} | counting | sampling
            if intervals:
                search["intervals"] = [] if intervals == ["none"] else names(intervals)
            run = fitting.posterior if posterior else fitting.fit_data
        run = functools.partial(run, pairs[0][0], table, **search)
    else:
        if family and pairs[0][0].random:
            raise InputError("--family is for models that are not random. Read the intervals.")
        search |= {"probes": names(probes) if probes else None}
        run, given = (fitting.fit_jointly, [pairs]) if also else (fitting.fit, list(pairs[0]))
        run = functools.partial(run, *given, **search)

    with connected(scheduler) as client:
        where = {"threads": threads, "backend": backend, "device": device, "client": client}
        result = run(out=out, **where)
        if plot:
            fitting.plot.save(picture_of(result), plot)
        more = family_of(result, where) if family and isinstance(result, fitting.Fit) else {}
    report(result, more, as_json)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
