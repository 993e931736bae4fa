"""The polish: a trust-region method that nears the centres of the ranges without leaving them."""

from typing import Any

import numpy as np

from .._progress import Progress
from ._problem import Problem, Trials

POLISH = 25  # rounds
_PENALTY = 1e3
_LEAST_MOVE = 1e-6


def polish(
    problem: Problem, starts: Trials, wanted: np.ndarray, progress: Progress, held: Any = False
) -> np.ndarray:
    """The point nearest the centres, with the `wanted` probes inside, that each start reaches.

    Axes that are `held`, for each start, do not move.
    """
    moving = ~np.broadcast_to(held, starts.points.shape)
    upper = np.where(wanted, 1 - problem.clearance, np.inf)
    # A range that ends at 0 cannot be left on that side.
    lower = np.where(problem.bounds[0] == 0, -np.inf, -upper)
    weight = _PENALTY * np.sqrt(1 + np.nansum(problem.offsets(starts.probes) ** 2, axis=1))

    def merit(new: np.ndarray) -> np.ndarray:
        """Of these offsets. To lose a probe is worse than anything."""
        excess = np.maximum(np.maximum(new - upper, lower - new), 0)
        terms = new**2 + weight[:, None] * excess
        return np.where(np.isnan(new), 1e30 * np.isfinite(offsets), terms).sum(axis=1)

    def linearise(rows: np.ndarray) -> None:
        if rows.any():
            probes, found = problem.linearise(points[rows], starts)
            offsets[rows] = problem.offsets(probes)
            slopes[rows] = found / problem.half_widths[:, None] * moving[rows, None]

    points, radius = starts.points.copy(), np.full(len(wanted), 0.1)
    offsets, slopes = np.zeros(wanted.shape), np.zeros((*wanted.shape, points.shape[1]))
    stale = np.ones(len(points), bool)
    for _ in progress.rounds(POLISH, points, radius):
        linearise(stale & (radius > _LEAST_MOVE))
        moves = np.zeros_like(points)
        for i in np.flatnonzero(radius > _LEAST_MOVE):
            box = np.maximum(-points[i], -radius[i]), np.minimum(1 - points[i], radius[i])
            moves[i] = best_move(offsets[i], slopes[i], (lower[i], upper[i]), box, weight[i])
        moves *= moving
        length, trial = np.abs(moves).max(axis=1), np.clip(points + moves, 0, 1)
        if not (going := length >= _LEAST_MOVE).any():
            break
        # Slopes cost a run for each axis, so they wait until the move has proved good.
        reached = offsets.copy()
        reached[going] = problem.offsets(problem.linearise(trial[going], starts, sloped=False)[0])
        gain = merit(offsets) - merit(reached)
        stale = gain > 0
        radius[:] = np.where(stale, np.minimum(2 * length, 0.3), length / 3)
        radius[stale & (gain < 1e-5 * merit(offsets))] = 0
        points[stale] = trial[stale]
    return points


def best_move(
    offsets: np.ndarray, slopes: np.ndarray, limits: Any, box: Any, weight: float
) -> np.ndarray:
    """Least squares on the linearised probes in a `box`, where leaving `limits` costs heavily.

    It is put as a problem in unknowns that cannot be negative, which SciPy solves many times
    faster than one with two bounds: the distance from the box's low corner, and then the room to
    spare at each other limit.
    """
    from scipy.optimize import nnls

    known, axes, widths = np.isfinite(offsets), slopes.shape[1], box[1] - box[0]
    above, below = (known & np.isfinite(limit) for limit in limits)
    corner = offsets + slopes @ box[0]
    # Aim a little inside, so that curvature does not carry a long move back out.
    inset = min(0.1, 2 * float(widths.max()) ** 2)
    wall = 1e3 * weight * np.maximum(np.abs(slopes[known]).max(axis=0, initial=0), 1e-3)
    soft = [(slopes[known], -corner[known]), (1e-3 * np.eye(axes), -1e-3 * box[0])]
    limited = [
        (-weight * slopes[above], weight * (corner - limits[0] - inset)[above]),
        (weight * slopes[below], weight * (limits[1] - inset - corner)[below]),
        (np.diag(wall), wall * widths),
    ]
    matrix, wanted = map(np.concatenate, zip(*soft, *limited, strict=True))
    spare = np.eye(len(matrix))[:, known.sum() + axes :]
    try:
        found = nnls(np.hstack([matrix, spare]), wanted, maxiter=50 * len(matrix))[0]
    except RuntimeError:  # it has gone round in circles
        return np.zeros(axes)
    return np.minimum(box[0] + found[:axes], box[1])
