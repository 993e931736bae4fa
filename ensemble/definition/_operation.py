"""One step of a traced function, and the families of such steps that our analyses know."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend import core

from ._outside_calls import call_outside, calls_outside

COMPARISONS = frozenset("eq ge gt le lt ne".split())
# These only move the entries of their operands about.
REARRANGING = frozenset(
    "broadcast_in_dim concatenate copy pad reshape rev slice split squeeze stack "
    "stop_gradient tile transpose unstack".split()
)
# These read entries of their first operand, at places that the other operands give.
LOOKUPS = frozenset(["dynamic_slice", "gather"])


class Operation(NamedTuple):
    """One of JAX's equations, on numbered values."""

    equation: core.JaxprEqn
    inputs: list[int]
    outputs: list[int]

    @property
    def name(self) -> str:
        return self.equation.primitive.name

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its first result."""
        return self.equation.outvars[0].aval.shape  # type: ignore[attr-defined]

    @property
    def takes_reals(self) -> bool:
        """Whether its first operand holds real numbers, and not whole ones or truth values."""
        return is_real(self.equation.invars[0])

    @property
    def gives_reals(self) -> bool:
        return is_real(self.equation.outvars[0])


def is_real(variable: Any) -> bool:
    return isinstance(variable.aval.dtype, np.dtype) and variable.aval.dtype.kind == "f"


def applied(equation: core.JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    """The results of the equation for these operands."""
    primitive = equation.primitive
    if calls_outside(equation):
        result = call_outside(equation, operands)
    else:
        result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return list(result) if primitive.multiple_results else [result]
