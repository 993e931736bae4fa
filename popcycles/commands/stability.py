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
        Option(metavar="NAME=LO:HI", help="Follow the equilibria. Give two for curves on a map."),
    ] = None,
    settings: Settings = None,
    plot: Plot = None,
    as_json: Json = False,
    orbits: Annotated[
        bool, Option("--orbits", help="Find the periodic orbits too, unstable ones included.")
    ] = False,
) -> None:
    """Find equilibria and orbits, their stability, and the points where cycles begin and end."""
    from ensemble.definition import traits

    from ..parsing import check_plot, model_and_params, ranges

    chosen, params = model_and_params(model, settings)
    spans = ranges(along or [], "--along")
    check_plot(plot)
    report = _at_one_point if not spans else _along_one if len(spans) == 1 else _along_two
    summary, tables = report(chosen, params, spans, plot, orbits)
    for total in summary.get("conserved", []):
        note(f"The equations conserve {total}. It is kept as at the start.")
    if traits(chosen).thresholds:
        note("The model has a threshold. A state that rests on it is not listed: probe for that.")
    if as_json:
        print_json(summary)
        return
    for i, (rows, nothing) in enumerate(tables):
        print(end="\n" * bool(i))
        print_table(rows) if len(rows) > 1 else print(nothing)


# What --json prints, and each table with the words that take its place if it has no rows.
Report = tuple[dict[str, Any], list[tuple[list[Any], str]]]


def _at_one_point(model: Any, params: Any, _: Any, plot: Path | None, orbits: bool) -> Report:
    import ensemble

    summary: dict[str, Any] = {"equilibria": []}
    tables: list[tuple[list[Any], str]] = []
    if not orbits or ensemble.stability.is_autonomous(model):
        summary, tables = _equilibria(model, params, None if orbits else plot)
    if not orbits:
        return summary, tables
    found = ensemble.stability.orbits(model, params)
    if plot:
        ensemble.plot.save(ensemble.plot.orbits(found), plot)
    names = [f"{state}_{kind}" for state in model.states for kind in ("min", "max")]
    rows: list[Any] = [["period", "stability", "multiplier", *names]]
    for orbit in found:
        verdict = ("stable" if orbit.stable else "unstable") + "?" * (not orbit.accurate)
        rows.append([orbit.period, verdict, orbit.multiplier, *map(orbit.extremes.get, names)])
    listed = [{k: v for k, v in vars(orbit).items() if k[0] != "_"} for orbit in found]
    return summary | {"orbits": listed}, [*tables, (rows, "No periodic orbit was found.")]


def _equilibria(model: Any, params: Any, plot: Path | None) -> Report:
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
    return {"equilibria": listed, "conserved": totals}, [(rows, "No equilibrium was found.")]


def _along_one(model: Any, params: Any, spans: Any, plot: Path | None, orbits: bool) -> Report:
    import ensemble

    ((name, span),) = spans.items()
    diagram = ensemble.stability.along(model, name, span, params, orbits=orbits)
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
    tables = [(rows, f"No bifurcation was found along {name}.")]
    if diagram.orbits is not None:
        summary |= {"orbits": diagram.orbits.to_dict("records"), "ends": diagram.ends}
        tables.append(([], "\n".join(diagram.describe_orbits()) or "No periodic orbit was found."))
    return summary, tables


def _along_two(model: Any, params: Any, spans: Any, plot: Path | None, orbits: bool) -> Report:
    import numpy as np

    import ensemble
    from ensemble.sweeps import ranges_of

    found = curves(model, spans, params, orbits)
    if plot:
        axes = {name: np.linspace(*ends, 40) for name, ends in ranges_of(model, spans).items()}
        result = ensemble.sweep(model, ensemble.grid(**axes), params)
        ensemble.plot.save(ensemble.plot.regime_map(result, curve=list(found.values())), plot)
    tables = []
    for key, curve in found.items():
        some = curve.iloc[:: max(1, len(curve) // 20)]
        rows = [list(curve.columns), *map(list, some.itertuples(index=False))]
        sought = "Hopf point" if key == "curve" else "fold or doubling of a stable orbit"
        tables.append((rows, f"No {sought} was found in these ranges."))
    return {"curve": []} | {key: x.to_dict("records") for key, x in found.items()}, tables


def curves(model: Any, spans: Any, params: Any, orbits: bool) -> dict[str, Any]:
    """The Hopf curve, and those of the `orbits`, by their keys in --json."""
    from ensemble import stability

    found = {}
    if not orbits or stability.is_autonomous(model):
        found["curve"] = stability.hopf_curve(model, spans, params)
    if orbits:
        found["orbit_curves"] = stability.orbit_curves(model, spans, params)
    return found
