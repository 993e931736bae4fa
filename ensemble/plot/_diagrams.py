"""Bifurcation diagrams: from branches that were followed, and from the peaks of a sweep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..definition import InputError, require_known
from ..sweeps import label_of, unit_of
from .figures import (
    BLUE,
    GREEN,
    ORANGE,
    PINK,
    RED,
    SKY,
    Picture,
    axis_scale,
    label,
    legend_once,
    literal,
    named,
    scale_for,
    styled,
)

if TYPE_CHECKING:
    from ..stability import Diagram, Orbit, Point

# The usual abbreviation, the marker and the colour.
_MARKS = {
    "hopf": ("H", "o", RED),
    "fold": ("F", "s", GREEN),
    "loss": ("L", "X", ORANGE),
    "branch": ("B", "D", PINK),
    "cycle-fold": ("CF", "s", GREEN),
    "doubling": ("PD", "^", PINK),
    "torus": ("T", "*", ORANGE),
    "cycle-branch": ("CB", "D", SKY),
}


@styled
def branches(
    diagram: "Diagram", sweep: xr.Dataset | None = None, states: Sequence[str] | None = None
) -> Figure:
    """The equilibria and any orbits along a parameter: solid where stable, and dashed where not.

    An orbit is drawn by its highest and lowest values. `sweep` is one along the same parameter, to
    lay over the branches. `states` are those to show; by default, the first six.
    """
    model, rest, orbits = diagram.model, diagram.branches, diagram.orbits
    cycling = orbits is not None and not orbits.empty
    if states is None:
        shown = [
            rest[s] if len(rest) or orbits is None else orbits[f"{s}_max"] for s in model.states
        ]
        states = [s for s, x in zip(model.states, shown, strict=True) if x.empty or x.notna().any()]
        states = states[:6]
    require_known("state", states, model.states)
    figure = Picture(figsize=(7, 1 + 2 * (len(states) + cycling)))
    rows = figure.subplots(len(states) + cycling, sharex=True, squeeze=False)[:, 0]
    for axes, state in zip(rows, states, strict=False):
        _draw(axes, rest, [state], "0.15", "equilibrium")
        values = rest[state].to_numpy(float)
        if orbits is not None and cycling:
            _draw(axes, orbits, ends := [f"{state}_max", f"{state}_min"], BLUE, "orbit")
            values = orbits[ends].to_numpy(float)
        _scale(axes, values, rest[state].to_numpy(float), cycling)
        axes.set_ylabel(label(state, unit_of(model, state)))
        for point in diagram.points:
            _mark(axes, point, _heights(diagram, point, state), named_too=axes is rows[0])
    if orbits is not None and cycling:
        _draw(rows[-1], orbits, ["period"], BLUE, "orbit")
        rows[-1].set(ylabel=label("period", model.time_unit), yscale=scale_for(orbits.period, 10))
        for point in diagram.points:
            _mark(rows[-1], point, [point.period] if point.period else [], named_too=False)
    if sweep is not None:
        _lay_over(rows, states, label_of(model, diagram.parameter), sweep)
    rows[0].set_title(literal(f"{model.name}: {'orbits' if cycling else 'equilibria'}"))
    rows[-1].set_xlabel(label(diagram.parameter, model.params[diagram.parameter].unit))
    legend_once(figure, rows[0])
    return figure


def _draw(axes: Axes, table: Any, columns: list[str], colour: str, kind: str) -> None:
    """A piece is stable if either end is, since a bifurcation itself is not."""
    for _, branch in table.groupby("branch"):
        stable = branch.stable.to_numpy(bool)
        pieces = stable[:-1] | stable[1:]
        changes = np.flatnonzero(np.diff(pieces)) + 1
        for first, last in zip([0, *changes], [*changes, len(pieces)], strict=True):
            if first < last:
                part = branch.iloc[first : last + 1]
                word, line = ("stable", "-") if pieces[first] else ("unstable", "--")
                about: Any = {"linewidth": 1.6 if pieces[first] else 1, "label": f"{word} {kind}"}
                for column in columns:
                    axes.plot(part.value, part[column], line, color=colour, **about)


def _scale(axes: Axes, values: np.ndarray, rest: np.ndarray, cycling: bool) -> None:
    """Logarithmic over a wide span, but so that a fading species does not stretch it."""
    every = np.append(values, rest)
    if not (values > 0).any() or np.nanmin(every) < 0:
        return
    sizes, top = values[values > 0], np.nanmax(every)
    least = sizes.min() if cycling else max(np.percentile(sizes, 10), 1e-3 * top)
    if scale_for([least, top], 20 if cycling else 50) != "log":
        return
    if cycling:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(least / 2, 2.5 * top)
    else:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)))


def _heights(diagram: "Diagram", point: "Point", state: str) -> list[float]:
    """The extremes of the point's orbit, or else its equilibrium."""
    table = diagram.orbits
    if table is not None and point.kind != "hopf":
        own = table[(table.value == point.value) & (table.period == point.period)]
        if len(own):
            return [own[f"{state}_{kind}"].iloc[0] for kind in ("max", "min")]
    return [point.state[state]]


def _mark(axes: Axes, point: "Point", heights: list[float], *, named_too: bool) -> None:
    letters, marker, colour = _MARKS[point.kind]
    about: Any = {
        "color": colour,
        "markersize": 5,
        "label": f"{letters}: {point.kind}",
        "zorder": 4,
    }
    axes.plot([point.value] * len(heights), heights, marker, **about)
    if named_too and point.changes_stability:
        texts: Any = axes.texts
        near = [x for x in texts if abs(x.xy[0] - point.value) < 0.04 * np.ptp(axes.get_xlim())]
        if any(x.get_text() == letters for x in near):  # one label serves a cascade
            return
        side = (3, -11 if len(near) % 2 else 5, "left") if near else (-3, 5, "right")
        place: Any = {"xytext": side[:2], "ha": side[2], "textcoords": "offset points"}
        axes.annotate(letters, (point.value, heights[0]), color=colour, **place)


def _lay_over(rows: Any, states: Sequence[str], name: str, sweep: xr.Dataset) -> None:
    if [dim for dim in sweep.regime.dims if dim != "start"] != [name]:
        raise InputError(f"The sweep to lay over the branches must vary {name}, and nothing else.")
    trusted = ~sweep.regime.isin(["unsettled", "failed"])
    panels = [[sweep[f"{state}_{kind}"] for kind in ("max", "min")] for state in states]
    for axes, panel in zip(rows, [*panels, [sweep.period * sweep.repeat]], strict=False):
        for values in panel:
            x, y = xr.broadcast(sweep[name], values.where(trusted))
            dots: Any = {"color": ORANGE, "markersize": 2.5, "label": "sweep", "zorder": 3}
            axes.plot(x.values.ravel(), y.values.ravel(), "o", **dots)


@styled
def orbit_diagram(result: xr.Dataset) -> Figure:
    """The heights of the focus's peaks along one parameter, from a sweep with `peaks`.

    A doubling splits a line in two, and chaos fills a band.
    """
    if "peaks" not in result.data_vars:
        raise InputError("An orbit diagram needs a sweep with peaks=True, or --peaks.")
    along = [dim for dim in result.regime.dims if dim != "start"]
    if len(along) != 1 or along == ["member"]:
        raise InputError("An orbit diagram needs a sweep of several values of one parameter.")
    figure = Picture(figsize=(7, 4.5))
    axes, doubtful = figure.subplots(), result.regime == "unsettled"
    for which, colour, word in ((~doubtful, "0.1", None), (doubtful, ORANGE, "unsettled")):
        x, y = (z.values.ravel() for z in xr.broadcast(result[along[0]], result.peaks.where(which)))
        if np.isfinite(y).any():
            size = float(np.clip(1000 / result.sizes[along[0]], 1.2, 4))
            axes.plot(x, y, ".", color=colour, ms=size, mew=0, label=word, rasterized=True)
    focus, unit = result.attrs.get("focus", ""), result.peaks.attrs.get("unit", "")
    heights = result.peaks.values
    axes.set(xlabel=named(result[along[0]]), xscale=axis_scale(result[along[0]].values))
    axes.set(ylabel=label(f"peaks of {focus}", unit), yscale=scale_for(heights[heights != 0]))
    axes.set_title(literal(result.attrs.get("model", "")))
    if doubtful.any():
        figure.legend(loc="outside lower center", markerscale=6)
    return figure


@styled
def orbits(found: Sequence["Orbit"]) -> Figure:
    """Each of `stability.orbits` through one period: solid if it is stable, and dashed if not."""
    if not found:
        raise InputError("No periodic orbit was found, so there is none to draw.")
    runs = [orbit.trajectory for orbit in found]
    names = [name for name, x in runs[0].data_vars.items() if x.notnull().any()][:6]
    figure = Picture(figsize=(7, 1.2 + 1.8 * len(names)))
    rows = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(rows, names, strict=True):
        for orbit, run in zip(found, runs, strict=True):
            words = f"period {orbit.period:.4g}, multiplier {orbit.multiplier:.3g}"
            axes.plot(run.time, run[name], "-" if orbit.stable else "--", label=words)
        values = np.concatenate([run[name] for run in runs])
        axes.set(ylabel=named(runs[0][name]), yscale=scale_for(values))
    rows[0].set_title(literal(f"{runs[0].model}: periodic orbits"))
    rows[-1].set_xlabel(named(runs[0].time))
    figure.legend(*rows[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
