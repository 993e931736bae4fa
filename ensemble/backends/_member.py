"""What a back end runs: one member, as three pure functions."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

SLICE = 0.1  # seconds for which a back end keeps control, so that Ctrl-C and progress get a turn


def paced(stages: int, seconds: float) -> int:
    """The stages that will fill a slice, if so many have just taken so long."""
    return math.ceil(stages * SLICE / max(seconds, SLICE / 8))


class Member(Protocol):
    """Members that are equal share their compiled code. Jobs, states and outcomes are pytrees.

    One may say that it is `in_step`, if its jobs do much the same work at the same time.
    """

    def start(self, job: Any) -> Any:
        """The first state. Its field `done` tells whether the member has ended."""

    def advance(self, state: Any) -> Any:
        """The state a little later. Once it is `done`, its outcome must stay as it is."""

    def finish(self, state: Any) -> Any:
        """The outcome."""


class Finished(NamedTuple):
    """The numbers of some jobs, and their outcomes. Every array has a row for each."""

    numbers: np.ndarray
    outcomes: Any


@dataclasses.dataclass(frozen=True)
class Signature:
    """All that a member is compiled for."""

    member: Member
    structure: Any
    leaves: tuple[jax.ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, member: Member, jobs: Any) -> "Signature":
        leaves, structure = jax.tree.flatten(jobs)
        one = tuple(jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in leaves)
        return cls(member, structure, one)

    @property
    def x64(self) -> bool:
        return any(leaf.dtype == np.float64 for leaf in self.leaves)


class Traced(NamedTuple):
    """The three functions as jaxprs over leaves. `advance` returns `done` after the state."""

    start: Any
    advance: Any
    finish: Any
    outcome: Any  # its structure and shapes

    @property
    def state_bytes(self) -> int:
        return sum(x.size * x.dtype.itemsize for x in self.start.out_avals)


@functools.lru_cache(maxsize=32)
def trace(signature: Signature) -> Traced:
    member = signature.member

    def advance(state: Any) -> tuple[Any, Any]:
        state = member.advance(state)
        return state, state.done

    with (
        jax.enable_x64(signature.x64),
        jax.default_matmul_precision("highest"),  # or a GPU keeps three digits of a float32
        jax.core.eval_context(),
    ):
        job = jax.tree.unflatten(signature.structure, signature.leaves)
        start, state = jax.make_jaxpr(member.start, return_shape=True)(job)
        state = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), state)
        finish, outcome = jax.make_jaxpr(member.finish, return_shape=True)(state)
        traced = Traced(start, jax.make_jaxpr(advance)(state), finish, outcome)
    for before, after in zip(start.out_avals, traced.advance.out_avals[:-1], strict=True):
        if (before.shape, before.dtype) != (after.shape, after.dtype):
            raise TypeError(f"`advance` turns {before} into {after}.")
    return traced
