"""The descent: Adam from every start at once, until its probes are inside their ranges."""

from typing import Any

import jax
import numpy as np
import optax

from .._progress import Progress
from ._problem import Problem, Trials

DESCENT = 50  # rounds
_ADAM = optax.adam(optax.cosine_decay_schedule(0.04, DESCENT, alpha=0.05), b1=0.7, b2=0.9)


@jax.jit
@jax.vmap
def _update(point: Any, gradient: Any, state: Any) -> tuple[Any, Any]:
    change, state = _ADAM.update(gradient, state)
    return optax.projections.projection_box(optax.apply_updates(point, change), 0.0, 1.0), state


def descend(
    problem: Problem, starts: Trials, progress: Progress, held: Any = False, wanted: Any = True
) -> np.ndarray:
    """The point nearest to having the `wanted` probes inside that each start reaches.

    Axes that are `held`, for each start, do not move.
    """
    points, best, lowest = (
        starts.points.copy(),
        starts.points.copy(),
        np.full(len(starts.points), np.inf),
    )
    missing = np.isnan(starts.probes).sum(axis=1)
    with jax.enable_x64(True):
        state = jax.tree.map(np.array, jax.vmap(_ADAM.init)(points))
    probes, slopes = starts.probes.copy(), np.zeros((*starts.probes.shape, points.shape[1]))
    for _ in progress.rounds(DESCENT, points, best, lowest, *jax.tree.leaves(state)):
        going = lowest > 0
        if not going.any():
            break
        probes[going], slopes[going] = problem.linearise(points[going], starts)
        loss, pull = outside(problem, probes, wanted)
        gains = going & (loss < lowest)
        best[gains], lowest[gains] = points[gains], loss[gains]
        gradient = np.where(held, 0, np.einsum("sp,spa->sa", pull, slopes))
        with jax.enable_x64(True):
            moved, following = _update(points, gradient, state)
        jax.tree.map(np.copyto, state, following)
        # A start that has lost its cycle has no gradient, so it goes back half way.
        lost = np.isnan(probes).sum(axis=1) > missing
        points[:] = np.where(lost[:, None], (points + best) / 2, moved)
    return best


def outside(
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
        excess = np.maximum(np.abs(offsets) - 0.8, 0) / 0.5
        slope = 4 * excess / (1 + excess**2) * np.sign(offsets) / scale / np.where(logs, probes, 1)
    loss = np.nan_to_num(np.log1p(excess**2), nan=50)
    return (loss * wanted).sum(axis=1), np.nan_to_num(slope) * wanted
