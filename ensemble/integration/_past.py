"""What the delays show during one step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._buffer import Buffer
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
        delays = self.equations.delays
        if not len(delays):
            none = jnp.zeros((0, len(u)), u.dtype)
            return none, Reading(cursors, none)
        each = jax.vmap(self._one_delay, (None, None, 0, 0, 0))
        return each(fraction, u, delays, self.interval.after_jump, cursors)

    def error(self, reading: Reading, curve: Polynomial) -> Array:
        """By how much the step's own `curve` shows its last `reading` to have been off."""
        delays = self.equations.delays[:, None]
        short = self._is_short(delays) & (self.size > 0)
        actual = curve.change(1, 1 - delays / jnp.where(short, self.size, 1))
        return jnp.where(short, jnp.abs(actual - reading.extrapolated), 0).max(axis=0, initial=0)

    def _is_short(self, delay: Array) -> Array:
        return (delay < 0.999 * self.size) | (delay <= 4 * self.calendar.rounding)

    def _one_delay(
        self, fraction: Array, u: Array, delay: Array, after_jump: Array, cursor: Array
    ) -> tuple[Array, Reading]:
        equations, calendar, buffer, interval, phase, size, slope = self
        # Lean into the step, so that its ends see the side of a jump that its middle sees.
        # A step of length 0 has no inside, and goes by the order of the breaks.
        side = jnp.where(size > 2 * calendar.rounding, 1 - 2 * fraction, 2 * after_jump - 1)
        short, moment = self._is_short(delay), fraction * size - delay
        sought = jnp.where(short, -delay - calendar.rounding, moment + side * calendar.rounding)

        def since(year: Array, end: Array) -> Array:
            return calendar.time(interval.year - year, phase - end)

        cursor = buffer.find(cursor, lambda *end: lax.stop_gradient(since(*end) + sought) >= 0)
        step = buffer.read(jnp.where(short, buffer.head - 1, cursor), len(u))
        now = calendar.time(interval.year, phase)
        early = ~short & (now + sought < 0)
        position = 1 + (since(step.year, step.end) + moment) * step.rate

        # A short delay looks into this very step, so the last one is extrapolated. Doing so for
        # the change, and not the state, keeps the order, and makes a delay of 0 no delay at all.
        # Rounding would swamp the polynomial of a far shorter step.
        usable = (step.rate > 0) & (step.rate * size < jnp.finfo(size.dtype).eps ** -0.25)
        position = jnp.where(early | (short & ~usable), 0, position)
        later = position + jnp.where(short & usable, delay * step.rate, 0)
        change = jnp.where(usable, step.curve.change(later, position), -delay * slope)

        then = equations.natural(jnp.where(short, u + change, step.curve.at(position)))
        # A polynomial can dip below 0 where a population does not.
        then = jnp.where(equations.positive & ~equations.logged & (then < 0), 0, then)
        before = equations.history(jnp.where(early, now + moment, 0))
        return jnp.where(early, before, then), Reading(cursor, change)
