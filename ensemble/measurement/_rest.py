"""Ends a run that is sure to come to rest, which spares it the long wait until it is still.

Newton's method finds an equilibrium nearby. The member is *bound* for it if its last spans went so
nearly as the linearised equations say, that the difference could never outweigh their decay. That
must hold while its distance halves, because nonlinear terms may cancel at any one distance.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model, trace_functions, traits
from ..integration import Equations, choose
from ._criteria import Criteria
from ._levels import to_level
from ._record import Run, Windows

_MOST_STATES = 6  # the cost grows with their cube
_NEAR = 0.1  # the furthest that a member may be from the equilibrium, in logs
_SAFETY = 0.25  # the share of its distance that all later departures from linearity may add up to
_DOUBLINGS = 12  # of a span, within which a disturbance must die


class Approach(NamedTuple):
    """The last look at a member."""

    u: Array
    time: Array
    linear: Array  # the time up to then that went as linear equations would

    @classmethod
    def new(cls, run: Run) -> "Approach":
        return cls(lax.stop_gradient(run.position.point.u), run.record.time, 0 * run.record.time)


class Rest(NamedTuple):
    """The equilibrium nearby, if one was `found`."""

    found: Array
    bound: Array
    u: Array
    levels: Array  # of the outputs


@functools.lru_cache(maxsize=256)
def can_foresee(model: Model) -> bool:
    """Whether the model is a small, smooth ODE of populations that does not read the time."""
    kinds, derived = traits(model), trace_functions(model, np.dtype(np.float64)).derived
    timed = model.delays or model.timings or kinds.forced or derived.uses(derived.inputs[0])
    small = len(model.states) <= _MOST_STATES
    populations = (kinds.positive & ~kinds.empties & ~kinds.totals).all()
    plain = kinds.smooth and not (model.discrete or model.extinct_below)
    return bool(not timed and plain and populations and small)


def foresee(
    equations: Equations, run: Run, last: Approach, span: Array, parts: int, rules: Criteria
) -> tuple[Approach, Rest]:
    """Look for an equilibrium, and at how the member has moved about it.

    `span` is the stages since the `last` look, or 0 if none is due. The linear equations take
    `parts` classical steps to a stage. Both are powers of two.
    """
    windows, states = lax.stop_gradient(run.record.windows), len(equations.logged)
    now, time = lax.stop_gradient((run.position.point.u, run.record.time))
    earlier, elapsed = lax.stop_gradient((last.u, time - last.time))
    unit, none = jnp.where(equations.logged, 1, now), jnp.zeros(0, now.dtype)

    def slope(offset: Array) -> Array:
        return equations.slope(time, now + unit * offset, jnp.zeros((0, states)), none)[0] / unit

    def levels(offset: Array) -> Array:
        u = now + unit * offset
        return to_level(jnp.append(u, equations.derived(time, u, none)), equations.traits)

    def look() -> tuple[Array, Rest]:
        offset, jacobian, doubt = _newton(slope, jnp.zeros_like(now), rules.quiet / 10)
        rest, fixed = levels(offset), lax.stop_gradient(offset)
        then, distance = (earlier - now) / unit - fixed, _size(fixed)
        flow, lasting, halving = _linear_flow(jacobian * elapsed, parts * span)
        departure = _size(fixed + _times(flow, then))
        as_linear = lasting * departure <= _SAFETY * jnp.minimum(distance, _size(then))
        stable = (doubt <= rules.quiet / 10) & jnp.isfinite(lasting)
        linear = jnp.where(stable & as_linear, last.linear + elapsed, 0)
        bound = stable & (
            (linear >= jnp.maximum(halving, 1) * elapsed) | (distance <= rules.quiet / 10)
        )
        bound &= _size(rest - levels(0 * fixed)) <= _NEAR
        return linear, Rest(doubt <= rules.quiet / 10, bound, now + unit * fixed, rest)

    due = span > 0
    near = ((windows.high - windows.low)[0, :states].max() <= 4 * _NEAR) & (elapsed > 0)
    far = Rest(jnp.bool(False), jnp.bool(False), now, windows.high[0])
    linear, rest = lax.cond(due & near, look, lambda: (0 * time, far))
    return choose(due, Approach(now, time, linear), last), rest


def at_rest(windows: Windows, rest: Rest) -> Windows:
    """The windows as they will be in the end, if the member is bound for `rest`."""
    high, low = (jnp.where(rest.bound, rest.levels, x) for x in (windows.high, windows.low))
    return Windows(high, low, jnp.where(rest.bound, 0, windows.error), windows.opened)


def _newton(
    function: Callable[[Array], Array], start: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """A root, the Jacobian there, and the size of the last correction. The root has slopes."""
    identity = jnp.eye(len(start), dtype=start.dtype)

    def improve(carry: Any) -> Any:
        turn, root, *_ = carry
        value, columns = jax.vmap(lambda x: jax.jvp(function, (root,), (x,)), 0, (None, 0))(
            identity
        )
        inverse = _inverse(columns.T)
        move = _times(inverse, value)
        return lax.stop_gradient((turn + 1, root - move, _size(move), columns.T, inverse))

    def unsure(carry: Any) -> Array:
        return (carry[0] < 4) & (carry[2] > tolerance) & (_size(carry[1]) < 4 * _NEAR)

    first = (jnp.int32(0), start, jnp.full((), jnp.inf, start.dtype), identity, identity)
    _, root, _, jacobian, inverse = lax.while_loop(unsure, improve, first)
    for _ in range(2):  # the second makes up for an inverse from just beside the root
        correction = _times(inverse, function(root))
        root -= correction
    # With a conserved total there is a line of roots, and only one of them is the member's.
    alone = _size(_times(inverse, _times(jacobian, _uneven(start))) - _uneven(start)) < 1e-3
    return root, jacobian, jnp.where(alone, _size(correction), jnp.inf)


def _uneven(like: Array) -> Any:
    return np.cos(1 + 2 * np.arange(len(like)), dtype=like.dtype)


def _linear_flow(change: Array, steps: Array) -> tuple[Array, Array, Array]:
    """What a span does to a small disturbance, if its length times the Jacobian is `change`.

    Also returns about the most that a disturbance of 1 adds up to over all later spans, which is
    infinite unless it dies; and the spans that it takes to halve, in the long run.
    """
    one, change = (
        jnp.eye(len(change), dtype=change.dtype),
        change * (1 / steps.astype(change.dtype)),
    )
    step = lax.fori_loop(
        np.int32(0),
        np.int32(4),
        lambda i, x: one + _product(change, x) * (1 / (4 - i.astype(x.dtype))),
        one,
    )
    span, _ = lax.while_loop(
        lambda x: x[1] > 1, lambda x: (_product(x[0], x[0]), x[1] >> 1), (step, steps)
    )

    def norm(flow: Array) -> Array:
        return jnp.abs(flow).sum(axis=1).max()

    def double(carry: Any) -> Any:
        flow, spans, total = carry
        return _product(flow, flow), 2 * spans, total + spans * norm(flow)

    def undecided(carry: Any) -> Array:
        return (carry[1] < 2**_DOUBLINGS) & (norm(carry[0]) >= 1e-4) & (norm(carry[0]) < 1e6)

    last, spans, total = lax.while_loop(undecided, double, (span, one[0, 0], one[0, 0]))
    halving = spans * math.log(1 / 2) / jnp.log(norm(last))
    return span, jnp.where(norm(last) < 0.01, total, jnp.inf), halving


def _inverse(matrix: Array) -> Array:
    """By the normal equations, which need no pivoting."""
    pair, identity = [_product(matrix.T, matrix), matrix.T], np.eye(len(matrix), dtype=matrix.dtype)
    for k in range(len(matrix)):
        factors = (pair[0][:, k] - identity[k]) * (1 / pair[0][k, k])
        pair = [x - factors[:, None] * x[k] for x in pair]
    return pair[1]


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(axis=1)


def _size(vector: Array) -> Array:
    return jnp.abs(vector).max()
