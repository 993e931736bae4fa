"""Two guards against a false verdict: a start at rest is nudged, and no run is judged too soon."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition._model import Model
from ..integration._equations import Equations
from ..integration._stepper import Stepping
from ._record import Run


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


def long_enough(stepper: Stepping, run: Run) -> Array:
    """Whether the run has lasted long enough to show all that the equations can do."""
    equations, opened = stepper.equations, run.record.windows.opened
    memory = [jnp.zeros_like(run.record.time), *equations.delays]
    memory += [equations.year] if equations.model.seasonal else []
    ready = opened[0] - opened[1] >= jnp.stack(memory).max(axis=0)
    ready &= opened[1] > stepper.mesh.settled_from
    return ready & _forcing_seen(stepper, run) if equations.traits.forced else ready


def _forcing_seen(stepper: Stepping, run: Run) -> Array:
    """Whether time will bring no rates, up to 100 times as far on, unlike those of late."""
    equations, (clock, u, *_) = stepper.equations, lax.stop_gradient(run.position)
    since, now = run.record.windows.opened[1], run.record.time
    past, seasons = [equations.natural(u)] * len(equations.delays), stepper.mesh.in_season(clock)
    shares = np.sqrt(np.arange(0.5, 32) / 32, dtype=now.dtype)[:, None]  # uneven, against aliasing
    times = jnp.concatenate([since + shares * (now - since), now * 100**shares])
    slopes = jax.vmap(lambda t: jnp.stack(equations.slopes(t, u, past, seasons)))(times)
    lately, later = jnp.split(slopes, 2)
    low, high = lately.min(axis=0), lately.max(axis=0)
    unit = jnp.where(np.array(equations.logged)[:, None], 1, jnp.abs(jnp.stack(u)))
    slack = (high - low) / 2 + 1e-5 * unit / (now - since)
    return ~((later < low - slack) | (later > high + slack)).any(axis=(0, 1))
