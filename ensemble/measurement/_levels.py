"""The scale on which swings are measured: logs for a positive output, else its own values."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition import Traits
from ..integration import smallest


def to_level(value: Array, traits: Traits) -> Array:
    """The level of outputs given in the stepper's coordinates."""
    convert = traits.positive & ~traits.logged
    if not convert.any():
        return value
    tiny = smallest(value.dtype)
    size = jnp.maximum(jnp.abs(value), tiny)
    # Values below 0, which a derived quantity may take after all, continue the scale downward.
    level = jnp.log(size)
    level = jnp.where(value < -tiny, 2 * float(np.log(tiny)) - level, level)
    return jnp.where(convert, level, value)


def from_level(level: Array, traits: Traits) -> Array:
    """The output that has this level."""
    floor = float(np.log(smallest(level.dtype)))
    positive, logged = traits.positive, traits.logged
    below = ~logged & (level < floor + 1e-3)
    size = jnp.exp(jnp.where(positive, jnp.where(below, 2 * floor - level, level), 0))
    size = jnp.where(below, jnp.where(level > floor - 1e-3, 0, -size), size)
    return jnp.where(positive, size, level)
