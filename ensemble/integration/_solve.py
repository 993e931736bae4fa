"""`solve`: the states at given times, at a given step."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition._errors import InputError
from ..definition._model import Model
from ..definition._params import as_column, longest_delay, positive, resolve_one
from ..definition._parts import Values
from ._hermite import Cubic
from ._mesh import steps_within
from ._past import Ring, empty_ring, ring_size
from ._stepper import Position, Stepper, Stepping

_STAGE = 128  # steps taken before the outputs among them are interpolated
MAX_STEPS = 2**25
MAX_RING = 2**20


def solve(
    model: Model,
    params: Values | None,
    times: Any,
    *,
    step: float,
    max_delay: float | None = None,
) -> dict[str, Array]:
    """Solve the model from time 0, at a fixed step, with no check of the accuracy.

    Returns each state and derived quantity at `times`. At the time of a pulse, that is the value
    after it. The call is pure: `jax.jit`, `jax.vmap` and `jax.grad` work on it.

    Keywords:
        step: The longest step. Steps shorten to land on seasons, pulses and their echoes.
        max_delay: The longest delay that the buffer must hold; a longer one gives NaN. By default,
            the top of the delay's range or twice its default, whichever is more.
    """
    model, values = resolve_one(model, params)
    step, max_delay = positive("step", step), longest_delay(model, max_delay)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(times)):
        times, stages = jnp.asarray(times, float), None
        window = times.size
    else:
        times = checked_times(times)
        stages = math.ceil(count_steps(model, times.max(), step) / _STAGE)
        window = outputs_per_stage(np.sort(times.ravel()), step)
    flat = _solve(model, as_column(values), jnp.ravel(times), step, max_delay, stages, window)
    return {name: x.reshape(times.shape) for name, x in zip(model.outputs, flat, strict=True)}


def checked_times(times: Any) -> np.ndarray:
    times = np.asarray(times, float)
    if times.size == 0 or not (np.isfinite(times) & (times >= 0)).all():
        raise InputError("`times` must hold at least one time, each finite and 0 or more.")
    return times


def count_steps(model: Model, span: float, step: float, limit: int = MAX_STEPS) -> int:
    """Enough steps to cover `span`, for a call that must fix their number beforehand."""
    year = model.year
    if isinstance(year, str):
        param = model.params[year]
        year = min(
            param.value / 2, param.range[0] if param.range and param.range[0] > 0 else np.inf
        )
    steps = steps_within(model, span, step, year)
    if steps > limit:
        raise InputError(
            f"A span of {span:g} at step {step:g} takes {steps:.3g} steps, and the limit is "
            f"{limit:,}. Use a longer step."
        )
    return steps


def pure_ring(model: Model, step: float, max_delay: float, dtype: Any) -> Ring:
    """The ring for a pure call, which has one member."""
    slots = int(ring_size(count_steps(model, max_delay, step, MAX_RING)))
    return empty_ring(model, slots, 1, dtype, aligned=False)


def fits_ring(model: Model, params: Array, max_delay: float) -> Array:
    rows = [list(model.params).index(name) for name in model.delays]
    return (params[np.array(rows, int)] <= max_delay * (1 + 1e-6)).all(axis=0)


def outputs_per_stage(times: np.ndarray, step: float) -> int:
    """A power of two above the number of sorted `times` that one stage can span."""
    ahead = np.searchsorted(times, times + (_STAGE + 2) * step, side="right")
    return min(int(ring_size((ahead - np.arange(len(times))).max())), len(times))


class Progress(NamedTuple):
    position: Position
    ring: Any
    filled: Array  # how many of the times are done
    outputs: Array  # (output, time)


def trajectory(
    stepper: Stepping, ring: Any, times: Array, window: int, loop: Callable[..., Progress]
) -> Array:
    """One member's outputs at sorted `times`. `loop` is like `lax.while_loop`."""
    equations, mesh = stepper.equations, stepper.mesh
    # Lean forward, so that a time that is a pulse's but for rounding comes after it.
    lean = 1 + 2 * jnp.finfo(times.dtype).eps

    def take_step(carry: Any, _: None) -> tuple[Any, Any]:
        position, ring, step = stepper.step(*carry)
        return (position, ring), step

    def stage(progress: Progress) -> Progress:
        (position, ring), steps = lax.scan(take_step, progress[:2], length=_STAGE)
        first = jnp.minimum(progress.filled, len(times) - window)
        wanted = lax.dynamic_slice_in_dim(times, first, window)
        leaning = lax.stop_gradient(wanted * lean + mesh.rounding)
        reached = leaning < mesh.time(position.clock)
        due = reached & (first + jnp.arange(window) >= progress.filled)
        index = jnp.searchsorted(lax.stop_gradient(steps.time[:, 0]), leaning, side="right") - 1
        step = jax.tree.map(lambda x: x[jnp.maximum(index, 0)], steps)  # (time, 1)
        inside = due[:, None] & (step.size > 0)
        where = jnp.where(inside, wanted[:, None] - step.time, 0) / jnp.where(inside, step.size, 1)
        u = [Cubic.at(cubic, where) for cubic in step.cubics()]
        derived = jax.vmap(equations.derived)(wanted[:, None], u, step.seasons)
        new = jnp.stack([*equations.natural(u, floor=False), *derived])[..., 0]
        old = lax.dynamic_slice_in_dim(progress.outputs, first, window, axis=1)
        outputs = lax.dynamic_update_slice_in_dim(
            progress.outputs, jnp.where(due, new, old), first, axis=1
        )
        return Progress(position, ring, progress.filled + due.sum(dtype=np.int32), outputs)

    def unfinished(progress: Progress) -> Array:
        sound = ~jnp.isnan(jnp.stack(progress.position.u)).any()
        return (progress.filled < len(times)) & sound

    blank = jnp.full((len(equations.model.outputs), len(times)), jnp.nan, times.dtype)
    return loop(unfinished, stage, Progress(stepper.start(), ring, jnp.int32(0), blank)).outputs


@functools.partial(jax.jit, static_argnums=(0, 3, 4, 5, 6))
def _solve(
    model: Model,
    params: Array,
    times: Array,
    step: float,
    max_delay: float,
    stages: int | None,
    window: int,
) -> Array:
    def loop(unfinished: Any, stage: Any, progress: Progress) -> Progress:
        if stages is None:  # the times are traced, so only the run can tell when it is done
            import equinox.internal as eqxi  # slow to import

            bound = MAX_STEPS // _STAGE
            return eqxi.while_loop(
                unfinished, stage, progress, max_steps=bound, kind="bounded", base=64
            )
        return lax.scan(lambda p, _: (jax.checkpoint(stage)(p), None), progress, length=stages)[0]

    stepper = Stepper(model, params, jnp.full(1, step, params.dtype), jnp.ones(1, np.int32))
    ring = pure_ring(model, step, max_delay, params.dtype)
    valid = (times >= 0) & (times < jnp.inf)
    times = jnp.where(valid, times, 0).astype(params.dtype)
    order = jnp.argsort(lax.stop_gradient(times))
    outputs = trajectory(stepper, ring, times[order], window, loop)[:, jnp.argsort(order)]
    return jnp.where(valid & fits_ring(model, params, max_delay), outputs, jnp.nan)
