"""What a run remembers, in a fixed amount of memory, and the stage of steps that updates it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import flat, once, stacked, take
from ..definition._model import Model
from ..integration._mesh import jumps
from ..integration._stepper import Position, Stepping
from ._peaks import Cycle, Search, choose, follow, new_search
from ._stretch import extremes, first_stretch, next_stretch

KEPT = 64  # cycles of each output
STAGE = 256  # steps between two looks at whether a member has settled
_WINDOWS = 4
_GROWTH = 1.4


class Windows(NamedTuple):
    """The extremes of consecutive spans of the run, the current one first.

    Each span is longer than the last, so any transient drops out in time and any cycle fits in.
    """

    high: Array  # (window, output, member)
    low: Array
    roughness: Array
    opened: Array  # (window, member): the time
    closes: Array  # (member,): the stage that ends the current one

    @property
    def recent_high(self) -> Array:
        return jnp.maximum(self.high[0], self.high[1])

    @property
    def recent_low(self) -> Array:
        return jnp.minimum(self.low[0], self.low[1])


class Record(NamedTuple):
    """All but the cycles, which are kept apart because members end theirs at different times."""

    windows: Windows
    largest: Array  # (output, member): the highest level so far; if signed, the largest size
    peaks: Array  # (output, member): main peaks so far
    stages: Array
    time: Array


class Run(NamedTuple):
    position: Position
    search: Search
    record: Record
    linear: Array  # for `_rest`: the stages in a row that went as linear equations would


def start_run(stepper: Stepping) -> Run:
    position = stepper.start()
    time = jnp.zeros_like(position.last_size)
    zero = jnp.stack([time] * len(stepper.equations.model.outputs))
    zeros, stages = jnp.stack([zero] * _WINDOWS), time.astype(np.int32)
    windows = Windows(zeros - jnp.inf, zeros + jnp.inf, zeros, zeros[:, 0], stages + 1)
    record = Record(windows, zero - jnp.inf, zero.astype(np.int32), stages, time)
    return Run(position, new_search(zero), record, stages)


def no_cycles(model: Model, members: int, dtype: Any) -> Array:
    """The ring of cycles: (member, output, slot, field of `Cycle`).

    The last slot takes the writes of stretches that ended no cycle. It also keeps the members'
    rings from lying a power of two apart, where they would fight over the same cache lines.
    """
    return jnp.zeros((members, len(model.outputs), KEPT + 1, len(Cycle._fields)), dtype)


class Ended(NamedTuple):
    """The cycles that a stage ended."""

    slot: Array  # (stretch, output, member); KEPT where none did
    cycle: Array  # (stretch, field of `Cycle`, output, member)


def advance(
    stepper: Stepping, run: Run, ring: Any, until: Array, steps: int = STAGE, stretch: int = 16
) -> tuple[Run, Any, Ended]:
    """Take one stage of `steps`. What happens after `until` is not recorded.

    A cycle must take more steps than a `stretch`, as it does at any step that is accurate enough.
    """
    equations, mesh = stepper.equations, stepper.mesh
    length = mesh.group if jumps(equations.model) else stretch  # no jump inside a stretch
    record = _turn_window(run.record)
    windows = record.windows

    def take_stretch(carry: Any, _: None) -> tuple[Any, Ended]:
        before, search, count, high, low = carry
        taken = next_stretch(stepper, before, until)
        ends, area = extremes(taken, equations)
        high, low = jnp.maximum(high, ends.level[0]), jnp.minimum(low, ends.level[1])
        swing = jnp.maximum(high, windows.high[1]) - jnp.minimum(low, windows.low[1])
        search, ended, cycle = follow(search, ends, area, lax.stop_gradient(swing))
        slot = jnp.where(ended, count & (KEPT - 1), KEPT)
        return (taken, search, count + ended, high, low), flat(Ended(slot, cycle))

    states, roughness = len(equations.model.states), list(windows.roughness[0])
    first = first_stretch(equations, run.position, ring, roughness[:states], length)
    start = (first, run.search, record.peaks, windows.high[0], windows.low[0])
    (last, search, count, high, low), rows = lax.scan(take_stretch, start, length=steps // length)
    ended = Ended(
        rows.slot.reshape(-1, *high.shape), rows.cycle.reshape(-1, len(Cycle._fields), *high.shape)
    )
    now = (high, low, stacked(last.roughness + roughness[states:]))
    updated = (
        jnp.concatenate([new[None], old[1:]]) for new, old in zip(now, windows, strict=False)
    )
    signed = ~np.array(equations.traits.positive)[:, None]
    record = Record(
        windows=windows._replace(**dict(zip(Windows._fields, updated, strict=False))),
        largest=jnp.maximum(record.largest, jnp.where(signed, jnp.maximum(high, -low), high)),
        peaks=count,
        stages=record.stages + 1,
        time=jnp.minimum(mesh.time(last.position.clock), until),
    )
    record = choose(run.record.time < until, record, run.record)
    return Run(last.position, search, record, run.linear), last.ring, ended


def keep(cycles: Array, ended: Ended) -> Array:
    """Put the cycles that a stage ended into the ring."""
    _, outputs, members = ended.slot.shape
    index = (np.arange(members), np.arange(outputs)[:, None], ended.slot)
    return cycles.at[index].set(jnp.moveaxis(ended.cycle, 1, -1), mode="promise_in_bounds")


def latest(cycles: Array, count: Array, number: int) -> Cycle:
    """The last `number` cycles, newest first: (cycle, output, member).

    Those past `count` are 0. Only the newest has its speeds.
    """
    outputs, members = count.shape
    age = np.arange(number, dtype=np.int32)[:, None, None]
    rings = np.arange(members * outputs, dtype=np.int32).reshape(members, outputs).T
    first = (rings * (KEPT + 1) + ((count - 1 - age) & (KEPT - 1))) * len(Cycle._fields)

    def field(place: int, name: str) -> Array:
        index = first[: 1 if name.endswith("speed") else number] + place
        found = once(take(cycles, flat(index))).reshape(index.shape)
        return once(jnp.where(age[: len(index)] < count, found, 0))

    return Cycle(*(field(*numbered) for numbered in enumerate(Cycle._fields)))


def _turn_window(record: Record) -> Record:
    """Open a new window in the members whose current one is full."""
    old = record.windows

    def shifted(rows: Array, first: Any) -> Array:
        return jnp.concatenate(
            [jnp.broadcast_to(first, rows[:1].shape).astype(rows.dtype), rows[:-1]]
        )

    high, low, roughness, opened = map(shifted, old[:4], (-np.inf, np.inf, 0.0, record.time))
    closes = jnp.ceil(old.closes * np.float32(_GROWTH)).astype(np.int32)
    new = Windows(high, low, roughness, opened, closes)
    return record._replace(windows=choose(record.stages >= old.closes, new, old))
