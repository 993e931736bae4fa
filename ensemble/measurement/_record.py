"""What a run remembers, in a fixed amount of memory."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..integration import Buffer, Position, Stepper, choose
from ._levels import to_level
from ._maxima import Maxima
from ._peaks import Cycles, Search
from ._totals import Tally

_WINDOWS = 4
_GROWTH = 0.4  # the least that a window lasts, as a share of the run before it


class Windows(NamedTuple):
    """The extremes of consecutive spans of the run, the current one first.

    Each span is longer than the last, so any transient drops out in time and any cycle fits in.
    """

    high: Array  # (window, output)
    low: Array
    error: Array  # the largest of any step
    opened: Array  # (window,): the time

    @property
    def recent_high(self) -> Array:
        return jnp.maximum(self.high[0], self.high[1])

    @property
    def recent_low(self) -> Array:
        return jnp.minimum(self.low[0], self.low[1])

    def opening(self, level: Array, time: Array) -> "Windows":
        """With a new one in front."""
        pairs = zip((level, level, jnp.zeros_like(level), time), self, strict=True)
        return Windows(*(jnp.concatenate([new[None], old[:-1]]) for new, old in pairs))

    def at(self, level: Array, time: Array) -> "Windows":
        """With a new one in front, if the current one has lasted long enough by `time`."""
        opened, earlier = self.opened[:2]
        full = time - opened > jnp.maximum(_GROWTH * opened, 0.999 * (opened - earlier))
        return choose(full, self.opening(level, time), self)


class Record(NamedTuple):
    windows: Windows
    cycles: Cycles
    level: Array  # each output's latest
    largest: Array  # its highest so far; if it is signed, its largest size
    time: Array
    tally: Tally


class Run(NamedTuple):
    position: Position
    buffer: Buffer
    search: Search
    area: Array  # of each output, since its last main peak
    record: Record
    steps: Array  # that were taken
    maxima: Maxima | None = None  # only if they are asked for

    @classmethod
    def new(cls, stepper: Stepper, position: Position, buffer: Buffer) -> "Run":
        equations, u, time = stepper.equations, position.point.u, position.phase
        derived = equations.derived(time, u, position.interval.conditions)
        level = to_level(jnp.append(u, derived), equations.traits)
        zero, zeros = jnp.zeros_like(level), jnp.zeros((_WINDOWS, len(level)), level.dtype)
        none = Windows(zeros - jnp.inf, zeros + jnp.inf, zeros, zeros[:, 0])
        tally = Tally.none(equations.model, level.dtype)
        record = Record(
            none.opening(level, time), Cycles.none(zero), level, zero - jnp.inf, time, tally
        )
        return cls(position, buffer, Search.new(zero), zero, record, jnp.int32(0))
