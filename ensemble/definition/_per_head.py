"""A rate over its own population, by cancelling that factor where every term has it.

Dividing would do as well, except in a deep trough, where the products in the rate underflow.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._operation import Operation


def quotient(
    operations: Iterable[Operation], values: Mapping[int, Any], number: int, factor: int
) -> Any:
    """One of the `values` that `operations` gave, over another."""
    found = {factor: jnp.ones_like(values[factor])}
    for operation in operations:
        if found.keys() & operation.inputs:
            rest = _cancelled(operation, values, found)
            found |= {} if rest is None else {operation.outputs[0]: rest}
    return found[number] if number in found else values[number] / values[factor]


def _cancelled(operation: Operation, values: Mapping[int, Any], found: Mapping[int, Any]) -> Any:
    """The operation's result less the factor, given those values that are `found` less it."""
    first, second = (operation.inputs * 2)[:2]
    power = operation.equation.params.get("y", 0) if operation.name == "integer_pow" else 2
    match operation.name, first in found, second in found:
        case "mul", True, _:
            return found[first] * values[second]
        case "mul", _, True:
            return values[first] * found[second]
        case "div", True, _:
            return found[first] / values[second]
        case "add", True, True:
            return found[first] + found[second]
        case "sub", True, True:
            return found[first] - found[second]
        case "add", _, True if _is_zero(values[first]):  # as Python's `sum` begins
            return found[second]
        case "neg", True, _:
            return -found[first]
        case "integer_pow" | "square", True, _ if power >= 1:
            return found[first] * values[first] ** (power - 1)
    return None


def _is_zero(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer) and np.ndim(value) == 0 and value == 0
