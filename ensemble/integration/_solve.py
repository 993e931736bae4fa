"""`solve`: the states at given times, at a given step."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import (
    InputError,
    Model,
    Values,
    as_rows,
    as_vector,
    longest_delay,
    positive,
    require_covered,
    require_deterministic,
    resolve_one,
    traits,
)
from ._buffer import SLOTS, Buffer, power_of_two
from ._calendar import count_edges, steps_within
from ._control import Resolution
from ._records import Position, Status
from ._stepper import Stepper
from ._trajectory import Piece, just_after

_STAGE = 128  # steps taken before the outputs among them are interpolated
MAX_STEPS = 2**25
MAX_SLOTS = 2**20


def solve(
    model: Model,
    params: Values | None,
    times: Any,
    *,
    step: float | None = None,
    max_delay: float | None = None,
) -> dict[str, Array]:
    """Solve the model from time 0, at a fixed step, with no check of the accuracy.

    Returns each state and derived quantity at `times`. At the time of a pulse, that is the value
    after it. The call is pure: `jax.jit`, `jax.vmap` and `jax.grad` work on it.

    Keywords:
        step: The longest step. Steps shorten to land on seasons, pulses and their echoes. A map
            needs none.
        max_delay: The longest delay that the buffer must hold; a longer one gives NaN. By default,
            the top of the delay's range or twice its default, whichever is more. For a delay that
            is a function, eight times what it starts at.
    """
    model, values = resolve_one(model, params)
    require_deterministic(model, "`solve`")
    step, max_delay = (
        1.0 if model.discrete else positive("step", step),
        longest_delay(model, max_delay),
    )
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(times)):
        times, stages = jnp.asarray(times, float), None
        window = times.size
    else:
        times = checked_times(times)
        require_covered(model, as_rows(known_values(model, values)), times.max())
        stages = math.ceil(count_steps(model, times.max(), step) / _STAGE)
        window = _outputs_per_stage(np.sort(times.ravel()), step)
    flat = _solve(model, as_vector(values), jnp.ravel(times), step, max_delay, stages, window)
    return {name: x.reshape(times.shape) for name, x in zip(model.outputs, flat, strict=True)}


def known_values(model: Model, values: Values) -> dict[str, Any]:
    """With its default in place of each value that is traced."""
    return {
        k: model.defaults[k] if isinstance(v, jax.core.Tracer) else v for k, v in values.items()
    }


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
    steps = steps_within(model, span, step, year, 0)
    if steps <= limit and traits(model).edged:
        steps = steps_within(model, span, step, year, count_edges(model, span, step, limit))
    if steps > limit:
        raise InputError(
            f"A span of {span:g} at step {step:g} takes {steps:.3g} steps, and the limit is "
            f"{limit:,}. Use a longer step."
        )
    return steps


def pure_start(
    model: Model, params: Array, step: Any, limits: tuple[float, float]
) -> tuple[Stepper, Position, Buffer]:
    """The start of a pure call, whose `limits` are its step as a number, and its longest delay."""
    rows = np.array([list(model.params).index(name) for name in model.delay_params], int)
    params = jnp.where((params[rows] <= limits[1] * (1 + 1e-6)).all(), params, jnp.nan)
    step = jnp.asarray(step, params.dtype)
    stepper = Stepper(model, "fixed", params, Resolution(step, step, jnp.int32(1)))
    slots = power_of_two(count_steps(model, limits[1], limits[0], MAX_SLOTS) + 2)
    slots = max(slots, SLOTS[0]) if stepper.equations.traits.varying else slots
    return stepper, *stepper.start(slots)


def _outputs_per_stage(times: np.ndarray, step: float) -> int:
    """A power of two above the number of sorted `times` that one stage can span."""
    ahead = np.searchsorted(times, times + (_STAGE + 2) * step, side="right")
    return min(power_of_two((ahead - np.arange(len(times))).max()), len(times))


class _Progress(NamedTuple):
    position: Position
    buffer: Buffer
    reached: Array  # how many of the times are done
    outputs: Array  # (time, output)


def _stage(stepper: Stepper, times: Array, window: int, progress: _Progress) -> _Progress:
    """Take some steps, and then interpolate the sorted `times` among them, `window` at most."""

    def take_step(carry: Any, _: None) -> tuple[Any, Piece]:
        position, buffer, step = stepper.step(*carry)
        return (position, buffer), Piece.of(step)

    (position, buffer), pieces = lax.scan(take_step, progress[:2], length=_STAGE)
    first = jnp.minimum(progress.reached, len(times) - window)
    wanted = lax.dynamic_slice_in_dim(times, first, window)
    leaning = just_after(stepper, wanted)
    due = (leaning < stepper.time(position)) & (first + jnp.arange(window) >= progress.reached)
    index = jnp.searchsorted(lax.stop_gradient(pieces.time), leaning, side="right") - 1
    around = jax.tree.map(lambda x: x[jnp.maximum(index, 0)], pieces)
    new = jax.vmap(lambda piece, *when: piece.outputs(stepper, *when))(around, wanted, due)
    new = jnp.where(due[:, None], new, lax.dynamic_slice_in_dim(progress.outputs, first, window))
    outputs = lax.dynamic_update_slice_in_dim(progress.outputs, new, first, axis=0)
    return _Progress(position, buffer, progress.reached + due.sum(dtype=np.int32), outputs)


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
    end = min((table.span[1] for table in model.covariates.values()), default=np.inf)
    valid = (times >= 0) & (times < end * (1 + 1e-6))
    times = jnp.where(valid, times, 0).astype(params.dtype)
    order = jnp.argsort(lax.stop_gradient(times))
    stepper, position, buffer = pure_start(model, params, step, (step, max_delay))
    stage = functools.partial(_stage, stepper, times[order], window)
    blank = jnp.full((len(times), len(model.outputs)), jnp.nan, times.dtype)
    progress = _Progress(position, buffer, jnp.int32(0), blank)

    def unfinished(progress: _Progress) -> Array:
        return (progress.reached < len(times)) & (progress.position.status == Status.SOUND)

    if stages is None:  # the times are traced, so only the run can tell when it is done
        import equinox.internal as eqxi  # slow to import

        bound = MAX_STEPS // _STAGE
        # Without a checkpoint, a gradient would hold every step of 64 stages at once.
        progress = eqxi.while_loop(
            unfinished, jax.checkpoint(stage), progress, max_steps=bound, kind="bounded", base=64
        )
    else:
        progress, _ = lax.scan(
            lambda p, _: (jax.checkpoint(stage)(p), None), progress, length=stages
        )
    return jnp.where(valid, progress.outputs[jnp.argsort(order)].T, jnp.nan)
