"""What the delays show during one step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._buffer import Buffer, StoredStep
from ._calendar import Calendar, Interval
from ._equations import Equations
from ._polynomial import Polynomial


class Reading(NamedTuple):
    """What one stage of a step hands to the next, for each delay."""

    cursors: Array
    extrapolated: Array  # the change in `u` over a delay that is shorter than the step


class Past(NamedTuple):
    """For a step of this `size` from `phase`, where the states have this `slope`.

    A delay that varies stays `within` the two breaks around the time that it showed at the start.
    It extrapolates beyond them, and the step is then cut short where it got there.
    """

    equations: Equations
    calendar: Calendar
    buffer: Buffer
    interval: Interval
    phase: Array
    size: Array
    slope: Array
    within: Any = None  # (2, delay)

    def time(self, fraction: Any) -> Array:
        return self.calendar.time(self.interval.year, self.phase) + fraction * self.size

    def delays(self, fraction: Any, u: Array) -> Array:
        delays = self.equations.delays_at(self.time(fraction), u, self.interval.conditions)
        return jnp.where(delays < 0, 0, delays) if self.equations.traits.varying else delays

    def bounded(self, u: Array) -> "Past":
        """With `within`, for a step from `u`."""
        if not self.equations.traits.varying:
            return self
        now = self.time(0)
        last, following = self.calendar.around(now - self.delays(0, u))
        passed = following <= now + self.calendar.blur(now)
        return self._replace(within=jnp.stack([last, jnp.where(passed, following, jnp.inf)]))

    def margins(self, fraction: Array, u: Array) -> Array:
        """Each is below 0 where a delay has left what it is `within`."""
        shown = self.time(fraction) - self.delays(fraction, u)
        room = jnp.minimum(shown - self.within[0], self.within[1] - shown)
        return room + self.calendar.blur(self.time(1))

    def at(self, fraction: Array, u: Array, cursors: Array) -> tuple[Array, Reading]:
        """The states one of each delay before `fraction` of the step, where they are now `u`."""
        equations, delays = self.equations, self.delays(fraction, u)
        none = jnp.zeros((len(delays), len(u)), u.dtype)
        if not len(delays):
            return none, Reading(cursors, none)
        moments, short = fraction * self.size - delays, self._is_short(delays)
        find, after_jump = jax.vmap(self._find, (None, 0, 0, 0, 0, -1)), self.interval.after_jump
        cursors, steps, positions, early = find(
            fraction, delays, short, after_jump, cursors, self.within
        )
        stored = jax.vmap(Polynomial.at)(steps.curve, jnp.where(early | short, 0, positions))

        def extrapolated() -> tuple[Array, Array]:
            change = jax.vmap(self._change)(delays, short, steps, positions)
            return jnp.where(short[:, None], u + change, stored), change

        then, change = lax.cond(short.any(), extrapolated, lambda: (stored, none))
        then = equations.natural(then)
        # A polynomial can dip below 0 where a population does not.
        then = jnp.where(equations.positive & ~equations.logged & (then < 0), 0, then)
        now = self.calendar.time(self.interval.year, self.phase)
        before = jax.vmap(equations.history)(jnp.where(early, now + moments, 0))
        return jnp.where(early[:, None], before, then), Reading(cursors, change)

    def error(self, reading: Reading, curve: Polynomial) -> Array:
        """By how much the step's own `curve` shows its last `reading` to have been off."""
        delays = self.delays(1, curve.at(1))
        delays, short = delays[:, None], self._is_short(delays)[:, None] & (self.size > 0)
        actual = curve.change(1, 1 - delays / jnp.where(short, self.size, 1))
        return jnp.where(short, jnp.abs(actual - reading.extrapolated), 0).max(axis=0, initial=0)

    def _is_short(self, delays: Array) -> Array:
        short = (delays < 0.999 * self.size) | (delays <= 4 * self.calendar.rounding)
        return short if self.within is None else short & jnp.isinf(self.within[1])

    def _find(
        self,
        fraction: Array,
        delay: Array,
        short: Array,
        after_jump: Array,
        cursor: Array,
        within: Any,
    ) -> tuple[Array, StoredStep, Array, Array]:
        """The delay's new cursor, the step to read, the position in it, and if it is before 0."""
        equations, calendar, buffer, interval, phase, size, *_ = self
        # Lean into the step, so that its ends see the side of a jump that its middle sees.
        # A step of length 0 has no inside, and goes by the order of the breaks.
        side = jnp.where(size > 2 * calendar.rounding, 1 - 2 * fraction, 2 * after_jump - 1)
        moment = fraction * size - delay
        sought = jnp.where(short, -delay - calendar.rounding, moment + side * calendar.rounding)

        def since(year: Array, end: Array) -> Array:
            return calendar.time(interval.year - year, phase - end)

        def is_over(year: Array, end: Array) -> Array:
            return lax.stop_gradient(since(year, end) + sought) >= 0

        if within is None:
            cursor = buffer.find(cursor, is_over)
        else:
            now, blur = self.time(0), calendar.blur(self.time(0))
            sought = jnp.clip(sought, within[0] - now + blur, within[1] - now - blur)
            cursor = buffer.rewind(cursor, is_over)
            cursor = jnp.where(buffer.holds(cursor), buffer.find(cursor, is_over), cursor)
        step = buffer.read(jnp.where(short, buffer.head - 1, cursor), len(equations.logged))
        position = 1 + (since(step.year, step.end) + moment) * step.rate
        return cursor, step, position, ~short & (calendar.time(interval.year, phase) + sought < 0)

    def _change(self, delay: Array, short: Array, last: StoredStep, position: Array) -> Array:
        """A short delay looks into this very step, so the `last` one is extrapolated.

        Doing so for the change, and not the state, keeps the order, and makes a delay of 0 none.
        """
        # Rounding would swamp the polynomial of a far shorter step.
        usable = (last.rate > 0) & (last.rate * self.size < jnp.finfo(delay.dtype).eps ** -0.25)
        usable &= short
        then, span = (jnp.where(usable, x, 0) for x in (position, delay * last.rate))
        return jnp.where(usable, last.curve.change(then + span, then), -delay * self.slope)
