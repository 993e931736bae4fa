"""The next edge of the forcing that a model's own functions work out from the time.

`definition/_marks.py` says what an edge is. The calendar ends an interval at each.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..definition import Positions, forcing_of, landing_positions
from ._equations import Equations

_MOST_TRIALS = 100  # enough to halve any span down to the blur


def next_edge(
    equations: Equations, conditions: Array, now: Array, far: Array, blur: Callable[[Array], Array]
) -> Array:
    """The first edge after `now`, or else `far`. Each time is known to within its `blur`.

    The result has a derivative by the parameters that move the edge.
    """

    def marks_at(t: Array) -> Positions:
        return _marks(equations, t, conditions)

    def with_speeds(t: Array) -> tuple[Positions, Array]:
        marks, change = jax.jvp(marks_at, (t,), (jnp.ones_like(t),))
        return marks, lax.stop_gradient(change.position)

    now, far = lax.stop_gradient((now + 2 * blur(now), far))
    first, speeds = lax.stop_gradient(with_speeds(now))

    def has_passed(t: Array) -> Array:
        position = lax.stop_gradient(marks_at(t).position)
        return ((position < first.below) | (position > first.above)).any()

    guess = jnp.minimum(now + _waits(first, first.position, speeds).min(), far)
    edge = _located(has_passed, now, far, guess, blur)

    # The edge moves by the change in its mark over the mark's speed. The shifts are 0, but carry
    # that derivative.
    last, speeds = with_speeds(edge - 2 * blur(edge))
    position = lax.stop_gradient(last.position)
    waits = _waits(first, position, speeds)
    causes = (waits <= waits.min()) & (waits < 6 * blur(edge))
    shifts = (jnp.where(causes, last.position, 0) - jnp.where(causes, position, 0)) / jnp.where(
        causes, speeds, 1
    )
    return edge - shifts.sum() / jnp.maximum(causes.sum(), 1).astype(edge.dtype)


def _marks(equations: Equations, t: Array, conditions: Array) -> Positions:
    """The marks at `t`, and one of each fixed delay before it, since an edge echoes there."""
    forcing, params = forcing_of(equations.model, t.dtype), equations.params
    parts = [landing_positions(marked, params, t, conditions) for marked in forcing.continuous]
    for delay in () if equations.traits.varying else equations.delays:
        then = t - delay
        after, before = jnp.where(then > 0, then, 0), jnp.where(then < 0, then, 0)
        parts += [
            landing_positions(marked, params, after, conditions) for marked in forcing.continuous
        ]
        parts += [
            landing_positions(marked, params, before, conditions) for marked in forcing.history
        ]
    placeholder = Positions(jnp.zeros(1, t.dtype), jnp.full(1, -1, t.dtype), jnp.ones(1, t.dtype))
    found = [placeholder, *(part for part in parts if part is not None)]
    return Positions._make(map(jnp.concatenate, zip(*found, strict=True)))


def _waits(levels: Positions, position: Array, speeds: Array) -> Array:
    """How long each mark would take to reach the next of its `levels`, at an even speed."""
    waits = (jnp.where(speeds > 0, levels.above, levels.below) - position) / speeds
    return jnp.where((speeds != 0) & (waits >= 0), waits, jnp.inf)


def _located(
    has_passed: Callable[[Array], Array],
    now: Array,
    far: Array,
    guess: Array,
    blur: Callable[[Array], Array],
) -> Array:
    """The moment from which `has_passed` holds, by bisection, or `far` if it placeholder does.

    The first trials are either side of the `guess`, which is exact for marks that move evenly.
    """

    def is_wide(search: tuple[Array, Array, Array]) -> Array:
        trials, before, after = search
        return (after - before > 3 * blur(after)) & (trials < _MOST_TRIALS)

    def narrow(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        trials, before, after = search
        beside = guess + jnp.where(trials == 0, -1, 1) * blur(guess)
        hint = jnp.where(trials < 2, beside, far - blur(far))
        usable = (trials < 3) & (before < hint) & (hint < after)
        trial = jnp.where(usable, hint, (before + after) / 2)
        passed = has_passed(trial)
        return trials + 1, jnp.where(passed, before, trial), jnp.where(passed, trial, after)

    _, before, after = lax.while_loop(is_wide, narrow, (jnp.int32(0), now, far + blur(far)))
    return (before + after) / 2
