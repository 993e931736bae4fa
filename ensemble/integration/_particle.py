"""A member that stops at a given time, and hands over all that it takes to go on from there."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model
from ._buffer import Buffer
from ._control import Resolution
from ._equations import choose
from ._first_step import resolution_for
from ._noise import folded
from ._records import Position, Status
from ._stepper import Stepper
from ._trajectory import Piece, just_after

_MOST_STEPS = 2**22  # from one stop to the next


class Held(NamedTuple):
    """A particle between two runs. All zeros stand for one that has not begun."""

    numbers: Any  # its step, the head of its buffer, and its `Position`
    past: Any  # the rows of that buffer


class ParticleJob(NamedTuple):
    params: Any
    # Its stop; the shortest and the longest step; and the splits of that. The longest must not
    # hold two stops.
    orders: Any
    identity: Any  # four words, which decide its draws until the stop
    held: Held


class Stopped(NamedTuple):
    outputs: Any  # NaN if it broke down
    status: Any
    roughest: Any  # see `Ending`
    held: Held


class _State(NamedTuple):
    job: ParticleJob
    step: Array
    position: Position
    buffer: Buffer
    last: Any
    tried: Array
    done: Array


@dataclasses.dataclass(frozen=True)
class Particle:
    """Of a random model. Any copy of it may go on with draws of its own."""

    model: Model
    slots: int
    in_step = True

    def unborn(self) -> Held:
        """With numpy's zeros."""

        def held(params: Array) -> Held:
            job = ParticleJob(params, jnp.ones(4), jnp.zeros(4, np.uint32), Held(None, None))
            return self._held(*self._begun(job), self._blank_buffer(job))

        with jax.enable_x64(True):
            shapes = jax.eval_shape(held, np.zeros(len(self.model.params)))
        return jax.tree.map(lambda x: np.zeros(x.shape), shapes)

    def start(self, job: ParticleJob) -> _State:
        numbers, past = job.held
        job = job._replace(held=Held(None, None))
        shapes = jax.eval_shape(self._begun, job)
        head, *kept = _unpacked(numbers, (jnp.int32(0), *shapes))
        step, position = lax.cond(numbers.any(), lambda: tuple(kept), lambda: self._begun(job))
        stepper, zero, last = self._stepper(job, step), 0 * step, None
        if stepper.noise:
            position = position._replace(path=position.path._replace(roughest=zero))
            still, bridge = stepper.still(position.point.u), stepper.noise.no_bridge(zero)
            last = Piece(zero, zero, position.interval.conditions, still, bridge)
        return _State(job, step, position, Buffer(past, head), last, 0 * head, jnp.bool(False))

    def advance(self, state: _State) -> _State:
        stepper = self._stepper(state.job, state.step)

        def goes(position: Position) -> Array:
            passed = just_after(stepper, state.job.orders[0]) < stepper.time(position)
            return ~(passed | self._landed(state.job, stepper, position) | state.done)

        def turn(carry: Any, _: None) -> tuple[Any, None]:
            position, buffer, step = stepper.step(carry[0], carry[1], goes(carry[0]))
            last = carry[2] and choose(step.taken, Piece.of(step), carry[2])
            return (position, buffer, last), None

        (position, buffer, last), _ = lax.scan(turn, state[2:5], length=1)
        done = ~goes(position) | (position.status != Status.SOUND) | (state.tried >= _MOST_STEPS)
        return _State(state.job, state.step, position, buffer, last, state.tried + 1, done)

    def finish(self, state: _State) -> Stopped:
        stepper, position = self._stepper(state.job, state.step), state.position
        equations, stop, roughest = stepper.equations, state.job.orders[0], 0 * state.step
        if stepper.noise:
            here = equations.outputs(stop, position.point.u, position.interval.conditions)
            landed, roughest = self._landed(state.job, stepper, position), position.path.roughest
            outputs = lax.cond(
                landed, lambda: here, lambda: state.last.outputs(stepper, stop, ~landed)
            )
        else:
            conditions = equations.conditions(stop, jnp.zeros(0, stop.dtype))
            outputs = equations.outputs(stop, position.point.u, conditions)
        sound = (position.status == Status.SOUND) & (state.tried <= _MOST_STEPS)
        held = self._held(state.step, position, state.buffer)
        return Stopped(jnp.where(sound, outputs, jnp.nan), position.status, roughest, held)

    def _landed(self, job: ParticleJob, stepper: Stepper, position: Position) -> Array:
        """Whether it can stop here. A step past the stop would be shared by all of its copies."""
        model, now, stop = self.model, stepper.time(position), job.orders[0]
        if model.discrete:
            return now + 1 > stop + 1e-6
        if model.pulses or (model.derived and (model.seasons or model.covariates)):
            return jnp.bool(False)  # the outputs may be about to jump
        return (just_after(stepper, now) >= stop) & (now <= just_after(stepper, stop))

    def _begun(self, job: ParticleJob) -> tuple[Array, Position]:
        _, shortest, longest, splits = job.orders
        step = resolution_for(self.model, "fixed", job.params, longest, splits).step
        step = step if self.model.discrete else jnp.maximum(step, shortest)
        return step, self._stepper(job, step).start(self.slots)[0]

    def _blank_buffer(self, job: ParticleJob) -> Buffer:
        return self._stepper(job, job.orders[1]).start(self.slots)[1]

    def _held(self, step: Array, position: Position, buffer: Buffer) -> Held:
        leaves = jax.tree.leaves((buffer.head, step, position))
        return Held(jnp.concatenate([x.astype(step.dtype).ravel() for x in leaves]), buffer.rows)

    def _stepper(self, job: ParticleJob, step: Array) -> Stepper:
        splits = jnp.int32(1) if self.model.discrete else job.orders[3].astype(np.int32)
        key = folded(job.identity[:2], *job.identity[2:])
        return Stepper(self.model, "fixed", job.params, Resolution(step, step, splits), key=key)


def _unpacked(numbers: Array, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    parts = jnp.split(numbers, np.cumsum([x.size for x in leaves])[:-1])
    pairs = zip(parts, leaves, strict=True)
    return jax.tree.unflatten(structure, [x.reshape(y.shape).astype(y.dtype) for x, y in pairs])
