"""Draws for random maps, which take the place of `jax.random`'s and are several times as fast.

They are exact, in the precision of their arguments, and give NaN for arguments that cannot be.
Counts come as floats. An array gets an independent draw for each entry.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry_2x32

__all__ = ["binomial", "gamma", "poisson"]

_FEW = 10  # a count with a lower mean is drawn by inversion


def _for_each(draw: Callable[..., Array], key: Array, *arguments: Any) -> Array:
    arrays = jnp.broadcast_arrays(*(lax.stop_gradient(1.0 * jnp.asarray(x)) for x in arguments))
    arrays = [x.astype(jnp.result_type(*arrays)) for x in arrays]
    if arrays[0].ndim:
        keys = jax.random.split(key, len(arrays[0]))
        return jax.vmap(functools.partial(_for_each, draw))(keys, *arrays)
    words = jax.random.key_data(key)[:2]

    def uniforms(number: Any) -> Array:
        """Two, strictly between 0 and 1."""
        bits = threefry_2x32(words, jnp.array([1, number], np.uint32)).astype(arrays[0].dtype)
        return jnp.minimum((bits + 0.5) / 2.0**32, 1 - jnp.finfo(bits.dtype).epsneg)

    return draw(uniforms, *arrays)


def gamma(key: Array, shape: Any) -> Array:
    """A gamma number whose mean and variance are both `shape` (Marsaglia and Tsang 2000)."""
    return _for_each(_gamma, key, shape)


def poisson(key: Array, mean: Any) -> Array:
    """A Poisson count (Hormann 1993)."""
    return _for_each(_poisson, key, mean)


def binomial(key: Array, trials: Any, chance: Any) -> Array:
    """The successes in a whole number of `trials` (Hormann 1993)."""
    return _for_each(_binomial, key, trials, chance)


def _gamma(uniforms: Any, shape: Array) -> Array:
    d = shape + (shape < 1) - 1 / 3
    c = lax.rsqrt(9 * d)

    def propose(u: Array, v: Array) -> tuple[Array, Array]:
        x = math.sqrt(2) * lax.erf_inv(2 * u - 1)
        cube = (1 + c * x) ** 3
        return d * cube, (cube <= 0) | (jnp.log(v) > x**2 / 2 + d * (1 - cube + jnp.log(cube)))

    found = _by_rejection(uniforms, propose, 0 * shape, shape > 0)
    found *= jnp.where(shape < 1, jnp.exp(jnp.log(uniforms(0)[0]) / shape), 1)
    return jnp.where(shape >= 0, found, jnp.nan)


def _poisson(uniforms: Any, mean: Array) -> Array:
    b = 0.931 + 2.53 * jnp.sqrt(mean)
    a, height = 0.02483 * b - 0.059, (1.1239 + 1.1328 / (b - 3.4)) * math.sqrt(2 * math.pi)

    def propose(u: Array, v: Array) -> tuple[Array, Array]:
        k, slope = _from_hat(u, a, b, mean + 0.43)
        return k, (k < 0) | (jnp.log(v * height / slope * jnp.sqrt(k + 1)) > _stirling(k, mean))

    few = _by_inversion(uniforms(0)[0] * (mean < _FEW), jnp.exp(-mean), mean, 0)
    return jnp.where(mean >= 0, _by_rejection(uniforms, propose, few, mean >= _FEW), jnp.nan)


def _binomial(uniforms: Any, n: Array, chance: Array) -> Array:
    p = jnp.minimum(chance, 1 - chance)
    mean, odds, mode = n * p, p / (1 - p), jnp.floor((n + 1) * p)
    spread = jnp.sqrt(mean * (1 - p))
    b = 1.15 + 2.53 * spread
    a, height = 0.0248 * b + 0.01 * p - 0.0873, (2.83 + 5.1 / b) * spread

    def mass(k: Array) -> tuple[Array, Array]:
        """In proportion to exp(first) / sqrt(second), as the product of two Poisson masses."""
        return _stirling(k, mean) + _stirling(n - k, n - mean), (k + 1) * (n - k + 1)

    top = mass(mode)

    def propose(u: Array, v: Array) -> tuple[Array, Array]:
        k, slope = _from_hat(u, a, b, mean + 0.5)
        here = mass(k)
        above = jnp.log(v * height / slope * jnp.sqrt(here[1] / top[1])) > here[0] - top[0]
        return k, (k < 0) | (k > n) | above

    few = _by_inversion(uniforms(0)[0] * (mean < _FEW), jnp.exp(n * jnp.log1p(-p)), n * odds, odds)
    rarer = _by_rejection(uniforms, propose, jnp.minimum(few, n), mean >= _FEW)
    sound = (p >= 0) & (n >= 0) & (n - jnp.floor(n) == 0)
    return jnp.where(sound, jnp.where(chance > 0.5, n - rarer, rarer), jnp.nan)


def _from_hat(u: Array, a: Array, b: Array, centre: Array) -> tuple[Array, Array]:
    """The count that `u` stands for under Hormann's hat, and how fast that changes with `u`."""
    near = 1 / jnp.minimum(u, 1 - u)
    return jnp.floor((2 * a * near + b) * (u - 0.5) + centre), a * near**2 + b


def _stirling(k: Array, mean: Array) -> Array:
    """The log of Poisson's mass times sqrt(2 pi (k + 1)), in a form in which little cancels."""
    gap, x = k + 1 - mean, 1 / (k + 1)
    return gap - k * jnp.log1p(gap / mean) - x * (1 / 12 - x**2 * (1 / 360 - x**2 / 1260))


def _by_rejection(uniforms: Any, propose: Any, otherwise: Array, wanted: Array) -> Array:
    """`propose` also tells whether to reject. It does not for NaN, so that this always ends."""

    def attempt(state: Any) -> Any:
        return state[0] + 1, *propose(*uniforms(state[0]))

    return lax.while_loop(lambda state: state[2], attempt, (np.uint32(1), otherwise, wanted))[1]


def _by_inversion(u: Array, first: Array, top: Array, slope: Any) -> Array:
    """For masses whose ratio, from k to k + 1, is (top - slope k) / (k + 1)."""

    def following(state: Any) -> Any:
        k, left, mass = state
        return k + 1, left - mass, mass * ((top - slope * k) / (k + 1))

    def short(state: Any) -> Array:
        k, left, mass = state
        return (left > mass) & (mass > 1e-12) & (k < 8 * _FEW)  # rounding may leave a remainder

    return lax.while_loop(short, following, (0 * u, u, first))[0]
