"""Ends a run that is sure to come to rest, which spares it the long wait until it is still.

Newton's method finds an equilibrium nearby. The member is *bound* for it if its last stages went so
nearly as the linearised equations say, that the difference could never outweigh their decay. That
must hold while its distance halves, because nonlinear terms may cancel at any one distance.
Matrices are (row, column, member).
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import once, stacked
from ..definition._functions import trace_functions
from ..definition._model import Model
from ..definition._traits import traits
from ..integration._equations import State
from ..integration._stepper import Stepper
from ._criteria import criteria
from ._levels import column, to_level
from ._record import STAGE, Run

_MOST_STATES = 10  # the cost grows with their cube
_NEAR = 0.1  # the furthest that a member may be from the equilibrium, in logs
_SAFETY = 0.25  # the share of its distance that all later departures from linearity may add up to
_DOUBLINGS = 12  # of a stage, within which a disturbance must die


@functools.lru_cache(maxsize=256)
def can_foresee(model: Model) -> bool:
    """Whether the model is a small, smooth ODE of populations that does not read the time."""
    kinds, derived = traits(model), trace_functions(model, np.dtype(np.float64)).derived
    timed = model.delays or model.timings or kinds.forced or derived.uses(derived.inputs[0])
    return not timed and kinds.smooth and all(kinds.positive) and len(model.states) <= _MOST_STATES


def foresee(stepper: Stepper, before: State, run: Run, allowed: Array) -> tuple[Run, Array]:
    """The run, with the levels that it will end at where it is bound for rest; and where that is.

    `before` is where they stood one stage ago. Only `allowed` members are looked at.
    """
    if not can_foresee(stepper.equations.model):
        return run, jnp.zeros_like(allowed)
    equations, time = stepper.equations, lax.stop_gradient(run.record.time)
    earlier, now = lax.stop_gradient((stacked(before), stacked(run.position.u)))
    unit = jnp.where(column(equations.logged), 1, now)
    tiny = criteria(now.dtype).quiet / 10

    def slopes(offset: Array) -> Array:
        return stacked(equations.slopes(time, list(once(now + unit * offset)), [], [])) / unit

    def levels(offset: Array) -> Array:
        u = list(now + unit * offset)
        return once(to_level(stacked(u + equations.derived(time, u, [])), equations.traits)[0])

    offset, jacobian, doubt = _newton(slopes, jnp.zeros_like(now))
    rest, fixed = levels(offset), lax.stop_gradient(offset)
    then, distance = (earlier - now) / unit - fixed, _size(fixed)
    flow, lasting, halving = _linear_flow(lax.stop_gradient(jacobian * stepper.mesh.longest_step))
    departure = _size(fixed + _times(flow, then))
    linear = lasting * departure <= _SAFETY * jnp.minimum(distance, _size(then))
    stable = (doubt <= tiny) & jnp.isfinite(lasting)
    streak = jnp.where(stable & linear, run.linear + 1, 0)
    bound = allowed & stable & ((streak >= halving) | (distance <= tiny))
    bound = once(bound & (_size(rest - levels(jnp.zeros_like(now))) <= _NEAR))

    windows = run.record.windows
    high, low = (jnp.where(bound, rest, x) for x in (windows.high, windows.low))
    # Unless it is in logs, roughness is judged against the highs that are replaced here.
    shrunk = jnp.exp(lax.stop_gradient(rest - windows.recent_high))
    roughness = windows.roughness * jnp.where(bound & ~column(equations.traits.logged), shrunk, 1)
    windows = windows._replace(high=high, low=low, roughness=roughness)
    return run._replace(record=run.record._replace(windows=windows), linear=streak), bound


def _newton(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array, Array]:
    """A root, the Jacobian there, and the size of the last correction. That carries the slopes."""
    directions = jnp.broadcast_to(_identity(start), (len(start), *start.shape))

    def improve(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, columns = jax.vmap(
            lambda direction: jax.jvp(function, (carry[0],), (direction,)), out_axes=(None, 0)
        )(directions)
        jacobian = once(columns.swapaxes(0, 1))
        inverse = _inverse(jacobian)
        return lax.stop_gradient((carry[0] - _times(inverse, value), jacobian, inverse))

    root, jacobian, inverse = lax.fori_loop(0, 4, improve, (start, directions, directions))
    correction = _times(inverse, function(root))
    return root - correction, jacobian, _size(correction)


def _linear_flow(change: Array) -> tuple[Array, Array, Array]:
    """What a stage does to a small disturbance, if a step times the Jacobian is `change`.

    Also returns about the most that a disturbance of 1 adds up to over all later stages, which is
    infinite unless it dies; and a number of stages that halves it.
    """
    one = jnp.broadcast_to(_identity(change), change.shape)
    step = lax.fori_loop(0, 4, lambda i, x: one + _product(change, x) / (4 - i), one)
    stage = lax.fori_loop(0, STAGE.bit_length() - 1, lambda _, x: _product(x, x), step)

    def norm(flow: Array) -> Array:
        return _size(once(functools.reduce(jnp.add, jnp.abs(flow.swapaxes(0, 1)))))

    def double(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        flow, stages, total, halving = carry
        gain = once(norm(flow))
        halving = jnp.where(gain <= 1 / 2, halving, 2 * stages)
        return _product(flow, flow), 2 * stages, total + stages * gain, halving

    last, _, total, halving = lax.fori_loop(0, _DOUBLINGS, double, (stage, *[one[0, 0]] * 3))
    return stage, jnp.where(norm(last) < 0.01, total, jnp.inf), halving


def _inverse(matrix: Array) -> Array:
    """By the normal equations, which need no pivoting. LAPACK cannot go inside one kernel."""
    transposed = once(matrix.swapaxes(0, 1))
    pair = [_product(transposed, matrix), transposed]
    for k in range(len(matrix)):
        factors = once((pair[0][:, k] - _identity(matrix)[k]) / pair[0][k, k])
        pair = once([x - factors[:, None] * x[k] for x in pair])
    return pair[1]


def _identity(like: Array) -> np.ndarray:
    return np.eye(len(like), dtype=like.dtype)[..., None]


def _product(a: Array, b: Array) -> Array:
    return once(functools.reduce(jnp.add, (a[:, k, None] * b[k] for k in range(len(b)))))


def _times(matrix: Array, vector: Array) -> Array:
    return _product(matrix, vector[:, None])[:, 0]


def _size(vector: Array) -> Array:
    return functools.reduce(jnp.maximum, jnp.abs(vector))
