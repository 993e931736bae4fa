"""Works out a traced function's values by cheaper arithmetic than its author wrote.

Elementary functions are swapped for vectorised ones. A division costs as much as ten products, so
they are shared or cancelled where algebra allows.
"""

from collections.abc import Container, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from ..backends._elementary import VECTORISED


class Operation(NamedTuple):
    equation: core.JaxprEqn
    inputs: list[int]
    outputs: list[int]

    @property
    def name(self) -> str:
        return self.equation.primitive.name

    @property
    def real(self) -> bool:
        return self.equation.outvars[0].aval.dtype.kind == "f"  # type: ignore[attr-defined]


class Evaluation:
    """One member's values, by number. The reciprocal of value `i` has the number `~i`."""

    def __init__(self, known: Mapping[int, Any], inverted: Container[int] = ()) -> None:
        """Dividing by one of `inverted` becomes multiplying by its reciprocal."""
        self._values, self._inverted = dict(known), inverted
        self._done: list[Operation] = []

    def __getitem__(self, number: int) -> Any:
        if number < 0 and number not in self._values:
            self._values[number] = 1 / self._values[~number]
        return self._values[number]

    def run(self, operations: Iterable[Operation], logs: Mapping[int, Any]) -> None:
        """`logs` has the logarithms of some values, which saves working them out."""
        for operation in operations:
            equation, inputs, outputs = operation
            primitive, operands = equation.primitive, [self[i] for i in inputs]
            if primitive.name == "log" and inputs[0] in logs:
                result = logs[inputs[0]]
            elif primitive.name == "div" and operation.real:
                result = self._divide(operands[0], inputs[1])
            elif primitive.name in VECTORISED and operation.real:
                result = VECTORISED[primitive.name](*operands)
            else:
                result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
            results = result if primitive.multiple_results else [result]
            self._values |= zip(outputs, results, strict=True)
            self._done.append(operation)

    def quotient(self, number: int, factor: int) -> Any:
        """One value over another, with no division if the second is a factor of every term."""
        found: dict[int, Any] = {factor: self[factor] ** 0}
        for operation in self._done:
            if found.keys() & operation.inputs:
                rest = self._cancelled(operation, found)
                found |= {} if rest is None else {operation.outputs[0]: rest}
        return found[number] if number in found else self._divide(self[number], factor)

    def _divide(self, value: Any, number: int) -> Any:
        return value * self[~number] if number in self._inverted else value / self[number]

    def _cancelled(self, operation: Operation, found: Mapping[int, Any]) -> Any:
        """The operation's result less the factor, given those values that are `found` less it."""
        first, second = (operation.inputs * 2)[:2]
        power = operation.equation.params.get("y", 0) if operation.name == "integer_pow" else 2
        match operation.name, first in found, second in found:
            case "mul", True, _:
                return found[first] * self[second]
            case "mul", _, True:
                return self[first] * found[second]
            case "div", True, _:
                return self._divide(found[first], second)
            case "add", True, True:
                return found[first] + found[second]
            case "sub", True, True:
                return found[first] - found[second]
            case "add", _, True if self._is_zero(first):  # as Python's `sum` begins
                return found[second]
            case "neg", True, _:
                return -found[first]
            case "integer_pow" | "square", True, _ if power >= 1:
                return found[first] * self[first] ** (power - 1)
        return None

    def _is_zero(self, number: int) -> bool:
        value = self[number]
        return not isinstance(value, jax.core.Tracer) and np.ndim(value) == 0 and value == 0
