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

from ._compile import once, one_kernel
from ._criteria import criteria
from ._guards import long_enough, nudged
from ._measure import measure, probe_names
from ._model import Model
from ._past import Ring, empty_ring
from ._peaks import choose
from ._record import Run, advance, keep, no_cycles, start_run
from ._regime import Regime, judge, no_verdict
from ._stepper import Stepper

IDLE = -1


class Jobs(NamedTuple):
    """Runs to make, one in each column."""

    ticket: Any  # the caller's number for the run
    params: Any
    step: Any
    splits: Any
    until: Any
    stages: Any  # the most that it may take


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


class Layout(NamedTuple):
    """Everything that a block is compiled for."""

    model: Model
    dtype: np.dtype
    aligned: bool
    slots: int
    lanes: int
    queue: int
    tuned: bool

    def no_jobs(self, number: int) -> Jobs:
        params = np.tile(np.array(list(self.model.defaults.values()), self.dtype)[:, None], number)
        one, whole = np.ones(number, self.dtype), np.ones(number, np.int32)
        return Jobs(whole * IDLE, params, one, whole, one.copy(), whole.copy())


@functools.lru_cache(maxsize=256)
def lane_shapes(layout: Layout) -> Lanes:
    model, dtype, aligned, slots, lanes = layout[:5]

    def build(jobs: Jobs) -> Lanes:
        stepper = Stepper(model, jobs.params, jobs.step, jobs.splits, aligned=aligned)
        ring = empty_ring(model, slots, lanes, dtype, aligned)
        return Lanes(jobs, start_run(stepper), ring, no_cycles(model, lanes, dtype))

    return jax.eval_shape(build, layout.no_jobs(lanes))


class _Finished(NamedTuple):
    """Runs that wait to be measured. That costs as much for one as for a whole block."""

    small: Array  # a row for each: its ticket, record, verdict and step
    cycles: Array


class _Loop(NamedTuple):
    lanes: Lanes
    held: _Finished
    taken: Array
    finished: Array
    stages: Array


def run_block(
    layout: Layout, lanes: Lanes, queue: Jobs, waiting: Array, drain: Array, budget: Array
) -> tuple[Lanes, Outcomes, Array, Array]:
    """Work on the first `waiting` jobs of the queue, for at most `budget` stages.

    Stops once a lane has nothing to do or, to `drain` the block, once all have nothing to do.
    Returns the lanes, the outcomes, the number of jobs taken and the number finished.
    """
    model, capacity = layout.model, layout.queue + layout.lanes
    rules = criteria(layout.dtype)

    def stepper_for(jobs: Jobs) -> Stepper:
        return Stepper(model, jobs.params, jobs.step, jobs.splits, aligned=layout.aligned)

    def refill(jobs: Jobs, run: Run, taken: Array) -> tuple[Jobs, Run, Array]:
        idle = jobs.ticket == IDLE
        index = taken + jnp.cumsum(idle, dtype=np.int32) - 1
        fresh = idle & (index < waiting)
        new = jax.tree.map(lambda x: jnp.take(x, index, axis=-1, mode="clip"), queue)
        jobs = choose(fresh, new._replace(params=nudged(model, new.params, new.step)), jobs)
        run = choose(fresh, start_run(stepper_for(jobs)), run)
        return jobs, run, taken + fresh.sum(dtype=np.int32)

    def stage(loop: _Loop) -> _Loop:
        (jobs, run, ring, cycles), taken = loop.lanes, loop.taken
        jobs, run, taken = one_kernel(refill, layout.tuned)(jobs, run, taken)
        stepper = stepper_for(jobs)
        run, ring, ended = one_kernel(functools.partial(advance, stepper), layout.tuned)(
            run, ring, jobs.until
        )
        cycles = keep(cycles, ended)
        last = (run.record.time >= jobs.until) | (run.record.stages >= jobs.stages)
        evidence = (run.record, cycles, long_enough(stepper, run), last)
        found = one_kernel(functools.partial(judge, model, rules=rules), layout.tuned)(*evidence)
        done = (jobs.ticket != IDLE) & (last | (found.regime != Regime.UNSETTLED))

        place = jnp.where(done, loop.finished + jnp.cumsum(done, dtype=np.int32) - 1, capacity)
        small = _pack((jobs.ticket, run.record, found, stepper.mesh.longest_step), layout.dtype)
        held = _Finished(
            loop.held.small.at[place].set(small, mode="drop"),
            loop.held.cycles.at[place].set(cycles, mode="drop"),
        )
        jobs = jobs._replace(ticket=jnp.where(done, IDLE, jobs.ticket))
        finished = loop.finished + done.sum(dtype=np.int32)
        return _Loop(Lanes(jobs, run, ring, cycles), held, taken, finished, loop.stages + 1)

    def busy(loop: _Loop) -> Array:
        working = loop.lanes.jobs.ticket != IDLE
        enough = (loop.taken < waiting) | jnp.where(drain, working.any(), working.all())
        return enough & (loop.stages < budget)

    record = lanes.run.record
    like = (lanes.jobs.ticket, record, no_verdict(record), lanes.jobs.step)
    room = (_pack(like, layout.dtype), lanes.cycles)
    held = _Finished(*(jnp.zeros((capacity, *x.shape[1:]), x.dtype) for x in room))
    loop = lax.while_loop(busy, stage, _Loop(lanes, held, *[jnp.int32(0)] * 3))

    def measured(held: _Finished, finished: Array) -> Array:
        def one_block(i: Array, probes: Array) -> Array:
            first = i * layout.lanes
            small, cycles = (lax.dynamic_slice_in_dim(x, first, layout.lanes) for x in held)
            _, record, found, step = once(_unpack(small, like))
            new = measure(model, record, cycles, found, step)
            return lax.dynamic_update_slice_in_dim(probes, new, first, axis=1)

        blank = jnp.zeros((len(probe_names(model)), capacity), layout.dtype)
        return lax.fori_loop(0, -(-finished // layout.lanes), one_block, blank)

    probes = one_kernel(measured, layout.tuned)(loop.held, loop.finished)
    ticket, record, found, step = _unpack(loop.held.small, like)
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
