"""Watches a state whose losses may not fade as it does, such as larvae that leave after a delay.

What is left of such a state is a small difference of large flows, so it is known only to within a
share of what the state held while it drained. That size is its *drained* size. It is 0 until the
run has seen such a loss, and until then the state is followed to its own last digits.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._equations import smallest
from ._methods import Point
from ._past import Past

EMPTY = {"float64": 1e-6, "float32": 1e-4}  # of its drained size, below which a state counts as 0
_NEXT_TO_NOTHING = {"float64": 1e-200, "float32": 1e-20}
_LEAST_POWER = 0.8  # of the state, with which a loss must fade not to count as draining
_MOST_WATCHED = 16  # states in one step


def watch_draining(past: Past, start: Point, cursors: Array, drained: Array) -> tuple[Array, Array]:
    """The drained sizes during a step from `start`, and after it.

    A state drains if its rate would still be negative with next to nothing left of it. Once it has
    stopped, the error that it holds dies away at its own rate of loss, and its drained size too.
    """
    equations, dtype = past.equations, start.u.dtype
    u, y, slope = lax.stop_gradient((start.u, start.y, start.slope))
    then, _ = past.at(jnp.zeros((), dtype), u, cursors)
    tiny, states = _NEXT_TO_NOTHING[dtype.name], np.arange(len(u), dtype=np.int32)
    residue = jnp.maximum(EMPTY[dtype.name] * drained, 2 * tiny)

    def watch(rates: Array, state: Array) -> tuple[Array, None]:
        """Fill in the state's rate when it is next to nothing, and when it is at its residue."""
        own = states == state

        def rate_at(level: Array) -> Array:
            changed = jnp.where(own, level, u)
            return equations.slope(past.time(0), changed, then, past.interval.conditions)[0]

        found = lax.map(rate_at, jnp.stack([jnp.full_like(u, tiny), residue]))
        return jnp.where(own, lax.stop_gradient(found), rates), None

    watched = jnp.asarray(states[equations.empties])
    if len(watched) > _MOST_WATCHED:  # consecutive ones, from the one that falls fastest per head
        falling = jnp.where(y > drained, slope / jnp.maximum(y, tiny), 0)[watched]
        first = jnp.minimum(falling.argmin().astype(np.int32), len(watched) - _MOST_WATCHED)
        watched = lax.dynamic_slice_in_dim(watched, first, _MOST_WATCHED)
    (when_empty, at_residue), _ = lax.scan(watch, jnp.zeros((2, len(u)), dtype), watched)

    drains = when_empty < -(tiny**_LEAST_POWER)
    drained = jnp.where(drains, jnp.maximum(drained, jnp.maximum(y, smallest(dtype))), drained)
    per_head = (at_residue - when_empty) / residue
    fades = ~drains & (u > 0) & (per_head < 0)
    faded = drained * jnp.exp(jnp.where(fades, lax.stop_gradient(past.size) * per_head, 0))
    return drained, jnp.where(drained > 0, jnp.maximum(faded, smallest(dtype)), 0)
