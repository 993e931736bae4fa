"""A traced function of one member, which can be inspected and run again."""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ._gamma import gamma
from ._per_head import Operation, quotient

# Operations that can put a corner or a jump in the solution.
_KINKS = frozenset("abs ceil clamp floor ge gt le lt max min rem round sign".split()) | {
    *("argmax", "argmin", "reduce_max", "reduce_min", "sort")
}

_COMPARISONS = {"gt": 1, "ge": 1, "lt": -1, "le": -1, "sign": 1}  # which way the gap is taken
_OWN_COMPARISONS = ("_interp", "remainder", "floor_divide")  # JAX's, not the user's


class Lookup(NamedTuple):
    """A table that is read at the value numbered `place`: between its `edges`, or by its rows."""

    place: int
    edges: int | None
    rows: int
    result: int


class Program:
    """`function(params, *arguments)` as a flat list of operations on numbered values."""

    def __init__(self, function: Callable[..., Any], params: Any, *arguments: Any) -> None:
        traced, result = jax.make_jaxpr(function, return_shape=True)(params, *arguments)
        self._result = jax.tree.structure(result)
        self._arguments = range(1, len(traced.in_avals))
        # For each value, the inputs that it depends on. The parameters are number 0.
        self._sources = [frozenset([i]) for i in range(len(traced.in_avals))]
        self._constants: dict[int, Any] = {}
        self._operations: list[Operation] = []
        self._lookups: list[Lookup] = []
        self._unseen: set[int] = set()  # values that JAX's own functions work out
        self._outputs = self._inline(traced, list(range(len(traced.in_avals))))
        self._drop_unused()
        # The shape of `arguments`, with each leaf replaced by its number.
        self.inputs = jax.tree.unflatten(jax.tree.structure(arguments), self._arguments)

    @property
    def size(self) -> int:
        return len(self._operations)

    def bind(self, params: jax.Array) -> Callable[..., Any]:
        """The function for these parameters. What depends on them alone is worked out now.

        Its keyword `logs` may give the logarithms of some inputs, by their numbers. Its keyword
        `over` may give, for some results' places, the number of an input to divide them by.
        Its keyword `sides` may settle `switches`: 1 for above, -1 for below, and 0 for neither.
        """
        fixed = self._constants | {0: params}
        # Parameters are picked out of their array where they are used, not carried one by one.
        moving = [op for op in self._operations if self._reads(op) - {0} or op.name == "unstack"]
        _evaluate([op for op in self._operations if not self._reads(op) - {0}], fixed, {}, {})

        def function(*arguments: Any, logs: Any = None, over: Any = None, sides: Any = None) -> Any:
            values = fixed | dict(zip(self._arguments, jax.tree.leaves(arguments), strict=True))
            _evaluate(moving, values, logs or {}, sides or {})
            results = [
                quotient(moving, values, i, over[place]) if over and place in over else values[i]
                for place, i in enumerate(self._outputs)
            ]
            return jax.tree.unflatten(self._result, results)

        return function

    def uses(self, inputs: Any) -> bool:
        """Whether the result depends on any of `inputs`, a part of `self.inputs`."""
        return any(jax.tree.leaves(self.users(inputs)))

    def users(self, inputs: Any) -> Any:
        """The result, with each leaf replaced by whether it depends on any of `inputs`."""
        wanted = set(jax.tree.leaves(inputs))
        return jax.tree.unflatten(
            self._result, [bool(self._sources[i] & wanted) for i in self._outputs]
        )

    def switches(self, inputs: Any) -> dict[int, tuple[int, ...]]:
        """The comparisons that depend on `inputs`: the number of each result, and its shape."""
        return {
            op.outputs[0]: op.equation.outvars[0].aval.shape
            for op in self._operations
            if op.name in _COMPARISONS
            and op.equation.invars[0].aval.dtype.kind == "f"
            and self._reads(op) & set(jax.tree.leaves(inputs))
            and op.outputs[0] not in self._unseen
        }

    def compared(self, switches: Collection[int]) -> "Program":
        """The function that gives both terms of each switch: the one that is above, at side 1."""
        made, other = {op.outputs[0]: op for op in self._operations}, copy.copy(self)
        other._sources, other._constants = list(self._sources), dict(self._constants)
        pairs = [
            [*made[i].inputs, other._constant(0.0)][:2][:: _COMPARISONS[made[i].name]]
            for i in switches
        ]
        return other._giving(pairs)

    def tables(self, time: int) -> "Program":
        """The function that gives where each table is read, by `time` alone, and its two ends."""
        used, other = {i for op in self._operations for i in op.outputs}, copy.copy(self)
        other._sources, other._constants = list(self._sources), dict(self._constants)
        found = [
            [x.place, other._constant(np.array([0.0, x.rows])) if x.edges is None else x.edges]
            for x in self._lookups
            if x.result in used
            and self._sources[x.place] - {0} == {time}
            and (x.edges is None or self._sources[x.edges] <= {0})
        ]
        return other._giving(found)

    def divides_by(self, inputs: Any) -> bool:
        """Whether any divisor depends on `inputs`."""
        moving = set(jax.tree.leaves(inputs))
        return any(
            op.name == "div" and self._sources[op.inputs[1]] & moving for op in self._operations
        )

    def kinked(self, inputs: Any) -> bool:
        """Whether the result may have corners or jumps as a function of `inputs`."""
        moving = set(jax.tree.leaves(inputs))
        return any(
            self._reads(op) & moving and _KINKS.intersection(_names(op.equation))
            for op in self._operations
        )

    def describe(self) -> str:
        """Text that changes whenever the function does, but not with its comments or layout."""
        constants = [(i, np.asarray(value).tolist()) for i, value in self._constants.items()]
        operations = [(_describe(op.equation), op.inputs, op.outputs) for op in self._operations]
        return repr((constants, operations, self._outputs, self._result))

    def _giving(self, results: list[list[int]]) -> "Program":
        self._outputs, self._result = jax.tree.flatten(results)
        self._drop_unused()
        return self

    def _reads(self, operation: Operation) -> frozenset[int]:
        return self._sources[operation.outputs[0]]

    def _new(self, sources: frozenset[int]) -> int:
        self._sources.append(sources)
        return len(self._sources) - 1

    def _constant(self, value: Any) -> int:
        number = self._new(frozenset())
        self._constants[number] = value
        return number

    def _inline(self, traced: Any, inputs: list[int]) -> list[int]:
        jaxpr = traced.jaxpr
        numbers = dict(zip(jaxpr.invars, inputs, strict=True))
        numbers |= zip(jaxpr.constvars, map(self._constant, traced.consts), strict=True)

        def number(atom: Any) -> int:
            return self._constant(atom.val) if isinstance(atom, core.Literal) else numbers[atom]

        for equation in jaxpr.eqns:
            reads = [number(atom) for atom in equation.invars]
            if equation.primitive.name == "jit":
                first, name = len(self._sources), equation.params.get("name")
                writes = self._inline(equation.params["jaxpr"], reads)
                if name in _OWN_COMPARISONS:
                    self._unseen.update(range(first, len(self._sources)))
                if name == "_interp" and len(reads) == 3:  # with more, the user has chosen the ends
                    self._lookups.append(Lookup(reads[0], reads[1], 0, writes[0]))
            elif not equation.outvars:  # such as a print
                continue
            else:
                sources = frozenset[int]().union(*(self._sources[i] for i in reads))
                writes = [self._new(sources) for _ in equation.outvars]
                self._operations.append(Operation(equation, reads, writes))
                if equation.primitive.name in ("dynamic_slice", "gather"):
                    rows = equation.invars[0].aval.shape[0]
                    self._lookups.append(Lookup(reads[1], None, rows, writes[0]))
            numbers |= zip(equation.outvars, writes, strict=True)
        return [number(atom) for atom in jaxpr.outvars]

    def _drop_unused(self) -> None:
        needed, kept = set(self._outputs), []
        for operation in reversed(self._operations):
            if needed.intersection(operation.outputs):
                needed.update(operation.inputs)
                kept.append(operation)
        self._operations = kept[::-1]


def _evaluate(
    operations: Collection[Operation],
    values: dict[int, Any],
    logs: Mapping[int, Any],
    sides: Mapping[int, Any],
) -> None:
    for equation, inputs, outputs in operations:
        primitive = equation.primitive
        if primitive.name == "log" and inputs[0] in logs:
            result = logs[inputs[0]]
        elif primitive.name == "random_gamma" and not values[inputs[0]].ndim:
            result = gamma(values[inputs[0]], jnp.asarray(values[inputs[1]]), **equation.params)
        else:
            operands = [values[i] for i in inputs]
            result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
        if (side := sides.get(outputs[0])) is not None:
            result = jnp.where(side == 0, result, side if primitive.name == "sign" else side > 0)
        values |= zip(outputs, result if primitive.multiple_results else [result], strict=True)


def _names(equation: core.JaxprEqn) -> Iterator[str]:
    yield equation.primitive.name
    for inner in core.jaxprs_in_params(equation.params):
        for nested in inner.eqns:
            yield from _names(nested)


def _describe(equation: core.JaxprEqn) -> str:
    # A function among the settings, such as a derivative rule, prints as its address.
    settings = {k: str(v) for k, v in equation.params.items() if " at 0x" not in repr(v)}
    inner = [str(jaxpr) for jaxpr in core.jaxprs_in_params(equation.params)]
    return f"{equation.primitive.name}{sorted(settings.items())}{inner}"
