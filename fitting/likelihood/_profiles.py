"""Profile likelihoods, and intervals that allow for their Monte Carlo noise.

The method is that of Ionides, Breto, Park, Smith and King (2017): smooth the profile, and lower the
cut-off by as much as the noise could have moved its top.
"""

from typing import NamedTuple

import numpy as np

from .._progress import Progress
from ..to_counts import SeriesProblem
from ._filter import Effort
from ._iterated import Swarms, climbed, scores

_POINTS, _PASSES, _SETS = 7, 12, 4  # in a set of points; and the most sets for a parameter
ROUNDS = _SETS * (_PASSES + 1)
_DEPTH = 4.0  # below its top, to which a profile is followed
_CHI_SQUARED = 3.841459


class Profiles(NamedTuple):
    """Each has a row for each point."""

    axes: np.ndarray  # the one that was held
    places: np.ndarray
    logliks: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Profiles":
        return cls(np.zeros(0, int), np.zeros((0, size)), np.zeros(0))

    def of(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Its places, in order, and their log likelihoods."""
        own = np.flatnonzero(self.axes == axis)
        own = own[np.argsort(self.places[own, axis])]
        return self.places[own, axis], self.logliks[own]


def profiled(
    problem: SeriesProblem,
    axes: list[int],
    place: np.ndarray,
    covariance: np.ndarray,
    effort: Effort,
    seed: int,
    progress: Progress,
) -> Profiles:
    """Sets of points are added until each profile has fallen on both sides, or met its range."""
    found, reach = Profiles.none(len(place)), 3 * np.sqrt(covariance.diagonal())
    windows = {axis: place[axis] + np.array([-1, 1]) * reach[axis] for axis in axes}
    for number in range(_SETS):
        if not windows:
            break
        starts, held = [], np.repeat(list(windows), _POINTS)
        for axis, window in windows.items():
            low, high = window.clip(0, 1)
            # Later sets fall between the earlier points, but for an end of the range.
            values = low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS
            values[[0, -1]] = np.where(
                [low == 0, high == 1] if number else True, [low, high], values[[0, -1]]
            )
            known = np.vstack([place, found.places[found.axes == axis]])
            starts += [_start(known, covariance, axis, x) for x in values]
        swarms = Swarms(*map(np.array, zip(*starts, strict=True)))
        places = climbed(problem, swarms, effort, _PASSES, (seed, 4, number), progress).means
        finer = effort._replace(particles=4 * effort.particles)
        new = (held, places, scores(problem, places, finer, (seed, 5, number), progress))
        found = Profiles(*map(np.concatenate, zip(found, new, strict=True)))
        windows = {x: _window(*found.of(x)) for x in windows if not _complete(*found.of(x))}
    return found


def _start(
    known: np.ndarray, covariance: np.ndarray, axis: int, value: float
) -> tuple[np.ndarray, np.ndarray]:
    """A swarm with that `axis` held: from the nearest `known` place, along the ridge."""
    near, others = (
        known[np.abs(known[:, axis] - value).argmin()],
        np.arange(len(covariance)) != axis,
    )
    ridge = covariance[axis] / covariance[axis, axis]
    reach = 3 * np.sqrt(covariance[axis, axis])
    mean = np.where(others, near + ridge * np.clip(value - near[axis], -reach, reach), value)
    rest = covariance - np.outer(ridge, covariance[axis])
    return mean.clip(0, 1), 1.5 * rest * np.outer(others, others)


def _high(logliks: np.ndarray) -> np.ndarray:
    return np.flatnonzero(logliks > logliks.max() - _DEPTH)


def _open_ends(places: np.ndarray, logliks: np.ndarray) -> list[bool]:
    high = _high(logliks)
    return [high[0] == 0 and places[0] > 0, high[-1] == len(places) - 1 and places[-1] < 1]


def _complete(places: np.ndarray, logliks: np.ndarray) -> bool:
    return len(_high(logliks)) > _POINTS and not any(_open_ends(places, logliks))


def _window(places: np.ndarray, logliks: np.ndarray) -> np.ndarray:
    high = _high(logliks)
    ends = places[np.clip([high[0] - 1, high[-1] + 1], 0, len(places) - 1)]
    return ends + np.array([-2, 2]) * np.ptp(ends) * _open_ends(places, logliks)


class Smoothed(NamedTuple):
    places: np.ndarray
    logliks: np.ndarray
    cutoff: float  # the interval holds what is above it
    interval: np.ndarray  # where the profile never fell, it runs to the end of the range


def smoothed(places: np.ndarray, logliks: np.ndarray) -> Smoothed:
    high = np.flatnonzero(logliks > logliks.max() - 3 * _DEPTH)
    if len(high) < 5:  # too sharp or too noisy to tell
        return Smoothed(places, logliks, np.nan, np.full(2, np.nan))
    x, y = places[high], logliks[high]
    grid = np.linspace(x[0], x[-1], 400)
    # Local parabolas, each through the nearest three quarters of the points.
    gaps = x - grid[:, None]
    radii = 1.01 * np.sort(np.abs(gaps))[:, min(max(3 * len(x) // 4, 5), len(x) - 1), None]
    roots = (1 - np.abs(gaps / radii).clip(max=1) ** 3) ** 1.5
    designs = (gaps / radii)[..., None] ** np.arange(3)
    solvers = np.linalg.pinv(designs * roots[..., None]) * roots[:, None]
    curve = solvers[:, 0] @ y
    top = curve.argmax()

    _, slope, bend = coefficients = solvers[top] @ y
    weights = roots[top] ** 2
    spare = max(weights.sum() - np.trace(solvers[top] @ (weights[:, None] * designs[top])), 0.5)
    variance = weights @ (y - designs[top] @ coefficients) ** 2 / spare
    # What the top's own error adds, or at most that of a difference between two heights.
    added = 2 * np.sqrt(2 * variance * (solvers[top, 0] ** 2).sum())
    if bend < 0:
        moved = (solvers[top, 1] - slope / bend * solvers[top, 2]) / (2 * bend)
        added = min(added, _CHI_SQUARED * -bend * variance * (moved**2).sum())
    cutoff = curve[top] - _CHI_SQUARED / 2 - added
    inside = np.flatnonzero(curve >= cutoff)
    beyond = np.concatenate([[0], places, [1]])[[high[0], high[-1] + 2]]
    ends = np.where([inside[0] == 0, inside[-1] == len(grid) - 1], beyond, grid[inside[[0, -1]]])
    return Smoothed(grid, curve, float(cutoff), ends)
