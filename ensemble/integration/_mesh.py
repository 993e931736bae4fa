"""Where the steps fall.

A step that straddles a corner of the solution loses its order. Corners arise at time 0, at the
edges of seasons and at pulses, and each delay echoes them a few times before they smooth out. So
time is cut into intervals at those *breaks*, and each interval into equal steps. A seasonal model
repeats one year's intervals for ever; any other ends in an interval without end.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition._model import Model
from ._equations import Equations, State

_ENDLESS = 2**30


class Clock(NamedTuple):
    """A time as whole numbers, so that it never drifts, even in single precision."""

    year: Array
    interval: Array
    step: Array


class Break(NamedTuple):
    source: int  # 0 for time 0, then 1 + the index in `Model.timings`
    echoes: tuple[int, ...]  # the delays that carried it here
    jump: bool  # whether the state itself jumps at the source


def breaks(model: Model) -> list[Break]:
    """Every break of the model, sources first."""
    sudden = [model.history is not None, *[False] * 2 * len(model.seasons)]
    sudden += [True] * len(model.pulses)
    # Each echo is one derivative smoother. A jump in the fourth costs the method nothing.
    return [
        Break(source, echoes, jump)
        for depth in range(4)
        for source, jump in enumerate(sudden)
        if depth <= 2 + jump
        for echoes in itertools.combinations_with_replacement(range(len(model.delays)), depth)
    ]


def jumps(model: Model) -> bool:
    """Whether an output may jump after time 0, which can put a main peak right beside a trough."""
    return bool(model.pulses or (model.seasons and model.derived))


def group_for(model: Model) -> int:
    """The `group` that lets a long run look for peaks several steps at a time, jumps or no."""
    return 4 if jumps(model) else 1


def steps_within(model: Model, span: float, step: float, year: float) -> int:
    """No `span` of time holds more steps than this, before they are split."""
    years = int(span / year) + 1 if model.seasonal else 1
    return int(np.ceil(span / step)) + len(breaks(model)) * years + 1


def row(table: Array, index: Array) -> Array:
    """For each member, its own row of `table`."""
    if len(table) == 1:
        return table[0]
    index = jnp.expand_dims(index, tuple(range(table.ndim - 1)))
    return jnp.take_along_axis(table, index, axis=0, mode="promise_in_bounds")[0]


class EvenMesh:
    """Steps of one size, for a member whose breaks all fall between two of them."""

    group = 1

    def __init__(self, size: Array) -> None:
        self.longest_step = size
        self.valid, self.settled_from = size > 0, jnp.zeros_like(size)
        self.rounding = jnp.zeros_like(size)

    def time(self, clock: Clock) -> Array:
        return clock.step * self.longest_step

    def step_size(self, clock: Clock) -> Array:
        return self.longest_step

    def in_season(self, clock: Clock) -> State:
        return []

    def pulses_due(self, clock: Clock) -> list[Array]:
        return []

    def tick(self, clock: Clock) -> Clock:
        return clock._replace(step=clock.step + 1)


class Mesh:
    """Steps of at most `step`, each then cut in `splits`. Tables have a row for each interval.

    Each interval holds a whole number of groups of `group` steps.
    """

    def __init__(self, equations: Equations, step: Array, splits: Array, group: int = 1) -> None:
        model, self.group = equations.model, group
        self.seasonal, self.year = model.seasonal, equations.year
        self.longest_step = step / splits
        self._breaks = breaks(model)
        sources = [jnp.zeros_like(step), *equations.timings]
        times = jnp.stack(sources)[np.array([b.source for b in self._breaks])]
        for d, delay in enumerate(equations.delays):
            times += np.array([[b.echoes.count(d)] for b in self._breaks], step.dtype) * delay
        # Times closer than this are the same but for rounding.
        span = lax.stop_gradient(jnp.maximum(times.max(axis=0), self.year * self.seasonal))
        self.rounding = 8 * jnp.finfo(step.dtype).eps * jnp.maximum(span, step)
        self._first_year, phases = self._within_year(times)

        # Breaks that coincide keep their order and a step of length 0, which carries the gradient.
        number = np.arange(len(phases), dtype=np.int32)[:, None]
        ties = (phases[:, None] == phases) & (number[:, None] < number)
        self._rank = ((phases[:, None] < phases) | ties).sum(axis=0, dtype=np.int32)
        # Not by sorting, which cannot go inside one kernel.
        self.start = jnp.where(self._rank[:, None] == number, phases[:, None], 0).sum(axis=0)
        end = self.year if self.seasonal else self.start[-1] + step
        length = jnp.diff(self.start, axis=0, append=end[None])
        whole = jnp.ceil(lax.stop_gradient(length / (group * step)) * (1 - 1e-6)).astype(np.int32)
        self.steps = group * jnp.where(length > self.rounding, jnp.maximum(whole, 1) * splits, 1)
        self.size = length / self.steps
        if not self.seasonal:
            self.steps = jnp.concatenate([self.steps[:-1], jnp.full_like(splits, _ENDLESS)[None]])
            self.size = jnp.concatenate([self.size[:-1], self.longest_step[None]])
        self.first = jnp.cumsum(self.steps, axis=0, dtype=np.int32) - self.steps
        self.seasons = [self._season(times, 1 + 2 * i) for i in range(len(model.seasons))]
        self._pulses = list(enumerate(model.pulses, start=1 + 2 * len(model.seasons)))
        self.after_jump = [self._after_jump(d) for d in range(len(model.delays))]
        # The last time at which the equations change for good.
        self.settled_from = jnp.stack([sources[0], *(sources[i] for i, _ in self._pulses)]).max(0)
        self.valid = jnp.isfinite(times).all(axis=0) & (times >= 0).all(axis=0) & (self.year > 0)

    def time(self, clock: Clock, fraction: float = 0.0) -> Array:
        phase = self.phase(clock, fraction)
        return clock.year * self.year + phase if self.seasonal else phase

    def phase(self, clock: Clock, fraction: float) -> Array:
        return row(self.start, clock.interval) + (clock.step + fraction) * self.step_size(clock)

    def step_size(self, clock: Clock) -> Array:
        return row(self.size, clock.interval)

    def in_season(self, clock: Clock) -> State:
        return [row(season, clock.interval) for season in self.seasons]

    def pulses_due(self, clock: Clock) -> list[Array]:
        """For each pulse, whether it fires at the start of this step."""
        return [
            (clock.interval == self._rank[i])
            & (clock.step == 0)
            & (jnp.equal if pulse.once else jnp.greater_equal)(clock.year, self._first_year[i])
            for i, pulse in self._pulses
        ]

    def tick(self, clock: Clock) -> Clock:
        ends = clock.step + 1 >= row(self.steps, clock.interval)
        interval = clock.interval + ends
        new_year = interval == len(self.start)
        return Clock(
            clock.year + new_year,
            jnp.where(new_year, 0, interval),
            jnp.where(ends, 0, clock.step + 1),
        )

    def look_back(
        self, clock: Clock, fraction: float, delay: Array, lean: Array
    ) -> tuple[Array, Array, Array]:
        """Find the moment one `delay` before `fraction` of this step.

        Returns how many steps ago it was, its position in that step, and whether it came before
        time 0. A moment that falls on a break goes to the side that `lean` points to.
        """
        if not self.seasonal:
            # Far into the last interval all steps look alike, and small numbers keep their digits.
            enough = (lax.stop_gradient(delay) / self.size[-1]).astype(np.int32) + 2
            last = clock.interval == len(self.start) - 1
            clock = clock._replace(
                step=jnp.where(last, jnp.minimum(clock.step, enough), clock.step)
            )
        phase = self.phase(clock, fraction) - delay
        now = row(self.first, clock.interval) + clock.step
        early = phase + lean < 0
        if self.seasonal:
            years = jnp.floor(lax.stop_gradient((phase + lean) / self.year))
            phase -= years * self.year
            now -= years.astype(np.int32) * (self.first[-1] + self.steps[-1])
            early = clock.year + years < 0
        interval = (self.start[1:] <= phase + lean).sum(axis=0, dtype=np.int32)
        size = row(self.size, interval)
        size = jnp.where(size > 0, size, 1)
        position = (phase - row(self.start, interval)) / size
        step = jnp.floor(lax.stop_gradient(position + lean / size)).astype(np.int32)
        step = jnp.clip(step, 0, row(self.steps, interval) - 1)
        return now - row(self.first, interval) - step, position - step, early

    def _within_year(self, times: Array) -> tuple[Array, Array]:
        if not self.seasonal:
            return jnp.zeros(times.shape, np.int32), times
        years = jnp.floor(lax.stop_gradient((times + self.rounding) / self.year))
        phases = times - years * self.year
        return years.astype(np.int32), phases - lax.stop_gradient(jnp.minimum(phases, 0))

    def _season(self, times: Array, opening: int) -> Array:
        """1 in the intervals between the break numbered `opening` and the next, else 0."""
        interval = jnp.arange(len(times))[:, None]
        opens, closes = self._rank[opening], self._rank[opening + 1]
        begun, not_over = interval >= opens, interval < closes
        inside = jnp.where(opens < closes, begun & not_over, begun | not_over)
        all_year = times[opening + 1] - times[opening] >= self.year - self.rounding
        return (inside | all_year).astype(times.dtype)

    def _after_jump(self, delay: int) -> Array:
        """Whether each interval opens just as the delay echoes a jump.

        A step of length 0 has no inside, so this is what tells which side of the jump it sees.
        """
        interval = jnp.arange(len(self.start))[:, None]
        found = jnp.zeros(self.start.shape, bool)
        for index, candidate in enumerate(self._breaks):
            if candidate.jump and candidate.echoes == (delay,):
                since = self.start - row(self.start, self._rank[index])
                found |= (interval >= self._rank[index]) & (since <= self.rounding)
        return found
