"""A run that restarts from given states at given times: the heart of multiple shooting.

The ring keeps the pieces before a restart, so a delay reads its past from them.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import one_kernel, tunable
from ..backends._pool import slots_needed
from ..definition._model import Model
from ..measurement._peaks import choose
from ._past import empty_ring, ring_size
from ._solve import trajectory
from ._stepper import Position, Step, Stepper


class _Restarting(Stepper):
    nodes: Array
    node_times: Array

    def step(self, position: Position, ring: Any) -> tuple[Position, Any, Step]:
        """Restart at the first step after a node, so that the output at the node comes before."""
        t = self.mesh.time(position.clock)
        node = jnp.maximum((self.node_times < t - self.mesh.rounding).sum() - 1, 0)
        since = t - self.node_times[node]
        due = (since > self.mesh.rounding) & (since <= position.last_size + self.mesh.rounding)
        there = self.equations.coordinates(list(self.nodes[node][:, None]))
        moved = [
            x + jnp.where(due, since, 0) * slope
            for x, slope in zip(there, position.slopes, strict=True)
        ]
        return super().step(position._replace(u=choose(due, moved, position.u)), ring)


def shoot(
    model: Model,
    slots: int,
    params: Array,
    step: Array,
    times: Array,
    nodes: Array,
    node_times: Array,
) -> Array:
    """One member's outputs (output, time), restarted from `nodes` (node, state) at `node_times`.

    A node at an infinite time is never reached. Restarts are not breaks of the mesh, so they cost
    accuracy: they are for finding the way, and the last fit is made without them.
    """
    stepper = _Restarting(model, params[:, None], step[None], jnp.ones(1, np.int32))
    stepper.nodes, stepper.node_times = nodes, node_times
    ring = empty_ring(model, slots, 1, params.dtype, aligned=False)
    follow = functools.partial(trajectory, stepper, window=len(times), loop=lax.while_loop)
    return one_kernel(follow, tunable(model))(ring, times)


def slots_for(model: Model, params: np.ndarray, step: np.ndarray) -> int:
    """The ring that `shoot` needs for the columns of `params`."""
    return int(ring_size(max(slots_needed(model, params, step, 1).max(), 256 * bool(model.delays))))
