"""Elementary functions written as arithmetic, so that they vectorise across members.

XLA's CPU back end calls the C library for most of these one number at a time, and its own `exp`
takes twice as long. Each is right to a few units in the last place, and has its exact derivative.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial


def _polynomial(x: Array, coefficients: Sequence[Any]) -> Array:
    return functools.reduce(lambda total, c: total * x + c, coefficients[-2::-1], coefficients[-1])


def _series(
    x: Array, term: Callable[[int], float], span: tuple[float, float], double: int, single: int = 0
) -> Array:
    """A power series on `span`, in as many terms as the precision of `x` needs.

    The terms that are cut off are folded into the rest by Chebyshev's method, which saves a few.
    """
    kept = double if x.dtype == np.float64 else single
    tail = Polynomial([term(k) * (k >= kept) for k in range(kept + 12)])
    folded = tail.convert(span, Chebyshev).truncate(kept).convert(kind=Polynomial).coef
    return _polynomial(x, [term(k) + float(c) for k, c in enumerate(folded)])


def _with_slope(slope: Callable[[Array, Array], Array]) -> Callable[..., Any]:
    """Give a function the derivative `slope(x, value)`."""

    def decorate(function: Callable[[Array], Array]) -> Any:
        wrapped = jax.custom_jvp(jax.jit(function, inline=True))  # traced once for each shape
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
    value += z * _series(z * z, lambda k: 2 / (2 * k + 1), (0, 0.0295), 8)
    unusual = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, unusual)


def _exponential(x: Array) -> tuple[Array, Array]:
    """Half a power of two, and the `rest` for which exp(x) is that power times 1 + rest."""
    x = jnp.where(x < -708.2, -708.2, x)  # where the half becomes 0
    x = jnp.where(x > 710, 710, x)
    power = jnp.floor(x * (1 / math.log(2)) + 0.5)
    # The first piece of log(2) has few bits, so that its product with the power is exact.
    x = x - power * (22713 / 32768) - power * 1.4286068203094173e-06
    # Adding 2**52 leaves a whole number in the lowest bits.
    bits = lax.bitcast_convert_type(power + (2.0**52 + 1022), np.int64) << 52
    rest = x + x * x * _series(x, lambda k: 1 / math.factorial(k + 2), (-0.347, 0.347), 10)
    return lax.bitcast_convert_type(bits, np.float64), rest


@_with_slope(lambda _, value: value)
def exp(x: Array) -> Array:
    if x.dtype != np.float64:
        return lax.exp(x)  # already fast
    half, rest = _exponential(x)
    return half * (2 * rest + 2)


@_with_slope(lambda x, _: exp(x))
def expm1(x: Array) -> Array:
    if x.dtype != np.float64:
        near_zero = x * _series(x, lambda k: 1 / math.factorial(k + 1), (-0.25, 0.25), 0, 5)
        return jnp.where(jnp.abs(x) < 0.25, near_zero, lax.exp(x) - 1)
    half, rest = _exponential(x)
    return 2 * (half * rest + (half - 0.5))


@_with_slope(lambda x, _: 1 / (1 + x * x))
def arctan(x: Array) -> Array:
    # Rotate by the nearest multiple of 45 degrees, which leaves at most 22.5 for the series.
    size = jnp.abs(x)
    small, large = size < math.sqrt(2) - 1, size > math.sqrt(2) + 1
    z = jnp.where(small, size, jnp.where(large, -1, size - 1))
    z /= jnp.where(small, 1, jnp.where(large, size, size + 1))
    angle = z * _series(z * z, lambda k: (-1) ** k / (2 * k + 1), (0, 0.172), 11, 5)
    angle += jnp.where(small, 0, jnp.where(large, math.pi / 2, math.pi / 4))
    return jnp.where(x < 0, -angle, angle)


def _sine(x: Array, half_turns: Array, offset: float) -> Array:
    """sin(x + offset * pi), given the whole number of half turns that is nearest."""
    rest = x
    # Pi in pieces with few bits each, so that their products with the count are exact.
    for piece in (3.140625, 9.67502593994140625e-4, 1.5099067240953445e-7, 5.126688303189038e-12):
        rest -= (half_turns - offset) * piece
    value = rest * _series(
        rest * rest, lambda k: (-1) ** k / math.factorial(2 * k + 1), (0, 2.5), 9, 5
    )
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
    size = jnp.where(y == 0, 1, exp(y * log(jnp.abs(x))))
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
    "exp": exp,
    "expm1": expm1,
    "log": log,
    "pow": power,
    "sin": sin,
}
