"""A member that gives its outputs at given times."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model
from ._buffer import Buffer, power_of_two
from ._control import Resolution
from ._equations import choose
from ._first_step import resolution_for
from ._noise import folded
from ._polynomial import Polynomial
from ._records import Ending, Position, Status, Step
from ._stepper import Stepper

_STAGE = 32  # steps or outputs
_ROWS = (2**7, 2**12, 2**17)  # and beyond those, powers of two


class Piece(NamedTuple):
    """All that it takes to give the outputs within one step."""

    time: Array
    size: Array
    conditions: Array
    curve: Polynomial
    bridge: Any

    @classmethod
    def of(cls, step: Step) -> "Piece":
        return cls(step.time, step.size, step.conditions, step.curve, step.bridge)

    def outputs(self, stepper: Stepper, time: Array, due: Array) -> Array:
        """At `time`, if that is `due`. Otherwise at its start, so that gradients stay finite."""
        inside = due & (self.size > 0)
        position = jnp.where(inside, time - self.time, 0) / jnp.where(inside, self.size, 1)
        equations = stepper.equations
        # A map keeps its values until its next step.
        u = self.curve.at(jnp.floor(position + 1e-6) if equations.model.discrete else position)
        if stepper.noise:
            u = stepper.noise.within(u, self.bridge, position.clip(0, 1), self.size)
            u = jnp.where(equations.positive & ~equations.logged & (u < 0), 0, u)
        return equations.outputs(time, u, self.conditions)


def just_after(stepper: Stepper, time: Array) -> Array:
    """So that a time which is a pulse's, but for rounding, comes after it."""
    leaning = time * (1 + 2 * jnp.finfo(time.dtype).eps) + stepper.calendar.rounding
    return lax.stop_gradient(leaning)


class TrajectoryJob(NamedTuple):
    params: Any
    longest: Any  # step, before it is split; the step itself, if the member takes it as `given`
    splits: Any
    steps: Any  # the most that it may try
    count: Any  # of the rows that are wanted
    # A row for each time, in order. If the member restarts, the time of the next restart follows,
    # and then the states to restart from, if that is now.
    rows: Any
    identity: Any = None  # in a random model: the seed's two words, the member and the replicate


class Trajectory(NamedTuple):
    outputs: Any  # (time, output), with a spare row at the end
    reached: Any  # how many of the times
    step: Any  # the fixed one
    status: Any
    ending: Ending

    def at_times(self, count: int) -> np.ndarray:
        """For a batch: the outputs at the first `count` times, or NaN where not reached."""
        reached = np.arange(count) < self.reached[:, None]
        return np.where(reached[..., None], self.outputs[:, :count], np.nan)


def padded_rows(rows: np.ndarray) -> np.ndarray:
    """A batch of `rows`, lengthened to one of few sizes, because each is compiled apart."""
    count = rows.shape[1]
    size = next((x for x in _ROWS if x >= count), power_of_two(count))
    return np.pad(rows, ((0, 0), (0, size - count), (0, 0)), "edge")


class _State(NamedTuple):
    job: TrajectoryJob
    resolution: Resolution
    position: Position
    buffer: Buffer
    last: Piece
    outputs: Any
    reached: Array
    tried: Array
    done: Array


@dataclasses.dataclass(frozen=True)
class Simulation:
    """One that `restarts` serves multiple shooting. Its output at a restart comes before it."""

    model: Model
    solver: str
    slots: int
    given: bool = False
    restarts: bool = False

    @property
    def in_step(self) -> bool:
        """Whether members do much the same work at the same time."""
        return bool(self.model.noise)

    def start(self, job: TrajectoryJob) -> _State:
        resolution = Resolution(job.longest, job.longest, job.splits)
        if self.model.noise or not self.given:
            usual = resolution_for(self.model, self.solver, job.params, job.longest, job.splits)
            resolution = resolution._replace(span=usual.span) if self.given else usual
        stepper = self._stepper(job, resolution)
        position, buffer = stepper.start(self.slots)
        zero, none = position.phase, jnp.int32(0)
        still, bridge = (
            stepper.still(position.point.u),
            stepper.noise and stepper.noise.no_bridge(zero),
        )
        last, outputs = (
            Piece(zero, zero, position.interval.conditions, still, bridge),
            self.blank(job),
        )
        return _State(job, resolution, position, buffer, last, outputs, none, none, jnp.bool(False))

    def advance(self, state: _State) -> _State:
        job, stepper = state.job, self._stepper(state.job, state.resolution)

        def turn(carry: Any, _: None) -> tuple[Any, None]:
            """Take a step, unless the last one holds the next time. Then give that, if it can."""
            position, buffer, last, outputs, reached, tried = carry
            row = self.row(job, reached)
            time, stop = row[0], row[1] if self.restarts else jnp.inf
            wanted = (reached < job.count) & (tried < job.steps) & ~state.done

            def is_due(position: Position) -> Array:
                now = stepper.time(position)
                arrived = (time == stop) & (just_after(stepper, now) >= time)
                return wanted & ((just_after(stepper, time) < now) | arrived)

            go = wanted & ~is_due(position)
            position, buffer, step = stepper.step(position, buffer, go, stop)
            last, due = choose(step.taken, Piece.of(step), last), is_due(position)
            outputs = self.kept(job, outputs, last.outputs(stepper, time, due), reached, due)
            if self.restarts:
                restarted = stepper.restarted(position, row[2:])
                position = choose(due & (time == stop), restarted, position)
            return (position, buffer, last, outputs, reached + due, tried + go), None

        carry, _ = lax.scan(turn, state[2:-1], length=_STAGE)
        state = _State._make([job, state.resolution, *carry, state.done])
        broken = state.position.status != Status.SOUND
        return state._replace(
            done=(state.reached >= job.count) | (state.tried >= job.steps) | broken
        )

    def finish(self, state: _State) -> Trajectory:
        stepper = self._stepper(state.job, state.resolution)
        step, ending = stepper.fixed_step(), stepper.ending(state.position)
        return Trajectory(state.outputs, state.reached, step, state.position.status, ending)

    def blank(self, job: TrajectoryJob) -> Any:
        """This and the next two decide what is asked for, and how it is kept."""
        return jnp.zeros((len(job.rows) + 1, len(self.model.outputs)), job.params.dtype)

    def row(self, job: TrajectoryJob, number: Array) -> Array:
        return lax.dynamic_index_in_dim(job.rows, number, keepdims=False)

    def kept(self, job: TrajectoryJob, old: Any, new: Array, number: Array, due: Array) -> Any:
        place = jnp.where(due, number, len(job.rows))
        return lax.dynamic_update_index_in_dim(old, new, place, 0)

    def _stepper(self, job: TrajectoryJob, resolution: Resolution) -> Stepper:
        key = None if job.identity is None else folded(job.identity[:2], *job.identity[2:])
        model, params = self.model, job.params
        return Stepper(model, self.solver, params, resolution, restarts=self.restarts, key=key)
