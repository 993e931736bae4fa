"""One member's trajectory, solved ever more finely until two runs agree."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import compiled, one_kernel, tunable
from ..backends._pool import slots_needed
from ..definition._errors import InputError
from ..definition._model import Model
from ..definition._traits import traits
from ..integration._past import empty_ring, ring_size
from ..integration._solve import MAX_RING, MAX_STEPS, outputs_per_stage, trajectory
from ..integration._stepper import Stepper
from ..measurement._criteria import PROMISES
from ._accuracy import margin

_MAX_SPLITS = 2**12


def checked_run(
    model: Model, params: np.ndarray, step: float, times: np.ndarray, fixed_step: bool, solver: str
) -> tuple[np.ndarray, int, float]:
    """One member's outputs, how many of the times are reliable, and the step that gave them."""
    allowed = PROMISES[params.dtype.name].trajectory
    window = min(max(outputs_per_stage(times, step), 1024), int(ring_size(len(times))))
    padded = np.pad(times, (0, ring_size(len(times)) - len(times)), "edge").astype(params.dtype)

    def run(splits: int) -> np.ndarray | None:
        if solver != "fixed":
            kernel, tolerance = _adaptive_kernel(model, solver, len(padded)), 1e-6 / splits**6
            arguments = (params[:, None], np.full(1, step), tolerance, padded)
            return np.asarray(kernel(*arguments))[:, : len(times)] if splits <= 8 else None
        slots = slots_needed(model, params[:, None], np.array([step]), splits).item()
        if slots > MAX_RING or (splits > 2 and times[-1] / step * splits > MAX_STEPS):
            return None
        kernel = _kernel(model, window, max(int(ring_size(slots)), 4096))
        found = kernel(
            params[:, None], np.full(1, step, params.dtype), np.full(1, splits, np.int32), padded
        )
        return np.asarray(found)[:, : len(times)]

    splits, coarse, fine = 2, run(1), run(2)
    if coarse is None or fine is None:
        raise InputError(f"A delay may span {MAX_RING // 2:,} steps, and here it spans more.")
    if fixed_step:
        return coarse, _agree_until(model, coarse, fine, allowed / 2), step
    allowed *= margin(model)
    best = (fine, _agree_until(model, coarse, fine, allowed), step / splits)
    stalled = 0
    while best[1] < len(times) and stalled < 6 and splits < _MAX_SPLITS:
        coarse, splits = fine, 2 * splits
        if (fine := run(splits)) is None:
            break
        reliable = _agree_until(model, coarse, fine, allowed)
        # In chaos, once rounding dominates, a finer step gains nothing.
        stalled = 0 if reliable > best[1] or not np.isfinite(fine).all() else stalled + 1
        if reliable >= best[1]:
            best = (fine, reliable, step / splits)
    return best


def _agree_until(model: Model, run: np.ndarray, finer: np.ndarray, allowed: float) -> int:
    """How many outputs agree from the start. A signed one is judged against its size nearby."""
    size = np.abs(np.where(np.isfinite(finer), finer, 0))
    padded = np.pad(size, ((0, 0), (1, 1)), "edge")
    nearby = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), size)
    nearby = np.maximum(nearby, 1e-3 * np.maximum.accumulate(size, axis=1))
    scale = np.where(np.array(traits(model).positive)[:, None], size, nearby)
    with np.errstate(invalid="ignore"):
        agree = np.abs(run - finer) <= allowed * scale + 1e10 * np.finfo(run.dtype).tiny
    return int(np.argmin(np.append(agree.all(axis=0), False)))


@functools.lru_cache(maxsize=128)
def _kernel(model: Model, window: int, slots: int) -> Any:
    tuned = tunable(model)

    def run(params: Array, step: Array, splits: Array, times: Array) -> Array:
        stepper = Stepper(model, params, step, splits)
        ring = empty_ring(model, slots, 1, params.dtype, aligned=False)
        follow = functools.partial(trajectory, stepper, window=window, loop=lax.while_loop)
        return one_kernel(follow, tuned)(ring, jnp.asarray(times))

    return compiled(run, tuned)


@functools.lru_cache(maxsize=64)
def _adaptive_kernel(model: Model, solver: str, window: int) -> Any:
    from ..integration._adaptive import AdaptiveStepper  # diffrax is slow to import

    def run(params: Array, step: Array, tolerance: Array, times: Array) -> Array:
        def loop(unfinished: Any, stage: Any, progress: Any) -> Any:
            return lax.while_loop(
                lambda p: unfinished(p) & (p.ring.written < 2**20), stage, progress
            )

        stepper = AdaptiveStepper(model, params, step, tolerance, solver)
        return trajectory(stepper, stepper.empty_ring(), times, window, loop)

    return jax.jit(run)
