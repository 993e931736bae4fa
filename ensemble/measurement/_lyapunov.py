"""The largest Lyapunov exponent: how fast a small disturbance grows along the orbit."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import compiled, one_kernel, tunable
from ..backends._pool import slots_needed
from ..definition._model import Model
from ..integration._past import empty_ring, ring_size
from ..integration._stepper import Stepper
from ._guards import nudged
from ._record import STAGE

_LANES = 32
_LONGER = 8  # than the run that settled the member
_STAGES = (16, 2**14)  # the fewest and the most


def exponents(
    model: Model, params: np.ndarray, steps: np.ndarray, durations: np.ndarray
) -> np.ndarray:
    """For members that settled at these steps, in these durations. A duration of NaN gives NaN."""
    found, trusted = np.full(len(steps), np.nan), np.flatnonzero(np.isfinite(durations))
    stages = np.clip(np.nan_to_num(_LONGER * durations / steps / STAGE), *_STAGES).astype(float)
    order = trusted[np.argsort(stages[trusted])]  # so that a block's members end together
    with jax.enable_x64(True):
        for first in range(0, len(order), _LANES):
            lanes = np.resize(order[first : first + _LANES], _LANES)
            columns, step = params[:, lanes].astype(float), steps[lanes].astype(float)
            slots = int(ring_size(max(slots_needed(model, columns, step, 1).max(), 512)))
            found[lanes] = _kernel(model, slots)(columns, step, np.ceil(stages[lanes]))
    return found


@functools.lru_cache(maxsize=64)
def _kernel(model: Model, slots: int) -> Any:
    def run(params: Array, step: Array, stages: Array) -> Array:
        stepper = Stepper(model, nudged(model, params, step), step, jnp.ones(_LANES, np.int32))
        position, ring = (
            stepper.start(),
            empty_ring(model, slots, _LANES, params.dtype, aligned=False),
        )
        logged = np.array(stepper.equations.logged)[:, None]
        starts = jnp.abs(jnp.stack(stepper.equations.initial))
        unit = jnp.where(starts > 0, starts, 1)

        def advance(state: Any, rest: Any) -> tuple[Any, Any]:
            """`state` is what a disturbance reaches: the states, their slopes and their past."""
            here = rest[0]._replace(u=state[0], slopes=state[1]), rest[1]._replace(slots=state[2])
            after, ring = lax.fori_loop(0, STAGE, lambda _, x: stepper.step(*x)[:2], here)
            rest = after._replace(u=None, slopes=None), ring._replace(slots=None)
            return (after.u, after.slopes, ring.slots), rest

        def pushed(state: Any, push: Any, rest: Any) -> Any:
            return jax.jvp(lambda state: advance(state, rest), (state,), (push,), has_aux=True)

        def stage(i: Array, carry: Any) -> Any:
            state, push, rest, growth, sums = carry
            state, push, rest = one_kernel(pushed, tunable(model))(state, push, rest)
            sizes = jnp.abs(jnp.stack(push[0]))
            largest = jnp.where(logged, sizes, sizes / unit).max(axis=0)
            # In natural units, where a disturbance dies along with a species that does.
            natural = jnp.log(sizes / unit) + jnp.where(logged, jnp.stack(state[0]), 0)
            size, t = growth + natural.max(axis=0), stepper.mesh.time(rest[0].clock)
            counts = (i >= stages / 4) & (i < stages)
            sums += jnp.where(counts, jnp.stack([t**0, t, size, t * t, t * size]), 0)
            return (
                state,
                jax.tree.map(lambda x: (x.reshape(-1, _LANES) / largest).reshape(x.shape), push),
                rest,
                growth + jnp.log(largest),
                sums,
            )

        state = (position.u, position.slopes, ring.slots)
        present = jnp.where(logged, starts > 0, unit)
        first = [math.cos(1 + 2 * i) * x for i, x in enumerate(present)]
        push = (first, *jax.tree.map(jnp.zeros_like, state[1:]))
        rest = position._replace(u=None, slopes=None), ring._replace(slots=None)  # type: ignore[arg-type]
        carry = (state, push, rest, 0 * step, jnp.zeros((5, _LANES)))
        n, t, size, tt, t_size = lax.fori_loop(0, stages.max().astype(int), stage, carry)[-1]
        # The slope of a straight line through the last three quarters averages the swings out.
        return (n * t_size - t * size) / (n * tt - t * t)

    return compiled(run, tunable(model))
