"""A first guess at a member's step, from how fast its equations move at the start."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model, forcing_of
from ._control import Resolution
from ._equations import Equations

_RADIANS = 0.4  # of the fastest motion, in one step
_STEPS_A_YEAR = 12
_MOST_HALVINGS = 8  # from a year down to a noisy step
_SPARE_HALVINGS = 3  # from that step down to a span that is not the year


@functools.partial(jax.jit, static_argnums=0)
def _first_steps(model: Model, params: Array) -> Array:
    return jax.vmap(lambda row: first_step(Equations(model, row)))(params)


def guess_steps(model: Model, params: np.ndarray) -> np.ndarray:
    """`first_step` for each row of `params`."""
    with jax.enable_x64(True):
        return np.asarray(_first_steps(model, params.astype(float)))


def resolution_for(
    model: Model, solver: str, params: Array, longest: Array, splits: Array
) -> Resolution:
    """For a member whose steps may be `longest`, before they are split."""
    equations = Equations(model, lax.stop_gradient(params))
    # Noise blurs small errors, so its runs begin more coarsely.
    step = first_step(equations) * (4 if model.noise else 1)
    if model.discrete:
        return Resolution(step, step, 0 * splits + 1)
    step, span = jnp.minimum(step, longest), noise_span(equations, step)
    # No estimate of the error sees a derived quantity, or an event that a step has leapt over.
    blind = equations.traits.forced or bool(model.derived)
    sight = step if equations.traits.varying else 2 * step  # such a delay has corners of its own
    if solver == "implicit":  # whose steps are meant to outlast the fastest rates
        sight = 2 * _RADIANS / _frequency(equations, equations.first_conditions())
    return Resolution(step, jnp.minimum(longest, sight) if blind else longest, splits, span)


def first_step(equations: Equations) -> Array:
    """A fixed step that is likely to be a little too coarse, in any unit of time."""
    model, start = equations.model, equations.coordinates(equations.initial)
    if model.discrete:
        return jnp.ones((), start.dtype)
    past = equations.first_past()

    def fastest(in_season: Array) -> Array:
        conditions = equations.first_conditions(in_season)
        rate = _finite(_own_rate(equations, start, past, conditions))
        if equations.traits.forced:
            rate = jnp.maximum(rate, _frequency(equations, conditions))
        return rate

    rate = lax.map(fastest, np.arange(1 + bool(model.seasons), dtype=start.dtype)).max()
    longest = equations.delays.max(initial=0)
    step = jnp.where(rate > 0, _RADIANS / rate, jnp.where(longest > 0, longest, 1) * _RADIANS)
    return jnp.minimum(step, equations.year / _STEPS_A_YEAR) if model.seasonal else step


def _own_rate(equations: Equations, start: Array, past: Array, conditions: Array) -> Array:
    """The largest rate per head, or the spectral radius of the Jacobians' absolute values."""
    logged, states, zero = equations.logged, len(start), jnp.zeros((), start.dtype)

    def slope(u: Array, past: Array) -> Array:
        return equations.slope(zero, u, past, conditions)[0]

    def respond(number: Array) -> tuple[Array, Array]:
        inputs = np.arange((1 + len(past)) * states, dtype=np.int32).reshape(-1, states)
        direction = (inputs == number).astype(start.dtype)
        push = (direction[0], direction[1:] * jnp.where(logged, past, 1))
        value, change = jax.jvp(slope, (start, past), push)
        return value, jnp.abs(_finite(change))

    values, changes = lax.map(respond, np.arange((1 + len(past)) * states, dtype=np.int32))
    matrix = changes.reshape(-1, states, states).sum(axis=0)

    def iterate(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """The power method. Two rounds at a time, because a predator and its prey alternate."""
        vector = carry[0] @ matrix @ matrix
        return vector / jnp.where(vector.max() > 0, vector.max(), 1), vector.max()

    _, growth = lax.fori_loop(0, 3, iterate, (jnp.ones_like(start), zero))
    return jnp.maximum(jnp.sqrt(growth), _finite(jnp.where(logged, jnp.abs(values[0]), 0)).max())


def _frequency(equations: Equations, conditions: Array) -> Array:
    """The angular frequency of the forcing."""
    forcing = forcing_of(equations.model, equations.params.dtype)
    return _finite(forcing.frequency(equations.params, equations.as_declared(conditions)))


def noise_span(equations: Equations, step: Array) -> Array | None:
    """The time for which a model's noise is drawn at once, given its usual `step`.

    No step is longer than this span, and one that is far shorter takes long to draw. So the span is
    the year, unless the model moves far slower or faster than that. None leaves it at the year.
    """
    if equations.model.seasonal or not equations.model.noise:
        return None
    start, conditions = equations.initial, equations.first_conditions()
    g = equations.noise(jnp.zeros_like(step), start, equations.first_past(), conditions)
    per_head = _finite(jnp.where(equations.positive, g / start, 0))
    in_years = jnp.minimum(step, 1 / (per_head**2).sum(axis=0).max()) / equations.year
    doublings = jnp.floor(jnp.log(lax.stop_gradient(in_years)) / math.log(2))
    is_usual = (doublings <= _SPARE_HALVINGS) & (doublings >= -_MOST_HALVINGS)
    return equations.year * jnp.where(is_usual, 1, jnp.exp2(doublings - _SPARE_HALVINGS))


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)
