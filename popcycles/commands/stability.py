import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..options import Json, ModelName, Plot, Settings
from ..printing import note, print_json, print_table, shown


def stability(
    model: ModelName,
    along: Annotated[
        list[str] | None,
        Option(metavar="NAME=LO:HI", help="Follow the equilibria. Give two for the Hopf curve."),
    ] = None,
    settings: Settings = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the equilibria and their stability, or the points where cycles begin and end."""
    from ensemble.definition import traits

    from ..parsing import check_plot, model_and_params, ranges

    chosen, params = model_and_params(model, settings)
    spans = ranges(along or [], "--along")
    check_plot(plot)
    report = _at_one_point if not spans else _along_one if len(spans) == 1 else _hopf_curve
    summary, rows, nothing = report(chosen, params, spans, plot)
    for total in summary.get("conserved", []):
        note(f"The equations conserve {total}. It is kept as at the start.")
    if traits(chosen).thresholds:
        note("The model has a threshold. A state that rests on it is not listed: probe for that.")
    if as_json:
        print_json(summary)
    elif len(rows) > 1:
        print_table(rows)
    else:
        print(nothing)


def _at_one_point(model: Any, params: Any, _: Any, plot: Path | None) -> tuple[Any, list[Any], str]:
    import numpy as np

    import ensemble

    found = ensemble.stability.equilibria(model, params)
    if plot:
        ensemble.plot.save(ensemble.plot.roots(found), plot)
    listed, rows = [], [[*model.states, "stability", "rightmost root"]]
    for i in range(found.sizes["equilibrium"]):
        here = found.isel(equilibrium=i)
        state = {name: here[name].item() for name in model.states}
        roots, verdict = here.roots.values[~np.isnan(here.roots.values)], here.stability.item()
        listed.append(
            {"state": state, "stable": verdict == "stable", "stability": verdict, "roots": roots}
        )
        top = roots[0] if len(roots) else np.nan + 0j
        rows.append(
            [*state.values(), verdict, shown(top.real) + f" +- {top.imag:.6g}i" * bool(top.imag)]
        )
    totals = found.conserved.split("; ") if found.conserved else []
    return {"equilibria": listed, "conserved": totals}, rows, "No equilibrium was found."


def _along_one(
    model: Any, params: Any, spans: Any, plot: Path | None
) -> tuple[Any, list[Any], str]:
    import ensemble

    ((name, span),) = spans.items()
    diagram = ensemble.stability.along(model, name, span, params)
    if plot:
        ensemble.plot.save(ensemble.plot.branches(diagram), plot)
    rows = [["kind", name, "period", *model.states, ""]]
    for point in diagram.points:
        notes = [point.criticality, point.species and f"of {point.species}"]
        notes += [None if point.changes_stability else "unstable on both sides"]
        remark = ", ".join(filter(None, notes))
        rows.append([point.kind, f"{point.value:.7g}", point.period, *point.state.values(), remark])
    summary = {"parameter": name, "points": [dataclasses.asdict(point) for point in diagram.points]}
    summary["conserved"] = diagram.conserved
    return summary, rows, f"No bifurcation was found along {name}."


def _hopf_curve(
    model: Any, params: Any, spans: Any, plot: Path | None
) -> tuple[Any, list[Any], str]:
    import numpy as np

    import ensemble
    from ensemble.sweeps import ranges_of

    curve = ensemble.stability.hopf_curve(model, spans, params)
    if plot:
        axes = {name: np.linspace(*ends, 40) for name, ends in ranges_of(model, spans).items()}
        result = ensemble.sweep(model, ensemble.grid(**axes), params)
        ensemble.plot.save(ensemble.plot.regime_map(result, curve=curve), plot)
    some = curve.iloc[:: max(1, len(curve) // 20)]
    rows = [list(curve.columns), *map(list, some.itertuples(index=False))]
    return {"curve": curve.to_dict("records")}, rows, "No Hopf point was found in these ranges."
