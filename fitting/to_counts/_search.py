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
from ._aliasing import alias_of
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
    note: str = ""  # a doubt about the fit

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

    descend = functools.partial(_descend, problem, progress)
    loss = descend(points, _TIES[0], 0)[1]
    points = points[np.append(0, 1 + np.argsort(loss[1:]))[: groups * _GROUP]]
    for tie in _TIES:
        points, _ = descend(points, tie, _TIED)
    points[-1, :axes] = first  # it may be good as it is
    points, losses = descend(points, None, _WHOLE, 1e-7)
    if not np.isfinite(losses).any():
        raise InputError(
            "No start reached the last count: each run broke down, or was too stiff. Simulate one "
            "to see why, and then narrow the ranges or set better values."
        )

    best = np.argsort(losses)[:_GROUP]
    found = _refined(problem, progress, points[best], losses[best[0]])
    found = _slowest(problem, progress, found)._replace(losses=np.sort(losses))
    if found.note:
        warnings.warn(found.note, AccuracyWarning, stacklevel=4)
    return found


def _descend(
    problem: SeriesProblem,
    progress: Progress,
    points: np.ndarray,
    tie: float | None,
    rounds: int,
    tolerance: float = 1e-4,
    splits: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    linearised = functools.partial(problem.linearised, tie=tie, splits=splits)
    parts = [
        minimise(linearised, group, problem.box, rounds, tolerance, progress)
        for group in np.split(points, -(-len(points) // _GROUP))
    ]
    points, losses = map(np.concatenate, zip(*parts, strict=True))
    progress.best = Found.on_the_way(points[losses.argmin(), : len(problem.space.names)].copy())
    return points, losses


def _refined(problem: SeriesProblem, progress: Progress, points: np.ndarray, last: float) -> Found:
    """The best of the `points`, which go on ever more finely until that hardly matters."""
    for splits in _SPLITS:
        points, loss = _descend(problem, progress, points, None, _FINE, 1e-10, splits)
        points = points[np.argsort(loss)]
        if abs(loss.min() - last) <= 1e-5 * last + 1e-12:
            break
        last = loss.min()
    seen, axes, note = problem.observations, len(problem.space.names), ""
    with jax.enable_x64(True):
        expected = predicted(problem, points[0, :axes], seen.table.index.to_numpy(float))
        exact = float((np.asarray(seen.residuals(expected.to_numpy().T)) ** 2).sum())
    if not abs(exact - loss.min()) <= 1e-3 * exact + 1e-7 * seen.n:
        note = (
            f"The search saw a loss of {loss.min():.6g}, but at full accuracy it is {exact:.6g}, "
            f"so the fit is not exact."
        )
    slopes = problem.linearised(points[:1], None, splits)[1][0, :, :axes]
    return Found(points[0, :axes], exact, np.sort(loss), slopes.T @ slopes, note)


def _slowest(problem: SeriesProblem, progress: Progress, found: Found) -> Found:
    """If the fit cycles faster than the counts, look for a slower one that is as good."""
    if (alias := alias_of(problem, found.place)) is None:
        return found
    doubt = (
        f"This fit cycles with a period of {alias.period:.3g}, which counts {alias.spacing:.3g} "
        "apart cannot show."
    )
    wide, place = alias.slower(problem, found.place)
    points, loss = _descend(wide, Progress(), wide.with_nodes(place[None]), None, _WHOLE, 1e-7, 2)
    place, seen = points[0, : len(place)], problem.observations
    # Within 2 of the log likelihood, the counts do not choose between them.
    allowed = found.loss + 4 if seen.error == "poisson" else found.loss * np.exp(4 / seen.n)
    exact = 1e-6 * seen.n * problem.residual_size**2
    if not loss[0] <= allowed + exact or alias_of(wide, place):
        return found._replace(
            note=f"{doubt} No slower one was found that fits as well. {found.note}".strip()
        )
    values, ranges = wide.space.values(place), problem.space.ranges
    outside = [
        f"{name} = {value:.4g} (searched {low:g} to {high:g})"
        for (name, (low, high)), value in zip(ranges.items(), values, strict=True)
        if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high)
    ]
    if outside:
        shut = "A slower cycle fits as well, but the ranges shut it out: it needs"
        return found._replace(note=f"{doubt} {shut} {', '.join(outside)}. Widen them.")
    return _refined(
        problem, progress, problem.with_nodes(problem.space.points(values)[None]), loss[0]
    )
