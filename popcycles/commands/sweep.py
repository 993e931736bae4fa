import functools
import time
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..options import (
    Json,
    Lyapunov,
    ModelName,
    Plot,
    Precision,
    Settings,
    Solver,
    Step,
    Threads,
    Until,
)
from ..printing import DOUBTS, note, print_json


def sweep(
    model: ModelName,
    vary: Annotated[
        list[str],
        Option(metavar="NAME=LO:HI:N", help="N values, both ends included; add :log for logs."),
    ],
    settings: Settings = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a .csv or .nc file.")] = None,
    precision: Precision = "float64",
    step: Step = None,
    until: Until = None,
    solver: Solver = "fixed",
    verify: Annotated[bool, Option(help="Solve a sample again with diffrax, and compare.")] = False,
    lyapunov: Lyapunov = False,
    starts: Annotated[
        int, Option(help="Run from this many starts, to find coexisting attractors.")
    ] = 1,
    hopf: Annotated[bool, Option("--hopf", help="Draw the Hopf curve over the map.")] = False,
    threads: Threads = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Measure the cycle over a grid of parameter values."""
    import ensemble
    from ensemble.support import TABLES, check_output

    from ..parsing import axes, check_plot, model_and_params

    chosen, params = model_and_params(model, settings)
    design = ensemble.grid(**axes(vary))
    if out:
        check_output(out, TABLES)
    check_plot(plot)
    if plot and design.size < 2:
        raise ensemble.InputError("A plot needs more than one member.")

    if hopf and not (plot and len(design.names) == 2):
        raise ensemble.InputError("--hopf needs --plot, and two parameters to vary.")
    spans = {name: (x.min(), x.max()) for name, x in design.limits().items()}
    curve = ensemble.stability.hopf_curve(chosen, spans, params) if hopf else None

    run: Any = (
        ensemble.sweep if starts == 1 else functools.partial(ensemble.coexistence, starts=starts)
    )
    began = time.perf_counter()
    result = run(
        *(chosen, design, params),
        precision=precision,
        step=step,
        until=until,
        solver=solver,
        lyapunov=lyapunov,
        threads=threads,
    )
    summary: dict[str, Any] = {"members": design.size, "regimes": regime_counts(result)}
    summary |= {"seconds": time.perf_counter() - began, "out": str(out) if out else None}
    if starts > 1:
        summary["coexisting"] = int(result.coexisting.sum())
    if out:
        ensemble.save(result, out)
    if plot:
        figure = (
            ensemble.plot.regime_map(result, curve=curve) if hopf else ensemble.plot.sweep(result)
        )
        ensemble.plot.save(figure, plot)
    check = ensemble.verify(chosen, result) if verify else None

    if as_json:
        print_json(summary | ({"verify": vars(check)} if check else {}))
    else:
        print(f"{design.size:,} members in {summary['seconds']:.1f} s: {tally(result)}.")
        if starts > 1:
            print(f"{summary['coexisting']:,} members end differently from different starts.")
        print(f"Wrote {out}." if out else "To keep the probes, add --out FILE.csv.")
        print(check or "", end="\n" if check else "")
    for regime, count in summary["regimes"].items():
        if regime in DOUBTS:
            note(f"{count:,} {regime}. {DOUBTS[regime]}")


def regime_counts(result: Any) -> dict[str, int]:
    import numpy as np

    regimes, counts = np.unique(result.regime.values, return_counts=True)
    return dict(zip(regimes.tolist(), counts.tolist(), strict=True))


def tally(result: Any) -> str:
    return ", ".join(f"{count:,} {regime}" for regime, count in regime_counts(result).items())
