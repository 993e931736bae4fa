"""The global search: screen the whole box, descend from many starts at once, polish the best."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax

from ._problem import Problem, Trials

DESCENT, POLISH = 50, 25  # rounds
ROUNDS = DESCENT + 2 * POLISH
_SCREEN_STEPS = 2**13  # a member that needs more is near a bifurcation, and a poor start
_PENALTY = 1e3

Advance = Callable[[int], None]


def screen(problem: Problem, samples: int, seed: int) -> Trials:
    """The starting point and a Sobol sample, measured by the sweep engine."""
    points = np.vstack([problem.start(), problem.space.spread(samples, seed)])
    trials = problem.measure(points, _SCREEN_STEPS)
    if np.isfinite(trials.step).all(axis=1).any() and np.isnan(trials.probes).any(axis=1).all():
        trials = trials.join(problem.measure(points[:65]))  # the model may just be slow
    return trials


def improve(
    problem: Problem, known: Trials, starts: int, advance: Advance
) -> tuple[Trials, Trials]:
    """Optimise from the best of `known`. Returns where the starts ended, and good points passed."""
    usable = known.take(np.isfinite(known.step).all(axis=1))
    if not len(usable.points):
        return known.take(problem.ranking(known.probes)[:starts]), usable
    by_hits, by_loss = problem.ranking(usable.probes), np.argsort(_loss(problem, usable.probes)[0])
    mixed = list(dict.fromkeys(np.column_stack([by_hits, by_loss]).ravel().tolist()))
    chosen = usable.take(mixed[:starts])
    inside, ends = descend_and_polish(problem, chosen, advance)
    ends = ends.take(problem.ranking(ends.probes))

    # The best may be one step from another hit, which neither loss would take.
    hits = problem.hits(ends.probes)
    tries = [(row, miss) for row in range(len(hits)) for miss in np.flatnonzero(~hits[row])]
    if not hits[0].all():
        rows, misses = np.array(tries[:starts]).T
        wanted = hits[rows] | (np.arange(hits.shape[1]) == misses[:, None])
        reached = problem.measure(
            polish(problem, ends.take(rows), wanted, advance), step_limit(ends)
        )
        ends = ends.join(
            reached.take(problem.hits(reached.probes).sum(axis=1) > hits[rows].sum(axis=1))
        )
    # One point for each pattern of hits shows later which probes can go together.
    patterns = np.unique(problem.hits(usable.probes[by_hits]), axis=0, return_index=True)[1]
    return ends, inside.join(usable.take(np.union1d(by_hits[patterns], by_hits[:64])))


def descend_and_polish(
    problem: Problem, starts: Trials, advance: Advance, held: Any = False
) -> tuple[Trials, Trials]:
    """Where each start stands after the descent, and after the polish. Neither makes it worse."""
    inside = better(problem, starts, descend(problem, starts, advance, held))
    polished = polish(problem, inside, problem.hits(inside.probes), advance, held)
    return inside, better(problem, inside, polished)


def descend(
    problem: Problem, starts: Trials, advance: Advance, held: Any = False, wanted: Any = True
) -> np.ndarray:
    """Adam from every start at once, on a loss that is 0 once the `wanted` probes are inside.

    Axes that are `held`, for each start, do not move.
    """
    optimiser = optax.adam(optax.cosine_decay_schedule(0.04, DESCENT, alpha=0.05), b1=0.7, b2=0.9)

    @jax.jit
    @jax.vmap
    def update(point: Any, gradient: Any, state: Any) -> tuple[Any, Any]:
        change, state = optimiser.update(gradient, state)
        return optax.projections.projection_box(optax.apply_updates(point, change), 0.0, 1.0), state

    points, best = starts.points, starts.points.copy()
    lowest, missing = np.full(len(points), np.inf), np.isnan(starts.probes).sum(axis=1)
    with jax.enable_x64(True):
        state = jax.vmap(optimiser.init)(points)
        for _ in range(DESCENT):
            probes, slopes = problem.linearise(points, starts)
            loss, pull = _loss(problem, probes, wanted)
            best[loss < lowest], lowest = points[loss < lowest], np.minimum(loss, lowest)
            if (lowest == 0).all():
                break
            moved, state = update(
                points, np.where(held, 0, np.einsum("sp,spa->sa", pull, slopes)), state
            )
            # A start that has lost its cycle has no gradient, so it goes back half way.
            lost = np.isnan(probes).sum(axis=1) > missing
            points = np.where(lost[:, None], (points + best) / 2, moved)
            advance(1)
    return best


def polish(
    problem: Problem, starts: Trials, wanted: np.ndarray, advance: Advance, held: Any = False
) -> np.ndarray:
    """Come nearest the centres while the `wanted` probes stay inside, by a trust-region method.

    Axes that are `held`, for each start, do not move.
    """
    moving = ~np.broadcast_to(held, starts.points.shape)
    limit = np.where(wanted, 1 - problem.clearance, np.inf)
    # A range that ends at 0 cannot be left on that side.
    lower = np.where(problem.bounds[0] == 0, -np.inf, -limit)

    def merit(offsets: np.ndarray) -> np.ndarray:
        outside = np.maximum(np.maximum(offsets - limit, lower - offsets), 0)
        terms = offsets**2 + weight[:, None] * outside
        return np.where(np.isnan(offsets), 1e30 * expected, terms).sum(axis=1)

    def linearised(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        probes, slopes = problem.linearise(points, starts)
        slopes = slopes / problem.half_widths[:, None]
        return problem.offsets(probes), slopes * moving[:, None]

    points, radius = starts.points.copy(), np.full(len(wanted), 0.1)
    offsets, slopes = linearised(points)
    expected = np.isfinite(offsets)
    weight = _PENALTY * np.sqrt(1 + np.nansum(offsets**2, axis=1))
    for _ in range(POLISH):
        moves = np.zeros_like(points)
        for i in np.flatnonzero(radius > 1e-6):
            box = np.maximum(-points[i], -radius[i]), np.minimum(1 - points[i], radius[i])
            moves[i] = _best_move(offsets[i], slopes[i], (lower[i], limit[i]), box, weight[i])
        moves *= moving
        length = np.abs(moves).max(axis=1)
        if (length < 1e-6).all():
            break
        new_offsets, new_slopes = linearised(np.clip(points + moves, 0, 1))
        gain = merit(offsets) - merit(new_offsets)
        better = gain > 0
        radius = np.where(better, np.minimum(2 * length, 0.3), length / 3)
        radius[better & (gain < 1e-5 * merit(offsets))] = 0
        points[better] = np.clip(points + moves, 0, 1)[better]
        offsets[better], slopes[better] = new_offsets[better], new_slopes[better]
        advance(1)
    return points


def _best_move(
    offsets: np.ndarray, slopes: np.ndarray, limits: Any, box: Any, weight: float
) -> np.ndarray:
    """Least squares on the linearised probes, where stepping outside `limits` costs heavily."""
    from scipy.optimize import lsq_linear

    known = np.isfinite(offsets)
    bound = known & np.isfinite(limits[1])
    axes, slack = slopes.shape[1], int(bound.sum())
    # Each bounded probe is tied to a slack variable that cannot leave the limits.
    matrix = np.block(
        [
            [slopes[known], np.zeros((known.sum(), slack))],
            [weight * slopes[bound], -weight * np.eye(slack)],
            [1e-3 * np.eye(axes), np.zeros((axes, slack))],
        ]
    )
    wanted = np.concatenate([-offsets[known], -weight * offsets[bound], np.zeros(axes)])
    # Aim a little inside, so that curvature does not carry a long move back out.
    inset = min(0.1, 2 * float(np.max(box[1] - box[0])) ** 2)
    low, high = (
        np.append(box[0], limits[0][bound] + inset),
        np.append(box[1], limits[1][bound] - inset),
    )
    return lsq_linear(matrix, wanted, (low, high), method="bvls").x[:axes]


def _loss(
    problem: Problem, probes: np.ndarray, wanted: Any = True
) -> tuple[np.ndarray, np.ndarray]:
    """How far outside their ranges the probes are, and the slope of that in each.

    It is taken in logs where it can be, so that a trough far too deep still pulls. It flattens,
    so that a probe out of reach does not drag the others out.
    """
    low, high = problem.bounds
    logs = (low > 0) & (probes > 0)
    with np.errstate(all="ignore"):
        scale = np.where(logs, np.log(high / low) / 2, problem.half_widths)
        offsets = np.where(
            logs, np.log(probes / np.sqrt(low * high)) / scale, problem.offsets(probes)
        )
        offsets = np.where(low == 0, np.maximum(offsets, 0), offsets)
        outside = np.maximum(np.abs(offsets) - 0.8, 0) / 0.5
        slope = (
            4 * outside / (1 + outside**2) * np.sign(offsets) / scale / np.where(logs, probes, 1)
        )
    loss = np.nan_to_num(np.log1p(outside**2), nan=50)
    return (loss * wanted).sum(axis=1), np.nan_to_num(slope) * wanted


def step_limit(near: Trials) -> int:
    return int(max(_SCREEN_STEPS, 16 * np.nanmax(near.steps)))


def better(problem: Problem, old: Trials, new: Trials | np.ndarray) -> Trials:
    """Row by row, the better of `old` and `new`, whose points are measured at full accuracy."""
    new = new if isinstance(new, Trials) else problem.measure(new, step_limit(old))
    both, rows = old.join(new), np.arange(len(old.points))
    place = np.argsort(problem.ranking(both.probes))
    improved = (place[len(rows) :] < place[: len(rows)]) & np.isfinite(both.step[len(rows) :]).all(
        axis=1
    )
    return both.take(rows + len(rows) * improved)
