"""The search for a fit to a time series: in short pieces first, and in one piece at the end."""

import functools
import warnings
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import ensemble
from ensemble import AccuracyWarning, InputError

from .._progress import Progress, Search
from ._least_squares import minimise
from ._problem import SeriesProblem

_GROUP, _SCREENED = 8, 4  # starts that are solved together, and candidates for each start
_TIES = (0.3, 2.0, 15.0)  # how hard the pieces are pulled together, stage by stage
_TIED, _WHOLE, _FINE = 25, 60, 40  # rounds: at each tie, in one piece, and at each of the splits
_SPLITS = (2, 4, 8, 16)


class Found(NamedTuple):
    place: np.ndarray  # in the unit cube
    loss: float  # at full accuracy
    losses: np.ndarray  # where each start ended, at the search's own tolerance
    curvature: np.ndarray  # J'J of the residuals, by place

    @classmethod
    def on_the_way(cls, place: np.ndarray) -> "Found":
        return cls(place, np.nan, np.array([np.inf]), np.full((len(place),) * 2, np.nan))


def predicted(problem: SeriesProblem, place: np.ndarray, times: np.ndarray) -> pd.DataFrame:
    """The expected counts at full accuracy, at `times` on the data's own clock."""
    seen, values = problem.observations, problem.at(place)
    run = ensemble.simulate(
        *(problem.model, {k: values[k] for k in problem.model.params}),
        times=times - seen.origin,
        backend=problem.workers.hardware.backend,
    )
    return pd.DataFrame(
        {c: values[f"{c}_share"] * run[o].values for c, o in seen.observe.items()}, times
    )


def rounds_of(search: Search) -> int:
    return -(-search.starts // _GROUP) * (len(_TIES) * _TIED + _WHOLE) + len(_SPLITS) * _FINE


def search_series(problem: SeriesProblem, search: Search, progress: Progress) -> Found:
    """Search from the first place, and from the best of a Sobol sample."""
    first = np.array(search.first, float)
    axes, groups = len(first), -(-search.starts // _GROUP)
    spread = problem.space.spread(_SCREENED * groups * _GROUP - 1, search.seed)
    # A start's own value matters little beside the nodes, so begin with it on the counts.
    is_start = np.array(
        [
            name.removesuffix("_0") in problem.observations.observe.values() and name.endswith("_0")
            for name in problem.space.names
        ]
    )
    points = problem.with_nodes(np.vstack([first, np.where(is_start, first, spread)]))

    def descend(
        points: np.ndarray, tie: float | None, rounds: int, tolerance: float = 1e-4, splits: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        linearised = functools.partial(problem.linearised, tie=tie, splits=splits)
        parts = [
            minimise(linearised, group, problem.box, rounds, tolerance, progress)
            for group in np.split(points, len(points) // _GROUP)
        ]
        points, losses = map(np.concatenate, zip(*parts, strict=True))
        progress.best = Found.on_the_way(points[losses.argmin(), :axes].copy())
        return points, losses

    loss = descend(points, _TIES[0], 0)[1]
    points = points[np.append(0, 1 + np.argsort(loss[1:]))[: groups * _GROUP]]
    for tie in _TIES:
        points, _ = descend(points, tie, _TIED)
    points[-1, :axes] = first  # it may be good as it is
    points, losses = descend(points, None, _WHOLE, 1e-7)
    if not np.isfinite(losses).any():
        raise InputError(
            "The model blows up from every start tried. Narrow the ranges, or set better values."
        )

    # The best few go on more finely, until that no longer matters.
    best = np.argsort(losses)[:_GROUP]
    points, last = points[best], losses[best[0]]
    for splits in _SPLITS:
        points, loss = descend(points, None, _FINE, 1e-10, splits)
        order = np.argsort(loss)
        points = points[order]
        if abs(loss[order[0]] - last) <= 1e-5 * last + 1e-12:
            break
        last = loss[order[0]]

    seen, place = problem.observations, points[0, :axes]
    with jax.enable_x64(True):
        expected = predicted(problem, place, seen.table.index.to_numpy(float)).to_numpy().T
        exact = float((np.asarray(seen.residuals(expected)) ** 2).sum())
    if not abs(exact - loss.min()) <= 1e-3 * exact + 1e-7 * seen.n:
        message = (
            f"The search saw a loss of {loss.min():.6g}, but at full accuracy it is {exact:.6g}, "
            f"so the fit is not exact."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    slopes = problem.linearised(points[:1], None, splits)[1][0, :, :axes]
    return Found(place, exact, np.sort(losses), slopes.T @ slopes)
