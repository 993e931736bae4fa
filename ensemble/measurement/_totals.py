"""Running totals, such as the catch so far. They need not settle, and have a mean rate instead.

Each is noted at the main peaks of a state that is no total, so its gain is taken over whole cycles.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition import Model, traits

TALLIED = 16  # cycles, at most
AT_REST, UNKNOWN = 0, -1  # in place of a number of cycles


def total_states(model: Model) -> np.ndarray:
    return np.flatnonzero(traits(model).totals[: len(model.states)])


def clock(model: Model) -> int:
    """The output by whose peaks they are noted."""
    totals, focus = traits(model).totals, model.outputs.index(model.focus)
    return int(totals.argmin()) if totals[focus] else focus


class Tally(NamedTuple):
    rows: Array  # the time and each total: at the clock's best point, and then at its last peaks
    slopes: Array  # the totals' latest

    @classmethod
    def none(cls, model: Model, dtype: np.dtype) -> "Tally":
        count = len(total_states(model))
        return cls(
            jnp.zeros(((TALLIED + 2) * (count > 0), 1 + count), dtype), jnp.zeros(count, dtype)
        )

    def noting(self, row: Array, best: Array, peaked: Array) -> "Tally":
        """The point with this `row` may show that the clock has `peaked`, or be its `best` yet."""
        earlier = jnp.where(peaked, self.rows[:-1], self.rows[1:])
        return self._replace(rows=jnp.vstack([jnp.where(best, row, self.rows[0]), earlier]))

    def rates(self, cycles: Array) -> Array:
        """The mean over so many of the last `cycles`."""
        gain = self.rows[1] - self.rows[1 + cycles.clip(1, TALLIED)]
        mean = gain[1:] / jnp.where(cycles > 0, gain[0], 1)
        return jnp.where(cycles > 0, mean, jnp.where(cycles == AT_REST, self.slopes, jnp.nan))
