"""The times that steps must land on.

A step that straddles a corner of the solution loses its order. Corners arise at time 0, at the
edges of seasons and at pulses, and each delay echoes them a few times before they smooth out. So
time is cut into intervals at those *breaks*. A seasonal model repeats one year's intervals for
ever; any other ends in an interval without end. The times of a covariate cut intervals further,
and so do the edges of any forcing that the model works out from the time.
The echoes of a delay that varies are not known beforehand: see `around`.

Time is kept as a year and a *phase* within it, so that seasons never drift, even in single
precision. A model without seasons stays in year 0.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model, traits
from ._edges import next_edge
from ._equations import Equations, choose

_LOOK_AHEAD = 1024  # usual steps, or the time so far if that is longer, in which an edge is sought


class Break(NamedTuple):
    source: int  # 0 for time 0, then 1 + the index in `Model.timings`
    echoes: tuple[int, ...]  # the delays that carried it here
    jump: bool  # whether the state itself jumps at the source


class Interval(NamedTuple):
    year: Array
    start: Array  # a phase
    end: Array
    closed_by: Array  # the number of a break; after the last, the number of breaks
    conditions: Array  # see `Equations.conditions`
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


def steps_within(model: Model, span: float, step: float, year: float, edges: int) -> int:
    """No `span` of time, with so many `edges` of the forcing, holds more fixed steps than this."""
    years = int(span / year) + 1 if model.seasonal else 1
    rows = sum(table.rows_within(span) for table in model.covariates.values())
    steps = int(np.ceil(span / step)) + len(breaks(model)) * years + rows + edges + 1
    cuts = traits(model).thresholds or traits(model).varying or model.extinct_below
    return 2 * steps if cuts or edges else steps


@functools.lru_cache(maxsize=256)
def count_edges(model: Model, span: float, step: float, limit: int) -> int:
    """The intervals up to the time `span`, with the default parameters, or `limit` if more."""
    with jax.enable_x64(True), jax.core.eval_context():
        return int(_count_edges(model, np.array(list(model.defaults.values())), span, step, limit))


@functools.partial(jax.jit, static_argnums=0)
def _count_edges(model: Model, params: Array, span: Array, step: Array, limit: Array) -> Array:
    calendar = Calendar(Equations(model, params), jnp.asarray(step, params.dtype))

    def is_short(walk: tuple[Interval, Array]) -> Array:
        interval, count = walk
        return (calendar.time(interval.year, interval.end) < span) & (count < limit)

    def onward(walk: tuple[Interval, Array]) -> tuple[Interval, Array]:
        return calendar.following(walk[0])[0], walk[1] + 1

    return lax.while_loop(is_short, onward, (calendar.before_start(), jnp.int32(1)))[1]


class Calendar:
    """`scale` is a usual step, by which rounding is judged if no break is later.

    A model with noise and no seasons may have a `span` that takes the place of its year.
    """

    def __init__(self, equations: Equations, scale: Array, span: Array | None = None) -> None:
        self._model = model = equations.model
        self._equations, self._scale = equations, lax.stop_gradient(scale)
        self._yearly = model.seasonal or bool(model.noise)  # whose path is drawn year by year
        self._breaks, self.year = breaks(model), equations.year if span is None else span
        sources = jnp.concatenate([jnp.zeros(1, scale.dtype), equations.timings])
        echoes = [[b.echoes.count(d) for d in range(len(model.delays))] for b in self._breaks]
        self._times = times = jnp.stack([sources[b.source] for b in self._breaks]) + (
            np.array(echoes, scale.dtype) * equations.delays
        ).sum(axis=1)
        # Times closer than this are the same but for rounding.
        latest = jnp.maximum(jnp.maximum(times.max(), self.year * self._yearly), scale)
        self.rounding = 8 * jnp.finfo(scale.dtype).eps * lax.stop_gradient(latest)
        self._first_years, self._phases = jnp.zeros_like(times), times
        if self._yearly:
            self._first_years = jnp.floor(lax.stop_gradient((times + self.rounding) / self.year))
            phases = times - self._first_years * self.year
            self._phases = phases - lax.stop_gradient(jnp.minimum(phases, 0))
        self._is_cut = bool(model.covariates or equations.traits.edged)
        self.has_breaks = len(self._breaks) > 1 or self._is_cut or bool(model.noise)  # after time 0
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
        if not self._is_cut:
            return interval, fires
        # `closed_by` stays the number of the next break, while intervals are cut short before it.
        ends = jnp.append(self._phases, self.year if self._yearly else jnp.inf)
        cut, seasons = last.end < ends[last.closed_by], last.conditions[: len(self._model.seasons)]
        rest = Interval(
            year=last.year,
            start=last.end,
            end=ends[last.closed_by],
            closed_by=last.closed_by,
            conditions=seasons,
            after_jump=last.after_jump & False,
        )
        return self._cut_short(choose(cut, rest, interval)), [due & ~cut for due in fires]

    def _cut_short(self, interval: Interval) -> Interval:
        """End the interval at the next time of a covariate, or the next edge of the forcing.

        Its conditions are only the seasons, and are completed here.
        """
        equations = self._equations
        new_year = self.time(interval.year, 0 * interval.start)
        now = new_year + interval.start
        blur = self.blur(now)
        sought = lax.stop_gradient(now + blur)
        end, conditions = interval.end, equations.conditions(sought, interval.conditions)

        def ended_by(time: Array, end: Array, blur: Array) -> Array:
            phase = jnp.maximum(time - new_year, interval.start + blur)
            return jnp.where(phase < end - blur, phase, end)

        if tables := self._model.covariates.values():
            end = ended_by(jnp.stack([table.line(sought).end for table in tables]).min(), end, blur)
        if equations.traits.edged:
            far = jnp.minimum(new_year + end, now + jnp.maximum(now, _LOOK_AHEAD * self._scale))
            edge = next_edge(equations, equations.as_declared(conditions), now, far, self.blur)
            end = ended_by(edge, end, 2 * self.blur(edge))
            first, last = now + 2 * blur, new_year + end - 4 * self.blur(new_year + end)
            conditions = equations.between_edges(conditions, first, jnp.maximum(first, last))
        return interval._replace(end=end, conditions=conditions)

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
