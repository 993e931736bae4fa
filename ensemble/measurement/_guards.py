"""Two guards against a false verdict: a start at rest is nudged, and no run is judged too soon."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model, Schedule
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


def forcing_period(equations: Equations, schedule: Schedule) -> Array | None:
    """The time after which seasons, covariates and forcing have all repeated, if there are any."""
    model = equations.model
    tables = [table.period for table in model.covariates.values() if table.repeat]
    if not (tables or model.seasonal or equations.traits.forced or model.derived):
        return None
    longest = jnp.maximum(schedule.period, max(tables, default=0))
    return lax.stop_gradient(jnp.maximum(longest, equations.year * model.seasonal))


def long_enough(stepper: Stepper, run: Run, schedule: Schedule) -> Array:
    """Whether the run has lasted long enough to show what its delays and its forcing do."""
    equations, opened, position = stepper.equations, run.record.windows.opened, run.position
    delays = equations.delays_at(run.record.time, position.point.u, position.interval.conditions)
    # Steps can be so short that a whole window shows nothing.
    memory = jnp.maximum(delays.max(initial=0), 2 * stepper.resolution.step)
    if (period := forcing_period(equations, schedule)) is not None:
        memory = jnp.maximum(memory, period)
    last_change = jnp.maximum(stepper.calendar.last_change, schedule.last_change)
    return (opened[0] - opened[1] >= memory) & (opened[1] > last_change)


def trend_is_over(stepper: Stepper, run: Run) -> Array:
    """Whether a smooth trend will bring no rates that are unlike those of late.

    Events are the `Schedule`'s to find. A trend runs one way after the last of them, so it shows at
    any later time. We look 100 times as far on as the run has come, and 100,000 steps at least.
    """
    equations, position = stepper.equations, run.position
    u, since, now = position.point.u, run.record.windows.opened[1], run.record.time
    past = jnp.tile(equations.natural(u), (len(equations.delays), 1))
    # A covariate is held as it is: a run lasts as long as its table, or as it takes to repeat.
    seasons, tables = len(equations.model.seasons), len(equations.model.covariates)
    conditions = equations.conditions(now, position.interval.conditions[:seasons])
    if tables:
        conditions = conditions.at[seasons + 2 : seasons + 3 * tables : 3].set(0)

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
