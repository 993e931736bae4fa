"""Looks inside the loops, branches and inner calls of a traced function."""

from collections.abc import Iterator

from jax.extend import core


def with_nested(equation: core.JaxprEqn) -> Iterator[core.JaxprEqn]:
    """The equation, and every one inside it at any depth."""
    yield equation
    for inner in core.jaxprs_in_params(equation.params):
        for nested in inner.eqns:
            yield from with_nested(nested)


def nested_names(equation: core.JaxprEqn) -> set[str]:
    """The names of their primitives."""
    return {nested.primitive.name for nested in with_nested(equation)}
