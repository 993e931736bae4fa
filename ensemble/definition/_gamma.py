"""Our gamma draws take the place of JAX's, which no back end can look into."""

import jax
import jax.numpy as jnp
from jax import Array

from .. import draws


def gamma(key: Array, shape: Array, *, log_space: bool, out_sharding: object = None) -> Array:
    """Takes the parameters of JAX's primitive. One member's draws are never sharded."""
    if not log_space:
        return draws.gamma(key, shape)
    # By way of a larger shape, since a draw with a small one may underflow.
    first, second = jax.random.split(key)
    shrinking = jnp.log1p(-jax.random.uniform(second, shape.shape, shape.dtype)) / shape
    return jnp.log(draws.gamma(first, shape + 1)) + shrinking
