"""One step of one member. Simulations, sweeps and fits all take it here."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model
from ._buffer import Buffer, StoredStep
from ._calendar import Calendar
from ._control import ErrorControl, FixedStep, Resolution, Tried
from ._crossing import first_crossing
from ._emptying import watch_draining
from ._equations import Equations, choose, log_floor
from ._map import iterate
from ._methods import CLASSICAL, DORMAND_PRINCE, Field, Method, Point
from ._noise import Noise, Path
from ._past import Past, Reading
from ._polynomial import Polynomial
from ._records import Ending, Position, Status, Step
from ._thresholds import Moment, Sides

SOLVERS = ("auto", "fixed", "adaptive", "implicit")
# At a resolution with one split: the solver "auto" in each precision, and diffrax.
_TOLERANCES = {"float64": 5e-5, "float32": 1e-4, "diffrax": 1e-8}
# A state that empties is what is left of large flows in and out, so those must be far more exact.
_FINER = {"float64": 1e-3, "float32": 0.1}
_OVERDRAFT = {"float64": 1e-5, "float32": 1e-3, "fixed": 1e-3}  # of its drained size
_GAUSS = 0.5 + np.array([-1, 0, 1]) * 0.15**0.5, np.array([5, 8, 5]) / 18


class Stepper:
    """Steps the member with these `params`. One that `restarts` may be moved between steps.

    One that is `in_phase` gives better derivatives of a cycle; see `ErrorControl.drift`. A random
    model needs a `key`, which is two words.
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
        key: Any = None,
    ) -> None:
        solver, self._key = "fixed" if model.discrete or model.noise else solver, key
        self.equations = equations = Equations(model, params)
        self.resolution = resolution
        self.noise = Noise(equations, key) if model.noise else None
        self.calendar = calendar = Calendar(equations, resolution.step, resolution.span)
        # Otherwise the slope at the end of one step is the slope at the start of the next.
        cuts = equations.traits.thresholds or equations.traits.varying or model.extinct_below
        self._cuts = bool(cuts and not model.noise)
        sudden = model.seasons or model.pulses or model.history or model.covariates
        self._may_jump = bool(sudden or equations.traits.edged or restarts or self._cuts)
        self._may_jump &= not model.noise
        self._overdraft = _OVERDRAFT["fixed" if solver == "fixed" else params.dtype.name]
        self._in_phase = in_phase and not (model.seasonal or equations.traits.forced)
        self._method: Method
        self._control: FixedStep | ErrorControl
        if solver == "fixed":
            self._method, self._control = (
                CLASSICAL,
                FixedStep(calendar, resolution, bool(model.noise)),
            )
            return
        if solver == "auto":
            self._method, tolerance = DORMAND_PRINCE, _TOLERANCES[params.dtype.name]
            tolerance *= _FINER[params.dtype.name] if equations.empties.any() else 1
        else:
            from ._diffrax import Diffrax  # slow to import

            self._method = Diffrax(solver == "implicit", equations.logged)
            tolerance = _TOLERANCES["diffrax"]
        self._control = ErrorControl(equations, calendar, resolution, tolerance, self._method.order)

    def start(self, slots: int) -> tuple[Position, Buffer]:
        equations, interval = self.equations, self.calendar.before_start()
        u = jnp.where(self.calendar.valid, equations.coordinates(equations.initial), jnp.nan)
        zero = interval.start
        lost = None
        if equations.floors is not None:
            lost = jnp.where(equations.initial <= equations.floors, zero, jnp.inf)
            u = equations.without(jnp.isfinite(lost), u)
        slope, y = jnp.zeros_like(u), equations.natural(u)
        if not (self._may_jump or equations.model.random or equations.model.discrete):
            slope, y = equations.slope(zero, u, equations.first_past(), interval.conditions)
        position = Position(
            *(interval, zero, jnp.bool(True), Point(u, y, slope), jnp.bool(False)),
            cursors=jnp.zeros(len(equations.delays), np.int32),
            memory=self._control.start(u),
            status=(equations.delays < 0).any() * np.int32(Status.NEGATIVE_DELAY),
            sides=Sides.none(equations.traits.thresholds, u.dtype),
            drained=jnp.zeros(len(u) if equations.empties.any() else 0, u.dtype),
            lost=lost,
            path=self.noise and Path(jnp.int32(0), zero),
        )
        if not self.calendar.has_breaks:
            position = self._cross_break(position)
        like = u if equations.model.discrete else StoredStep(zero, zero, zero, self.still(u)).row()
        return position, Buffer.empty(slots if len(equations.delays) else 0, like)

    def still(self, u: Array) -> Polynomial:
        """The polynomial of a step that stays at `u`."""
        degree = 1 if self.equations.model.discrete else self._method.degree
        return Polynomial(jnp.pad(u[None], ((0, degree), (0, 0))))

    def time(self, position: Position) -> Array:
        return self.calendar.time(position.interval.year, position.phase)

    def ending(self, position: Position) -> Ending:
        adaptive = isinstance(self._control, ErrorControl)
        step = position.memory.wish if adaptive else self.fixed_step()
        ending = Ending(
            time=self.time(position),
            u=position.point.u,
            slope=position.point.slope,
            conditions=position.interval.conditions,
            step=step,
            lost=position.lost,
            roughest=position.path.roughest if position.path else None,
            drained=position.drained,
        )
        return lax.stop_gradient(ending)

    def fixed_step(self) -> Array:
        """The longest that it takes, if its steps are fixed."""
        if not (self.noise and isinstance(self._control, FixedStep)):
            return self.resolution.step / self.resolution.splits
        year = self.calendar.before_start()._replace(end=self.calendar.year)
        return jnp.divide(*self._control.division(year))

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
        if equations.model.discrete:
            return iterate(equations, self._key, position, buffer, go)
        if self.calendar.has_breaks:
            position = lax.cond(go & position.at_break, self._cross_break, lambda x: x, position)
        interval, phase, _, start, stale, cursors, memory, status, sides, drained, gone, path = (
            position
        )

        t, stop = self.time(position), stop - calendar.time(interval.year, 0 * phase)
        delays = equations.delays_at(t, start.u, interval.conditions)
        arrival = control.propose(memory, interval, phase, stop, delays)
        if self._in_phase and isinstance(control, ErrorControl):
            drift = control.drift(memory, start, arrival - phase)
            arrival += jnp.where(arrival < interval.end, drift, 0)
        h, lands = arrival - phase, arrival >= interval.end
        reading = Reading(cursors, jnp.zeros((len(cursors), len(start.u)), h.dtype))
        past = Past(equations, calendar, buffer, interval, phase, h, start.slope).bounded(start.u)
        alive = None if gone is None else jnp.isinf(gone)
        if self._may_jump:
            kept, due = (start, sides), go & (stale | sides.unsettled)
            start, sides = lax.cond(
                due, lambda: _renewed(past, *kept, stale, reading, alive), lambda: kept
            )
            past = past._replace(slope=start.slope)

        left_drained = drained
        if len(drained):
            drained, left_drained = watch_draining(past, start, cursors, drained)
        allowed = control.allowed(memory, start.u, drained)
        field, bridge = _field(past, sides, alive), None
        if self.noise and isinstance(control, FixedStep):
            place = (path.intervals, control.division(interval)[1].astype(np.int32) + memory)
            end, curve, error, reading, bridge = self.noise.step(
                self._method, field, past, start, reading, place, alive, drained
            )
            roughest = jnp.where(equations.logged & (end.u > log_floor(h.dtype)), error, 0).max()
            path, mean = Path(path.intervals + lands, jnp.maximum(path.roughest, roughest)), end.y
        else:
            end, bulge, mean, error, reading = self._method.step(field, start, h, reading, allowed)
            end = end._replace(u=equations.as_population(start.u, end.u, allowed, drained))
            curve = Polynomial.joining(start.u, end.u, h * start.slope, h * end.slope, bulge)
        if isinstance(control, ErrorControl):
            # A wrong past escapes the estimate. It acts through the slope, and mostly at the end.
            error = jnp.maximum(error, past.error(reading, curve) / 10)
        tried = Tried(
            phase=phase,
            size=h,
            lands=lands,
            start=start,
            end=end,
            error=error,
            cut=jnp.bool(False),
            drained=drained,
            interval=interval,
        )
        if self._cuts:
            share = first_crossing(
                _margins(past, sides, curve, cursors, alive), go & (h > 0), h.dtype
            )
            # The clock must be able to count it.
            least = lax.stop_gradient(calendar.blur(t) / jnp.where(h > 0, h, 1))
            share += lax.stop_gradient(jnp.maximum(least - share, 0))
            tried, lands = tried._replace(cut=share < 1), lands & (share >= 1)
            whole = (arrival, h, end, curve, mean, reading.cursors)
            part = (phase + share * h, share * h, *_part(equations, curve, share, h), cursors)
            arrival, h, end, curve, mean, onward = choose(tried.cut, part, whole)
        else:
            onward = reading.cursors
        if len(drained):
            overdrawn = (drained > 0) & (end.u < -self._overdraft * drained - allowed)
            u, doubt = (jnp.where(overdrawn, jnp.nan, x) for x in (tried.end.u, error))
            tried = tried._replace(end=tried.end._replace(u=u), error=doubt)
        accepted, lost, learnt = control.decide(memory, tried)

        taken = go & accepted
        status = jnp.where(go & lost, np.int32(Status.LOST), status)
        if len(cursors):
            rate = jnp.where(h > calendar.rounding, 1 / jnp.where(h > calendar.rounding, h, 1), 0)
            buffer = buffer.write(StoredStep(interval.year, arrival, rate, curve).row(), taken)
            overflowed = taken & ~buffer.holds(reading.cursors).all()
            status = jnp.where(overflowed, np.int32(Status.OVERFLOWED), status)
        if equations.traits.varying:
            ahead = equations.delays_at(t + h, end.u, interval.conditions) < -calendar.blur(t + h)
            status = jnp.where(taken & ahead.any(), np.int32(Status.NEGATIVE_DELAY), status)
            taken &= status == Status.SOUND
        stayed = position._replace(
            point=start,
            stale=stale & ~go,
            memory=choose(go, learnt, memory),
            status=status,
            sides=sides,
            drained=jnp.where(go, drained, position.drained),
        )
        moved = stayed._replace(
            phase=arrival,
            at_break=lands,
            point=end,
            cursors=onward,
            drained=left_drained,
            path=path,
        )
        corner = lands | (phase == interval.start)
        if self._cuts:
            moved, corner = moved._replace(stale=tried.cut), corner | tried.cut | stale
        if gone is not None:
            dip = self.noise.dip(bridge, h, start.y) if self.noise and bridge else 0.0
            moved = self._with_losses(moved, t + h, dip)
        when = (taken, corner, t, h, interval.conditions)
        step = Step(*when, start, end, curve, h * mean, lax.stop_gradient(error), drained, bridge)
        return choose(taken, moved, stayed), buffer, step

    def _with_losses(self, position: Position, t: Array, dip: Any = 0.0) -> Position:
        """With every state that is, or has been, at its `extinct_below` set to 0."""
        equations, point = self.equations, position.point
        falls = equations.natural(point.u, floor=False) <= equations.floors * jnp.exp(dip + 1e-9)
        falls &= jnp.isinf(position.lost)
        lost = jnp.where(falls, lax.stop_gradient(t), position.lost)
        point = point._replace(u=equations.without(jnp.isfinite(lost), point.u))
        return position._replace(point=point, lost=lost, stale=position.stale | falls.any())

    def _cross_break(self, position: Position) -> Position:
        interval, fires = self.calendar.following(position.interval)
        t, u = self.calendar.time(interval.year, interval.start), position.point.u
        for index, due in enumerate(fires):
            u = self.equations.pulse(index, due, t, u, interval.conditions)
        point = position.point._replace(u=u)
        position = Position(
            interval, interval.start, jnp.bool(False), point, jnp.bool(True), *position[5:]
        )
        return self._with_losses(position, t) if fires and position.lost is not None else position


def _field(past: Past, sides: Sides, alive: Any) -> Field:
    """Unless `alive` is None, only those states change."""

    def field(fraction: Array, u: Array, reading: Reading) -> tuple[Array, Array, Reading]:
        equations = past.equations
        if equations.traits.thresholds:
            moment, reading = _moment(past, fraction, u, reading.cursors)
            slope, y = moment.slope(u, sides), equations.natural(u)
        else:
            then, reading = past.at(fraction, u, reading.cursors)
            slope, y = equations.slope(past.time(fraction), u, then, past.interval.conditions)
        return slope if alive is None else jnp.where(alive, slope, 0), y, reading

    return field


def _moment(past: Past, fraction: Array, u: Array, cursors: Array) -> tuple[Moment, Reading]:
    if past.equations.traits.thresholds_look_back:
        speed = 1 / jnp.where(past.size > 0, past.size, 1)
        then, trend, reading = jax.jvp(
            lambda x: past.at(x, u, cursors), (fraction,), (speed,), has_aux=True
        )
    else:
        then, reading = past.at(fraction, u, cursors)
        trend = jnp.zeros_like(then)
    return Moment(
        past.equations, past.time(fraction), then, trend, past.interval.conditions
    ), reading


def _renewed(
    past: Past, start: Point, sides: Sides, stale: Array, reading: Reading, alive: Any
) -> tuple[Point, Sides]:
    u, zero = start.u, jnp.zeros_like(past.size)
    if past.equations.traits.thresholds:
        slid = (sides.sliding != 0).any(axis=0) & ~stale
        moment, _ = _moment(past, zero, u, reading.cursors)
        u, sides = moment.choose(u, slid, past.size, past.calendar.blur(moment.time))
    slope, y, _ = _field(past, sides, alive)(zero, u, reading)
    return Point(u, y, slope), sides


def _margins(past: Past, sides: Sides, curve: Polynomial, cursors: Array, alive: Any) -> Any:
    """From a position in the step, to numbers that fall below 0 where it must be cut short."""
    equations = past.equations

    def margins(position: Array) -> Array:
        u, found = curve.at(position), []
        if equations.traits.thresholds:
            then = jnp.zeros((len(cursors), len(u)), u.dtype)
            if equations.traits.thresholds_look_back:
                then = past.at(position, u, cursors)[0]
            moment = Moment(equations, past.time(position), then, then, past.interval.conditions)
            found.append(moment.margins(u, sides))
        if equations.traits.varying:
            found.append(past.margins(position, u))
        if alive is not None:
            above = u - equations.coordinates(jnp.maximum(equations.floors, 0))
            found.append(jnp.where(alive & (equations.floors > 0), above, 1))
        return jnp.concatenate(found)

    return margins


def _part(
    equations: Equations, curve: Polynomial, share: Array, h: Array
) -> tuple[Point, Polynomial, Array]:
    """The end, the polynomial and the mean of `y`, for the first `share` of a step."""
    u, part = curve.at(share), curve.until(share)
    end = Point(u, equations.natural(u), curve.slope(share) / jnp.where(h > 0, h, 1))
    mean = sum(
        weight * equations.natural(part.at(x)) for x, weight in np.transpose(_GAUSS).tolist()
    )
    return end, part, jnp.asarray(mean)
