"""The points of one step at which an output may be at its highest or lowest.

Arrays have an entry for each output: the states, and then the derived quantities.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..integration import Equations, Point, Polynomial, Step
from ._levels import to_level

_PLATEAU = 0.1  # of a step: the blur at which an output is too flat to have its peak at a corner


class Extreme(NamedTuple):
    level: Array
    time: Array
    area: Array  # the integral of the output up to it
    blur: Array  # how far its time may be off, by rounding and by the step's error


def with_derived(equations: Equations, step: Step) -> Step:
    """`step`, with the derived quantities as further states, each described by a cubic."""
    if not equations.model.derived:
        return step

    def derived(t: Array, point: Point) -> Point:
        given, push = (t, point.u), (jnp.ones_like(t), point.slope)
        value, slope = jax.jvp(lambda t, u: equations.derived(t, u, step.conditions), given, push)
        return Point(value, value, slope)

    h, start, end = (
        step.size,
        derived(step.time, step.start),
        derived(step.time + step.size, step.end),
    )
    terms = Polynomial.joining(start.u, end.u, h * start.slope, h * end.slope).terms
    terms = jnp.pad(terms, ((0, len(step.curve.terms) - len(terms)), (0, 0)))
    area = _area(h, start.y, end.y, h * (start.slope - end.slope) * (not equations.model.discrete))
    own = (step.start, step.end, step.curve, step.area, step.error, step.drained)
    none = jnp.zeros_like(area)
    more = (start, end, Polynomial(terms), area, none, none if len(step.drained) else none[:0])
    return Step._make(
        [*step[:5], *jax.tree.map(lambda *both: jnp.concatenate(both, axis=-1), own, more), None]
    )


class Turn(NamedTuple):
    """What is needed of a step to find its extremes. Each output may have a step of its own."""

    time: Array
    size: Array
    curve: Polynomial
    end: Array
    end_slope: Array  # per step
    start_y: Array
    area_before: Array
    area_after: Array
    error: Array
    drained: Array | None  # None if no state may empty

    @classmethod
    def of(cls, step: Step, area: Array) -> "Turn":
        """`area` is the outputs' integral up to the step."""
        end, areas = (step.end.u, step.size * step.end.slope), (area, area + step.area)
        drained = step.drained if len(step.drained) else None
        return cls(
            step.time, step.size, step.curve, *end, step.start.y, *areas, step.error, drained
        )


def flatness(equations: Equations, dtype: np.dtype) -> float | None:
    """The share of its size by which a state that slides along a threshold varies by rounding."""
    return 16 * float(jnp.finfo(dtype).eps) ** 0.85 if equations.traits.thresholds else None


def turns(start_slope: Array, end_slope: Array) -> Array:
    return ((start_slope > 0) & (end_slope <= 0)) | ((start_slope < 0) & (end_slope >= 0))


def extremes(equations: Equations, step: Turn) -> list[tuple[Extreme, Array]]:
    """The points in order, each with the slope that led to it."""
    model, kinds, (start, start_slope) = equations.model, equations.traits, step.curve.terms[:2]
    inner, zero = turns(start_slope, step.end_slope), jnp.zeros_like(start)
    if model.discrete:
        end = Extreme(to_level(step.end, kinds), step.time + step.size, step.area_after, zero)
        return [(end, step.end - start)]
    position = jnp.where(inner, step.curve.turning_point(inner), 1)
    # Rounding can leave the top of a step below its ends.
    top = step.curve.at(position)
    for edge in (start, step.end):
        beyond = jnp.where(start_slope > 0, edge > top, edge < top)
        top = jnp.where(beyond, lax.stop_gradient(edge - top) + top, top)
    value, length = jnp.where(inner, top, step.end), position * step.size

    natural = jnp.where(kinds.logged, jnp.exp(jnp.where(kinds.logged, value, 0)), value)
    climb = position * start_slope * jnp.where(kinds.logged, step.start_y, 1)
    area = step.area_before + _area(length, step.start_y, natural, climb)
    area = jnp.where(inner, area, step.area_after)
    blur = _blur(equations, step, value)
    inside = Extreme(to_level(value, kinds), step.time + length, area, blur)

    def corner(value: Array, time: Array, area: Array, blur: Array) -> Extreme:
        return Extreme(to_level(value, kinds), time, area, blur)

    found = [(inside, start_slope)]
    if equations.has_corners:
        # The slope may jump at the end. A peak there is exactly in place, except on a plateau.
        at_end = jnp.where(blur > _PLATEAU * step.size, blur, 0)
        end = corner(step.end, step.time + step.size, step.area_after, at_end)
        found = [(inside._replace(blur=jnp.where(inner, blur, at_end)), start_slope)]
        found.append((end, step.end_slope))
    if (
        model.pulses
        or model.extinct_below
        or (model.derived and (model.seasons or model.covariates or kinds.edged))
    ):  # so may the output
        found.insert(0, (corner(start, step.time, step.area_before, zero), zero))
    return found


def _area(length: Array, start: Array, end: Array, drop_in_slope: Array) -> Array:
    """Under a cubic. The slopes are per `length`."""
    return length * ((start + end) * 0.5 + drop_in_slope * (1 / 12))


def _blur(equations: Equations, step: Turn, value: Array) -> Array:
    step, value = lax.stop_gradient((step, value))
    size = jnp.maximum(jnp.abs(value), equations.traits.logged.astype(value.dtype))
    rounding = flatness(equations, value.dtype) or 16 * jnp.finfo(value.dtype).eps
    noise = rounding * size + step.error
    # In steps. Within one, the slope places the peak. Beyond that, it is anywhere on its flat top.
    steps = noise / jnp.maximum(jnp.abs(step.curve.terms[1]), jnp.abs(step.end_slope))
    return step.size * jnp.minimum(steps, jnp.sqrt(steps))
