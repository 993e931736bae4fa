"""Elementary functions written as arithmetic, so that they vectorise across members.

XLA's CPU back end calls the C library for these one number at a time, which is several times
slower. Each is right to a few units in the last place, and carries its exact derivative.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def _polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    return functools.reduce(lambda total, c: total * x + c, coefficients[::-1], jnp.zeros_like(x))


def _series(x: Array, term: Callable[[int], float], double: int, single: int) -> Array:
    """A power series, cut where the precision of `x` ends."""
    return _polynomial(x, [term(k) for k in range(double if x.dtype == np.float64 else single)])


def _with_slope(slope: Callable[[Array, Array], Array]) -> Callable[..., Any]:
    """Give a function the derivative `slope(x, value)`."""

    def decorate(function: Callable[[Array], Array]) -> Any:
        wrapped = jax.custom_jvp(function)
        wrapped.defjvps(lambda tangent, value, x: tangent * slope(x, value))
        return lambda x: wrapped(jnp.asarray(x))

    return decorate


@_with_slope(lambda x, _: 1 / x)
def log(x: Array) -> Array:
    if x.dtype != np.float64:
        return lax.log(x)  # already vectorised
    # Split x into 2**exponent times a number between sqrt(1/2) and sqrt(2).
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    near_one = lax.bitcast_convert_type(bits - (exponent << 52), np.float64)
    z = (near_one - 1) / (near_one + 1)
    value = exponent.astype(np.int32).astype(x.dtype) * math.log(2)
    value += z * _series(z * z, lambda k: 2 / (2 * k + 1), 10, 0)
    unusual = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, unusual)


@_with_slope(lambda x, _: jnp.exp(x))
def expm1(x: Array) -> Array:
    near_zero = x * _series(x, lambda k: 1 / math.factorial(k + 1), 12, 6)
    return jnp.where(jnp.abs(x) < 0.25, near_zero, jnp.exp(x) - 1)


@_with_slope(lambda x, _: 1 / (1 + x * x))
def arctan(x: Array) -> Array:
    # Rotate by the nearest multiple of 30 degrees, which leaves at most 15 for the series.
    size, root = jnp.abs(x), math.sqrt(3)
    above, below, angle = size, jnp.ones_like(x), jnp.zeros_like(x)
    for sixths, top, bottom in (
        (1, root * size - 1, root + size),
        (2, size - root, 1 + root * size),
        (3, -1.0, size),
    ):
        reached = size > math.tan((sixths - 0.5) * math.pi / 6)
        above, below = jnp.where(reached, top, above), jnp.where(reached, bottom, below)
        angle = jnp.where(reached, sixths * math.pi / 6, angle)
    z = above / below
    angle += z * _series(z * z, lambda k: (-1) ** k / (2 * k + 1), 13, 6)
    return jnp.where(x < 0, -angle, angle)


def _sine(x: Array, half_turns: Array, offset: float) -> Array:
    """sin(x + offset * pi), given the whole number of half turns that is nearest."""
    rest = x
    # Pi in pieces with few bits each, so that their products with the count are exact.
    for piece in (3.140625, 9.67502593994140625e-4, 1.5099067240953445e-7, 5.126688303189038e-12):
        rest -= (half_turns - offset) * piece
    value = rest * _series(rest * rest, lambda k: (-1) ** k / math.factorial(2 * k + 1), 11, 7)
    return jnp.where(half_turns == 2 * jnp.floor(half_turns / 2), value, -value)


def _cosine(x: Array, _: Array) -> Array:
    return cos(x)


@_with_slope(_cosine)
def sin(x: Array) -> Array:
    return _sine(x, jnp.floor(x / math.pi + 0.5), 0.0)


@_with_slope(lambda x, _: -sin(x))
def cos(x: Array) -> Array:
    return _sine(x, jnp.floor(x / math.pi + 1.0), 0.5)


@jax.custom_jvp
def _power(x: Array, y: Array) -> Array:
    size = jnp.where(y == 0, 1, jnp.exp(y * log(jnp.abs(x))))
    signed = jnp.where(y == 2 * jnp.floor(y / 2), size, jnp.where(y == jnp.floor(y), -size, np.nan))
    return jnp.where(x < 0, signed, size)


_power.defjvps(
    lambda tangent, _, x, y: tangent * jnp.where(y == 0, 0, y * _power(x, y - 1)),
    lambda tangent, value, x, _: tangent * value * log(jnp.where(x == 0, 1, x)),
)


def power(x: Any, y: Any) -> Array:
    if not isinstance(y, jax.core.Tracer) and np.ndim(y) == 0 and float(y).is_integer():
        return lax.integer_pow(x, int(y))
    return _power(*jnp.broadcast_arrays(x, jnp.asarray(y, jnp.result_type(x))))


# By the name of the JAX primitive that each replaces.
VECTORISED: dict[str, Callable[..., Array]] = {
    "atan": arctan,
    "cos": cos,
    "expm1": expm1,
    "log": log,
    "pow": power,
    "sin": sin,
}
