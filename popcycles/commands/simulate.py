from pathlib import Path
from typing import Annotated

from typer import Option

from ..options import (
    Backend,
    Covariates,
    Json,
    ModelName,
    Plot,
    Precision,
    Replicates,
    Seed,
    Settings,
    Solver,
)
from ..printing import print_fallback, print_json, print_table


def simulate(
    model: ModelName,
    until: Annotated[float, Option(help="The time to stop at.")],
    settings: Settings = None,
    step: Annotated[
        float | None, Option(help="The solver's step. [default: chosen for you]")
    ] = None,
    every: Annotated[float | None, Option(help="The time between rows.")] = None,
    precision: Precision = "float64",
    solver: Solver = "auto",
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a .csv or .nc file.")] = None,
    plot: Plot = None,
    as_json: Json = False,
    backend: Backend = None,
    covariates: Covariates = None,
    replicates: Replicates = None,
    seed: Seed = 0,
) -> None:
    """Follow one parameter set through time."""
    import ensemble
    from ensemble.sweeps import TABLES, check_output

    from ..parsing import check_plot, model_and_params

    chosen, params = model_and_params(model, settings, covariates)
    if out:
        check_output(out, TABLES)
    check_plot(plot)
    run = ensemble.simulate(
        chosen,
        params,
        until=until,
        step=step,
        every=every,
        precision=precision,
        solver=solver,
        backend=backend,
        replicates=replicates,
        seed=seed,
    )
    if out:
        ensemble.save(run, out)
    if plot:
        ensemble.plot.save(ensemble.plot.trajectory(run), plot)

    columns = {name: run[name].values for name in ("time", *chosen.outputs)}
    if as_json:
        told = [name for name in ("reliable_until", "backend", "fallback") if name in run.attrs]
        print_json(columns | {name: run.attrs[name] for name in told})
        return
    if out:
        print(f"Wrote {run.sizes['time'] * (replicates or 1):,} rows to {out}.")
    else:
        if replicates:
            summary = ensemble.summarise(run)
            columns = {"time": run.time.values} | {
                f"{name} {word}": summary[name].sel(statistic=word).values
                for name in chosen.outputs
                for word in ("low", "median", "high")
            }
        last = run.sizes["time"] - 1
        rows = sorted({round(i * last / 10) for i in range(11)})
        print_table([list(columns), *([float(x[i]) for x in columns.values()] for i in rows)])
        print("For every row, add --out FILE.csv.")
    print_fallback(run.attrs.get("fallback"))
