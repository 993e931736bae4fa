"""Two guards against a false verdict: a start at rest is nudged, and no run is judged too soon."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._equations import Equations
from ._model import Model
from ._record import Record
from ._stepper import Stepping


def nudged(model: Model, params: Array, step: Array) -> Array:
    """`params`, with each start that is at rest moved a little, in case it is unstable there."""
    single = params.dtype == np.float32
    equations = Equations(model, lax.stop_gradient(params))
    u, zero = equations.coordinates(equations.initial), jnp.zeros_like(step)
    past = [equations.history(-delay) for delay in equations.delays]
    slopes = jnp.stack(equations.slopes(zero, u, past, [zero] * len(model.seasons)))
    starts = jnp.stack(equations.initial)
    signed = np.array([[state not in model.positive] for state in model.states])
    scale = jnp.where(signed & (starts == 0), 1, jnp.abs(starts))
    motion = jnp.abs(slopes) * step * jnp.where(np.array(equations.logged)[:, None], starts, 1)
    at_rest = (motion <= (1e-5 if single else 1e-6) * scale).all(axis=0)
    # Unequal and alternating, so that no symmetry of the model survives.
    pattern = np.array([[(-0.83) ** (i % 7)] for i in range(len(starts))], params.dtype)
    nudge = jnp.where(at_rest, (1e-3 if single else 1e-4) * scale * pattern, 0)
    return params + jnp.concatenate([jnp.zeros_like(params[: -len(starts)]), nudge])


def long_enough(stepper: Stepping, record: Record) -> Array:
    """Whether the run has lasted long enough to show all that the equations can do."""
    equations, opened = stepper.equations, record.windows.opened
    memory = [jnp.zeros_like(record.time), *equations.delays]
    memory += [equations.year] if equations.model.seasonal else []
    spans_memory = opened[0] - opened[1] >= jnp.stack(memory).max(axis=0)
    return spans_memory & (opened[1] > stepper.mesh.settled_from)
