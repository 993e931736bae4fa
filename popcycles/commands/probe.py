import warnings

from ..options import (
    Backend,
    Covariates,
    Json,
    Lyapunov,
    ModelName,
    Plot,
    Precision,
    Settings,
    Solver,
    Step,
    Until,
)
from ..printing import DOUBTS, note, print_json, print_table


def probe(
    model: ModelName,
    settings: Settings = None,
    step: Step = None,
    until: Until = None,
    precision: Precision = "float64",
    solver: Solver = "auto",
    lyapunov: Lyapunov = False,
    plot: Plot = None,
    as_json: Json = False,
    backend: Backend = None,
    covariates: Covariates = None,
) -> None:
    """Measure the cycle of one parameter set: period, extremes and lags."""
    import ensemble
    from ensemble.sweeps import unit_of

    from ..parsing import check_plot, model_and_params

    chosen, params = model_and_params(model, settings, covariates)
    check_plot(plot)
    found = ensemble.measure(
        chosen,
        params,
        step=step,
        until=until,
        precision=precision,
        solver=solver,
        backend=backend,
        lyapunov=lyapunov,
        details=True,
    )
    probes = {name: value for name, value in found.items() if not name.startswith("solver_")}
    if probes["repeat"] > 0:
        probes["repeat"] = int(probes["repeat"])
    if as_json:
        print_json(probes)
    else:
        print_table((name, value, unit_of(chosen, name)) for name, value in probes.items())
    if probes["regime"] in DOUBTS:
        note(DOUBTS[probes["regime"]])
    if plot:
        spans = [found["solver_duration"], 30 * found["period"], until or 100]
        with warnings.catch_warnings(action="ignore"):  # the plot shades what is not reliable
            span = min((x for x in spans[:2] if x > 0), default=spans[2])
            run = ensemble.simulate(chosen, params, until=span, solver=solver, backend=backend)
        ensemble.plot.save(ensemble.plot.trajectory(run), plot)
