import dataclasses
import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..options import (
    Backend,
    By,
    Census,
    Covariates,
    Dates,
    Decimal,
    Device,
    Encoding,
    Json,
    ModelName,
    Plot,
    Scheduler,
    Seed,
    Settings,
    Sheet,
    Threads,
    Time,
)
from ..printing import note, print_json, print_table, shown
from ..scheduler import connected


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
    error: Annotated[str, Option(help="With --data: lognormal, normal or poisson.")] = "lognormal",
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
    census: Census = None,
) -> None:
    """Find the parameters that bring a model nearest to field observations."""
    import fitting
    from ensemble import InputError
    from ensemble.sweeps import check_output

    from ..parsing import assignments, check_plot, driven, load_model, names, ranges

    if sum(x is not None for x in (target, data, resume)) != 1:
        raise InputError("Give one of --target, --data and --resume.")
    if bool(resume) == bool(free) or (resume and (settings or probes or observe)):
        raise InputError(
            "A saved fit keeps its own settings."
            if resume
            else "Name the parameters to fit with --free."
        )
    if (data and (probes or also or family)) or (target and (observe or error != "lognormal")):
        raise InputError(
            "--probes, --also and --family go with --target; --observe and --error with --data."
        )
    if out:
        check_output(out, [".json"])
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
    search |= {} if starts is None else {"starts": starts}
    run: Any
    if resume:
        saved = fitting.load(resume, [pair[0] for pair in pairs])
        run = functools.partial(fitting.resume, saved, starts=starts)
    elif data:
        counted = assignments(observe, "--observe")
        reading = {
            "time": time,
            "by": by,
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
        counted = dict(zip(table.columns, counted.values(), strict=False))
        search |= {"observe": counted or None, "error": error}
        run = functools.partial(fitting.fit_data, pairs[0][0], table, **search)
    else:
        search |= {"probes": names(probes) if probes else None}
        run = functools.partial(fitting.fit_jointly, pairs, **search)

    with connected(scheduler) as client:
        where = {"threads": threads, "backend": backend, "device": device, "client": client}
        result = run(out=out, **where)
        to_probes = isinstance(result, fitting.Fit)
        if plot:
            picture = fitting.plot.probes if to_probes else fitting.plot.data
            fitting.plot.save(picture(result), plot)
        more = _family(result, where) if family and to_probes else {}
    if as_json:
        fields = (
            "probes matched total hits ranges distance"
            if to_probes
            else "loss n aicc intervals explained note"
        )
        return print_json(
            {
                name: getattr(result, name)
                for name in ["params", "free", "at_bounds", *fields.split()]
            }
            | more
        )
    print(result)
    if more:
        _print_family(more, result.matched)


def _family(result: Any, where: dict[str, Any]) -> dict[str, Any]:
    import fitting

    return {
        "family": fitting.family(result).to_dict("records"),
        "profiles": fitting.profiles(result, **where).to_dict("records"),
        "combinations": fitting.combinations(result, **where).to_dict("records"),
        "conflicts": fitting.conflicts(result, **where),
    }


def _print_family(found: dict[str, Any], matched: int) -> None:
    print(
        f"\n{len(found['family'])} distinct parameter sets match {matched} probes. The others can "
        "make up for each parameter across at least:"
    )
    reach: dict[str, list[float]] = {}
    for row in found["profiles"]:
        if row["matched"] >= matched:
            reach.setdefault(row["parameter"], []).append(row["value"])
    print_table(
        [(name, f"{min(values):.4g} to {max(values):.4g}") for name, values in reach.items()], "  "
    )
    loose = [row for row in found["combinations"] if not row["fixed"]]
    print(f"\nThe probes cannot tell points apart along {len(loose)} of {len(reach)} directions:")
    for row in loose:
        print("  " + " ".join(f"{row[name]:+.2f} {name}" for name in reach if abs(row[name]) > 0.2))
    print(f"\n{found['conflicts']}")
