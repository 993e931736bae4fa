"""JAX's Poisson draws, for the releases that keep `random_poisson` whole until it is lowered.

The keys are split and used as JAX uses them, so that a seed gives the same counts as under vmap.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_FEW = 10  # a count with a lower mean is drawn by Knuth's method


def poisson(key: Array, mean: Array, *, dtype: np.dtype) -> Array:
    """The leading axes of `mean` are those of `key`. A mean that cannot be gives -1."""
    if key.ndim:
        return jax.vmap(functools.partial(poisson, dtype=dtype))(key, mean)
    is_large = jnp.isfinite(mean) & (mean >= _FEW)
    few = _by_products(key, jnp.where(mean < _FEW, mean, 0))
    many = _by_rejection(key, jnp.where(is_large, mean, _FEW), is_large)
    counts = jnp.where(is_large, many.astype(dtype), few.astype(dtype))
    return jnp.where(mean == 0, 0, counts)


def _by_products(key: Array, mean: Array) -> Array:
    """Knuth's method: count the uniform numbers whose product stays above exp(-mean)."""

    def multiply(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, count, log_product = state
        key, own_key = jax.random.split(key)
        factor = jax.random.uniform(own_key, mean.shape, mean.dtype)
        return key, count + (log_product > -mean), log_product + jnp.log(factor)

    first = (key, jnp.full(mean.shape, -1, np.int32), jnp.zeros_like(mean))
    return lax.while_loop(lambda state: (state[2] > -mean).any(), multiply, first)[1]


def _by_rejection(key: Array, mean: Array, wanted: Array) -> Array:
    """Hormann's (1993) transformed rejection, with the letters of his paper."""
    b = 0.931 + 2.53 * jnp.sqrt(mean)
    a = 0.02483 * b - 0.059
    height = 1.1239 + 1.1328 / (b - 3.4)
    squeeze = 0.9277 - 3.6224 / (b - 2)

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, count, pending = state
        key, key_of_u, key_of_v = jax.random.split(key, 3)
        u = jax.random.uniform(key_of_u, mean.shape, mean.dtype) - 0.5
        v = jax.random.uniform(key_of_v, mean.shape, mean.dtype)
        margin = 0.5 - abs(u)
        k = jnp.floor((2 * a / margin + b) * u + mean + 0.43)
        log_mass = -mean + k * jnp.log(mean) - lax.lgamma(k + 1)
        is_under_mass = jnp.log(v * height / (a / (margin * margin) + b)) <= log_mass
        surely_accepted = (margin >= 0.07) & (v <= squeeze)
        surely_rejected = (k < 0) | ((margin < 0.013) & (v > margin))
        accepted = surely_accepted | (~surely_rejected & is_under_mass)
        return key, jnp.where(pending, k, count), pending & ~accepted

    first = (key, jnp.zeros_like(mean), wanted)
    return lax.while_loop(lambda state: state[2].any(), attempt, first)[1]
