"""What a model's functions read of the time: where its edges lie, and how fast it oscillates."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._functions import trace_functions
from ._marks import Course, Mark, find_marks
from ._model import Model
from ._operation import Operation
from ._program import PARAMS, Program

_FEW_LEVELS = 16  # which are compared one by one, and not searched


class Marked(NamedTuple):
    """One of the model's functions, with the marks of what it reads of the time."""

    program: Program
    marks: list[Mark]

    def only(self, marks: list[Mark]) -> "Marked":
        return Marked(self.program, marks)

    def inputs(self, params: Array, t: Array, conditions: Array) -> dict[int, Any]:
        given = {PARAMS: params, self.program.inputs[0]: t}
        return (
            self.program.constants
            | given
            | dict(zip(self.program.conditions, conditions, strict=False))
        )

    @property
    def operations(self) -> list[Operation]:
        return self.program.needed_for([number for mark in self.marks for number in mark.reads])

    def values(self, params: Array, t: Array, conditions: Array) -> dict[int, Any]:
        """Every value that the marks are made from."""
        values = self.inputs(params, t, conditions)
        self.program.evaluate(self.operations, values)
        return values


class Positions(NamedTuple):
    """Where each mark stands, and the levels next below and above it."""

    position: Array
    below: Array
    above: Array


class Forcing(NamedTuple):
    """The marks of each of a model's functions that reads the time."""

    continuous: list[Marked]  # the rates, delays, noise and derived quantities
    history: list[Marked]
    pulses: list[Marked]
    why_unexamined: str | None
    has_instant: bool  # the rates ask whether the time is equal to something

    @property
    def has_edges(self) -> bool:
        return any(mark.lands for x in self.continuous + self.history for mark in x.marks)

    def frequency(self, params: Array, conditions: Array) -> Array:
        """The angular frequency of the fastest sine or cosine, at time 0."""
        fastest = zero = jnp.zeros((), params.dtype)
        for marked in self.continuous:
            waves = marked.only([mark for mark in marked.marks if mark.is_wave])
            if waves.marks:
                position = functools.partial(_positions, waves, params, conditions=conditions)
                speeds = jax.jvp(position, (zero,), (zero + 1,))[1]
                fastest = jnp.maximum(fastest, math.pi * jnp.abs(speeds).max())
        return fastest


@functools.lru_cache(maxsize=256)
def forcing_of(model: Model, dtype: Any = np.float64) -> Forcing:
    programs = trace_functions(model, np.dtype(dtype))
    reasons = []

    def marked(*candidates: Program | None) -> list[Marked]:
        found = []
        for program in candidates:
            if program is not None and program.uses(program.inputs[0]):
                marks = find_marks(program.opened)
                found.append(Marked(program.opened, marks.marks))
                reasons.append(marks.why_unexamined)
        return found

    continuous = marked(programs.rates, programs.delays, programs.noise, programs.derived)
    reason = next(filter(None, reasons), None)
    has_instant = bool(continuous) and find_marks(programs.rates.opened).has_instant
    history = marked(programs.history) if model.delays else []
    return Forcing(continuous, history, marked(*programs.jumps), reason, has_instant)


def landing_positions(
    marked: Marked, params: Array, t: Array, conditions: Array
) -> Positions | None:
    """The marks on whose edges steps must land, at the time `t`. None if there are none."""
    marked = marked.only([mark for mark in marked.marks if mark.lands])
    if not marked.marks:
        return None
    values = marked.values(params, t, conditions)
    parts = [between_levels(mark, values, t.dtype) for mark in marked.marks]
    # A mark that may go there and back between two looks at it has its turning points marked too.
    turning = marked.only([mark for mark in marked.marks if mark.course is Course.ANY])
    if turning.marks:
        position = functools.partial(_positions, turning, params, conditions=conditions)
        speeds = jax.jvp(position, (t,), (jnp.ones_like(t),))[1]
        parts.append(_around(speeds, np.zeros(1, t.dtype)))
    return Positions._make(map(jnp.concatenate, zip(*parts, strict=True)))


def between_levels(mark: Mark, values: dict[int, Any], dtype: Any) -> Positions:
    position = jnp.ravel(jnp.asarray(mark.position(values), dtype))
    if mark.levels is None:
        return Positions(position, jnp.floor(position), jnp.floor(position) + 1)
    levels = values[mark.levels] if isinstance(mark.levels, int) else mark.levels
    return _around(position, jnp.asarray(levels, dtype))


def _positions(marked: Marked, params: Array, t: Array, conditions: Array) -> Array:
    values = marked.values(params, t, conditions)
    return jnp.concatenate(
        [jnp.ravel(jnp.asarray(x.position(values), t.dtype)) for x in marked.marks]
    )


def _around(position: Array, levels: Any) -> Positions:
    if len(levels) > _FEW_LEVELS:
        passed = jnp.searchsorted(levels, position)
        below = jnp.where(passed > 0, levels[jnp.maximum(passed - 1, 0)], -jnp.inf)
        above = jnp.where(
            passed < len(levels), levels[jnp.minimum(passed, len(levels) - 1)], jnp.inf
        )
        return Positions(position, below, above)
    is_passed = position[:, None] > levels
    below = jnp.where(is_passed, levels, -jnp.inf).max(axis=1)
    return Positions(position, below, jnp.where(is_passed, jnp.inf, levels).min(axis=1))
