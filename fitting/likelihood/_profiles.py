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

_POINTS, _PASSES, _SETS = 7, 12, 6  # in a set of points; and the most sets for a parameter
ROUNDS = _SETS * (_PASSES + 1)  # for the progress bar, roughly
_DEPTH = 4.0  # below its top, to which a profile is followed
_CHI_SQUARED = 3.841459
_ROUGHEST = 1.0  # scatter about the curve. Beyond it, a low point may be a climb that failed.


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
    tops: np.ndarray,
    covariance: np.ndarray,
    efforts: tuple[Effort, Effort],  # to climb, and to measure
    seed: int,
    progress: Progress,
) -> Profiles:
    """Sets of points are added until each profile has fallen on both sides, or met its range.

    `tops` are the places at which good starts ended, best first. A point may be low only because
    its climb was too short, so each that bounds a profile is climbed again, and has to stay low.
    """
    found, reach = Profiles.none(len(covariance)), 3 * np.sqrt(covariance.diagonal()).clip(0.02)
    floors = (0.015, float(np.sqrt(np.linalg.eigvalsh(covariance)[0]).clip(5e-4, 0.004)))
    ends = np.array([tops.min(axis=0), tops.max(axis=0), tops[0] - reach, tops[0] + reach])
    windows = {axis: np.array([ends[:, axis].min(), ends[:, axis].max()]) for axis in axes}
    fresh = dict.fromkeys(axes, _POINTS)
    for number in range(_SETS):
        if not windows:
            break
        starts, held, stale = [], [], np.zeros(len(found.axes), bool)
        for axis, window in windows.items():
            low, high = window.clip(0, 1)
            # Later sets fall between the earlier points, but for an end of the range.
            values = low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS
            values[[0, -1]] = np.where(
                [low == 0, high == 1] if number else True, [low, high], values[[0, -1]]
            )
            values, own, known = values[: fresh[axis]], found.axes == axis, tops
            if number:
                values = np.append(values, _bounds(*found.of(axis)))
                known = found.places[own & (found.logliks > found.logliks[own].max() - _DEPTH)]
                stale |= own & np.isin(found.places[:, axis], values)
            starts += [_start(known, covariance, axis, x) for x in values]
            held += [axis] * len(values)
        swarms = Swarms(*map(np.array, zip(*starts, strict=True)))
        passes = _PASSES * (1 + len(covariance) // 6)
        places = climbed(
            problem, swarms, efforts[0], passes, (seed, 4, number), progress, floors
        ).means
        new = (held, places, scores(problem, places, efforts[1], (seed, 5, number), progress))
        before = {axis: _bounds(*found.of(axis)) for axis in windows if number}
        found = Profiles(*(np.concatenate([x[~stale], y]) for x, y in zip(found, new, strict=True)))
        for axis in list(windows):
            windows[axis], fresh[axis] = _window(*found.of(axis)), _POINTS
            if _complete(*found.of(axis)):
                fresh[axis] = 0
                if _is_firm(*found.of(axis), before.get(axis)):
                    del windows[axis]
    return found


def _start(
    known: np.ndarray, covariance: np.ndarray, axis: int, value: float
) -> tuple[np.ndarray, np.ndarray]:
    """A swarm with that `axis` held: from the nearest `known` place, along the ridge."""
    near, others = (
        known[np.abs(known[:, axis] - value).argmin()],
        np.arange(len(covariance)) != axis,
    )
    ridge, reach = covariance[axis] / covariance[axis, axis], 3 * np.sqrt(covariance[axis, axis])
    rest = covariance - np.outer(ridge, covariance[axis])
    if (span := np.ptp(known[:, axis])) > reach:  # they show the ridge over a longer way
        ridge, reach = np.polyfit(known[:, axis], known, 1)[0], span
    mean = np.where(others, near + ridge * np.clip(value - near[axis], -reach, reach), value)
    return mean.clip(0, 1), 1.5 * rest * np.outer(others, others)


def _high(logliks: np.ndarray) -> np.ndarray:
    return np.flatnonzero(logliks > logliks.max() - _DEPTH)


def _open_ends(places: np.ndarray, logliks: np.ndarray) -> list[bool]:
    high = _high(logliks)
    return [high[0] == 0 and places[0] > 0, high[-1] == len(places) - 1 and places[-1] < 1]


def _complete(places: np.ndarray, logliks: np.ndarray) -> bool:
    return len(_high(logliks)) > _POINTS and not any(_open_ends(places, logliks))


def _bounds(places: np.ndarray, logliks: np.ndarray) -> np.ndarray:
    """The places of the low points next to the outermost high ones."""
    beside = _high(logliks)[[0, -1]] + [-1, 1]
    return places[beside[(beside >= 0) & (beside < len(places))]]


def _is_firm(places: np.ndarray, logliks: np.ndarray, tried: np.ndarray | None) -> bool:
    """Whether the bounds that were climbed again have stayed low."""
    high = places[_high(logliks)]
    return not len(_bounds(places, logliks)) or (
        tried is not None and not ((high[0] <= tried) & (tried <= high[-1])).any()
    )


def _window(places: np.ndarray, logliks: np.ndarray) -> np.ndarray:
    high = _high(logliks)
    ends = places[np.clip([high[0] - 1, high[-1] + 1], 0, len(places) - 1)]
    return ends + np.array([-2, 2]) * np.ptp(ends) * _open_ends(places, logliks)


class Smoothed(NamedTuple):
    places: np.ndarray
    logliks: np.ndarray
    cutoff: float  # the interval holds what is above it
    interval: np.ndarray  # to the end of the range if the profile never fell; NaN if it is rough


def smoothed(places: np.ndarray, logliks: np.ndarray) -> Smoothed:
    high = np.flatnonzero(logliks > logliks.max() - 3 * _DEPTH)
    if len(high) < 5:  # too sharp or too noisy to tell
        return Smoothed(places, logliks, np.nan, np.full(2, np.nan))
    high = np.arange(high[0], high[-1] + 1)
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
    if variance > _ROUGHEST**2:
        return Smoothed(grid, curve, np.nan, np.full(2, np.nan))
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
