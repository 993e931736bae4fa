"""A stage of steps, and the search of them that keeps a run's record up to date.

Locating a peak costs as much as a step, and few steps hold one. So steps are only marked as they
are taken, and the marked ones are searched afterwards.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..integration import EMPTY, Equations, Stepper, choose, smallest
from ._criteria import PROMISES
from ._extremes import Extreme, Turn, extremes, flatness, turns, with_derived
from ._maxima import Maxima, visit_focus
from ._peaks import IN_RANGE, Cycle, visit
from ._record import Record, Run
from ._totals import Tally, clock, total_states

STAGE = 32  # the most steps, because each has a bit of a whole number


def follow(
    stepper: Stepper, run: Run, steps: int, visits: int, until: Array, go: Any = True
) -> Run:
    """One stage: try so many `steps`, and then search those in which an output may have turned.

    It ends early at `until`, or where that would take more `visits` of one output. Unless told to
    `go`, it changes nothing.
    """
    record = run.record
    go = go & (record.time < until)
    windows = choose(go, record.windows.at(record.level, record.time), record.windows)
    run = run._replace(record=record._replace(windows=windows))
    run, stage, marked = _take_steps(stepper, run, steps, visits, until, go)
    return _search(stepper.equations, run, stage, marked, visits)


def _take_steps(
    stepper: Stepper, run: Run, steps: int, visits: int, until: Array, go: Array
) -> tuple[Run, Turn, Array]:
    """Also returns every step, and for each output a bit for each step that is to be searched."""
    equations, windows = stepper.equations, run.record.windows
    stop = until if equations.traits.forced else jnp.inf  # where a table may end

    def take_step(carry: Any, _: None) -> tuple[Any, Turn]:
        position, buffer, area, error, taken, (bit, last, marked, count) = carry
        wanted = go & (stepper.time(position) < until) & (count < visits - 1).all()
        position, buffer, step = stepper.step(position, buffer, wanted, stop)
        step = with_derived(equations, step)
        counts, turn = step.taken & (step.size > stepper.calendar.rounding), Turn.of(step, area)
        corner = step.at_break if equations.has_corners else False
        mark = counts & (turns(step.start.slope, step.end.slope) | corner)
        last, marked = jnp.where(counts, bit, last), jnp.where(mark, marked | bit, marked)
        marks = (bit << 1, last, marked, count + mark)
        area = jnp.where(step.taken, turn.area_after, area)
        error = jnp.where(counts & (step.error > error), step.error, error)
        return (position, buffer, area, error, taken + step.taken, marks), turn

    none = jnp.zeros_like(run.record.cycles.peaks)
    marks = (np.int32(1), np.int32(0), none, none)
    first = (run.position, run.buffer, run.area, windows.error[0], run.steps, marks)
    (position, buffer, area, error, taken, marks), stage = lax.scan(take_step, first, length=steps)
    record = run.record._replace(
        windows=windows._replace(error=windows.error.at[0].set(error)),
        time=jnp.minimum(stepper.time(position), until),
    )
    # The last step shows where each output stands, even one that never turns.
    run = run._replace(position=position, buffer=buffer, area=area, record=record, steps=taken)
    return run, stage, marks[1] | marks[2]


def _search(equations: Equations, run: Run, stage: Turn, marked: Array, visits: int) -> Run:
    """Carry the search for peaks through the `marked` steps of the `stage`, in order."""
    record, windows, positive = run.record, run.record.windows, equations.traits.positive
    outputs = np.arange(len(marked), dtype=np.int32)
    twins = PROMISES[run.area.dtype.name].others / 100
    # A state that slides along a threshold is level but for rounding. Its first point counts.
    flat = flatness(equations, run.area.dtype)
    totals, ticks = total_states(equations.model), clock(equations.model)

    def look(marked: Array, seen: Any) -> Any:
        search, spent, level, high, low, tally, faint = seen
        # The number of the first marked step is that of the zeros below its bit.
        number = lax.population_count((marked & -marked) - 1).clip(max=len(stage.time) - 1)

        def own(x: Any) -> Array:
            """Each output's entry, from its own step."""
            x = x.at[number] if x.ndim == 1 else x.at[number, ..., outputs]
            return x.get(**IN_RANGE | {"unique_indices": False}).T

        counts = marked != 0
        ended: Any = None
        topped: Any = None
        step = jax.tree.map(own, stage)
        for point, approach in extremes(equations, step):
            point = _emptied(point, step.drained)
            level = jnp.where(counts, point.level, level)
            high, low = jnp.maximum(high, level), jnp.minimum(low, level)
            swing = jnp.maximum(high, windows.high[1]) - jnp.minimum(low, windows.low[1])
            swing = lax.stop_gradient(swing)
            tie = twins * jnp.where(positive & (swing > 1), 1, swing)
            point = point._replace(area=point.area - spent)
            search, peaked, cycle = visit(search, point, approach, counts, swing, tie, flat)
            if faint is not None:
                faint, *top = visit_focus(equations.model, faint, point, approach, counts, swing)
                topped = choose(top[0], top[::-1], topped or top[::-1])
            if len(totals):
                row = _tally_row(stage, number[ticks], point.time[ticks], totals)
                best = (
                    counts & (search.best.time == point.time) & (search.best.level == point.level)
                )
                tally = tally.noting(row, best[ticks], peaked[ticks])
            spent += jnp.where(peaked, cycle.area, 0)
            ended = choose(peaked, (cycle, peaked), ended or (cycle, peaked))
        return (search, spent, level, high, low, tally, faint), ended, topped and tuple(topped)

    def idle(marked: Array, seen: Any) -> Any:
        none = Cycle(*[seen[1]] * len(Cycle._fields)), np.zeros(len(marked), bool)
        return seen, none, run.maxima and jax.tree.map(lambda x: x[:1], none)

    def next_step(carry: Any, _: None) -> tuple[Any, None]:
        marked, seen, cycles, tops = carry
        seen, ended, topped = lax.cond((marked != 0).any(), look, idle, marked, seen)
        return (marked & (marked - 1), seen, cycles.add(*ended), tops and tops.add(*topped)), None

    levels = (record.level, windows.high[0], windows.low[0])
    maxima: Any = run.maxima or (None, None)
    faint, tops = maxima
    seen = (run.search, jnp.zeros_like(run.area), *levels, record.tally, faint)
    first = (marked, seen, record.cycles, tops)
    (_, seen, cycles, tops), _ = lax.scan(next_step, first, length=visits)
    search, spent, level, high, low, tally, faint = seen
    run = run._replace(maxima=run.maxima and Maxima(faint, tops))
    tally = Tally(tally.rows, run.position.point.slope[totals]) if len(totals) else tally
    windows = windows._replace(high=windows.high.at[0].set(high), low=windows.low.at[0].set(low))
    largest = jnp.maximum(record.largest, jnp.where(positive, high, jnp.maximum(high, -low)))
    record = Record(windows, cycles, level, largest, record.time, tally)
    return run._replace(search=search, area=run.area - spent, record=record)


def _emptied(point: Extreme, drained: Array | None) -> Extreme:
    """What is left in an empty stage is the solver's error. It has no size, and no lowest point."""
    if drained is None:
        return point
    dtype = point.level.dtype
    empty = (drained > 0) & (point.level < jnp.log(EMPTY[dtype.name] * drained))
    level = jnp.where(empty, float(np.log(smallest(dtype))), point.level)
    return point._replace(level=level, blur=jnp.where(empty, 1e30, point.blur))


def _tally_row(stage: Turn, number: Array, time: Array, totals: np.ndarray) -> Array:
    """The `time`, and the totals then, which is in the step with this `number`."""
    begin, size, curve = jax.tree.map(lambda x: x[number], stage[:3])
    return jnp.append(time, curve.at((time - begin) / jnp.where(size > 0, size, 1))[totals])
