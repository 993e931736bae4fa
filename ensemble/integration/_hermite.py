"""The cubic that joins the two ends of a step, which is as accurate as the step itself."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Cubic(NamedTuple):
    """Values and slopes at both ends. Slopes are per step, and positions run from 0 to 1."""

    start: Array
    end: Array
    start_slope: Array
    end_slope: Array

    def _bends(self) -> tuple[Array, Array]:
        change = self.end - self.start
        third = self.start_slope + self.end_slope - 2 * change
        return change - self.start_slope - third, third

    def gain(self, position: Array | float) -> Array:
        """The change from the start to `position`."""
        second, third = self._bends()
        return position * (self.start_slope + position * (second + position * third))

    def at(self, position: Array | float) -> Array:
        return self.start + self.gain(position)

    def turning_point(self) -> tuple[Array, Array]:
        """Whether the slope changes sign within the step, and where."""
        second, third = self._bends()
        turns = jnp.sign(self.start_slope) * jnp.sign(self.end_slope) < 0
        # The quadratic formula, scaled against underflow and arranged against cancellation.
        scale = 1 / jnp.where(turns, self.start_slope - self.end_slope, 1)
        c, b, a = self.start_slope * scale, second * scale, 3 * third * scale
        root = jnp.sqrt(jnp.where(turns, jnp.maximum(b * b - a * c, 1e-30), 1))
        return turns, jnp.where(turns, c, 0) / jnp.where(turns & (root > b), root - b, 1)
