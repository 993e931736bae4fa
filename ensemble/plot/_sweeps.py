"""Pictures of simulations and sweeps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..definition import InputError, require_known
from ..sweeps import replicated, summarise
from ._bands import band, bands_along, typical
from ._diagrams import orbit_diagram
from .figures import (
    BLUE,
    COLOURS,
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

REGIME_COLOURS = {
    "steady": "#d9d9d9",
    "cycle": BLUE,
    "irregular": PINK,
    "extinct": "#8c6d46",
    "unsettled": ORANGE,
    "failed": RED,
    "noisy": SKY,
}
_USUAL = ("period", "amplitude")
_CURVES = {"Hopf": ("-", "k"), "cycle-fold": ("--", RED), "doubling": ("-.", ORANGE)}


@styled
def trajectory(run: xr.Dataset) -> Figure:
    """Each output of `simulate` against time. The part that is not reliable is shaded.

    Replicates are shown by their median, a band that holds 95 % of them, and the first of them.
    """
    spread = summarise(run) if replicated(run) else None
    run = run.isel(replicate=0) if replicated(run) else run
    figure = Picture(figsize=(8, 0.8 + 1.6 * len(run.data_vars)))
    rows = figure.subplots(len(run.data_vars), sharex=True, squeeze=False)[:, 0]
    for i, (axes, values) in enumerate(zip(rows, run.data_vars.values(), strict=True)):
        shown, colour = values if spread is None else spread[values.name], COLOURS[i % 6]
        if spread is None:
            axes.plot(run.time, values.transpose("time", ...), color=colour, linewidth=1)
        else:
            band(axes, run.time, shown, colour)
            first = values.transpose("time", ...)
            axes.plot(run.time, first, color="0.2", linewidth=0.6, label="first replicate")
            shown = shown.sel(statistic=["low", "high"])
        axes.set(ylabel=named(values), yscale=scale_for(shown))
        if run.attrs.get("reliable_until", np.inf) < run.time[-1]:
            axes.axvspan(run.reliable_until, float(run.time[-1]), color=RED, alpha=0.1, linewidth=0)
    rows[0].set_title(literal(run.attrs.get("model", "")))
    rows[-1].set_xlabel(named(run.time))
    if spread is not None:
        legend_once(figure, rows[0])
    return figure


def sweep(result: xr.Dataset) -> Figure:
    """A bifurcation diagram for a sweep of one parameter, a map for two, or else a scatter."""
    single = [dim for dim, size in result.sizes.items() if size == 1]
    result = result.squeeze(single, drop=True)
    varied = [dim for dim in typical(result).regime.dims if dim != "start"]
    if "member" in varied or len(varied) > 2:
        return scatter(result)
    if len(varied) == 1 and "peaks" in result.data_vars:
        return orbit_diagram(result)
    return bifurcation(result) if len(varied) < 2 else regime_map(result)


@styled
def bifurcation(result: xr.Dataset) -> Figure:
    """Each output's extremes, and the period, along one parameter.

    A result from `coexistence` shows every start, so that two attractors appear as two branches.
    One with replicates shows their median and a band, and the chance of extinction.
    """
    along = [dim for dim in typical(result).regime.dims if dim != "start"]
    if len(along) != 1:
        raise InputError("A bifurcation diagram needs a sweep of several values of one parameter.")
    if replicated(result):
        return bands_along(result, str(along[0]))
    outputs = [str(name)[:-4] for name in result.data_vars if str(name).endswith("_max")]
    figure = Picture(figsize=(7, 2.4 + 1.7 * len(outputs)))
    rows = figure.subplots(len(outputs) + 1, sharex=True)
    x = result[along[0]].broadcast_like(result.regime).transpose(*result.regime.dims).values
    panels = [[result[f"{name}_max"], result[f"{name}_min"]] for name in outputs]
    for axes, name, panel in zip(
        rows, [*outputs, "period"], [*panels, [result.period]], strict=True
    ):
        for regime, colour in REGIME_COLOURS.items():
            here = (result.regime == regime).values
            for i, values in enumerate(panel if here.any() else []):
                colour = "0.3" if regime == "steady" else colour
                axes.plot(
                    x[here], values.values[here], ".", ms=3, c=colour, label=None if i else regime
                )
        shown = np.concatenate([values.values.ravel() for values in panel])
        axes.set(
            ylabel=label(name, panel[0].attrs.get("unit", "")), yscale=scale_for(shown[shown != 0])
        )
    # These have no value to show, or none that a log scale can, so they are marked on the axis.
    for regime in ("extinct", "failed"):
        here = x[(result.regime == regime).values]
        marks = {"transform": rows[-1].get_xaxis_transform(), "color": REGIME_COLOURS[regime]}
        rows[-1].plot(here, np.full(len(here), 0.03), "|", **marks)
    if "coexisting" in result and result.coexisting.any():
        marks = {"transform": rows[0].get_xaxis_transform(), "color": GREEN, "label": "coexisting"}
        here = result[along[0]].values[result.coexisting.values]
        rows[0].plot(here, np.full(len(here), 0.97), "s", markersize=2, **marks)
    rows[0].set_title(literal(f"{result.attrs.get('model', '')}: highest and lowest of each orbit"))
    rows[-1].set(xlabel=named(result[along[0]]), xscale=axis_scale(result[along[0]].values))
    figure.legend(
        *rows[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, markerscale=3
    )
    return figure


@styled
def regime_map(result: xr.Dataset, probes: Sequence[str] = _USUAL, curve: Any = None) -> Figure:
    """Probes over two parameters. Members that do not cycle take the colour of their regime.
    Replicates are shown by their median, and by their chance of extinction.

    `curve` is a result of `hopf_curve` or `orbit_curves`, or a list of such, to draw on top.
    """
    if replicated(result) and (result.regime == "extinct").any() and probes == _USUAL:
        probes = (*probes, "extinction_chance")
    result = typical(result)
    coexisting = result.get("coexisting")
    curves = [] if curve is None else curve if isinstance(curve, list | tuple) else [curve]
    result = result.isel(start=0, missing_dims="ignore")
    if result.regime.ndim != 2:
        raise InputError("A map needs a sweep of several values of two parameters.")
    require_known("probe", probes, [str(name) for name in result.data_vars][1:])
    result = result.sortby(list(result.regime.dims))
    x, y = (result[dim] for dim in result.regime.dims)
    regimes = result.regime.values.T
    codes = np.select([regimes == name for name in REGIME_COLOURS], range(len(REGIME_COLOURS)), -1)
    colours = ListedColormap(list(REGIME_COLOURS.values()))
    keys: list[Any] = [
        Patch(color=colour, label=name)
        for name, colour in REGIME_COLOURS.items()
        if name not in ("cycle", "noisy") and (regimes == name).any()
    ]
    figure = Picture(figsize=(5 * len(probes), 4.4))
    for axes, name in zip(figure.subplots(1, len(probes), squeeze=False)[0], probes, strict=True):
        cycling = (regimes == "cycle") | (regimes == "noisy") | (name == "extinction_chance")
        others = np.ma.masked_where(cycling | (codes < 0), codes)
        axes.pcolormesh(x, y, others, cmap=colours, vmin=-0.5, vmax=6.5, rasterized=True)
        values = np.where(cycling, result[name].values.T, np.nan)
        if np.isfinite(values).any():
            wide = name != "amplitude" and scale_for(values, 20) == "log"
            mesh = axes.pcolormesh(x, y, values, norm=LogNorm() if wide else None, rasterized=True)
            figure.colorbar(mesh, ax=axes, label=named(result[name]))
        axes.set(xlabel=named(x), ylabel=named(y), title=literal(name))
        axes.set(xscale=axis_scale(x.values), yscale=axis_scale(y.values))
        line = _overlay(axes, curves, str(x.name), str(y.name))
        if coexisting is not None and coexisting.any():
            i, j = np.nonzero(coexisting.values)
            both = (
                coexisting[dim].values[k] for dim, k in zip(coexisting.dims, (i, j), strict=True)
            )
            line += axes.plot(*both, "x", color=RED, markersize=3, label="coexisting")
    figure.suptitle(literal(result.attrs.get("model", "")))
    if keys + line:
        figure.legend(handles=keys + line, loc="outside lower center", ncols=7)
    return figure


def _overlay(axes: Axes, curves: Any, *names: str) -> list[Any]:
    """Returns a line of each kind."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # a curve may reach past the map
    lines = {}
    for curve in curves:
        x, y = (name if name in curve else name.removeprefix("param_") for name in names)
        require_known("parameter of the curve", [x, y], [str(name) for name in curve])
        for _, part in curve.groupby("branch"):
            kind = "Hopf" if "kind" not in part or "kind" in (x, y) else part.kind.iloc[0]
            line, colour = _CURVES[kind]
            lines[kind] = axes.plot(part[x], part[y], line, color=colour, lw=1.5, label=kind)[0]
    return list(lines.values())


@styled
def scatter(result: xr.Dataset, probe: str = "period") -> Figure:
    """One probe against each varied parameter. Of replicates, the median."""
    result = typical(result)
    require_known("probe", [probe], [str(name) for name in result.data_vars][1:])
    names = [name for name in result.coords if name != "member" and result[name].ndim]
    names = [name for name in names if result[name].dtype.kind in "fiu"]  # and no labels
    columns = min(max(len(names), 1), 4)
    figure = Picture(figsize=(1 + 2.6 * columns, 0.8 + 2.2 * -(-len(names) // columns)))
    thin = max(1, result.regime.size // 20_000)
    regimes, values = result.regime.values.ravel()[::thin], result[probe].values.ravel()[::thin]
    for i, name in enumerate(names):
        axes = figure.add_subplot(-(-len(names) // columns), columns, i + 1)
        x = result[name].broadcast_like(result.regime).transpose(*result.regime.dims)
        for regime, colour in (
            ("cycle", BLUE),
            ("noisy", SKY),
            ("irregular", PINK),
            ("extinct", GREEN),
        ):
            here = regimes == regime
            axes.plot(
                x.values.ravel()[::thin][here], values[here], ".", ms=2, c=colour, rasterized=True
            )
        axes.set(xlabel=named(result[name]), yscale=scale_for(values))
        axes.set_ylabel(named(result[probe]) if i % columns == 0 else "")
    kinds, counts = np.unique(result.regime.values, return_counts=True)
    tally = ", ".join(f"{count:,} {kind}" for kind, count in zip(kinds, counts, strict=True))
    figure.suptitle(literal(f"{result.attrs.get('model', '')}: {tally}"))
    return figure
