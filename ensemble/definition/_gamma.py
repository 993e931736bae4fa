"""Gamma draws, in place of JAX's, which no back end can look into."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def gamma(key: Array, shape: Array, *, log_space: bool) -> Array:
    """By Marsaglia and Tsang's (2000) method, with one draw for each entry of `shape`."""
    small = shape < 1  # drawn with a shape larger by 1, and then shrunk
    mode = shape + small - 1 / 3

    def attempt(carry: Any) -> Any:
        number, logs, waiting = carry
        first, second = jax.random.split(jax.random.fold_in(key, number))
        x = jax.random.normal(first, shape.shape, shape.dtype)
        root = 1 + x / (3 * jnp.sqrt(mode))
        new = 3 * jnp.log(jnp.where(root > 0, root, 1))
        chance = x * x / 2 + mode * (new - jnp.expm1(new))
        refused = (root <= 0) | (-jax.random.exponential(second, x.shape, x.dtype) > chance)
        return number + 1, jnp.where(waiting, new, logs), waiting & refused

    start = (jnp.uint32(1), jnp.zeros_like(mode), jnp.ones(shape.shape, bool))
    logs = lax.while_loop(lambda carry: carry[2].any(), attempt, start)[1] + jnp.log(mode)
    shrunk = jax.random.exponential(jax.random.fold_in(key, 0), shape.shape, shape.dtype) / shape
    logs = jnp.where(shape >= 0, logs - jnp.where(small, shrunk, 0), jnp.nan)
    return logs if log_space else jnp.exp(logs)
