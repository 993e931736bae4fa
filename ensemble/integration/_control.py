"""The two ways to choose a step: fixed, or by its error. Neither knows how a step is taken."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._calendar import Calendar, Interval
from ._equations import Equations, choose, log_floor, smallest
from ._methods import Point
from ._noise import levels_below

_SAFETY = 0.85  # the share of the ideal step that is tried
_FULL_MOTION = 0.1  # a state that moves less in a step is allowed less error
_FILLING_STEP = 1e-3  # see `ErrorControl._while_filling`


class Resolution(NamedTuple):
    """How finely a member is run."""

    step: Array  # the fixed step; under error control, a usual one
    longest: Array  # that error control may take
    splits: Array  # divides both, and the tolerance by its fourth power
    span: Array | None = None  # for which noise is drawn at a time, if that is not the year


class Tried(NamedTuple):
    """A step that awaits its decision."""

    phase: Array
    size: Array
    lands: Array  # on a break
    start: Point
    end: Point
    error: Array
    cut: Array  # only a part of it will be kept
    drained: Array  # as in `Position`
    interval: Interval


class Decision(NamedTuple):
    accepted: Array
    lost: Array  # no step will do
    memory: Any


class FixedStep:
    """Equal steps in each interval. Its memory is how many of them have been taken.

    With `halving`, their number is a power of two.
    """

    def __init__(self, calendar: Calendar, resolution: Resolution, halving: bool = False) -> None:
        self._rounding, self._resolution, self._halving = calendar.rounding, resolution, halving

    def start(self, u: Array) -> Array:
        return jnp.int32(0)

    def propose(
        self, taken: Array, interval: Interval, phase: Array, stop: Array, delays: Array
    ) -> Array:
        """The phase at which the next step ends."""
        length, steps = self.division(interval)
        last = ~jnp.isinf(interval.end) & (taken + 1 >= steps)
        return jnp.where(last, interval.end, interval.start + (taken + 1) * (length / steps))

    def division(self, interval: Interval) -> tuple[Array, Array]:
        """A span, and the steps that it takes: the whole interval, if that has an end."""
        step, splits = self._resolution.step, self._resolution.splits
        length = jnp.where(jnp.isinf(interval.end), step, interval.end - interval.start)
        whole = jnp.maximum(jnp.ceil(lax.stop_gradient(length / step) * (1 - 1e-6)), 1)
        if self._halving:
            most = jnp.minimum(whole, 2**19).astype(np.int32)
            whole = (1 << levels_below(2 * most - 1)).astype(step.dtype)
        return length, jnp.where(length > self._rounding, whole * splits, 1)

    def allowed(self, taken: Array, u: Array, drained: Array) -> Array:
        return jnp.zeros_like(u)

    def decide(self, taken: Array, tried: Tried) -> Decision:
        sound = ~jnp.isnan(tried.end.u).any()
        following = jnp.where(tried.lands, 0, taken + 1)
        return Decision(sound, ~sound, jnp.where(tried.cut, taken, following))


class Memory(NamedTuple):
    """What error control remembers. From `motion` on, there is an entry for each state."""

    wish: Array  # the next step's length, if nothing is in its way
    ideal: Array  # the length at which the last step would have met the tolerance exactly
    motion: Array  # how far the state has moved in a step of late, relative to its size
    largest: Array  # size so far
    filling: Array  # it has been 0. Since then a population has not fallen, or another is tiny.


class ErrorControl:
    """Steps as long as the tolerance allows.

    A state's error is judged against its size, or against how far it moves if that is less. So a
    small cycle is followed as closely as a large one, and a state that comes to rest lies still.
    """

    def __init__(
        self,
        equations: Equations,
        calendar: Calendar,
        resolution: Resolution,
        tolerance: float,
        order: int,
    ) -> None:
        self._equations, self._calendar, self._order = equations, calendar, order
        self._step, longest, splits, _ = lax.stop_gradient(resolution)
        splits = splits.astype(self._step.dtype)
        self._longest, self._tolerance = longest / splits, tolerance / splits**4
        self._splits = splits
        self._eps = jnp.finfo(splits.dtype).eps

    def start(self, u: Array) -> Memory:
        u = lax.stop_gradient(u)
        return Memory(self._step / 4, 0 * self._step, jnp.zeros_like(u), jnp.zeros_like(u), u == 0)

    def propose(
        self, memory: Memory, interval: Interval, phase: Array, stop: Array, delays: Array
    ) -> Array:
        """The phase at which the next step ends: at `stop` or the interval's end at the latest."""
        now, delays = lax.stop_gradient((self._calendar.time(interval.year, phase), delays))
        # At rest nothing else would stop the steps from growing without end.
        wish = jnp.minimum(memory.wish, jnp.maximum(8 * self._step, now / 32))
        wish = jnp.minimum(wish, self._longest)
        # A step beyond a delay must extrapolate, which pays only if it goes well beyond.
        wish = jnp.where(wish < 2 * delays, delays, wish).min(initial=jnp.inf).clip(max=wish)
        wish = jnp.maximum(wish, self._shortest(phase))
        end = jnp.minimum(interval.end, stop)
        left = lax.stop_gradient(end - phase)
        return jnp.where(left <= wish * 1.0001, end, phase + jnp.minimum(wish, left / 2))

    def drift(self, memory: Memory, start: Point, h: Array) -> Array:
        """0, with the derivative that a step's length needs to end at the same point of a cycle.

        A change of period moves the n-th peak n times as far. Unless the steps move with it, the
        slope of their error swamps that of the probes. This fades out as the motion does.
        """
        u, slope, h = lax.stop_gradient((start.u, start.slope, h))
        size = jnp.maximum(memory.largest, jnp.maximum(jnp.abs(u), h * jnp.abs(slope)))
        size = jnp.where(memory.filling | (size == 0), jnp.inf, size)
        size = jnp.where(self._equations.logged, 1, size)
        motion = h * slope / size
        ahead = ((start.u - u) / size * motion).sum() / ((motion**2).sum() + _FULL_MOTION**2)
        return -h * ahead

    def allowed(self, memory: Memory, u: Array, drained: Array) -> Array:
        """The most error that the tolerance may allow in a step from `u`."""
        u = lax.stop_gradient(u)
        size = self._size(memory, jnp.abs(u), drained)
        size = jnp.maximum(size, jnp.where(memory.filling, self._seed(memory), 0))
        return self._tolerance * size + self._rounding(u)

    def decide(self, memory: Memory, tried: Tried) -> Decision:
        logged = self._equations.logged
        phase, h, _, start, end, error, _, drained, _ = lax.stop_gradient(tried)
        reach, change = jnp.maximum(jnp.abs(start.u), jnp.abs(end.u)), jnp.abs(end.u - start.u)
        size = self._size(memory, reach, drained)
        # At a corner in the equations the steps must shrink, and their motion with them.
        fading = 0.5 if self._equations.traits.smooth else 0.95
        moved = jnp.maximum(change, h * jnp.abs(end.slope)) / size
        motion = jnp.maximum(moved, fading * memory.motion)
        share = jnp.where(memory.filling, 1, jnp.minimum(motion / _FULL_MOTION, 1))
        loosest = self._tolerance * size + self._rounding(reach)
        allowed = self._tolerance * size * share + self._rounding(reach)
        # Plain growth is exact in logs at any step, but its mean is not.
        present = logged & (end.u > log_floor(h.dtype))
        growth = jnp.where(present, change / 30, 0).max() ** 5 / self._tolerance
        excesses, filling = error / allowed, memory.filling & (reach < size)
        if (self._equations.positive & ~logged).any():
            as_usual = (excesses, filling)
            excesses, filling = lax.cond(
                memory.filling.any(),
                lambda: self._while_filling(memory, tried, *as_usual),
                lambda: as_usual,
            )
        excess = jnp.maximum(excesses.max(), growth)

        cornered = h <= 2 * self._shortest(phase)
        # A jump that is stumbled over may find a state at 0, beside which any error is large.
        loosest += jnp.where(logged, 0, self._eps**0.66 * jnp.maximum(memory.largest, reach).max())
        accepted = (excess <= 1) | (cornered & (error <= loosest).all() & jnp.isfinite(excess))
        # The step that would just have done. If that is shrinking, expect it to go on (Gustafsson).
        ideal = h * jnp.exp(jnp.log(jnp.maximum(excess, 1e-4)) * (-1 / self._order))
        trend = jnp.where(
            accepted & (ideal < memory.ideal), jnp.maximum(ideal / memory.ideal, 0.5), 1
        )
        wish = _SAFETY * ideal * trend
        wish = jnp.where(wish > h / 5, jnp.minimum(wish, 3 * h), h / 5)
        # A step that a break cut short says little about the next.
        wish = jnp.where(accepted & tried.lands, jnp.maximum(wish, memory.wish), wish)
        largest = jnp.maximum(memory.largest, jnp.abs(end.y))
        filling |= end.u == 0
        learnt = choose(
            accepted, Memory(wish, ideal, motion, largest, filling), memory._replace(wish=wish)
        )
        return Decision(accepted, cornered & ~accepted, learnt)

    def _size(self, memory: Memory, reach: Array, drained: Array) -> Array:
        """What each state's error is relative to. A state at or near 0 needs a floor."""
        equations = self._equations
        floor = np.where(equations.positive, 0, 1e-2).astype(reach.dtype) * memory.largest
        if equations.empties.any():
            floor += 1e-3 * drained
        seed = jnp.where(memory.filling & ~equations.positive, self._seed(memory), 0)
        floor = jnp.maximum(floor, seed) + smallest(reach.dtype)
        return jnp.where(equations.logged, 1, jnp.maximum(reach, floor))

    def _while_filling(
        self, memory: Memory, tried: Tried, excesses: Array, filling: Array
    ) -> tuple[Array, Array]:
        """The states' `excesses` of error and whether each is `filling`, set right for populations.

        No step is short enough to give a population's first trace to its own digits. So while it
        fills from 0, it may not ask for less than a small share of a usual step, of the interval
        and of the time so far. That share shrinks in a finer run.
        """
        tried, fills = lax.stop_gradient(tried), self._equations.positive & ~self._equations.logged
        interval, h, before, after = tried.interval, tried.size, tried.start.u, tried.end.u
        so_far = lax.stop_gradient(self._calendar.time(interval.year, tried.phase))
        so_far = jnp.maximum(so_far, self._eps**0.5 * self._step)
        scale = jnp.minimum(jnp.minimum(self._step, so_far), interval.end - interval.start)
        most = (_SAFETY * h * self._splits**2 / (_FILLING_STEP * scale)) ** self._order
        excesses = jnp.where(fills & memory.filling & (excesses > most), most, excesses)
        # A slight fall in a short step may be no more than the rounding of its inflow.
        is_long = 4 * h * self._splits > self._step
        has_fallen = (after < memory.largest / 2) | ((after < before) & is_long)
        return excesses, jnp.where(fills, memory.filling & ~has_fallen, filling)

    def _seed(self, memory: Memory) -> Array:
        """A size that is next to nothing beside the largest state's."""
        largest = memory.largest.max()
        return self._tolerance**2 * (self._tolerance * jnp.where(largest > 0, largest, 1))

    def _rounding(self, u: Array) -> Array:
        size = jnp.maximum(jnp.abs(u), self._equations.logged.astype(u.dtype))
        return 2 * self._eps * size + smallest(u.dtype)

    def _shortest(self, phase: Array) -> Array:
        """The shortest step that the clock can count."""
        return 2 * self._eps * jnp.maximum(lax.stop_gradient(phase), self._step)
