"""When a model's forcing has had its last one-off event, and after how long it then repeats.

Both come from the marks of the forcing, in a *slow view* of time. That holds every wave and
remainder at a fixed phase, and smooths every staircase into a slope. What still moves is a trend or
a count of years, which passes each of its levels once.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._forcing import Marked, between_levels, forcing_of
from ._marks import STAIRS, WAVES, is_truncation
from ._model import Model
from ._operation import COMPARISONS, Operation
from ._program import PARAMS
from ._tables import table_ends

# From 0 at the bottom of a wave or remainder to 1 at its top. A trend that ends a seasonal event,
# such as frost, shows only at one of those extremes.
_PHASES = np.array([1e-4, 0.381966, 1 - 1e-4])
_TIMES = 2.0 ** np.arange(-30, 61)
_FURTHEST = 1e9  # periods, beyond which rounding would move the phase
_MOST_MULTIPLES = 16  # of the longest period, among which a common one is sought
_BLOCK = 1024  # members at a time
_ARITHMETIC = COMPARISONS | {*"add sub mul div neg max min clamp abs sign select_n".split()}


class Schedule(NamedTuple):
    """Each has an entry for each member. Both are 0 for a model that does not read the time."""

    last_change: Any  # of the last one-off event; 0 if a table ends, as the run lasts until then
    period: Any


def schedule(model: Model, params: np.ndarray) -> Schedule:
    """For each row of `params`."""
    functions = _marked_functions(model)
    if not (functions and len(params)):
        return Schedule(np.zeros(len(params)), np.zeros(len(params)))
    reads = (x.program.sources[i] for x in functions for mark in x.marks for i in mark.reads)
    rows = params if any(PARAMS in sources for sources in reads) else params[:1]
    size, parts = 1 if len(rows) == 1 else _BLOCK, []
    with jax.enable_x64(True), jax.core.eval_context():
        for first in range(0, len(rows), size):
            block = np.resize(rows[first : first + size], (size, rows.shape[1]))
            parts.append(_schedules(model, block.astype(float)))
    last_change, periods = (np.concatenate(x)[: len(rows)] for x in zip(*parts, strict=True))
    is_endless = np.isinf(table_ends(model, params))
    return Schedule(
        last_change=np.where(is_endless, np.resize(last_change, len(params)), 0),
        period=np.resize(_common_period(periods), len(params)),
    )


def _marked_functions(model: Model) -> list[Marked]:
    forcing = forcing_of(model)
    return [x for x in forcing.continuous + forcing.pulses if x.marks]


def _common_period(periods: np.ndarray) -> np.ndarray:
    """The least multiple of each row's longest period that the others divide, or else that one."""
    longest = periods.max(axis=1)
    common = longest
    for multiple in range(_MOST_MULTIPLES, 0, -1):
        turns = multiple * longest[:, None] / np.where(periods > 0, periods, np.inf)
        fits = (np.abs(turns - turns.round()) < 1e-6).all(axis=1)
        common = np.where(fits, multiple * longest, common)
    return common


@functools.partial(jax.jit, static_argnums=0)
def _schedules(model: Model, params: Array) -> tuple[Array, Array]:
    return jax.vmap(functools.partial(_schedule, model))(params)


def _schedule(model: Model, params: Array) -> tuple[Array, Array]:
    """One member's last change, and the period of each mark that repeats, or 0."""
    # A covariate has a schedule of its own, so it is held still.
    start, value, slope = 0.0, 1.0, 0.0
    conditions = jnp.array(
        [1.0] * len(model.seasons) + [start, value, slope] * len(model.covariates)
    )

    def look(t: Array) -> tuple[Array, Array]:
        passed, turns = jax.vmap(look_at_phase, (None, 0))(t, jnp.asarray(_PHASES))
        return passed.ravel(), turns[1]

    def look_at_phase(t: Array, phase: Array) -> tuple[Array, Array]:
        """The level that each one-off mark has passed, and the turns that the others have made."""
        passed, turns = [jnp.zeros(1)], [jnp.zeros(1)]
        for marked in _marked_functions(model):
            values = _slow_view(marked, params, t, conditions, phase)
            for mark in marked.marks:
                found = between_levels(mark, values, t.dtype)
                if mark.levels is not None:
                    passed.append(found.below)
                elif mark.levels_per_period:
                    turns.append(found.position / mark.levels_per_period)
        return jnp.concatenate(passed), jnp.concatenate(turns)

    def with_periods(t: Array) -> tuple[Array, Array]:
        (passed, _), (_, speeds) = jax.jvp(look, (t,), (jnp.ones_like(t),))
        return passed, jnp.nan_to_num(1 / jnp.abs(speeds), posinf=0)

    passed, periods = jax.vmap(with_periods)(jnp.asarray(_TIMES))
    shortest = jnp.where(periods > 0, periods, jnp.inf).min(axis=1)
    last = (_TIMES <= _FURTHEST * shortest).cumprod().sum().clip(min=1) - 1
    differs = (passed != passed[last]).any(axis=1) & (np.arange(len(_TIMES)) < last)
    latest = jnp.where(differs, np.arange(len(_TIMES)), -1).max()

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        is_before = (look(middle)[0] != passed[last]).any()
        return jnp.where(is_before, middle, ends[0]), jnp.where(is_before, ends[1], middle)

    after = jnp.asarray(_TIMES)[latest + 1]
    change = lax.fori_loop(0, 20, halve, (after / 2, after))[1]
    # Smoothing can make the event early by one period, so we add one.
    return jnp.where(latest < 0, 0, change + periods[latest + 1].max()), periods[latest + 1]


def _slow_view(
    marked: Marked, params: Array, t: Array, conditions: Array, phase: Array
) -> dict[int, Any]:
    """As `Marked.values`. Whole numbers that move with time are real ones here."""
    program, values = marked.program, marked.inputs(params, t, conditions)
    for operation in marked.operations:
        result = None
        if program.inputs[0] in program.sources[operation.outputs[0]]:
            result = _smoothed(operation, [values[number] for number in operation.inputs], phase)
        if result is not None:
            values[operation.outputs[0]] = result
            continue
        variables: Any = operation.equation.invars
        typed = {
            number: jnp.asarray(values[number], variable.aval.dtype)
            for number, variable in zip(operation.inputs, variables, strict=True)
        }
        scope = values | typed
        program.evaluate([operation], scope)
        values.update({number: scope[number] for number in operation.outputs})
    return values


def _smoothed(operation: Operation, operands: list[Any], phase: Array) -> Array | None:
    """The result in the slow view, or None if the operation is the same there."""
    name, variables = operation.name, list[Any](operation.equation.invars)
    if name in WAVES:
        return jnp.full(operation.shape, 2 * phase - 1)
    if name == "rem":
        return jnp.broadcast_to(phase * operands[1], operation.shape)
    if name in STAIRS or is_truncation(operation):
        return operands[0] - phase
    is_whole = [x.aval.dtype.kind in "iu" for x in variables]
    if name == "convert_element_type" and is_whole[0]:
        return None if operation.equation.params["new_dtype"] == np.bool_ else 1.0 * operands[0]
    if name in _ARITHMETIC and is_whole[-1]:
        first = int(name == "select_n")
        reals = [jnp.asarray(x, float) for x in operands[first:]]
        which = [jnp.asarray(x, variables[0].aval.dtype) for x in operands[:first]]
        return operation.equation.primitive.bind(*which, *reals, **operation.equation.params)
    return None
