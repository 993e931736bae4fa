"""A block of members that step together, compiled once, and fed from a queue on the device.

A member leaves its *lane* as soon as it has settled, and the next in the queue takes its place.
No lane reads another, so a member's result does not depend on its neighbours.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition._model import Model
from ..integration._mesh import group_for
from ..integration._past import Ring, empty_ring
from ..integration._stepper import Stepper
from ..measurement._criteria import criteria
from ..measurement._guards import long_enough, nudged
from ..measurement._measure import measure, probe_names
from ..measurement._peaks import choose
from ..measurement._record import Run, advance, keep, no_cycles, start_run
from ..measurement._regime import Regime, Verdict, judge, no_verdict
from ..measurement._rest import foresee
from ._compile import once, one_kernel

IDLE = -1
_BUDGET = 256  # stages before a block hands back control
_HANDOVER = 16  # the same, for a block with idle lanes and a finished run


class Jobs(NamedTuple):
    """Runs to make, one in each column."""

    ticket: Any  # the caller's number for the run
    params: Any
    step: Any
    splits: Any
    until: Any
    stages: Any  # the most that it may take
    shortcut: Any  # whether it may end as soon as it is sure to come to rest


class Outcomes(NamedTuple):
    """Finished runs, one in each column."""

    ticket: Any
    probes: Any
    coarse: Any
    irregular: Any
    roughness: Any
    mismatch: Any
    jitter: Any
    step: Any
    time: Any
    stages: Any
    peaks: Any


class Lanes(NamedTuple):
    jobs: Jobs
    run: Run
    ring: Ring
    cycles: Array
    room: Array  # for the cycles of finished runs; too large to allocate on every call


class Layout(NamedTuple):
    """Everything that a block is compiled for."""

    model: Model
    dtype: np.dtype
    aligned: bool
    slots: int
    lanes: int
    queue: int
    tuned: bool

    def stepper(self, jobs: Jobs) -> Stepper:
        group = group_for(self.model)
        return Stepper(
            self.model, jobs.params, jobs.step, jobs.splits, aligned=self.aligned, group=group
        )

    def no_jobs(self, number: int) -> Jobs:
        params = np.tile(np.array(list(self.model.defaults.values()), self.dtype)[:, None], number)
        one, whole = np.ones(number, self.dtype), np.ones(number, np.int32)
        return Jobs(whole * IDLE, params, one, whole, one.copy(), whole.copy(), whole > 0)


@functools.lru_cache(maxsize=256)
def lane_shapes(layout: Layout) -> Lanes:
    model, dtype, aligned, slots, lanes = layout[:5]

    def build(jobs: Jobs) -> Lanes:
        stepper = layout.stepper(jobs)
        ring = empty_ring(model, slots, lanes, dtype, aligned)
        cycles, room = (no_cycles(model, n, dtype) for n in (lanes, lanes + layout.queue + 1))
        return Lanes(jobs, start_run(stepper), ring, cycles, room)

    return jax.eval_shape(build, layout.no_jobs(lanes))


class _Loop(NamedTuple):
    lanes: Lanes
    # Finished runs wait to be measured, which costs as much for one as for a whole block.
    held: Array  # a row for each: its ticket, record, verdict and step
    taken: Array
    finished: Array
    stages: Array


def run_block(
    layout: Layout, lanes: Lanes, queue: Jobs, waiting: Array, drain: Array
) -> tuple[Lanes, Outcomes, Array, Array]:
    """Work on the first `waiting` jobs of the queue, for a limited number of stages.

    Stops once a lane has nothing to do or, to `drain` the block, once all have nothing to do.
    Returns the lanes, the outcomes, the number of jobs taken and the number finished.
    """
    model, capacity = layout.model, layout.queue + layout.lanes
    rules = criteria(layout.dtype)

    def refill(jobs: Jobs, run: Run, taken: Array) -> tuple[Jobs, Run, Array]:
        idle = jobs.ticket == IDLE
        index = taken + jnp.cumsum(idle, dtype=np.int32) - 1
        fresh = idle & (index < waiting)
        new = jax.tree.map(lambda x: jnp.take(x, index, axis=-1, mode="clip"), queue)
        jobs = choose(fresh, new._replace(params=nudged(model, new.params, new.step)), jobs)
        run = choose(fresh, start_run(layout.stepper(jobs)), run)
        return jobs, run, taken + fresh.sum(dtype=np.int32)

    def stage(loop: _Loop) -> _Loop:
        (jobs, run, ring, cycles, room), taken = loop.lanes, loop.taken
        jobs, run, taken = one_kernel(refill, layout.tuned)(jobs, run, taken)
        stepper, before = layout.stepper(jobs), run.position.u
        run, ring, ended = one_kernel(functools.partial(advance, stepper), layout.tuned)(
            run, ring, jobs.until
        )
        cycles = keep(cycles, ended)
        last = (run.record.time >= jobs.until) | (run.record.stages >= jobs.stages)

        def assess(run: Run) -> tuple[Run, Verdict]:
            allowed = jobs.shortcut & (run.record.time < jobs.until)
            run, bound = foresee(stepper, before, run, allowed)
            ready = bound | long_enough(stepper, run)
            return run, judge(model, run.record, cycles, ready, last, rules)

        run, found = one_kernel(assess, layout.tuned)(run)
        done = (jobs.ticket != IDLE) & (last | (found.regime != Regime.UNSETTLED))

        # The rest write to a spare row. Dropping their writes is at times far slower.
        place = jnp.where(done, loop.finished + jnp.cumsum(done, dtype=np.int32) - 1, capacity)
        small = _pack((jobs.ticket, run.record, found, stepper.mesh.longest_step), layout.dtype)
        held = loop.held.at[place].set(small, mode="promise_in_bounds")
        room = room.at[place].set(cycles, mode="promise_in_bounds")
        jobs = jobs._replace(ticket=jnp.where(done, IDLE, jobs.ticket))
        finished = loop.finished + done.sum(dtype=np.int32)
        return _Loop(Lanes(jobs, run, ring, cycles, room), held, taken, finished, loop.stages + 1)

    def busy(loop: _Loop) -> Array:
        working = loop.lanes.jobs.ticket != IDLE
        enough = (loop.taken < waiting) | jnp.where(drain, working.any(), working.all())
        # Runs that finish may lead to others, for which idle lanes wait.
        wanted = drain & (loop.finished > 0) & (loop.stages >= _HANDOVER)
        return enough & ~wanted & (loop.stages < _BUDGET)

    record = lanes.run.record
    like = (lanes.jobs.ticket, record, no_verdict(record), lanes.jobs.step)
    held = jnp.zeros((capacity + 1, _pack(like, layout.dtype).shape[1]), layout.dtype)
    loop = lax.while_loop(busy, stage, _Loop(lanes, held, *[jnp.int32(0)] * 3))

    def measured(held: tuple[Array, Array], finished: Array) -> Array:
        def one_block(i: Array, probes: Array) -> Array:
            first = i * layout.lanes
            small, cycles = (lax.dynamic_slice_in_dim(x, first, layout.lanes) for x in held)
            _, record, found, step = once(_unpack(small, like))
            new = measure(model, record, cycles, found, step)
            return lax.dynamic_update_slice_in_dim(probes, new, first, axis=1)

        blank = jnp.zeros((len(probe_names(model)), capacity), layout.dtype)
        return lax.fori_loop(0, -(-finished // layout.lanes), one_block, blank)

    probes = one_kernel(measured, layout.tuned)((loop.held, loop.lanes.room), loop.finished)
    ticket, record, found, step = _unpack(loop.held, like)
    outcomes = Outcomes(
        *(ticket, probes, found.coarse, found.irregular, found.roughness, found.mismatch),
        *(found.jitter, step, record.time, record.stages, record.peaks.max(axis=0)),
    )
    return loop.lanes, outcomes, loop.taken, loop.finished


def _pack(tree: Any, dtype: np.dtype) -> Array:
    """Arrays whose last axis runs over members, as one row for each member."""
    return jnp.concatenate(
        [x.reshape(-1, x.shape[-1]).astype(dtype) for x in jax.tree.leaves(tree)]
    ).T


def _unpack(rows: Array, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    parts = jnp.split(rows.T, np.cumsum([math.prod(x.shape[:-1]) for x in leaves])[:-1])
    pairs = zip(parts, leaves, strict=True)
    return jax.tree.unflatten(
        structure, [p.reshape(*x.shape[:-1], -1).astype(x.dtype) for p, x in pairs]
    )
