"""The global search: screen the whole box, descend from many starts at once, polish the best."""

import math
from typing import Any

import numpy as np

from .._progress import Progress, Search
from ._descent import DESCENT, descend, outside
from ._polish import POLISH, polish
from ._problem import Problem, Trials

_SCREEN_STEPS = 2**13  # a member that needs more is near a bifurcation, and a poor start
_BLOCK = 2**13  # samples that are screened in one round
_EXAMPLES = 64  # of the screen's best, which a fit keeps


def rounds_of(search: Search) -> int:
    return math.ceil((search.samples + 1) / _BLOCK) + DESCENT + 2 * POLISH


def screen(problem: Problem, search: Search, progress: Progress) -> Trials:
    """The best of the starting point and a Sobol sample, measured by the sweep engine."""
    points = np.vstack([problem.start(), problem.space.spread(search.samples, search.seed)])
    kept = np.zeros(len(points), bool)
    rounds = progress.rounds(math.ceil(len(points) / _BLOCK), kept)
    trials = problem.measure(points[kept], _SCREEN_STEPS) if kept.any() else None
    for block in rounds:
        new = slice(block * _BLOCK, (block + 1) * _BLOCK)
        found, kept[new] = problem.measure(points[new], _SCREEN_STEPS), True
        found = found if trials is None else trials.join(found)
        useful = _useful(problem, found, search.starts)
        kept[kept], trials = useful, found.take(useful)
        progress.best = (trials, trials)
    assert trials is not None
    if np.isfinite(trials.step).all(axis=1).any() and np.isnan(trials.probes).any(axis=1).all():
        trials = trials.join(problem.measure(points[:65]))  # the model may just be slow
    return trials


def improve(
    problem: Problem, known: Trials, starts: int, progress: Progress
) -> tuple[Trials, Trials]:
    """Optimise from the best of `known`. Returns where the starts ended, and good points passed."""
    chosen, examples = (known.take(rows) for rows in _promising(problem, known, starts))
    if not len(chosen.points):
        return known.take(problem.ranking(known.probes)[:starts]), examples
    progress.best = (chosen, examples)
    inside = better(problem, chosen, descend(problem, chosen, progress))
    others = inside.join(examples)
    progress.best = (inside, others)
    ends = polished(problem, inside, progress)
    ends = ends.take(problem.ranking(ends.probes))
    progress.best = (ends, others)

    # The best may be one step from another hit, which neither loss would take.
    hits = problem.hits(ends.probes)
    if not hits[0].all():
        rows, misses = np.argwhere(~hits)[:starts].T
        wanted = hits[rows] | (np.arange(hits.shape[1]) == misses[:, None])
        reached = problem.measure(
            polish(problem, ends.take(rows), wanted, progress), step_limit(ends)
        )
        ends = ends.join(
            reached.take(problem.hits(reached.probes).sum(axis=1) > hits[rows].sum(axis=1))
        )
    return ends, others


def polished(problem: Problem, starts: Trials, progress: Progress, held: Any = False) -> Trials:
    """Each start, nearer the centres where that loses it no hit."""
    ends = polish(problem, starts, problem.hits(starts.probes), progress, held)
    return better(problem, starts, ends)


def step_limit(near: Trials) -> int:
    return int(max(_SCREEN_STEPS, 16 * np.nanmax(near.steps)))


def better(problem: Problem, old: Trials, new: Trials | np.ndarray) -> Trials:
    """Row by row, the better of `old` and `new`, whose points are measured at full accuracy."""
    new = new if isinstance(new, Trials) else problem.measure(new, step_limit(old))
    both, rows = old.join(new), np.arange(len(old.points))
    place = np.argsort(problem.ranking(both.probes))
    improved = (place[len(rows) :] < place[: len(rows)]) & np.isfinite(new.step).all(axis=1)
    return both.take(rows + len(rows) * improved)


def _promising(problem: Problem, trials: Trials, starts: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows to start from, by hits and by loss in turn, and those to keep as examples."""
    usable = np.flatnonzero(np.isfinite(trials.step).all(axis=1))
    by_hits = usable[problem.ranking(trials.probes[usable])]
    by_loss = usable[np.argsort(outside(problem, trials.probes[usable])[0], kind="stable")]
    mixed = list(dict.fromkeys(np.column_stack([by_hits, by_loss]).ravel().tolist()))
    # One point for each pattern of hits shows later which probes can go together.
    patterns = np.unique(problem.hits(trials.probes[by_hits]), axis=0, return_index=True)[1]
    return np.array(mixed[:starts], int), np.union1d(by_hits[patterns], by_hits[:_EXAMPLES])


def _useful(problem: Problem, trials: Trials, starts: int) -> np.ndarray:
    """Which rows `improve` could want, whatever others join them."""
    rows = [*_promising(problem, trials, 2 * starts), problem.ranking(trials.probes)[:starts]]
    return np.isin(np.arange(len(trials.points)), np.concatenate(rows))
