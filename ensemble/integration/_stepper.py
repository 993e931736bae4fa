"""One step of one member. Simulations, sweeps and fits all take it here."""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model
from ._buffer import Buffer, StoredStep
from ._calendar import Calendar, Interval
from ._control import ErrorControl, FixedStep, Resolution, Tried
from ._equations import Equations, choose
from ._methods import CLASSICAL, DORMAND_PRINCE, Field, Method, Point
from ._past import Past, Reading
from ._polynomial import Polynomial

SOLVERS = ("auto", "fixed", "adaptive", "implicit")
# At a resolution with one split: the solver "auto" in each precision, and diffrax.
_TOLERANCES = {"float64": 5e-5, "float32": 1e-4, "diffrax": 1e-8}


class Status(enum.IntEnum):
    SOUND = 0
    LOST = 1  # it blew up, or no step was short enough
    OVERFLOWED = 2  # a delay reached back beyond the buffer


class Position(NamedTuple):
    """Where a member stands between two steps."""

    interval: Interval
    phase: Array
    at_break: Array
    point: Point
    stale: Array  # `u` or the equations have jumped since the slope was worked out
    cursors: Array
    memory: Any  # the control's
    status: Array


class Step(NamedTuple):
    """What one step did. It counts only if it was `taken`."""

    taken: Array
    at_break: Array  # it begins or ends at one
    time: Array
    size: Array
    seasons: Array
    start: Point
    end: Point
    curve: Polynomial
    area: Array  # the integral of `y`
    error: Array


class Stepper:
    """Steps the member with these `params`. One that `restarts` may be moved between steps.

    One that is `in_phase` gives better derivatives of a cycle; see `ErrorControl.drift`.
    """

    def __init__(
        self,
        model: Model,
        solver: str,
        params: Array,
        resolution: Resolution,
        *,
        restarts: bool = False,
        in_phase: bool = False,
    ) -> None:
        self.equations = equations = Equations(model, params)
        self.resolution = resolution
        self.calendar = calendar = Calendar(equations, resolution.step)
        # Otherwise the slope at the end of one step is the slope at the start of the next.
        self._may_jump = bool(model.seasons or model.pulses or model.history or restarts)
        self._in_phase = in_phase and not (model.seasonal or equations.traits.forced)
        self._method: Method
        self._control: FixedStep | ErrorControl
        if solver == "fixed":
            self._method, self._control = CLASSICAL, FixedStep(calendar, resolution)
            return
        if solver == "auto":
            self._method, tolerance = DORMAND_PRINCE, _TOLERANCES[params.dtype.name]
        else:
            from ._diffrax import Diffrax  # slow to import

            self._method, tolerance = Diffrax(solver == "implicit"), _TOLERANCES["diffrax"]
        self._control = ErrorControl(equations, calendar, resolution, tolerance, self._method.order)

    def start(self, slots: int) -> tuple[Position, Buffer]:
        equations, interval = self.equations, self.calendar.before_start()
        u = jnp.where(self.calendar.valid, equations.coordinates(equations.initial), jnp.nan)
        zero = interval.start
        slope, y = jnp.zeros_like(u), equations.natural(u)
        if not self._may_jump:
            slope, y = equations.slope(zero, u, equations.first_past(), interval.seasons)
        position = Position(
            *(interval, zero, jnp.bool(True), Point(u, y, slope), jnp.bool(False)),
            cursors=jnp.zeros(len(equations.delays), np.int32),
            memory=self._control.start(u),
            status=jnp.int32(Status.SOUND),
        )
        if not self.calendar.has_breaks:
            position = self._cross_break(position)
        like = StoredStep(zero, zero, zero, self.still(u))
        return position, Buffer.empty(slots if len(equations.delays) else 0, like)

    def still(self, u: Array) -> Polynomial:
        """The polynomial of a step that stays at `u`."""
        return Polynomial(jnp.pad(u[None], ((0, self._method.degree), (0, 0))))

    def time(self, position: Position) -> Array:
        return self.calendar.time(position.interval.year, position.phase)

    def restarted(self, position: Position, y: Array) -> Position:
        """`position`, with the states set to `y`. The buffer keeps what came before."""
        point = position.point._replace(u=self.equations.coordinates(y))
        return position._replace(point=point, stale=jnp.bool(True))

    def step(
        self, position: Position, buffer: Buffer, go: Any = True, stop: Any = jnp.inf
    ) -> tuple[Position, Buffer, Step]:
        """Try one step, unless told not to `go`. Error control ends it at the time `stop`."""
        equations, calendar, control = self.equations, self.calendar, self._control
        go = go & (position.status == Status.SOUND)
        if self.calendar.has_breaks:
            position = lax.cond(go & position.at_break, self._cross_break, lambda x: x, position)
        interval, phase, _, start, stale, cursors, memory, status = position

        stop = stop - calendar.time(interval.year, 0 * phase)
        arrival = control.propose(memory, interval, phase, stop)
        if self._in_phase and isinstance(control, ErrorControl):
            drift = control.drift(memory, start, arrival - phase)
            arrival += jnp.where(arrival < interval.end, drift, 0)
        h, t, lands = arrival - phase, self.time(position), arrival >= interval.end
        reading = Reading(cursors, jnp.zeros((len(cursors), len(start.u)), h.dtype))
        past = Past(equations, calendar, buffer, interval, phase, h, start.slope)
        if self._may_jump:
            start = lax.cond(go & stale, lambda: _renewed(past, t, start, reading), lambda: start)
            past = past._replace(slope=start.slope)

        allowed = control.allowed(memory, start.u)
        end, bulge, mean, error, reading = self._method.step(
            _field(past, t), start, h, reading, allowed
        )
        end = end._replace(u=equations.as_population(start.u, end.u, allowed))
        curve = Polynomial.joining(start.u, end.u, h * start.slope, h * end.slope, bulge)
        if isinstance(control, ErrorControl):
            # A wrong past escapes the estimate. It acts through the slope, and mostly at the end.
            error = jnp.maximum(error, past.error(reading, curve) / 10)
        accepted, lost, learnt = control.decide(memory, Tried(phase, h, lands, start, end, error))

        taken = go & accepted
        status = jnp.where(go & lost, np.int32(Status.LOST), status)
        if len(cursors):
            rate = jnp.where(h > calendar.rounding, 1 / jnp.where(h > calendar.rounding, h, 1), 0)
            buffer = buffer.write(StoredStep(interval.year, arrival, rate, curve), taken)
            overflowed = taken & ~buffer.holds(reading.cursors).all()
            status = jnp.where(overflowed, np.int32(Status.OVERFLOWED), status)
        stayed = position._replace(
            point=start, stale=stale & ~go, memory=choose(go, learnt, memory), status=status
        )
        moved = stayed._replace(phase=arrival, at_break=lands, point=end, cursors=reading.cursors)
        when = (taken, lands | (phase == interval.start), t, h, interval.seasons)
        step = Step(*when, start, end, curve, h * mean, lax.stop_gradient(error))
        return choose(taken, moved, stayed), buffer, step

    def _cross_break(self, position: Position) -> Position:
        interval, fires = self.calendar.following(position.interval)
        t, u = self.calendar.time(interval.year, interval.start), position.point.u
        for index, due in enumerate(fires):
            u = self.equations.pulse(index, due, t, u, interval.seasons)
        point = position.point._replace(u=u)
        return Position(
            interval, interval.start, jnp.bool(False), point, jnp.bool(True), *position[5:]
        )


def _field(past: Past, t: Array) -> Field:
    def field(fraction: Array, u: Array, reading: Reading) -> tuple[Array, Array, Reading]:
        then, reading = past.at(fraction, u, reading.cursors)
        now = t + fraction * past.size
        return *past.equations.slope(now, u, then, past.interval.seasons), reading

    return field


def _renewed(past: Past, t: Array, start: Point, reading: Reading) -> Point:
    slope, y, _ = _field(past, t)(jnp.zeros_like(t), start.u, reading)
    return Point(start.u, y, slope)
