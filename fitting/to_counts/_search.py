"""The search for a fit to a time series: in short pieces first, and in one piece at the end."""

import functools
import warnings
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import ensemble
from ensemble import AccuracyWarning, InputError
from ensemble.sweeps import progress_bar

from ._least_squares import minimise
from ._problem import SeriesProblem

_GROUP, _SCREENED = 8, 4  # starts that are solved together, and candidates for each start
_TIES = (0.3, 2.0, 15.0)  # how hard the pieces are pulled together, stage by stage


class Found(NamedTuple):
    place: np.ndarray  # in the unit cube
    loss: float  # at full accuracy
    losses: np.ndarray  # where each start ended, at the search's own tolerance
    curvature: np.ndarray  # J'J of the residuals, by place


def predicted(problem: SeriesProblem, place: np.ndarray, times: np.ndarray) -> pd.DataFrame:
    """The expected counts at full accuracy, at `times` on the data's own clock."""
    seen, values = problem.observations, problem.at(place)
    run = ensemble.simulate(
        problem.model, {k: values[k] for k in problem.model.params}, times=times - seen.origin
    )
    return pd.DataFrame(
        {c: values[f"{c}_share"] * run[o].values for c, o in seen.observe.items()}, times
    )


def search_series(
    problem: SeriesProblem, first: np.ndarray, starts: int, seed: int, progress: bool | None
) -> Found:
    """Search from the place `first`, and from the best of a Sobol sample."""
    axes, groups = len(first), -(-starts // _GROUP)
    spread = problem.space.spread(_SCREENED * groups * _GROUP - 1, seed)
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
            minimise(linearised, group, problem.box, rounds, tolerance)
            for group in np.split(points, len(points) // _GROUP)
        ]
        return np.vstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    with progress_bar("fitting", len(_TIES) + 3, progress) as advance:
        loss = descend(points, _TIES[0], 0)[1]
        points = points[np.append(0, 1 + np.argsort(loss[1:]))[: groups * _GROUP]]
        for tie in _TIES:
            advance(1)
            points, _ = descend(points, tie, 25)
        points[-1, :axes] = first  # it may be good as it is
        advance(1)
        points, losses = descend(points, None, 60, 1e-7)
        if not np.isfinite(losses).any():
            raise InputError(
                "The model blows up from every start tried. Narrow the ranges, or set "
                "better values."
            )
        advance(1)

        # The best few go on more finely, until that no longer matters.
        best = np.argsort(losses)[:_GROUP]
        points, last = points[best], losses[best[0]]
        for splits in (2, 4, 8, 16):
            points, loss = descend(points, None, 40, 1e-10, splits)
            order = np.argsort(loss)
            points = points[order]
            if abs(loss[order[0]] - last) <= 1e-5 * last + 1e-12:
                break
            last = loss[order[0]]
        advance(1)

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
