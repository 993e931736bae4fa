"""Two guards against a false verdict: a start at rest is nudged, and no run is judged too soon."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model
from ..integration import Equations, Stepper
from ._record import Run


def nudged(model: Model, params: Array, step: Array) -> Array:
    """`params`, with a start that is at rest moved a little, in case it is unstable there."""
    single = params.dtype == np.float32
    equations = Equations(model, lax.stop_gradient(params))
    starts, zero = equations.initial, jnp.zeros_like(step)
    start = (equations.coordinates(starts), equations.first_past(), equations.first_conditions())
    slope, _ = equations.slope(zero, *start)
    scale = jnp.where(~equations.positive & (starts == 0), 1, jnp.abs(starts))
    motion = jnp.abs(slope) * step * jnp.where(equations.logged, starts, 1)
    at_rest = (motion <= (1e-5 if single else 1e-6) * scale).all()
    # Unequal and alternating, so that no symmetry of the model survives.
    pattern = np.array([(-0.83) ** (i % 7) for i in range(len(starts))], params.dtype)
    nudge = jnp.where(at_rest, (1e-3 if single else 1e-4) * scale * pattern, 0)
    return params + jnp.pad(nudge, (len(params) - len(starts), 0))


def long_enough(stepper: Stepper, run: Run) -> Array:
    """Whether the run has lasted long enough to show what its delays, seasons and pulses do."""
    equations, opened = stepper.equations, run.record.windows.opened
    model, position = equations.model, run.position
    delays = equations.delays_at(run.record.time, position.point.u, position.interval.conditions)
    tables = max((x.period for x in model.covariates.values() if x.repeat), default=0)
    memory = jnp.maximum(delays.max(initial=tables), equations.year * model.seasonal)
    # Steps can be so short that a whole window shows nothing.
    memory = jnp.maximum(memory, 2 * stepper.resolution.step)
    return (opened[0] - opened[1] >= memory) & (opened[1] > stepper.calendar.last_change)


def forcing_seen(stepper: Stepper, run: Run) -> Array:
    """Whether time will bring no rates, unlike those of late.

    It looks 100 times as far on as the run has come, and 100,000 usual steps at least.
    """
    equations, position = stepper.equations, run.position
    u, since, now = position.point.u, run.record.windows.opened[1], run.record.time
    past = jnp.tile(equations.natural(u), (len(equations.delays), 1))
    # A covariate is held as it is: a run lasts as long as its table, or as it takes to repeat.
    slopes = slice(len(equations.model.seasons) + 2, None, 3)
    conditions = position.interval.conditions
    conditions = conditions.at[slopes].set(0) if equations.model.covariates else conditions

    def bounds(begin: Array, span: Array, factor: Any) -> tuple[Array, Array]:
        def widen(i: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            share = jnp.sqrt((i.astype(now.dtype) + 0.5) / 32)  # uneven, against aliasing
            time = (begin + share * span) * factor**share
            slope, _ = equations.slope(time, u, past, conditions)
            return jnp.minimum(ends[0], slope), jnp.maximum(ends[1], slope)

        far = jnp.full_like(u, jnp.inf)
        return lax.fori_loop(np.int32(0), np.int32(32), widen, (far, -far))

    reach = 100 * jnp.maximum(1, 1000 * stepper.resolution.step / now)
    (low, high), (lowest, highest) = bounds(since, now - since, 1), bounds(now, 0 * now, reach)
    slack = (high - low) / 2 + 1e-5 * jnp.where(equations.logged, 1, jnp.abs(u)) / (now - since)
    return ~((lowest < low - slack) | (highest > high + slack)).any()
