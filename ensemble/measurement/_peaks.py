"""The running reduction behind every probe: main peaks and troughs, found as the run goes.

Each output is followed on its own, by its *level* (see `_levels`). A high point becomes a main
peak once the level has fallen from it by a third of the recent swing, and a low point a main trough
likewise. Arrays end in the axes (output, member). Records that are chosen as a whole are kept as
one array, with their fields on the first axis, which compiles and runs faster.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import once, stacked
from ._stretch import Point, beats

PROMINENCE = 1 / 3


class Cycle(NamedTuple):
    """A main peak and the main trough before it."""

    peak: Array
    peak_time: Array
    peak_speed: Array
    trough: Array
    trough_time: Array
    trough_speed: Array
    area: Array  # since the main peak before
    ripple: Array  # the largest reversal that was too small to count


class Search(NamedTuple):
    """The search for the next main peak, if `direction` is 1, or main trough, if it is -1."""

    direction: Array
    best: Array  # a `Point`
    retreat: Array  # the furthest that the level has come back from `best`
    ripple: Array
    trough: Array  # a `Point`
    area: Array  # since the last main peak


def choose(condition: Array, yes: Any, no: Any) -> Any:
    """`jnp.where` for whole records."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def new_search(zero: Array) -> Search:
    far = zero + float(jnp.finfo(zero.dtype).max) / 4
    above_all = jnp.stack(Point(far, zero, zero, zero, zero))
    return Search(zero - 1, above_all, far, zero, jnp.zeros_like(above_all), zero)


def follow(search: Search, ends: Point, area: Array, swing: Array) -> tuple[Search, Array, Array]:
    """Carry the search through a stretch with these `ends` and `area`.

    Also returns where that ended a cycle, and the `Cycle`.
    """
    high, low = jnp.moveaxis(stacked(list(ends._replace(area=search.area + ends.area))), 1, 0)
    high_first = ends.time[0] < ends.time[1]
    in_order = once([jnp.where(high_first, high, low), jnp.where(high_first, low, high)])

    search, ended, cycle = _visit(search, in_order[0], PROMINENCE * swing)
    search, later, other = _visit(search, in_order[1], PROMINENCE * swing)
    cycle = jnp.where(later, other, jnp.where(ended, cycle, 0))
    ended |= later
    counted = Cycle(*cycle).area
    is_area = np.array([name == "area" for name in Point._fields])[:, None, None]
    best = search.best - jnp.where(is_area, counted, 0)
    return search._replace(best=best, area=search.area + area - counted), ended, cycle


def _visit(search: Search, packed: Array, threshold: Array) -> tuple[Search, Array, Array]:
    point, best, trough = Point(*packed), Point(*search.best), Point(*search.trough)
    sign, real = search.direction, jnp.isfinite(point.level)
    gain = sign * (point.level - best.level)
    better, turned = once((real & beats(gain, sign * point.approach), real & (-gain > threshold)))
    bounce = lax.stop_gradient(sign * (jnp.where(better, best.level, point.level) - search.retreat))
    ripple = jnp.where(real, jnp.maximum(search.ripple, bounce), search.ripple)
    peaked = turned & (sign > 0)
    cycle = Cycle(
        *(best.level, best.time, best.speed),
        *(trough.level, trough.time, trough.speed),
        *(best.area, ripple),
    )
    further = real & (sign * (search.retreat - point.level) > 0)
    search = Search(
        direction=jnp.where(turned, -sign, sign),
        best=jnp.where(better | turned, packed, search.best),
        retreat=jnp.where(better | further, lax.stop_gradient(point.level), search.retreat),
        ripple=jnp.where(peaked, 0, ripple),
        trough=jnp.where(turned & (sign < 0), search.best, search.trough),
        area=search.area,
    )
    return once(search), peaked, stacked(list(cycle))
