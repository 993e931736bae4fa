"""The running search behind every probe: main peaks and troughs, found as the run goes.

Each output is followed on its own, by its *level* (see `_levels`). A high point becomes a main
peak once the level has fallen from it by a third of the recent swing, and a low point a main trough
likewise. Arrays have an entry for each output.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..integration import choose
from ._extremes import Extreme

PROMINENCE = 1 / 3
REMEMBERED = 64  # cycles of each output
IN_RANGE: Any = {
    "mode": "promise_in_bounds",
    "wrap_negative_indices": False,
    "unique_indices": True,
}


class Cycle(NamedTuple):
    """A main peak and the main trough before it."""

    peak: Array
    trough: Array
    since_peak: Array  # the time from the main peak before to this one
    since_trough: Array
    peak_time: Array
    rise: Array
    area: Array  # since the main peak before
    ripple: Array  # the largest reversal that was too small to count
    peak_blur: Array
    trough_blur: Array


class Cycles(NamedTuple):
    """A ring of each output's latest cycles. Its last row takes what is not to be kept."""

    rows: Array  # (slot, output, field of `Cycle`)
    peaks: Array  # how many so far

    @classmethod
    def none(cls, zero: Array) -> "Cycles":
        rows = jnp.zeros((REMEMBERED + 1, len(zero), len(Cycle._fields)), zero.dtype)
        return cls(rows, zero.astype(np.int32))

    def add(self, cycle: Cycle, ended: Array) -> "Cycles":
        slots = jnp.where(ended, self.peaks & (REMEMBERED - 1), REMEMBERED)
        return Cycles(self._at(slots).set(jnp.stack(cycle, -1), **IN_RANGE), self.peaks + ended)

    def before(self, age: Array | int) -> Cycle:
        """The cycle `age` before the newest. It means nothing unless `age` is below `peaks`."""
        slots = (self.peaks - 1 - age) & (REMEMBERED - 1)
        return Cycle(*jnp.unstack(self._at(slots).get(**IN_RANGE), axis=-1))

    def _at(self, slots: Array) -> Any:
        return self.rows.at[slots, np.arange(len(slots), dtype=np.int32)]


class Search(NamedTuple):
    """The search for the next main peak, if `direction` is 1, or main trough, if it is -1."""

    direction: Array
    best: Extreme
    retreat: Array  # the furthest that the level has come back from `best`
    ripple: Array
    trough: Extreme
    earlier: tuple[Array, Array]  # the times of the last cycle's peak and trough

    @classmethod
    def new(cls, zero: Array) -> "Search":
        far = zero + float(jnp.finfo(zero.dtype).max) / 4
        above_all = Extreme(far, zero, zero, zero)
        return cls(zero - 1, above_all, far, zero, Extreme(zero, zero, zero, zero), (zero, zero))


def visit(
    search: Search,
    point: Extreme,
    approach: Array,
    counts: Array,
    swing: Array,
    tie: Array,
    flat: Any,
) -> tuple[Search, Array, Cycle]:
    """Carry the search on to `point`, if it `counts`. Also returns the cycle, and where it ended.

    Areas are counted from the last main peak. Two peaks that differ by less than `tie` are twins.
    If `flat` is given, a gain of less than that share of the level is none.
    """
    sign, best, trough = search.direction, search.best, search.trough
    level, counts = lax.stop_gradient(point.level), counts & jnp.isfinite(point.level)
    gain = sign * (level - lax.stop_gradient(best.level))
    # Of twin peaks the first counts. On one flat top, the last point that it still climbed to.
    dip = sign * (lax.stop_gradient(best.level) - search.retreat)
    least = 0 if flat is None else flat * (jnp.abs(level) + swing.clip(max=1))
    better = counts & (gain > jnp.where(dip > 10 * tie, tie, least))
    if flat is None:
        better |= counts & (gain == 0) & (sign * approach > 0) & (dip <= 10 * tie)
    turned = counts & (-gain > PROMINENCE * swing)
    further = counts & (sign * (search.retreat - level) > 0)
    bounce = sign * (jnp.where(better, lax.stop_gradient(best.level), level) - search.retreat)
    ripple = jnp.where(counts & (bounce > search.ripple), bounce, search.ripple)
    peaked = turned & (sign > 0)
    cycle = Cycle(
        *(best.level, trough.level, best.time - search.earlier[0], trough.time - search.earlier[1]),
        *(best.time, best.time - trough.time, best.area, ripple, best.blur, trough.blur),
    )
    point = point._replace(area=point.area - jnp.where(peaked, best.area, 0))
    search = Search(
        direction=jnp.where(turned, -sign, sign),
        best=choose(better | turned, point, best),
        retreat=jnp.where(better | further, level, search.retreat),
        ripple=jnp.where(peaked, 0, ripple),
        trough=choose(turned & (sign < 0), best._replace(area=trough.area), trough),
        earlier=choose(peaked, (best.time, trough.time), search.earlier),
    )
    return search, peaked, cycle
