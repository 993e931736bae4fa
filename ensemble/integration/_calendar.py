"""The times that steps must land on.

A step that straddles a corner of the solution loses its order. Corners arise at time 0, at the
edges of seasons and at pulses, and each delay echoes them a few times before they smooth out. So
time is cut into intervals at those *breaks*. A seasonal model repeats one year's intervals for
ever; any other ends in an interval without end. The times of a covariate cut intervals further.
The echoes of a delay that varies are not known beforehand: see `around`.

Time is kept as a year and a *phase* within it, so that seasons never drift, even in single
precision. A model without seasons stays in year 0.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model, traits
from ._equations import Equations, choose


class Break(NamedTuple):
    source: int  # 0 for time 0, then 1 + the index in `Model.timings`
    echoes: tuple[int, ...]  # the delays that carried it here
    jump: bool  # whether the state itself jumps at the source


class Interval(NamedTuple):
    year: Array
    start: Array  # a phase
    end: Array
    closed_by: Array  # the number of a break; after the last, the number of breaks
    conditions: Array  # the seasons and the covariates, as `Programs` lists them
    after_jump: Array  # for each delay, whether the interval opens just as it echoes a jump


def breaks(model: Model) -> list[Break]:
    """Every break of the model, sources first."""
    sudden = [model.history is not None, *[False] * 2 * len(model.seasons)]
    sudden += [True] * len(model.pulses)
    delays = 0 if traits(model).varying else len(model.delays)
    # Each echo is one derivative smoother. A jump in the fourth costs next to nothing.
    return [
        Break(source, echoes, jump)
        for depth in range(4)
        for source, jump in enumerate(sudden)
        if depth <= 2 + jump
        for echoes in itertools.combinations_with_replacement(range(delays), depth)
    ]


def steps_within(model: Model, span: float, step: float, year: float) -> int:
    """No `span` of time holds more fixed steps than this."""
    years = int(span / year) + 1 if model.seasonal else 1
    rows = sum(table.rows_within(span) for table in model.covariates.values())
    steps = int(np.ceil(span / step)) + len(breaks(model)) * years + rows + 1
    cuts = traits(model).thresholds or traits(model).varying or model.extinct_below
    return 2 * steps if cuts else steps


class Calendar:
    """`scale` is a usual step, by which rounding is judged if no break is later."""

    def __init__(self, equations: Equations, scale: Array) -> None:
        self._model = model = equations.model
        self._equations = equations
        self._yearly = model.seasonal or bool(model.noise)  # whose path is drawn year by year
        self._breaks, self.year = breaks(model), equations.year
        sources = jnp.concatenate([jnp.zeros(1, scale.dtype), equations.timings])
        echoes = [[b.echoes.count(d) for d in range(len(model.delays))] for b in self._breaks]
        self._times = times = jnp.stack([sources[b.source] for b in self._breaks]) + (
            np.array(echoes, scale.dtype) * equations.delays
        ).sum(axis=1)
        # Times closer than this are the same but for rounding.
        span = jnp.maximum(jnp.maximum(times.max(), self.year * self._yearly), scale)
        self.rounding = 8 * jnp.finfo(scale.dtype).eps * lax.stop_gradient(span)
        self._first_years, self._phases = jnp.zeros_like(times), times
        if self._yearly:
            self._first_years = jnp.floor(lax.stop_gradient((times + self.rounding) / self.year))
            phases = times - self._first_years * self.year
            self._phases = phases - lax.stop_gradient(jnp.minimum(phases, 0))
        self.has_breaks = len(self._breaks) > 1 or bool(
            model.covariates or model.noise
        )  # after time 0
        self._first_pulse = 1 + 2 * len(model.seasons)
        self.last_change = sources[self._first_pulse :].max(initial=0)  # of the equations, for good
        self.valid = jnp.isfinite(times).all() & (times >= 0).all() & (self.year > 0)

    def time(self, year: Array, phase: Array) -> Array:
        return year * self.year + phase if self._yearly else phase

    def before_start(self) -> Interval:
        """An interval of no length, which ends at time 0."""
        zero, no = jnp.zeros_like(self.year), jnp.zeros(len(self._model.delays), bool)
        return Interval(zero, zero, zero, jnp.int32(0), self._equations.first_conditions(), no)

    def around(self, times: Array) -> Array:
        """(2, time): the last break up to each time, and the first after it."""
        times, earlier = times[:, None], self._times
        later = earlier
        if self._yearly:
            earlier += jnp.floor(lax.stop_gradient((times - earlier) / self.year)) * self.year
            earlier, later = (
                jnp.where(times < 0, 0, earlier),
                jnp.where(times < 0, 0, earlier + self.year),
            )
        last = jnp.where(earlier <= times, earlier, -jnp.inf).max(axis=1)
        return jnp.stack([last, jnp.where(later > times, later, jnp.inf).min(axis=1)])

    def blur(self, time: Array) -> Array:
        """As `rounding`, for a whole time and not a phase."""
        return self.rounding + 8 * jnp.finfo(time.dtype).eps * lax.stop_gradient(jnp.abs(time))

    def following(self, last: Interval) -> tuple[Interval, list[Array]]:
        """The next interval, and whether each pulse fires as it opens."""
        interval, fires = self._after_break(last)
        if not self._model.covariates:
            return interval, fires
        # `closed_by` stays the number of the next break, while covariates end intervals before it.
        ends = jnp.append(self._phases, self.year if self._yearly else jnp.inf)
        cut, seasons = last.end < ends[last.closed_by], last.conditions[: len(self._model.seasons)]
        rest = Interval(
            *(last.year, last.end, ends[last.closed_by], last.closed_by),
            seasons,
            last.after_jump & False,
        )
        interval = choose(cut, rest, interval)
        now = self.time(interval.year, interval.start)
        blur = self.blur(now)
        sought = lax.stop_gradient(now + blur)
        row = jnp.stack([table.line(sought).end for table in self._model.covariates.values()]).min()
        row = jnp.maximum(row - self.time(interval.year, 0 * now), interval.start + blur)
        return interval._replace(
            end=jnp.where(row < interval.end - blur, row, interval.end),
            conditions=self._equations.conditions(sought, interval.conditions),
        ), [due & ~cut for due in fires]

    def _after_break(self, last: Interval) -> tuple[Interval, list[Array]]:
        """Breaks that coincide keep their order and an interval of length 0 between them.

        That carries the gradient by their times.
        """
        phases, count = self._phases, len(self._breaks)
        new_year = last.closed_by == count
        opened_by, year = jnp.where(new_year, 0, last.closed_by), last.year + new_year
        start = phases[opened_by]
        passed = (phases < start) | (
            (phases == start) & (np.arange(count, dtype="i4") <= opened_by)
        )
        first = lax.argmin(jnp.where(passed, jnp.inf, lax.stop_gradient(phases)), 0, np.int32)
        closed_by = jnp.where(passed.all(), count, first)
        end = jnp.where(passed.all(), self.year if self._yearly else jnp.inf, phases[first])

        echoes = [
            [b.jump and b.echoes == (delay,) for b in self._breaks]
            for delay in range(len(self._model.delays))
        ]
        just_passed = passed & (start - phases <= self.rounding)
        after_jump = (np.array(echoes, bool).reshape(-1, count) & just_passed).any(axis=1)
        fires = [
            (opened_by == i)
            & (jnp.equal if pulse.once else jnp.greater_equal)(year, self._first_years[i])
            for i, pulse in enumerate(self._model.pulses, self._first_pulse)
        ]
        return Interval(year, start, end, closed_by, self._seasons(passed), after_jump), fires

    def _seasons(self, passed: Array) -> Array:
        opens, closes = slice(1, self._first_pulse, 2), slice(2, self._first_pulse, 2)
        begun, not_over = passed[opens], ~passed[closes]
        in_order = self._phases[opens] <= self._phases[closes]
        all_year = self._times[closes] - self._times[opens] >= self.year - self.rounding
        inside = jnp.where(in_order, begun & not_over, begun | not_over)
        return (inside | all_year).astype(self.year.dtype)
