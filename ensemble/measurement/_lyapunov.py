"""The largest Lyapunov exponent: how fast a small disturbance grows along the orbit."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model
from ..integration import Buffer, Point, Position, Resolution, Status, Stepper
from ._guards import nudged

_STAGE = 128  # steps between two looks at the disturbance
_LONGER = 8  # than the run that settled the member
_STAGES = (32, 2**15)  # the fewest and the most
_MAP_STAGES = 2**11  # the fewest for a map, whose steps are cheap


class LyapunovJob(NamedTuple):
    """The member, and the run that settled it."""

    params: Any
    resolution: Resolution
    time: Any
    steps: Any
    until: Any  # at which a table ends


class Exponent(NamedTuple):
    value: Any
    status: Any


class _State(NamedTuple):
    job: LyapunovJob
    position: Position
    buffer: Buffer
    disturbance: tuple[Point, Array, Array]  # of the states, the time and the buffer's rows
    growth: Array  # the log of the factors that have been taken out of it
    sums: Array  # for a straight line through its log against time
    stages: Array
    done: Array


@dataclasses.dataclass(frozen=True)
class Lyapunov:
    model: Model
    solver: str
    slots: int

    def start(self, job: LyapunovJob) -> _State:
        step, splits = job.resolution.step, job.resolution.splits
        # At rest, error control would take steps that are too long for the disturbance.
        longest = jnp.minimum(step / splits, job.time / job.steps / 2) * splits
        fixed = self.solver == "fixed" or self.model.discrete
        resolution = Resolution(step, step if fixed else longest, splits)
        job = job._replace(params=nudged(self.model, job.params, step), resolution=resolution)
        stepper = self._stepper(job)
        position, buffer = stepper.start(self.slots)
        starts, zero = stepper.equations.initial, jnp.zeros_like(position.point.u)
        pattern = np.cos(1 + 2 * np.arange(len(starts)), dtype=zero.dtype)
        push = jnp.where(stepper.equations.logged, starts > 0, _unit(starts)) * pattern
        disturbance = (Point(push, zero, zero), zero[0], jnp.zeros_like(buffer.rows))
        sums = jnp.zeros(5, zero.dtype)
        return _State(
            job, position, buffer, disturbance, sums[0], sums, jnp.int32(0), jnp.bool(False)
        )

    def advance(self, state: _State) -> _State:
        job, stepper = state.job, self._stepper(state.job)
        logged, unit = stepper.equations.logged, _unit(stepper.equations.initial)

        def steps(point: Point, phase: Array, rows: Array) -> Any:
            first = (
                state.position._replace(point=point, phase=phase),
                state.buffer._replace(rows=rows),
            )
            position, buffer = lax.fori_loop(0, _STAGE, lambda _, x: stepper.step(*x)[:2], first)
            return (position.point, position.phase, buffer.rows), (position, buffer)

        here = (state.position.point, state.position.phase, state.buffer.rows)
        _, (push, later, rows), (position, buffer) = jax.jvp(
            steps, here, state.disturbance, has_aux=True
        )
        # A step that ends on a threshold is disturbed in its time too.
        sizes = jnp.abs(push.u - later * position.point.slope)
        largest = jnp.where(logged, sizes, sizes / unit).max()
        push, later = jax.tree.map(lambda x: x / largest, (push, later))
        # In natural units, where a disturbance dies along with a species that does.
        size = state.growth + (jnp.log(sizes / unit) + jnp.where(logged, position.point.u, 0)).max()

        length = job.resolution.longest / job.resolution.splits * _STAGE
        wanted = jnp.ceil(jnp.clip(_LONGER * job.time / length, *_STAGES))
        wanted = jnp.maximum(wanted, _MAP_STAGES * self.model.discrete)
        wanted = jnp.minimum(wanted, jnp.ceil(job.until / length))
        t, counts = stepper.time(position), ~state.done & (state.stages >= wanted / 4)
        counts &= t <= job.until
        sums = state.sums + jnp.where(counts, jnp.stack([t**0, t, size, t * t, t * size]), 0)
        # Its outcome is all in `sums` and `status`, so a member that is done may run on.
        status = jnp.where(state.done, state.position.status, position.status)
        done = state.done | (state.stages + 1 >= wanted) | (status != Status.SOUND)
        return _State(
            *(
                job,
                position._replace(status=status),
                buffer,
                (push, later, _divided(rows, largest)),
            ),
            *(state.growth + jnp.log(largest), sums, state.stages + 1, done),
        )

    def finish(self, state: _State) -> Exponent:
        # The slope of a straight line through the last three quarters averages the swings out.
        (n, t, size, tt, t_size), status = state.sums, state.position.status
        slope = (n * t_size - t * size) / (n * tt - t * t)
        return Exponent(jnp.where(status == Status.SOUND, slope, jnp.nan), status)

    def _stepper(self, job: LyapunovJob) -> Stepper:
        return Stepper(self.model, self.solver, job.params, job.resolution)


def _unit(starts: Array) -> Array:
    return jnp.where(starts != 0, jnp.abs(starts), 1)


def _divided(rows: Array, divisor: Array) -> Array:
    """Row by row, in place."""

    def divide(i: Array, rows: Array) -> Array:
        row = lax.dynamic_index_in_dim(rows, i, keepdims=False)
        return lax.dynamic_update_index_in_dim(rows, row * (1 / divisor), i, 0)

    return lax.fori_loop(np.int32(0), np.int32(len(rows)), divide, rows) if len(rows) else rows
