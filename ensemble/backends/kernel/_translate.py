"""Turns a jaxpr into code: one loop that applies the rules, and the rules for control flow."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from ._code import Code
from ._indexing import Stored, read_window
from ._poisson import poisson
from ._rules import ARRAY, ELEMENTWISE, WITH_CODE, WITH_PARAMETERS
from ._tables import Stack, Table, boxed, compact, each, entries, is_long
from ._values import Unsupported, Value, held_as, scalar_type

_CALLS = ("jit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "remat2")

_TABULATED = 1024  # entries of a constant, beyond which it is only looked up
_UNROLLED = 4000  # the most entries that a loop over constants may work out, if it is unrolled


def translate(code: Code, function: Any, arguments: Sequence[Stored]) -> list[Stored]:
    """The results of `function`, a jaxpr with or without constants."""
    jaxpr = getattr(function, "jaxpr", function)
    constants = [_constants(code, x) for x in getattr(function, "consts", [])]
    arrays = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(atom: Any) -> Stored:
        if isinstance(atom, core.Literal):
            return _constants(code, np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
        return arrays[atom]

    # This comes first, or the packing of a callback's arguments would be given as the reason.
    if any(equation.primitive.name == "pure_callback" for equation in jaxpr.eqns):
        raise Unsupported("it uses `pure_callback`")
    for equation in jaxpr.eqns:
        if equation.effects:
            raise Unsupported(f"it uses `{equation.primitive.name}`, which has side effects")
        results = _apply(code, equation, [read(atom) for atom in equation.invars])
        for variable, result in zip(equation.outvars, results, strict=True):
            arrays[variable] = _checked(result, variable.aval, equation.primitive.name)
    return [read(atom) for atom in jaxpr.outvars]


def _apply(code: Code, equation: Any, operands: list[Stored]) -> Sequence[Any]:
    name, params = equation.primitive.name, equation.params
    if all(0 in x.aval.shape for x in equation.outvars):
        return [np.empty(x.aval.shape, object) for x in equation.outvars]
    if name in _CALLS:
        return translate(code, params.get("jaxpr") or params["call_jaxpr"], operands)
    if name in _FLOW:
        return _FLOW[name](code, operands, equation)
    if name in WITH_CODE:
        return [WITH_CODE[name](code, *operands, **params, result=equation.outvars[0].aval)]
    if name == "slice" and isinstance(operands[0], Table) and max(params["strides"] or [1]) == 1:
        # Such as the first row of a long table, for which the rest need not be read.
        starts = [code.constant(start, np.int32) for start in params["start_indices"]]
        return [read_window(code, operands[0], starts, equation.outvars[0].aval.shape)]
    arrays = [entries(x) for x in operands]
    if name in ARRAY:
        if name not in ("broadcast_in_dim", "slice", "squeeze"):  # which copy nothing
            code.module.require(max(x.size for x in arrays))
        result = ARRAY[name](*arrays, **params)
        return result if equation.primitive.multiple_results else [result]
    if name in ELEMENTWISE or name in WITH_PARAMETERS:
        rule = ELEMENTWISE.get(name) or WITH_PARAMETERS[name](**params)
        result = each(rule, *compact(arrays))
        return [np.broadcast_to(result, equation.outvars[0].aval.shape)]
    raise Unsupported(f"it uses `{name}`")


def _checked(result: Any, expected: Any, name: str) -> Stored:
    """A release of JAX may give a primitive a meaning that its rule does not know."""
    if isinstance(result, Table):
        return result
    result = boxed(result)
    if result.shape != expected.shape or (
        result.size and result.flat[0].dtype != held_as(expected.dtype)
    ):
        raise Unsupported(f"it uses `{name}` in an unusual way")
    return result


def _constants(code: Code, array: Any) -> Stored:
    scalar_type(array.dtype)
    code.module.require(array.size // 8)
    array = np.asarray(array)
    if array.size > _TABULATED and is_long(array.shape):
        return Table.of_constants(code, array)
    return boxed([code.constant(x, array.dtype) for x in array.flat], array.shape)


def _flat(arrays: Sequence[Stored]) -> list[Value]:
    return [value for array in arrays for value in entries(array).flat]


def _shaped(values: Sequence[Value], like: Sequence[Any]) -> list[np.ndarray]:
    ends = np.cumsum([0, *(math.prod(x.shape) for x in like)])
    return [boxed(values[a:b], x.shape) for a, b, x in zip(ends, ends[1:], like, strict=False)]


def _cond(code: Code, operands: list[Stored], equation: Any) -> Sequence[Stored]:
    """A branch is skipped unless a lane takes it, or it does little but pass values on."""
    branches, which = equation.params["branches"], entries(operands[0]).item()
    which = which.at_least(0).at_most(len(branches) - 1)
    if which.known is not None:
        return translate(code, branches[which.known], operands[1:])

    def branch(number: int) -> list[Value]:
        return _flat(translate(code, branches[number], operands[1:]))

    like = [x.aval for x in equation.outvars]
    order = sorted(range(len(branches)), key=lambda number: _work(branches[number]))
    cheapest = branches[order[0]]
    nests = any(any(True for _ in core.jaxprs_in_params(x.params)) for x in cheapest.eqns)
    if nests or _work(cheapest) > sum(x.size for x in like):
        found = [
            code.constant(0, held_as(x.dtype)) for x in like for _ in range(math.prod(x.shape))
        ]
    else:
        found = branch(order.pop(0))
    for number in order:
        found = code.when(which.equals(number), functools.partial(branch, number), found)
    return _shaped(found, like)


def _while(code: Code, operands: list[Stored], equation: Any) -> Sequence[Stored]:
    """Under `jax.vmap` the condition is an array, and each of its entries has a loop of its own."""
    params = equation.params
    split, end = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    first = operands[end:]

    def holds(carried: list[Value]) -> Value:
        arguments = [*operands[:split], *_shaped(carried, first)]
        conditions[:] = translate(code, params["cond_jaxpr"], arguments)
        return functools.reduce(operator.or_, _flat(conditions))

    def body(carried: list[Value]) -> list[Value]:
        olds, condition = _shaped(carried, first), entries(conditions[0])
        news = translate(code, params["body_jaxpr"], [*operands[split:end], *olds])
        if condition.size > 1:
            pairs = zip(map(entries, news), olds, strict=True)
            news = [each(Value.select, condition.T, new.T, old.T).T for new, old in pairs]
        return _flat(news)

    conditions: list[Stored] = []
    return _shaped(code.loop(holds, body, _flat(first)), first)


def _scan(code: Code, operands: list[Stored], equation: Any) -> Sequence[Stored]:
    body, length = equation.params["jaxpr"], equation.params["length"]
    # What is scanned over, or stacked, has one more axis outside the body than inside.
    scanned, stacked = (
        sum(a.aval.ndim > b.ndim for a, b in zip(outer, inner, strict=True))
        for outer, inner in ((equation.invars, body.in_avals), (equation.outvars, body.out_avals))
    )
    carries, end = len(equation.outvars) - stacked, len(operands) - scanned
    fixed, sequences = operands[: end - carries], operands[end:]
    zero = code.constant(0, np.int32)

    stacks = [
        Stack.new(code, x.aval.shape, held_as(x.aval.dtype)) for x in equation.outvars[carries:]
    ]

    def turn(number: Value, carried: list[Stored]) -> list[Stored]:
        row = length - 1 - number if equation.params["reverse"] else number
        items = [
            read_window(code, x, [row, *[zero] * len(x.shape[1:])], (1, *x.shape[1:]))[0, ...]
            for x in sequences
        ]
        results = translate(code, body, [*fixed, *carried, *items])
        for stack, new in zip(stacks, results[carries:], strict=True):
            stack.put(row, entries(new))
        return results[:carries]

    carried = operands[end - carries : end]
    tabulated = sequences and all(
        isinstance(x, np.ndarray) and all(v.known is not None for v in x.flat) for x in sequences
    )
    # Unrolled, a table of coefficients becomes part of the code, and its zeros cost nothing.
    if length <= 1 or (tabulated and code.unrolls and length * _work(body) <= _UNROLLED):
        for number in range(length):
            carried = turn(zero + number, carried)
        return [*carried, *stacks]
    return [*_repeated(code, length, turn, carried), *stacks]


def _repeated(
    code: Code, turns: int, turn: Callable[[Value, list[Stored]], list[Stored]], first: list[Stored]
) -> list[Stored]:
    """A loop of a fixed length, whose long arrays are updated in place."""
    tables = {i: Table.holding(code, x) for i, x in enumerate(first) if is_long(x.shape)}
    short = [x for i, x in enumerate(first) if i not in tables]

    def merged(values: list[Value]) -> list[Stored]:
        arrays = iter(_shaped(values, short))
        return [tables[i].owned() if i in tables else next(arrays) for i in range(len(first))]

    def body(carried: list[Value]) -> list[Value]:
        results = turn(carried[0], merged(carried[1:]))
        for i, table in tables.items():
            table.require_update(results[i])
        return [carried[0] + 1, *_flat([x for i, x in enumerate(results) if i not in tables])]

    start = [code.constant(0, np.int32), *_flat(short)]
    return merged(code.loop(lambda carried: carried[0] < turns, body, start, together=True)[1:])


def _expanded(code: Code, operands: list[Stored], equation: Any) -> Sequence[Stored]:
    """Newer releases of JAX keep such calls as `searchsorted` whole until they are lowered."""
    if equation.primitive.name == "random_poisson":
        function = functools.partial(poisson, dtype=equation.params["dtype"])
    else:
        function = equation.params["_prim"].expand
    shapes = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in equation.invars]
    return translate(code, jax.make_jaxpr(function)(*shapes), operands)


def _work(function: Any) -> int:
    """How many entries a jaxpr works out, with each loop counted once."""
    return sum(
        sum(map(_work, core.jaxprs_in_params(equation.params)))
        or sum(1 if is_long(x.aval.shape) else x.aval.size for x in equation.outvars)
        for equation in getattr(function, "jaxpr", function).eqns
    )


_FLOW = {
    "cond": _cond,
    "while": _while,
    "scan": _scan,
    "call_hi_primitive": _expanded,
    "random_poisson": _expanded,
}
