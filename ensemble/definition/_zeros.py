"""Carries zeros through a traced function, to prove that nothing supplies a dying population.

This runs with a member's own parameters. A value of NaN stands for any finite number, and an
infinite one for what may have been divided by 0. A result of 0 is therefore 0 at every state and
time at which the given states are.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from ._marks import is_truncation
from ._operation import COMPARISONS, LOOKUPS, REARRANGING, Operation, applied, is_real
from ._program import PARAMS, Program

# NaN passes through these as it should.
_PLAIN = REARRANGING | {
    *"abs add add_any atan cumsum dynamic_update_slice exp expm1 integer_pow log1p max min".split(),
    *"convert_element_type logistic neg pow reduce_max reduce_min reduce_sum scatter".split(),
    *"scatter-add select_n sin sinh sqrt square sub tanh".split(),
    *LOOKUPS,
}
_TRENDING = COMPARISONS | set(
    "abs add broadcast_in_dim convert_element_type div mul neg sub".split()
)


def carry_zeros(program: Program, params: Array, now: Array, *arguments: Any) -> Any:
    """What `program` returns at any time from `now` on, for `arguments` that are each 0 or NaN.

    `now` must be after the last one-off event, so that a comparison such as t < 5 stays as it is.
    """
    program, time = program.opened, program.inputs[0]
    values = program.constants | program.numbered(params, now * jnp.nan, *arguments)
    trends = {time: now}  # the present values of what moves with time, and does not repeat
    moving = {time}  # what reads the time, other than by such a comparison
    for operation in program.operations:
        result = operation.outputs[0]
        moved = moving.intersection(operation.inputs)
        is_timed = program.sources[result] <= {PARAMS, time}
        if is_timed and not moved:
            program.evaluate([operation], values)
            continue
        if is_timed and moved <= trends.keys() and operation.name in _TRENDING:
            operands = [trends.get(number, values[number]) for number in operation.inputs]
            if operation.name in COMPARISONS:
                values[result] = applied(operation.equation, operands)[0]
                continue
            if not is_truncation(operation):
                trends[result] = applied(operation.equation, operands)[0]
        moving.update(operation.outputs)
        results = _apply(operation, [values[number] for number in operation.inputs])
        values.update(zip(operation.outputs, results, strict=True))
    return program.results(values)


def _apply(operation: Operation, operands: list[Any]) -> Sequence[Any]:
    """None stands for whole numbers or truth values that are not known."""
    name, variables = operation.name, operation.equation.outvars
    if not operation.gives_reals:
        return _unknown(variables)
    if name == "select_n" and operands[0] is None:
        cases = operands[1:]
        result = jnp.where(_all([case == 0 for case in cases]), 0, jnp.nan)
        return [_or_infinite(result, cases).astype(cases[0].dtype)]
    if any(operand is None for operand in operands):
        return _unknown(variables)
    match name:
        case "mul":
            first, second = operands
            return [
                _or_infinite(jnp.where((first == 0) | (second == 0), 0, first * second), operands)
            ]
        case "div":
            top, bottom = operands
            quotient = jnp.where(top == 0, 0, top / bottom)
            return [_or_infinite(jnp.where(bottom == 0, jnp.inf, quotient), [top])]
        case "log":  # which grows too slowly to undo a factor of 0
            logarithm = jnp.where(operands[0] == 0, jnp.nan, jnp.log(operands[0]))
            return [_or_infinite(logarithm, operands)]
        case "add" | "sub" | "max" | "min":
            return [_or_infinite(applied(operation.equation, operands)[0], operands)]
        case "dot_general":
            terms = applied(operation.equation, [(x != 0).astype(x.dtype) for x in operands])[0]
            result = jnp.where(terms == 0, terms, jnp.nan)
            return [
                _or_infinite(result, [jnp.where(jnp.isinf(x).any(), jnp.inf, 0) for x in operands])
            ]
    return applied(operation.equation, operands) if name in _PLAIN else _unknown(variables)


def _unknown(variables: Sequence[Any]) -> list[Array | None]:
    return [
        jnp.full(x.aval.shape, jnp.nan, x.aval.dtype) if is_real(x) else None for x in variables
    ]


def _all(conditions: list[Array]) -> Array:
    return functools.reduce(jnp.logical_and, conditions)


def _or_infinite(result: Array, operands: Sequence[Array]) -> Array:
    return jnp.where(_all([~jnp.isinf(x) for x in operands]), result, jnp.inf)
