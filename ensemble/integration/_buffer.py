"""The delay buffer: a ring that holds the latest steps, each with its time and polynomial.

Steps are counted from the start of the run. Each delay has a *cursor*, the step that it read last,
from which it walks forward to the next moment that it needs. A map's rows hold its states alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ._polynomial import Polynomial

# The sizes that a buffer comes in. Each is compiled apart, and a small one stays in the cache.
SLOTS = (2**7, 2**11, 2**16)


def power_of_two(least: int) -> int:
    return 1 << (int(least) - 1).bit_length()


class StoredStep(NamedTuple):
    year: Array
    end: Array  # a phase
    rate: Array  # 1 / its length, or 0 if it has none
    curve: Polynomial

    def row(self) -> Array:
        return jnp.hstack([self.end, self.rate, self.curve.terms.ravel(), self.year])


class Buffer(NamedTuple):
    rows: Array  # (slot, entry); the slots are a power of two
    head: Array  # the number of steps in it, the overwritten ones included

    @classmethod
    def empty(cls, slots: int, row: Array) -> "Buffer":
        return cls(jnp.zeros((slots, len(row)), row.dtype), jnp.int32(0))

    def write(self, row: Array, taken: Array) -> "Buffer":
        """A step that is not `taken` is written too, where the next will replace it."""
        rows = lax.dynamic_update_index_in_dim(self.rows, row, self._slot(self.head), 0)
        return Buffer(rows, self.head + taken)

    def row(self, number: Array) -> Array:
        return self._entries(number, 0, self.rows.shape[1])

    def read(self, number: Array, states: int) -> StoredStep:
        row = self.row(number)
        return StoredStep(row[-1], row[0], row[1], Polynomial(row[2:-1].reshape(-1, states)))

    def find(self, cursor: Array, is_over: Callable[[Array, Array], Array]) -> Array:
        """The first step from `cursor` on for which not `is_over(year, end)`, or else the last."""
        fixed = lax.stop_gradient(self)

        def behind(cursor: Array) -> Array:
            return (cursor + 1 < fixed.head) & is_over(*fixed._end(cursor))

        return lax.while_loop(behind, lambda cursor: cursor + 1, cursor)

    def rewind(self, cursor: Array, is_over: Callable[[Array, Array], Array]) -> Array:
        """Back to where `find` can begin, for a delay that grows faster than time passes."""
        fixed = lax.stop_gradient(self)

        def ahead(cursor: Array) -> Array:
            return (cursor > 0) & fixed.holds(cursor) & ~is_over(*fixed._end(cursor - 1))

        return lax.while_loop(ahead, lambda cursor: cursor - 1, cursor)

    def holds(self, number: Array) -> Array:
        """Whether that step is still there."""
        return self.head - number < len(self.rows)

    def _end(self, number: Array) -> list[Array]:
        return [self._entries(number, i, 1)[0] for i in (self.rows.shape[1] - 1, 0)]

    def _slot(self, number: Array) -> Array:
        return number & (len(self.rows) - 1)

    def _entries(self, number: Array, first: int, count: int) -> Array:
        corner = (self._slot(number), jnp.int32(first))
        return lax.dynamic_slice(self.rows, corner, (1, count), allow_negative_indices=False)[0]
