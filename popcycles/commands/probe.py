import warnings
from typing import Any

from ..options import (
    Backend,
    Census,
    Covariates,
    Json,
    Lyapunov,
    ModelName,
    Plot,
    Precision,
    Replicates,
    Seed,
    Settings,
    Solver,
    Step,
    Until,
)
from ..printing import DOUBTS, note, print_fallback, print_json, print_table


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
    census: Census = None,
    replicates: Replicates = None,
    seed: Seed = 0,
) -> None:
    """Measure the cycle of one parameter set: period, extremes and lags."""
    import ensemble

    from ..parsing import check_plot, model_and_params

    chosen, params = model_and_params(model, settings, covariates)
    check_plot(plot)
    draws: dict[str, Any] = {"replicates": replicates, "seed": seed, "backend": backend}
    keywords = draws | dict[str, Any](step=step, until=until, precision=precision, solver=solver)
    keywords |= {"lyapunov": lyapunov, "census": census, "details": True}
    if replicates:
        found = _print_spread(ensemble.sweep(chosen, ensemble.grid(), params, **keywords), as_json)
    else:
        _print_probes(chosen, found := ensemble.measure(chosen, params, **keywords), as_json)
    if plot:
        spans = [found["solver_duration"], 30 * found["period"], until or 100]
        with warnings.catch_warnings(action="ignore"):  # the plot shades what is not reliable
            span = min((x for x in spans[:2] if x > 0), default=spans[2])
            run = ensemble.simulate(chosen, params, until=span, solver=solver, **draws)
        ensemble.plot.save(ensemble.plot.trajectory(run), plot)


def _print_probes(model: Any, found: dict[str, Any], as_json: bool) -> None:
    from ensemble.sweeps import unit_of

    probes = {name: value for name, value in found.items() if not name.startswith("solver_")}
    if probes["repeat"] > 0:
        probes["repeat"] = int(probes["repeat"])
    if as_json:
        print_json(probes)
    else:
        fallback = probes.pop("fallback", None)  # too long for a table
        print_table((name, value, unit_of(model, name)) for name, value in probes.items())
        print_fallback(fallback)
    if probes["regime"] in DOUBTS:
        note(DOUBTS[probes["regime"]])


def _print_spread(result: Any, as_json: bool) -> dict[str, float]:
    """Returns the duration and the median period."""
    import ensemble

    summary = ensemble.summarise(result.drop_vars("repeat"))
    words = summary.statistic.values.tolist()
    spread = {str(name): x.values.tolist() for name, x in summary.items() if x.ndim}
    shares = {name: summary[name].item() for name in ("extinction_chance", "failed")}
    fallback = result.attrs.get("fallback")
    if as_json:
        statistics = {k: dict(zip(words, x, strict=True)) for k, x in spread.items()}
        print_json(statistics | shares | ({"fallback": fallback} if fallback else {}))
    else:
        rows = [[name, *x, summary[name].attrs.get("unit", "")] for name, x in spread.items()]
        print_table([["", *words, ""], *rows])
        print("{extinction_chance:.1%} lost a species, and {failed:.1%} failed.".format(**shares))
        print_fallback(fallback)
    return {"solver_duration": result.solver_duration.item(), "period": spread["period"][3]}
