"""The scale on which swings are measured: logs for a positive output, else its own values."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backends._elementary import log
from ..definition._traits import Traits
from ..integration._equations import smallest


def column(flags: tuple[bool, ...]) -> np.ndarray:
    """A trait, shaped to broadcast against (output, member)."""
    return np.array(flags)[:, None]


def to_level(value: Array, traits: Traits) -> tuple[Array, Array | float]:
    """The level of outputs given in the stepper's coordinates, and its slope in them."""
    convert = column(traits.positive) & ~column(traits.logged)
    if not convert.any():
        return value, 1.0
    tiny = smallest(value.dtype)
    size = jnp.maximum(jnp.abs(value), tiny)
    # Values below 0, which a derived quantity may take after all, continue the scale downward.
    level = jnp.where(value < -tiny, 2 * float(np.log(tiny)) - log(size), log(size))
    return jnp.where(convert, level, value), jnp.where(convert, 1 / size, 1)


def from_level(level: Array, traits: Traits) -> Array:
    """The output that has this level."""
    floor = float(np.log(smallest(level.dtype)))
    positive, logged = column(traits.positive), column(traits.logged)
    below = ~logged & (level < floor + 1e-3)
    size = jnp.exp(jnp.where(positive, jnp.where(below, 2 * floor - level, level), 0))
    size = jnp.where(below, jnp.where(level > floor - 1e-3, 0, -size), size)
    return jnp.where(positive, size, level)
