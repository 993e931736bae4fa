"""One step of a map. Between two whole times, its states are joined by a straight line."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._buffer import Buffer
from ._equations import Equations, choose
from ._methods import Point
from ._noise import folded
from ._polynomial import Polynomial
from ._records import Position, Status, Step


def iterate(
    equations: Equations, key: Any, position: Position, buffer: Buffer, go: Array
) -> tuple[Position, Buffer, Step]:
    """As `Stepper.step`. The control's memory counts the steps."""
    t, y, count, lost = position.phase, position.point.u, position.memory, position.lost
    conditions = equations.conditions(t, jnp.zeros(0, t.dtype))
    delays = equations.delays_at(t, y, conditions)
    lags = jnp.round(delays).astype(np.int32)

    def with_history(stored: Array) -> Array:
        return jnp.where((lags > count)[:, None], jax.vmap(equations.history)(t - lags), stored)

    past = jnp.zeros((0, len(y)), y.dtype)
    if len(lags):
        past = jnp.where((lags > 0)[:, None], jax.vmap(buffer.row)(count - lags), y)
        past = lax.cond((lags > count).any(), with_history, lambda stored: stored, past)
    new = equations.following(
        t, y, past, conditions, None if key is None else folded(key, count, 0)
    )
    status = position.status
    for fault, found in (
        (Status.LOST, ~jnp.isfinite(new) | (equations.positive & (new < 0))),
        (Status.OVERFLOWED, ~buffer.holds(count - jnp.minimum(lags, count))),
        (Status.NEGATIVE_DELAY, (delays < 0) | ~(jnp.abs(delays - lags) <= 1e-6 * delays)),
    ):
        status = jnp.where(go & found.any(), np.int32(fault), status)
    if lost is not None:
        lost = jnp.where(new <= equations.floors, jnp.minimum(lost, t + 1), lost)
        new = jnp.where(jnp.isfinite(lost), 0, new)

    taken, one, zero = go & (status == Status.SOUND), jnp.ones_like(t), jnp.zeros_like(y)
    curve, end = Polynomial(jnp.stack([y, new - y])), Point(new, new, new - y)
    if len(lags):
        buffer = buffer.write(y, taken)
    # A step that failed leaves its change behind, from which to tell why.
    start = Point(y, y, jnp.where(go, end.slope, position.point.slope))
    interval = position.interval._replace(conditions=conditions)
    stayed = position._replace(point=start, status=status, interval=interval)
    moved = stayed._replace(phase=t + 1, point=end, memory=count + 1, lost=lost)
    step = Step(taken, taken, t, one, conditions, start, end, curve, (y + new) / 2, zero, zero[:0])
    return choose(taken, moved, stayed), buffer, step
