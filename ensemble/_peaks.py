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

from ._compile import once, stacked, take
from ._equations import Equations, State
from ._hermite import Cubic
from ._levels import to_level
from ._stepper import Step

PROMINENCE = 1 / 3


class Piece(NamedTuple):
    """One step of the outputs, in the stepper's coordinates."""

    start: Array
    end: Array
    start_slope: Array
    end_slope: Array
    time: Array
    size: Array
    area_before: Array  # the integral of the output since the stretch began
    area: Array


class Stretch(NamedTuple):
    """Which of a few steps, too few to hold two main peaks, reach highest and lowest."""

    chosen: Array  # (high or low, ...): the step's number
    heights: Array  # (high or low, ...): what chose it, negated for the low
    area: Array
    roughness: Array


class Point(NamedTuple):
    """A high or low point."""

    level: Array
    time: Array
    area: Array  # the integral of the output up to it
    speed: Array  # how far the level moves in a step nearby; at 0 the time is arbitrary
    approach: Array  # the slope that led to it, which decides ties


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


def new_stretch(zero: Array) -> Stretch:
    pair = jnp.stack([zero, zero])
    return Stretch(pair, pair - jnp.inf, zero, zero)


def new_search(zero: Array) -> Search:
    far = zero + float(jnp.finfo(zero.dtype).max) / 4
    above_all = jnp.stack(Point(far, zero, zero, zero, zero))
    return Search(zero - 1, above_all, far, zero, jnp.zeros_like(above_all), zero)


def extend(
    stretch: Stretch, number: Array, step: Step, equations: Equations, counts: Array
) -> tuple[Stretch, Array]:
    """Add a step to the stretch. Its extremes are seen only in the members where it `counts`.

    Also returns the step's `Piece`.
    """
    cubics, areas, roughness = _outputs(step, equations)
    times, sizes = ([x] * len(areas) for x in (step.time, step.size))
    packed = stacked([*zip(*cubics, strict=True), times, sizes, list(stretch.area), areas])
    piece, sign = Piece(*packed), _signs(stretch.area)
    start, end = sign * piece.start, sign * piece.end
    heights = lax.stop_gradient(jnp.where(counts, jnp.where(start < end, end, start), -jnp.inf))
    better = _beats(heights - stretch.heights, sign * piece.start_slope)
    # Maxima, because a `where` that keeps the old value becomes a masked store, which can be slow.
    extended = Stretch(
        jnp.maximum(stretch.chosen, jnp.where(better, number.astype(heights.dtype), 0)),
        jnp.maximum(stretch.heights, heights),
        stretch.area + piece.area,
        jnp.maximum(stretch.roughness, jnp.where(counts, stacked(roughness), 0)),
    )
    return extended, packed


def extremes(stretch: Stretch, pieces: Array, equations: Equations) -> Point:
    """The highest and the lowest point of a stretch, located between steps: (high or low, ...)."""
    within = np.arange(pieces[0].size, dtype=np.int32).reshape(pieces.shape[1:])[:, None]
    index = once(stretch.chosen.astype(np.int32) * within.size + within)
    piece, sign = Piece(*once(take(pieces, index))), _signs(stretch.area)
    cubic = Cubic(*piece[:4])
    turns, position = once(cubic.turning_point())
    approached = sign * cubic.start_slope > 0
    inside = turns & approached
    # Rounding can level a step that still climbs, or leave its top below its ends.
    at_end = _beats(sign * (cubic.end - cubic.start), sign * cubic.start_slope)
    value, top = jnp.where(at_end, cubic.end, cubic.start), cubic.at(position)
    value = once(jnp.where(inside & (sign * (top - value) >= 0), top, value))
    fraction = jnp.where(inside, position, at_end.astype(value.dtype))
    speed = jnp.maximum(jnp.abs(cubic.start_slope), jnp.abs(cubic.end_slope))
    if equations.model.timings:  # a corner at a season's edge or a pulse is exactly in place
        speed = jnp.where(turns, speed, jnp.inf)
    level, steepness = to_level(value, equations.traits)
    return Point(
        level=jnp.where(stretch.heights == -jnp.inf, -sign * jnp.inf, level),
        time=piece.time + fraction * piece.size,
        area=piece.area_before + fraction * piece.area,  # near a peak, the output is nearly level
        speed=lax.stop_gradient(speed * steepness),
        approach=lax.stop_gradient(cubic.start_slope),
    )


def follow(search: Search, ends: Point, area: Array, swing: Array) -> tuple[Search, Array, Array]:
    """Carry the search through a stretch with these `ends` and `area`.

    Also returns where that ended a cycle, and the `Cycle`.
    """
    points = once(jnp.stack(ends._replace(area=search.area + ends.area), axis=1))
    high_first = points[0, 1] < points[1, 1]
    in_order = jnp.where(high_first, points, points[::-1])

    def visit(carry: tuple[Search, Array, Array], point: Array) -> tuple[Any, None]:
        search, peaked, cycle = _visit(carry[0], point, PROMINENCE * swing)
        return (search, carry[1] | peaked, jnp.where(peaked, cycle, carry[2])), None

    nothing = jnp.zeros((len(Cycle._fields), *area.shape), area.dtype)
    (search, ended, cycle), _ = lax.scan(visit, (search, area < area, nothing), in_order)
    counted = Cycle(*cycle).area
    is_area = np.array([name == "area" for name in Point._fields])[:, None, None]
    best = search.best - jnp.where(is_area, counted, 0)
    return search._replace(best=best, area=search.area + area - counted), ended, cycle


def _visit(search: Search, packed: Array, threshold: Array) -> tuple[Search, Array, Array]:
    point, best, trough = Point(*packed), Point(*search.best), Point(*search.trough)
    sign, real = search.direction, jnp.isfinite(point.level)
    gain = sign * (point.level - best.level)
    better, turned = once((real & _beats(gain, sign * point.approach), real & (-gain > threshold)))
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
    return search, peaked, once(jnp.stack(cycle))


def _signs(like: Array) -> np.ndarray:
    return np.array([1, -1], like.dtype)[:, None, None]


def _beats(gain: Array, approach: Array) -> Array:
    """A tie goes to the later point if the level was still moving towards it."""
    return (gain > 0) | ((gain == 0) & (approach > 0))


def _outputs(step: Step, equations: Equations) -> tuple[list[Cubic], State, State]:
    """Each output's cubic, integral and roughness."""
    h, cubics, roughness = step.size, step.cubics(), list(step.roughness)
    if equations.model.derived:
        at = equations.derived_with_slopes
        start, start_slopes = at(step.time, step.start, step.start_slopes, step.seasons)
        end, end_slopes = at(step.time + h, step.end, step.end_slopes, step.seasons)
        for a, b, da, db in zip(start, end, start_slopes, end_slopes, strict=True):
            cubics.append(Cubic(a, b, h * da, h * db))
            roughness.append(jnp.zeros_like(a))
    areas = []
    for i, (a, b, da, db) in enumerate(cubics):
        if equations.traits.logged[i]:
            a, b = step.start_y[i], step.end_y[i]
            da, db = a * da, b * db
        areas.append(h * ((a + b) / 2 + (da - db) * (1 / 12)))
    return cubics, areas, roughness
