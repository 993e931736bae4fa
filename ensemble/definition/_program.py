"""A traced function of one member, which can be inspected and then run for many members.

Running it through here makes any model fast: terms that depend on the parameters alone leave the
time loop, and `_evaluation` cheapens the rest.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ._evaluation import Evaluation, Operation

# Operations that can put a corner or a jump in the solution.
_KINKS = frozenset("abs ceil clamp floor ge gt le lt max min rem round sign".split()) | {
    *("argmax", "argmin", "reduce_max", "reduce_min", "sort")
}


class Program:
    """`function(params, *arguments)` as a flat list of operations on numbered values."""

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], *, params: Sequence[Any]
    ) -> None:
        traced, result = jax.make_jaxpr(function, return_shape=True)(params, *arguments)
        self._result = jax.tree.structure(result)
        self._params = range(len(params))
        self._arguments = range(len(params), len(traced.in_avals))
        # For each value, the inputs that it depends on.
        self._sources = [frozenset([i]) for i in range(len(traced.in_avals))]
        self._constants: dict[int, Any] = {}
        self._operations: list[Operation] = []
        self._outputs = self._inline(traced, list(range(len(traced.in_avals))))
        self._drop_unused()
        # The shape of `arguments`, with each leaf replaced by its number.
        self.inputs = jax.tree.unflatten(jax.tree.structure(arguments), self._arguments)

    def bind(self, params: jax.Array) -> Callable[..., Any]:
        """The function for members whose parameters are the columns of `params`.

        Every argument and result of it has one entry for each member. Its keyword `logs` may give
        the logarithms of some inputs, by their numbers, which saves working them out. Its keyword
        `over` may give, for some results' places, the number of an input to divide them by.
        """
        moving = set(self._arguments)
        once = [op for op in self._operations if not self._reads(op) & moving]
        always = [op for op in self._operations if self._reads(op) & moving or not self._reads(op)]
        needed = {i for op in always for i in op.inputs} | set(self._outputs)
        kept = sorted(i for i in needed if self._sources[i] and not self._sources[i] & moving)
        divisors = Counter(op.inputs[1] for op in always if op.name == "div" and op.real)
        # At a corner, the last digit of a quotient may decide on which side a value falls.
        inverted = [i for i, uses in divisors.items() if uses > 1 or i in kept]
        inverted = [] if self.kinked(self.inputs) else inverted
        kept += [~i for i in inverted if i in kept]

        def prepare(column: list[Any]) -> list[Any]:
            values = Evaluation(self._constants | dict(zip(self._params, column, strict=True)))
            values.run(once, {})
            return [values[i] for i in kept]

        fixed = jax.vmap(prepare)(list(params))

        def many(*arguments: Any, logs: Any = None, over: dict[int, int] | None = None) -> Any:
            def one(fixed: list[Any], leaves: list[Any], logs: dict[int, Any]) -> list[Any]:
                known = dict(zip([*kept, *self._arguments], [*fixed, *leaves], strict=True))
                values = Evaluation(self._constants | known, inverted)
                values.run(always, logs)
                return [
                    values.quotient(i, over[place]) if over and place in over else values[i]
                    for place, i in enumerate(self._outputs)
                ]

            batched = jax.vmap(one, axis_size=params.shape[1])
            leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(arguments)]
            return jax.tree.unflatten(self._result, batched(fixed, leaves, logs or {}))

        return many

    def uses(self, inputs: Any) -> bool:
        """Whether the result depends on any of `inputs`, a part of `self.inputs`."""
        return any(self._sources[i] & set(jax.tree.leaves(inputs)) for i in self._outputs)

    def kinked(self, inputs: Any) -> bool:
        """Whether the result may have corners or jumps as a function of `inputs`."""
        moving = set(jax.tree.leaves(inputs))
        return any(
            self._reads(op) & moving and _KINKS.intersection(_names(op.equation))
            for op in self._operations
        )

    @property
    def primitives(self) -> set[str]:
        """The name of every JAX primitive that the function uses."""
        return {name for op in self._operations for name in _names(op.equation)}

    @property
    def nested_primitives(self) -> set[str]:
        """Those inside other primitives, where `VECTORISED` does not reach."""
        return {name for op in self._operations for name in list(_names(op.equation))[1:]}

    def describe(self) -> str:
        """Text that changes whenever the function does, but not with its comments or layout."""
        constants = [(i, np.asarray(value).tolist()) for i, value in self._constants.items()]
        operations = [(_describe(op.equation), op.inputs, op.outputs) for op in self._operations]
        return repr((constants, operations, self._outputs, self._result))

    def _reads(self, operation: Operation) -> frozenset[int]:
        return self._sources[operation.outputs[0]]

    def _new(self, sources: frozenset[int]) -> int:
        self._sources.append(sources)
        return len(self._sources) - 1

    def _constant(self, value: Any) -> int:
        number = self._new(frozenset())
        self._constants[number] = value
        return number

    def _inline(self, traced: core.ClosedJaxpr, inputs: list[int]) -> list[int]:
        jaxpr = traced.jaxpr
        numbers = dict(zip(jaxpr.invars, inputs, strict=True))
        numbers |= zip(jaxpr.constvars, map(self._constant, traced.consts), strict=True)

        def number(atom: Any) -> int:
            return self._constant(atom.val) if isinstance(atom, core.Literal) else numbers[atom]

        for equation in jaxpr.eqns:
            reads = [number(atom) for atom in equation.invars]
            if equation.primitive is core.primitives.jit_p:
                writes = self._inline(equation.params["jaxpr"], reads)
            else:
                sources = frozenset[int]().union(*(self._sources[i] for i in reads))
                writes = [self._new(sources) for _ in equation.outvars]
                self._operations.append(Operation(equation, reads, writes))
            numbers |= zip(equation.outvars, writes, strict=True)
        return [number(atom) for atom in jaxpr.outvars]

    def _drop_unused(self) -> None:
        needed, kept = set(self._outputs), []
        for operation in reversed(self._operations):
            if needed.intersection(operation.outputs):
                needed.update(operation.inputs)
                kept.append(operation)
        self._operations = kept[::-1]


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
