"""Pictures by which to check a likelihood or a posterior."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ensemble import InputError
from ensemble.definition import require_known
from ensemble.plot.figures import BLUE, ORANGE, RED, Picture, legend_once, literal, scale_for

from ..likelihood import LikelihoodFit
from ..synthetic import SyntheticFit


def grid_of(count: int, ylabel: str) -> tuple[Figure, list[Any]]:
    """So many small panels, four to a row."""
    columns = min(count, 4)
    rows = -(-count // columns)
    figure = Picture(figsize=(max(1 + 2.4 * columns, 5), 0.9 + 2 * rows))
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for axes in panels[::columns]:
        axes.set_ylabel(ylabel)
    return figure, panels


def filtered_bands(rows: Any, filtered: xr.Dataset) -> None:
    last = filtered.time[filtered.counts.notnull().any("column")][-1]
    for axes, column in zip(rows, filtered.column.values, strict=True):
        own = filtered.sel(column=column)
        ahead, known = own.forecast, own.expected.sel(time=slice(last))
        for values, colour, alpha, label in (
            (ahead, ORANGE, 0.25, "forecast from earlier counts, 95 %"),
            (known, BLUE, 0.35, "filtered, 95 %"),
        ):
            low, median, high = values.values.T
            axes.fill_between(values.time, low, high, color=colour, alpha=alpha, lw=0, label=label)
            axes.plot(values.time, median, color=colour, linewidth=1)


def profile_likelihoods(fit: LikelihoodFit) -> Figure:
    if not (found := fit.profiles()):
        raise InputError("This fit has no profiles. A random model's has those of its `intervals`.")
    figure, panels = grid_of(len(found), "log likelihood")
    for axes, (name, (points, curve, cutoff)) in zip(panels, found.items(), strict=True):
        near = points[points > points.max() - 12]
        axes.plot(near, "o", color="0.4", markersize=3)
        axes.plot(curve[curve > points.max() - 12], color=BLUE, label="smoothed")
        axes.axhline(cutoff, color="0.6", linewidth=0.8, label="cut-off")
        axes.axvspan(*fit.intervals[name], color=BLUE, alpha=0.12, lw=0, label="95 % interval")
        axes.set(xlabel=literal(name), xscale=scale_for(near.index, 20))
        axes.ticklabel_format(axis="y", useOffset=False)
    legend_once(figure, panels[0])
    return figure


def simulated_probes(fit: SyntheticFit) -> Figure:
    figure, panels = grid_of(len(fit.observed), "runs")
    for axes, (name, ends) in zip(panels, fit.observed.items(), strict=True):
        values = fit.simulated[name].dropna()
        shown = values.clip(*values.quantile([0.005, 0.995]))
        axes.hist(shown, 30, color=BLUE, alpha=0.6, label="simulated")
        axes.axvspan(*ends, facecolor=(RED, 0.2), edgecolor=RED, linewidth=1.5, label="observed")
        axes.set_xlabel(literal(name))
    figure.suptitle(literal(f"{fit.problem.model.name}: {fit.p_value:.0%} of runs lie further out"))
    legend_once(figure, panels[0])
    return figure


def posterior_pairs(tree: xr.DataTree, names: Sequence[str] | None) -> Figure:
    draws = {str(name): x.values.ravel() for name, x in tree["posterior"].data_vars.items()}
    require_known("free parameter", names := list(names or list(draws)[:8]), draws)
    size, stats = len(names), tree["sample_stats"]
    diverged = np.flatnonzero(stats["diverging"]) if "diverging" in stats else np.zeros(0, int)
    figure = Picture(figsize=(2.5 + 1.2 * size, 2 + 1.2 * size))
    panels = figure.subplots(size, size, sharex="col", squeeze=False)
    for (j, y), (i, x) in itertools.product(enumerate(names), repeat=2):
        axes, some = panels[j, i], slice(None, None, 1 + len(draws[x]) // 2500)
        axes.set(xlabel=literal(x) * (j == size - 1), ylabel=literal(y) * (i == 0 < j))
        axes.tick_params(labelleft=i == 0 < j, labelsize="small")
        axes.locator_params(nbins=3)
        if i > j:
            axes.remove()
        elif i == j:
            axes.hist(draws[x], 30, color=BLUE, alpha=0.6)
            axes.set_yticks([])
        else:
            axes.plot(draws[x][some], draws[y][some], ".", color=BLUE, markersize=2, alpha=0.25)
            axes.plot(draws[x][diverged], draws[y][diverged], ".", color=RED, markersize=3)
    title = f"Posterior of {tree['posterior'].attrs.get('model', 'the model')}"
    figure.suptitle(literal(title + "; red draws diverged" * bool(len(diverged))))
    return figure
