"""What a fit to probes does and does not pin down."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ensemble.definition import require_known, whole_number
from ensemble.sweeps import progress_bar

from .._progress import Progress
from ._descent import DESCENT, descend
from ._fit import Fit
from ._polish import POLISH, polish
from ._problem import Problem, Trials
from ._search import better, polished, step_limit


def family(fit: Fit, *, apart: float = 0.05) -> pd.DataFrame:
    """The distinct parameter sets found that match as many probes as the best, and their probes.

    Any two differ, in some parameter, by `apart` times its range. They are examples from the
    region that meets the target, and no sample of it.
    """
    problem, trials = fit.problem, fit.trials.join(fit.others)
    trials = trials.take(problem.ranking(trials.probes))
    trials = trials.take(problem.hits(trials.probes).sum(axis=1) == fit.matched)
    kept: list[int] = []
    for row, point in enumerate(trials.points):
        if (np.abs(trials.points[kept] - point).max(axis=1, initial=0) >= apart).all():
            kept.append(row)
    return _table(problem, trials.take(kept))


def profiles(
    fit: Fit,
    names: Sequence[str] | None = None,
    *,
    points: int = 8,
    progress: bool | None = None,
    **where: Any,
) -> pd.DataFrame:
    """Hold each parameter at `points` values across its range, and fit the others again.

    Returns `parameter`, `value`, `matched` and `distance`. Where `matched` stays at its best, the
    target does not fix the parameter. Each row is the best that a search found, so the true
    profile can only be better. `threads`, `backend`, `device` and `client` are as in `fit`.
    """
    fit = _moved(fit, where)
    problem, space = fit.problem, fit.problem.space
    require_known("free parameter", names := list(names or space.names), space.names)
    places = np.linspace(0, 1, whole_number("points", points, 2))
    cases = list(itertools.product(map(space.names.index, names), places))
    axis, place = (np.array(x) for x in zip(*cases, strict=True))
    held = np.arange(len(space.names)) == axis[:, None]

    # Start both from the best fit, and from the good one that is already nearest to each value.
    known = fit.trials.join(fit.others)
    cost = (
        np.abs(known.points[:, axis] - place) - problem.hits(known.probes).sum(axis=1)[:, None] / 4
    )
    near, best = (
        problem.measure(np.where(held, place[:, None], x), step_limit(fit.trials))
        for x in (known.points[cost.argmin(axis=0)], fit.trials.points[0])
    )
    ends = better(problem, best, near)
    if len(space.names) > 1:
        with progress_bar("profiles", 2 * (DESCENT + POLISH), progress) as advance:
            ends = _refit(fit, ends, held, Progress(advance))
            ends = _mend(fit, ends, held, points, Progress(advance))
    own = _table(problem, ends.join(fit.trials.take([0] * len(names))))
    axis = np.append(axis, list(map(space.names.index, names)))
    values = own.to_numpy()[np.arange(len(own)), axis]
    table = own[["matched", "distance"]].assign(parameter=np.array(space.names)[axis], value=values)
    return table.iloc[np.lexsort((values, axis))][
        ["parameter", "value", "matched", "distance"]
    ].reset_index(drop=True)


def _moved(fit: Fit, where: dict[str, Any]) -> Fit:
    problem = dataclasses.replace(fit.problem, workers=fit.problem.workers.changed(**where))
    return dataclasses.replace(fit, problem=problem)


def _refit(fit: Fit, starts: Trials, held: np.ndarray, progress: Progress) -> Trials:
    problem, starts = fit.problem, starts.with_steps_from(fit.trials)
    inside = better(problem, starts, descend(problem, starts, progress, held))
    return polished(problem, inside, progress, held)


def _mend(fit: Fit, ends: Trials, held: np.ndarray, points: int, progress: Progress) -> Trials:
    """Refit spikes and lost hits from their neighbours: a stalled search looks like a limit."""
    problem, rows = fit.problem, np.arange(len(held))
    left, right = rows - (rows % points > 0), rows + (rows % points < points - 1)
    rank, hits = np.argsort(problem.ranking(ends.probes)), problem.hits(ends.probes).sum(axis=1)
    spike = rank >= np.maximum(rank[left], rank[right])
    doubtful = np.flatnonzero(spike | (hits < np.maximum(hits[left], hits[right])))
    a, b = ends.points[left[doubtful]], ends.points[right[doubtful]]
    again = np.tile(doubtful, 3)
    starts = np.where(held[again], ends.points[again], np.vstack([a, b, (a + b) / 2]))
    found = _refit(fit, problem.measure(starts, step_limit(fit.trials)), held[again], progress)
    for part in np.arange(len(again)).reshape(3, -1):
        chosen = rows.copy()
        chosen[doubtful] = len(rows) + part
        ends = better(problem, ends, ends.join(found).take(chosen))
    return ends


def combinations(fit: Fit, **where: Any) -> pd.DataFrame:
    """Directions in which to move the best fit, from those that the probes fix best to worst.

    Each row holds the parameters' shares in the direction, in units of their ranges, and its
    `effect`: how many half-widths the probes move over a whole range. Below 1, the probes cannot
    tell the points along it apart. This is local: it holds near the best fit.
    """
    fit, best = _moved(fit, where), fit.trials.take([0])
    slopes = fit.problem.linearise(best.points, best, splits=4)[1][0]
    _, sizes, directions = np.linalg.svd(slopes / fit.problem.half_widths[:, None])
    directions *= np.sign(
        directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1), None]
    )
    effect = np.pad(sizes, (0, len(directions) - len(sizes)))
    return pd.DataFrame(directions, columns=fit.problem.space.names).assign(
        effect=effect, fixed=effect >= 1
    )


@dataclasses.dataclass(frozen=True, repr=False)
class Conflicts:
    """What a search could not reach, which is evidence and no proof."""

    alone: list[str]  # probes that were never inside their range
    pairs: list[tuple[str, str]]  # that each can be, but never were together

    def __str__(self) -> str:
        lines = [f"{name} was out of reach, even alone." for name in self.alone]
        lines += [f"{a} and {b} can each be met, but never were together." for a, b in self.pairs]
        return "\n".join(lines) or "No probe, and no pair of probes, is out of reach."

    __repr__ = __str__


def conflicts(fit: Fit, **where: Any) -> Conflicts:
    """Which probes stand in the way of the target. Each doubtful one or pair is tried alone."""
    problem, names = _moved(fit, where).problem, list(fit.ranges)
    known = fit.trials.join(fit.others)

    def unmet(groups: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        hits = problem.hits(known.probes)
        return [group for group in groups if not hits[:, group].all(axis=1).any()]

    def pursue(groups: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
        nonlocal known
        if groups := unmet(groups):
            wanted = np.array([[i in group for i in range(len(names))] for group in groups]).repeat(
                2, axis=0
            )
            outside = np.nan_to_num(
                np.maximum(np.abs(problem.offsets(known.probes)) - 1, 0), nan=1e9
            )
            order = np.argsort(np.log1p(outside) @ wanted[::2].T, axis=0)
            starts = known.take(np.resize(order, (2, len(groups))).T.ravel()).with_steps_from(
                fit.trials
            )
            starts = problem.measure(
                descend(problem, starts, Progress(), wanted=wanted), step_limit(starts)
            )
            ends = polish(problem, starts.with_steps_from(fit.trials), wanted, Progress())
            known = known.join(starts).join(problem.measure(ends, step_limit(fit.trials)))
        return unmet(groups)

    alone = pursue([(i,) for i in range(len(names))])
    pairs = pursue(
        list(itertools.combinations([i for i in range(len(names)) if (i,) not in alone], 2))
    )
    return Conflicts([names[i] for (i,) in unmet(alone)], [(names[i], names[j]) for i, j in pairs])


def _table(problem: Problem, trials: Trials) -> pd.DataFrame:
    names = [
        f"param_{n}" if n in (*problem.ranges, "matched", "distance") else n
        for n in problem.space.names
    ]
    table = pd.DataFrame(
        np.hstack([problem.space.values(trials.points), trials.probes]),
        columns=[*names, *problem.ranges],
    )
    distance = (problem.offsets(trials.probes) ** 2).sum(axis=1)
    return table.assign(matched=problem.hits(trials.probes).sum(axis=1), distance=distance)
