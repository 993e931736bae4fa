"""What a run remembers, in a fixed amount of memory, and the stage of steps that updates it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._compile import once, take
from ._model import Model
from ._peaks import Cycle, Search, choose, extend, extremes, follow, new_search, new_stretch
from ._stepper import Position, Stepping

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


def start_run(stepper: Stepping) -> Run:
    position = stepper.start()
    time = jnp.zeros_like(position.last_size)
    zero = jnp.stack([time] * len(stepper.equations.model.outputs))
    zeros, stages = jnp.stack([zero] * _WINDOWS), time.astype(np.int32)
    windows = Windows(zeros - jnp.inf, zeros + jnp.inf, zeros, zeros[:, 0], stages + 1)
    record = Record(windows, zero - jnp.inf, zero.astype(np.int32), stages, time)
    return Run(position, new_search(zero), record)


def no_cycles(model: Model, members: int, dtype: Any) -> Array:
    """The ring of cycles: (member, output, slot, field of `Cycle`).

    The last slot takes the writes of stretches that ended no cycle. It also keeps the members'
    rings from lying a power of two apart, where they would fight over the same cache lines.
    """
    return jnp.zeros((members, len(model.outputs), KEPT + 1, len(Cycle._fields)), dtype)


def _stretch_length(model: Model, longest: int) -> int:
    # Jumps can put a main peak and a main trough in neighbouring steps.
    return 1 if model.pulses or (model.seasons and model.derived) else longest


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
    length = _stretch_length(equations.model, stretch)
    record = _turn_window(run.record)
    windows = record.windows

    def take_step(carry: Any, number: Array) -> tuple[Any, Any]:
        position, ring, step = stepper.step(*carry[:2])
        counts = (step.size > mesh.rounding) & (step.time < until)
        stretch, piece = extend(carry[2], number, step, equations, counts)
        return (position, ring, stretch), piece

    def take_stretch(carry: Any, _: None) -> tuple[Any, Ended]:
        position, ring, search, count, high, low, roughness = carry
        start = (position, ring, new_stretch(jnp.zeros_like(high)))
        (position, ring, stretch), pieces = lax.scan(take_step, start, jnp.arange(length))
        ends = once(extremes(stretch, pieces, equations))
        high, low = jnp.maximum(high, ends.level[0]), jnp.minimum(low, ends.level[1])
        swing = jnp.maximum(high, windows.high[1]) - jnp.minimum(low, windows.low[1])
        search, ended, cycle = follow(search, ends, stretch.area, lax.stop_gradient(swing))
        roughness = jnp.maximum(roughness, stretch.roughness)
        carry = (position, ring, search, count + ended, high, low, roughness)
        return carry, Ended(jnp.where(ended, count & (KEPT - 1), KEPT), cycle)

    current = (windows.high[0], windows.low[0], windows.roughness[0])
    start = (run.position, ring, run.search, record.peaks, *current)
    carry, ended = lax.scan(take_stretch, start, length=steps // length)
    position, ring, search, count, *now = carry
    updated = (
        jnp.concatenate([new[None], old[1:]]) for new, old in zip(now, windows, strict=False)
    )
    high, low, _ = now
    signed = ~np.array(equations.traits.positive)[:, None]
    record = Record(
        windows=windows._replace(**dict(zip(Windows._fields, updated, strict=False))),
        largest=jnp.maximum(record.largest, jnp.where(signed, jnp.maximum(high, -low), high)),
        peaks=count,
        stages=record.stages + 1,
        time=jnp.minimum(mesh.time(position.clock), until),
    )
    return Run(position, search, choose(run.record.time < until, record, run.record)), ring, ended


def keep(cycles: Array, ended: Ended) -> Array:
    """Put the cycles that a stage ended into the ring."""
    _, outputs, members = ended.slot.shape
    index = (np.arange(members), np.arange(outputs)[:, None], ended.slot)
    return cycles.at[index].set(jnp.moveaxis(ended.cycle, 1, -1), mode="promise_in_bounds")


def latest(cycles: Array, count: Array, number: int) -> Cycle:
    """The last `number` cycles, newest first: (cycle, output, member). Those past `count` are 0."""
    outputs, members = count.shape
    age = np.arange(number, dtype=np.int32)[:, None, None]
    rings = np.arange(members * outputs, dtype=np.int32).reshape(members, outputs).T
    first = once((rings * (KEPT + 1) + ((count - 1 - age) & (KEPT - 1))) * len(Cycle._fields))
    fields = (take(cycles, first + field) for field in range(len(Cycle._fields)))
    return Cycle(*(jnp.where(age < count, field, 0) for field in fields))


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
