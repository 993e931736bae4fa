"""A few steps, too few to hold two main peaks, reduced to their highest and lowest point.

Steps are only stored as they are taken, and searched afterwards, which costs far less. Arrays end
in the axes (output, member).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import once, stacked, take
from ..integration._equations import Equations, State
from ..integration._hermite import Cubic
from ..integration._stepper import Position, Step, Stepping
from ._levels import to_level


class Piece(NamedTuple):
    """One step of the outputs, in the stepper's coordinates."""

    start: Array
    end: Array
    start_slope: Array
    end_slope: Array
    area: Array  # the integral of the output over it
    time: Array  # this and the rest are the same for every output, and stored once
    size: Array
    hidden: Array  # 0, unless its extremes do not count


_OWN = Piece._fields.index("time")
_SHARED = len(Piece._fields) - _OWN


class Stretch(NamedTuple):
    position: Position  # after its last step
    ring: Any
    pieces: Array  # a flat row for each step: XLA copies a short row number by number
    roughness: State  # the most in any step so far


class Point(NamedTuple):
    """A high or low point."""

    level: Array
    time: Array
    area: Array  # the integral of the output up to it
    speed: Array  # how far the level moves in a step nearby; at 0 the time is arbitrary
    approach: Array  # the slope that led to it, which decides ties


def first_stretch(
    equations: Equations, position: Position, ring: Any, roughness: State, length: int
) -> Stretch:
    """What comes before stretches of `length` steps."""
    like = position.last_size
    width = (_OWN * len(equations.model.outputs) + _SHARED) * len(like)
    return Stretch(position, ring, jnp.zeros((length, width), like.dtype), roughness)


def next_stretch(stepper: Stepping, last: Stretch, until: Array) -> Stretch:
    """Take the steps. Those of no length, and those after `until`, do not count."""

    def take_step(number: Array, stretch: Stretch) -> Stretch:
        position, ring, step = stepper.step(stretch.position, stretch.ring)
        counts = (step.size > stepper.mesh.rounding) & (step.time < until)
        hidden = jnp.where(counts, 0, jnp.inf).astype(step.time.dtype)
        piece = [_outputs(step, stepper.equations), step.time, step.size, hidden]
        pieces = lax.dynamic_update_index_in_dim(
            stretch.pieces, stacked(jax.tree.leaves(piece)).ravel(), number, 0
        )
        pairs = zip(stretch.roughness, step.roughness, strict=True)
        roughness = [jnp.maximum(old, jnp.where(counts, new, 0)) for old, new in pairs]
        return Stretch(position, ring, pieces, roughness)

    return lax.fori_loop(0, len(last.pieces), take_step, last)


def extremes(stretch: Stretch, equations: Equations) -> tuple[Point, Array]:
    """The highest and the lowest point, located between steps: (high or low, ...).

    Also returns the integral of the outputs over the stretch.
    """
    rows, outputs = stretch.pieces, len(equations.model.outputs)
    table = rows.reshape(len(rows), _OWN * outputs + _SHARED, -1)
    sign = np.array([1, -1], rows.dtype)[:, None, None]
    fixed = [_unpacked(row, outputs) for row in lax.stop_gradient(table)]
    chosen = stacked([_furthest(fixed, 1), _furthest(fixed, -1)])

    places = _unpacked(np.arange(rows.shape[1], dtype=np.int32).reshape(table.shape[1:]), outputs)
    within = np.stack(np.broadcast_arrays(*places[:-1]))[:, None]
    index = once(jnp.maximum(chosen.astype(np.int32), 0) * rows.shape[1] + within)
    # Where none was chosen because all are NaN, that must show.
    piece = Piece._make([*once(take(rows, index)), (chosen < 0) & (fixed[0].hidden > 0)])
    areas = list(_unpacked(table.swapaxes(0, 1), outputs).area.swapaxes(0, 1))
    area_before = once(_total([jnp.where(i < chosen, area, 0) for i, area in enumerate(areas)]))

    cubic = Cubic(piece.start, piece.end, *(piece.size * slope for slope in piece[2:4]))
    turns, position = once(cubic.turning_point())
    approached = sign * cubic.start_slope > 0
    inside = turns & approached
    # Rounding can level a step that still climbs, or leave its top below its ends.
    at_end = beats(sign * (cubic.end - cubic.start), sign * cubic.start_slope)
    value, top = jnp.where(at_end, cubic.end, cubic.start), cubic.at(position)
    value = once(jnp.where(inside & (sign * (top - value) >= 0), top, value))
    fraction = jnp.where(inside, position, at_end.astype(value.dtype))
    speed = jnp.maximum(jnp.abs(cubic.start_slope), jnp.abs(cubic.end_slope))
    if equations.model.timings:  # a corner at a season's edge or a pulse is exactly in place
        speed = jnp.where(turns, speed, jnp.inf)
    level, steepness = to_level(value, equations.traits)
    points = Point(
        level=jnp.where(piece.hidden, -sign * jnp.inf, level),
        time=piece.time + fraction * piece.size,
        area=area_before + fraction * piece.area,  # near a peak, the output is nearly level
        speed=lax.stop_gradient(speed * steepness),
        approach=lax.stop_gradient(cubic.start_slope),
    )
    return once((points, _total(areas)))


def beats(gain: Array, approach: Array) -> Array:
    """A tie goes to the later point if the level was still moving towards it."""
    return (gain > 0) | ((gain == 0) & (approach > 0))


def _total(terms: list[Array]) -> Array:
    return functools.reduce(jnp.add, terms)


def _unpacked(row: Any, outputs: int) -> Piece:
    return Piece(
        *(row[i * outputs : (i + 1) * outputs] for i in range(_OWN)), *row[_OWN * outputs :]
    )


def _furthest(pieces: list[Piece], sign: int) -> Array:
    """The number of the piece that reaches highest, or lowest if `sign` is -1. It is -1 if none."""
    best, chosen = (jnp.full_like(pieces[0].start, x) for x in (-jnp.inf, -1))
    for i, piece in enumerate(pieces):
        start, end = sign * piece.start, sign * piece.end
        height = jnp.where(start < end, end, start) - piece.hidden
        chosen = jnp.where(beats(height - best, sign * piece.start_slope), i, chosen)
        best = jnp.where(height < best, best, height)
    return chosen


def _outputs(step: Step, equations: Equations) -> tuple[list[State], State]:
    """Each output's values and slopes at the ends of the step, and its integral."""
    h, ends = step.size, [step.start, step.end, step.start_slopes, step.end_slopes]
    if equations.model.derived:
        at = equations.derived_with_slopes
        start, start_slopes = at(step.time, step.start, step.start_slopes, step.seasons)
        end, end_slopes = at(step.time + h, step.end, step.end_slopes, step.seasons)
        derived = [start, end, start_slopes, end_slopes]
        ends = [[*states, *more] for states, more in zip(ends, derived, strict=True)]
    areas = []
    for i, (a, b, da, db) in enumerate(zip(*ends, strict=True)):
        if equations.traits.logged[i]:
            a, b = step.start_y[i], step.end_y[i]
            da, db = a * da, b * db
        areas.append(h * ((a + b) / 2 + h * (da - db) * (1 / 12)))
    return ends, areas
