"""What the delays show during one step."""

from typing import NamedTuple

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
    """For a step of this `size` from `phase`, where the states have this `slope`."""

    equations: Equations
    calendar: Calendar
    buffer: Buffer
    interval: Interval
    phase: Array
    size: Array
    slope: Array

    def at(self, fraction: Array, u: Array, cursors: Array) -> tuple[Array, Reading]:
        """The states one of each delay before `fraction` of the step, where they are now `u`."""
        equations, delays = self.equations, self.equations.delays
        none = jnp.zeros((len(delays), len(u)), u.dtype)
        if not len(delays):
            return none, Reading(cursors, none)
        moments, short = fraction * self.size - delays, self._is_short(delays)
        find = jax.vmap(self._find, (None, 0, 0, 0))
        cursors, steps, positions, early = find(fraction, delays, self.interval.after_jump, cursors)
        stored = jax.vmap(Polynomial.at)(steps.curve, jnp.where(early | short, 0, positions))

        def extrapolated() -> tuple[Array, Array]:
            change = jax.vmap(self._change)(delays, steps, positions)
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
        delays = self.equations.delays[:, None]
        short = self._is_short(delays) & (self.size > 0)
        actual = curve.change(1, 1 - delays / jnp.where(short, self.size, 1))
        return jnp.where(short, jnp.abs(actual - reading.extrapolated), 0).max(axis=0, initial=0)

    def _is_short(self, delay: Array) -> Array:
        return (delay < 0.999 * self.size) | (delay <= 4 * self.calendar.rounding)

    def _find(
        self, fraction: Array, delay: Array, after_jump: Array, cursor: Array
    ) -> tuple[Array, StoredStep, Array, Array]:
        """The delay's new cursor, the step to read, the position in it, and if it is before 0."""
        equations, calendar, buffer, interval, phase, size, _ = self
        # Lean into the step, so that its ends see the side of a jump that its middle sees.
        # A step of length 0 has no inside, and goes by the order of the breaks.
        side = jnp.where(size > 2 * calendar.rounding, 1 - 2 * fraction, 2 * after_jump - 1)
        short, moment = self._is_short(delay), fraction * size - delay
        sought = jnp.where(short, -delay - calendar.rounding, moment + side * calendar.rounding)

        def since(year: Array, end: Array) -> Array:
            return calendar.time(interval.year - year, phase - end)

        cursor = buffer.find(cursor, lambda *end: lax.stop_gradient(since(*end) + sought) >= 0)
        step = buffer.read(jnp.where(short, buffer.head - 1, cursor), len(equations.logged))
        position = 1 + (since(step.year, step.end) + moment) * step.rate
        return cursor, step, position, ~short & (calendar.time(interval.year, phase) + sought < 0)

    def _change(self, delay: Array, last: StoredStep, position: Array) -> Array:
        """A short delay looks into this very step, so the `last` one is extrapolated.

        Doing so for the change, and not the state, keeps the order, and makes a delay of 0 none.
        """
        # Rounding would swamp the polynomial of a far shorter step.
        usable = (last.rate > 0) & (last.rate * self.size < jnp.finfo(delay.dtype).eps ** -0.25)
        usable &= self._is_short(delay)
        then, span = (jnp.where(usable, x, 0) for x in (position, delay * last.rate))
        return jnp.where(usable, last.curve.change(then + span, then), -delay * self.slope)
