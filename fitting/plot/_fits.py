"""Pictures of fits."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ensemble import InputError
from ensemble.definition import require_known
from ensemble.plot.figures import BLUE, GREEN, RED, Picture, legend_once, literal, scale_for, styled

from ..likelihood import LikelihoodFit
from ..synthetic import SyntheticFit
from ..to_counts import DataFit
from ..to_probes import Fit, family
from ._checks import filtered_bands, grid_of, posterior_pairs, profile_likelihoods, simulated_probes


@styled
def probes(fit: Fit | SyntheticFit) -> Figure:
    """Each probe against its range. Grey marks are where the other starts ended.

    For a random model: each probe's spread over the runs, against what was observed.
    """
    if isinstance(fit, SyntheticFit):
        return simulated_probes(fit)
    figure = Picture(figsize=(7.5, 1.5 + 0.34 * fit.total))
    axes = figure.subplots()
    rows, edge = np.arange(fit.total), 4
    offsets = fit.problem.offsets(fit.trials.probes)
    axes.axvspan(-1, 1, color=GREEN, alpha=0.12, linewidth=0)
    axes.plot(offsets[1:].T, rows, "|", color="0.7")
    for row, (name, offset) in enumerate(zip(fit.ranges, offsets[0], strict=True)):
        colour, place = (
            GREEN if fit.hits[name] else RED,
            np.nan_to_num(np.clip(offset, -edge, edge)),
        )
        if np.isfinite(offset):
            axes.plot(
                place, row, "o" if abs(offset) <= edge else "<>"[int(offset > 0)], color=colour
            )
        text = f"{fit.probes[name]:.3g}" if np.isfinite(offset) else "does not apply"
        axes.annotate(text, (place, row), (7, -3), textcoords="offset points", color=colour)
    ranges = [literal(f"{name}  [{low:g}, {high:g}]") for name, (low, high) in fit.ranges.items()]
    axes.set_yticks(rows, ranges)
    axes.set_xticks([-3, -1, 0, 1, 3], ["-3", "low", "centre", "high", "3"])
    axes.set(xlim=(-edge - 0.3, edge + 1), ylim=(fit.total - 0.4, -0.6))
    axes.set_xlabel("distance from the centre of the range, in half-widths")
    values = ", ".join(f"{name} = {value:.4g}" for name, value in fit.free.items())
    title = f"{fit.title}: {fit.matched} of {fit.total}" + f"\n{values}" * (len(fit.free) < 4)
    axes.set_title(literal(title))
    return figure


@styled
def data(fit: DataFit | LikelihoodFit, ahead: int = 0) -> Figure:
    """The fitted trajectory over the counts.

    For a random model: the filtered states, and the forecast of each count, also so many `ahead`.
    """
    seen, title = fit.problem.observations, literal(fit.problem.model.name)
    figure = Picture(figsize=(8, 0.8 + 2.2 * len(seen.observe)))
    rows = figure.subplots(len(seen.observe), sharex=True, squeeze=False)[:, 0]
    if isinstance(fit, LikelihoodFit) and fit.problem.model.random:
        filtered_bands(rows, fit.filtered(ahead))
    else:
        last, spacing = seen.table.index[-1], np.median(np.diff(seen.times))
        curve = fit.predict(np.linspace(seen.origin, last + ahead * spacing, 1000))
        for axes, name in zip(rows, seen.observe, strict=True):
            axes.plot(curve[name], color=BLUE, label="fitted")
    for axes, (name, kind) in zip(rows, seen.errors.items(), strict=True):
        axes.plot(seen.table[name], "o", color="0.2", markersize=3, label="counted")
        axes.set(ylabel=literal(name), yscale="log" if kind == "lognormal" else "linear")
        if isinstance(fit, DataFit):
            axes.set_title(f"{title}: R squared {fit.explained[name]:.2f}")
    if isinstance(fit, LikelihoodFit):
        plain = fit.baseline.loglik
        rival = f", against {plain:.1f} for AR(2)" if np.isfinite(plain) else ""
        rows[0].set_title(f"{title}: log likelihood {fit.loglik:.1f}{rival}")
    rows[-1].set_xlabel("time")
    legend_once(figure, rows[0])
    return figure


@styled
def losses(fit: Fit | DataFit | LikelihoodFit) -> Figure:
    """Where each start ended, best first. A level run at the left means that many agree."""
    figure = Picture(figsize=(6, 3.6))
    axes = figure.subplots()
    if isinstance(fit, Fit):
        values = (fit.problem.offsets(fit.trials.probes) ** 2).sum(axis=1)
        matched = fit.problem.hits(fit.trials.probes).sum(axis=1)
        for count in np.unique(matched)[::-1]:
            here = np.flatnonzero(matched == count)
            axes.plot(here + 1, values[here], "o", label=f"{count} of {fit.total} matched")
        axes.legend()
    else:
        values = fit.found.losses if isinstance(fit, DataFit) else -fit.found.ends
        axes.plot(np.arange(len(values)) + 1, values, "o")
    axes.set(xlabel="starts, best first", ylabel="final loss", yscale=scale_for(values))
    axes.ticklabel_format(axis="y" if axes.get_yscale() == "linear" else "x", useOffset=False)
    return figure


@styled
def profiles(table: pd.DataFrame | LikelihoodFit) -> Figure:
    """The result of `fitting.profiles`, or the profile likelihoods of a random model's fit."""
    if isinstance(table, LikelihoodFit):
        return profile_likelihoods(table)
    groups = table.groupby("parameter", sort=False)
    figure, panels = grid_of(len(groups), "distance")
    for axes, (name, part) in zip(panels, groups, strict=True):
        best = part.matched == table.matched.max()
        axes.plot(part.value, part.distance, "o-", color="0.6", markerfacecolor="white")
        axes.plot(part.value[best], part.distance[best], "o", color=GREEN)
        # Span a distance of 1 at least, so that a flat profile looks flat.
        axes.update_datalim([(part.value.iloc[0], table.distance.min() + 1)])
        axes.set(xlabel=literal(name), yscale=scale_for(part.distance))
    figure.suptitle(f"Profiles: green points match {table.matched.max()} probes")
    return figure


@styled
def pairs(fit: Fit | xr.DataTree, names: Sequence[str] | None = None) -> Figure:
    """The family of fits, or the draws of a posterior, pair by pair.

    By default, for the five parameters that the family fixes best, or the posterior's first eight.
    """
    if isinstance(fit, xr.DataTree):
        return posterior_pairs(fit, names)
    space = fit.problem.space
    found = family(fit).iloc[:, : len(space.names)].set_axis(space.names, axis=1)
    spreads = pd.Series(space.points(found.to_numpy()).std(axis=0), space.names)
    require_known("free parameter", names := list(names or spreads.nsmallest(5).index), space.names)
    if len(names) < 2:
        raise InputError("Pairs need at least two free parameters.")
    size = len(names) - 1
    figure = Picture(figsize=(1.5 + 1.9 * size, 1.3 + 1.9 * size))
    for (i, x), (j, y) in itertools.combinations(enumerate(names), 2):
        axes = figure.add_subplot(size, size, (j - 1) * size + i + 1)
        axes.plot(found[x], found[y], ".", color=BLUE, clip_on=False)
        axes.plot(fit.free[x], fit.free[y], "*", color=RED, markersize=9, clip_on=False)
        axes.set(xlim=space.ranges[x], ylim=space.ranges[y])
        axes.set(xlabel=literal(x) * (j == size), ylabel=literal(y) * (i == 0))
    figure.suptitle(
        f"{len(found)} fits that match {fit.matched} of {fit.total}; the star is the best"
    )
    return figure
