import functools
import time
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..options import (
    Backend,
    Census,
    Covariates,
    Decimal,
    Device,
    Json,
    Lyapunov,
    ModelName,
    Plot,
    Precision,
    Replicates,
    Scheduler,
    Seed,
    Settings,
    Sheet,
    Solver,
    Step,
    Threads,
    Until,
)
from ..printing import DOUBTS, note, print_fallback, print_json
from ..scheduler import connected
from .stability import curves


def sweep(
    model: ModelName,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LO:HI:N", help="A grid's axis, both ends included; add :log for logs."
        ),
    ] = None,
    sample: Annotated[int | None, Option(metavar="N", help="Or a sample of N members.")] = None,
    free: Annotated[
        list[str] | None, Option(metavar="A,B=LO:HI", help="What the sample varies. [default: all]")
    ] = None,
    method: Annotated[str, Option(help="The kind of sample: sobol or lhs.")] = "sobol",
    seed: Seed = 0,
    table: Annotated[Path | None, Option(metavar="FILE", help="Or a row for each member.")] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write .csv, .nc, or a .zarr store that resumes.")
    ] = None,
    precision: Precision = "float64",
    step: Step = None,
    until: Until = None,
    solver: Solver = "auto",
    verify: Annotated[bool, Option("--verify", help="Solve a sample again with diffrax.")] = False,
    lyapunov: Lyapunov = False,
    starts: Annotated[
        int, Option(help="Run from this many starts, to find coexisting attractors.")
    ] = 1,
    hopf: Annotated[bool, Option("--hopf", help="Draw the Hopf curve over the map.")] = False,
    threads: Threads = None,
    device: Device = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    as_json: Json = False,
    backend: Backend = None,
    covariates: Covariates = None,
    census: Census = None,
    replicates: Replicates = None,
    peaks: Annotated[
        bool, Option("--peaks", help="Keep the focus's last maxima, and plot the orbit diagram.")
    ] = False,
    orbits: Annotated[
        bool, Option("--orbits", help="Draw the branches of orbits, or their curves on a map.")
    ] = False,
) -> None:
    """Measure the cycle over a grid, a sample or a table of parameter values."""
    import ensemble
    from ensemble.sweeps import TABLES, check_output

    from ..parsing import axes, check_plot, model_and_params, ranges

    chosen, params = model_and_params(model, settings, covariates)
    if sum(x is not None for x in (vary, sample, table)) != 1 or (free and sample is None):
        raise ensemble.InputError("Give one of --vary, --sample (with any --free) and --table.")
    design: ensemble.Design
    if vary:
        design = ensemble.grid(**axes(vary))
    elif sample is not None:
        unset = [
            name for name, param in chosen.params.items() if param.range and name not in params
        ]
        spans = ranges(free if free not in (None, ["all"]) else unset, "--free")  # type: ignore[arg-type]
        design = ensemble.sample(chosen, sample, spans, method=method, seed=seed)
    else:
        design = _table(chosen, table, sheet, decimal)
    store = out if out and check_output(out, [*TABLES, ".zarr"]).suffix.lower() == ".zarr" else None
    check_plot(plot)
    if plot and design.size < 2:
        raise ensemble.InputError("A plot needs more than one member.")
    if hopf and not (plot and vary and len(design.names) == 2):
        raise ensemble.InputError("--hopf needs --plot, and two parameters to --vary.")
    if orbits and not (plot and vary and len(design.names) <= 2):
        raise ensemble.InputError("--orbits needs --plot, and one or two parameters to --vary.")
    limits = {name: (x.min(), x.max()) for name, x in design.limits().items()}
    draw = _drawing(chosen, limits, params, orbits) if hopf or orbits else None

    run: Any = (
        functools.partial(ensemble.sweep, seed=seed)
        if starts == 1
        else functools.partial(ensemble.coexistence, starts=starts, seed=seed)
    )
    accuracy = {"precision": precision, "step": step, "until": until, "solver": solver}
    accuracy |= {"census": census, "replicates": replicates}
    began = time.perf_counter()
    with connected(scheduler) as client:
        where = {"store": store, "threads": threads, "device": device, "client": client}
        where |= {"backend": backend, "causes": bool(out and not store)}
        result = run(chosen, design, params, lyapunov=lyapunov, peaks=peaks, **accuracy, **where)
    summary: dict[str, Any] = {"members": design.size, "regimes": regime_counts(result)}
    summary |= {"seconds": time.perf_counter() - began, "out": str(out) if out else None}
    summary |= {"backend": result.backend} | ({"replicates": replicates} if replicates else {})
    if "fallback" in result.attrs:
        summary["fallback"] = result.attrs["fallback"]
    if starts > 1:
        summary["coexisting"] = int(result.coexisting.sum())
    if out and not store:
        if "cause" in result.data_vars and "causes" not in result.attrs:  # then it is all blank
            result = result.drop_vars("cause")
        ensemble.save(result, out)
    if plot:
        ensemble.plot.save((draw or ensemble.plot.sweep)(result), plot)
    if verify:
        summary["verify"] = ensemble.verify(chosen, result, seed=seed)
    (print_json if as_json else _print)(summary)
    for regime, count in summary["regimes"].items():
        if regime in DOUBTS:
            note(f"{count:,} {regime}. {DOUBTS[regime]}")


def _drawing(model: Any, limits: Any, params: Any, orbits: bool) -> Any:
    """A function that draws a sweep over branches or under curves, which are followed now."""
    from ensemble import plot, stability

    if len(limits) == 2:
        found = list(curves(model, limits, params, orbits).values())
        return functools.partial(plot.regime_map, curve=found)
    ((name, span),) = limits.items()
    return functools.partial(plot.branches, stability.along(model, name, span, params, orbits=True))


def _print(summary: Any) -> None:
    each = f", each {summary['replicates']:,} times," if "replicates" in summary else ""
    print(
        f"{summary['members']:,} members{each} in {summary['seconds']:.1f} s: "
        f"{tally(summary['regimes'])}. The back end was {summary['backend']}."
    )
    print_fallback(summary.get("fallback"))
    if "coexisting" in summary:
        print(f"{summary['coexisting']:,} members end differently from different starts.")
    print(
        f"Wrote {summary['out']}." if summary["out"] else "To keep the probes, add --out FILE.csv."
    )
    if "verify" in summary:
        print(summary["verify"])


def _table(model: Any, path: Any, sheet: str | None, decimal: str | None) -> Any:
    import ensemble
    import fitting

    def spelt(column: str) -> str:
        alike = [name for name in model.params if name.casefold() == column.casefold()]
        return alike[0] if column not in model.params and len(alike) == 1 else column

    table = fitting.series.read_table(path, sheet=sheet, decimal=decimal).rename(columns=spelt)
    design = ensemble.table(table)
    labels = ", ".join(map(repr, table.columns.difference(design.names)))
    for line in table.attrs["notes"] + [f"Carried along as labels: {labels}."] * bool(labels):
        note(f"Note: {line}")
    return design


def regime_counts(result: Any) -> dict[str, int]:
    """Counted piece by piece, because a store's regimes need not fit in memory."""
    regime, counts = result.regime, Counter[str]()
    rows = max(1, 100_000 * len(regime) // regime.size)
    for first in range(0, len(regime), rows):
        counts.update(regime[first : first + rows].values.ravel().tolist())
    return dict(counts.most_common())


def tally(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {regime}" for regime, count in counts.items())
