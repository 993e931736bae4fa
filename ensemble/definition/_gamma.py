"""Gamma draws, in place of JAX's, which no back end can look into."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def gamma(key: Array, shape: Array, *, log_space: bool) -> Array:
    """By Marsaglia and Tsang's (2000) method, with one draw for each entry of `shape`."""
    small = shape < 1  # drawn with a shape larger by 1, and then shrunk
    mode = shape + small - 1 / 3

    def uniforms(number: Any, count: int) -> Array:
        own, tiny = jax.random.fold_in(key, number), jnp.finfo(shape.dtype).eps
        return jax.random.uniform(own, (count, *shape.shape), shape.dtype, tiny, 1 - tiny)

    def attempt(carry: Any) -> Any:
        number, cubes, waiting = carry
        first, second = uniforms(number, 2)
        x = 2**0.5 * lax.erf_inv(2 * first - 1)
        new = (1 + x / (3 * jnp.sqrt(mode))) ** 3
        chance = x * x / 2 + mode * (1 - new + jnp.log(jnp.where(new > 0, new, 1)))
        refused = (new <= 0) | (jnp.log(second) > chance)
        return number + 1, jnp.where(waiting, new, cubes), waiting & refused

    def shrinking() -> Array:
        return jnp.where(small, jnp.log(uniforms(0, 1)[0]) / shape, 0)

    start = (jnp.uint32(1), jnp.zeros_like(mode), jnp.ones(shape.shape, bool))
    drawn = mode * lax.while_loop(lambda carry: carry[2].any(), attempt, start)[1]
    logs = jnp.where(shape >= 0, lax.cond(small.any(), shrinking, lambda: 0 * mode), jnp.nan)
    return jnp.log(drawn) + logs if log_space else drawn * jnp.exp(logs)
