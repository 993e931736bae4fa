"""Puts a limit on a model's own `while_loop`s, so that no state can make one run for ever.

A solver tries states that the model never reaches, and a loop may not end at those. A function
whose loop passes the limit gives NaN, so the step is tried again or the member is flagged.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from ._nesting import nested_names
from ._operation import applied

MOST_TURNS = 2**20


def may_not_end(equation: core.JaxprEqn) -> bool:
    return equation.primitive.name in _RULES and "while" in nested_names(equation)


def with_limit(equation: core.JaxprEqn, operands: Sequence[Any]) -> tuple[list[Any], Array]:
    """The results of an equation that `may_not_end`, and whether a loop in it was cut short."""
    return _RULES[equation.primitive.name](equation, list(operands))


def _call(function: core.ClosedJaxpr, arguments: Sequence[Any]) -> tuple[list[Any], Array]:
    jaxpr, cut_short = function.jaxpr, jnp.bool(False)
    values = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*function.consts, *arguments], strict=True)
    )

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        if may_not_end(equation):
            results, endless = with_limit(equation, operands)
            cut_short |= endless
        else:
            results = applied(equation, operands)
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars], cut_short


def _while(equation: core.JaxprEqn, operands: list[Any]) -> tuple[list[Any], Array]:
    """After `jax.vmap` the condition is an array, with an entry for each of a batch of loops."""
    params = equation.params
    first_of_body = params["cond_nconsts"]
    first_carried = first_of_body + params["body_nconsts"]

    def holds(carried: list[Array]) -> Array:
        results, _ = _call(params["cond_jaxpr"], operands[:first_of_body] + carried)
        return jnp.asarray(results[0])

    def goes_on(loop: tuple[Array, list[Array]]) -> Array:
        turns, carried = loop
        return holds(carried).any() & (turns < MOST_TURNS)

    def turn(loop: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        turns, old = loop
        new, endless = _call(params["body_jaxpr"], operands[first_of_body:first_carried] + old)
        if params["cond_jaxpr"].out_avals[0].shape:
            running = holds(old).T
            new = [jnp.where(running, a.T, b.T).T for a, b in zip(new, old, strict=True)]
        return jnp.where(endless, MOST_TURNS, turns + 1), new

    turns, results = lax.while_loop(goes_on, turn, (jnp.int32(0), operands[first_carried:]))
    return results, turns >= MOST_TURNS


def _cond(equation: core.JaxprEqn, operands: list[Any]) -> tuple[list[Any], Array]:
    branches = [
        lambda arguments, branch=branch: _call(branch, arguments)
        for branch in equation.params["branches"]
    ]
    return lax.switch(operands[0], branches, operands[1:])


def _scan(equation: core.JaxprEqn, operands: list[Any]) -> tuple[list[Any], Array]:
    params, body = equation.params, equation.params["jaxpr"]

    def count_longer(outside: Sequence[Any], inside: Sequence[Any]) -> int:
        """What is scanned over, or stacked, has one more axis outside the body than inside."""
        return sum(a.aval.ndim > b.ndim for a, b in zip(outside, inside, strict=True))

    carries = len(equation.outvars) - count_longer(equation.outvars, body.out_avals)
    first_scanned = len(operands) - count_longer(equation.invars, body.in_avals)
    first_carried = first_scanned - carries

    def turn(loop: tuple[list[Any], Array], items: list[Any]) -> Any:
        carried, cut_short = loop
        results, endless = _call(body, operands[:first_carried] + carried + items)
        return (results[:carries], cut_short | endless), results[carries:]

    (carried, cut_short), stacked = lax.scan(
        turn,
        (operands[first_carried:first_scanned], jnp.bool(False)),
        operands[first_scanned:],
        length=params["length"],
        reverse=params["reverse"],
    )
    return carried + stacked, cut_short


_RULES = {
    "while": _while,
    "cond": _cond,
    "scan": _scan,
    "jit": lambda equation, operands: _call(equation.params["jaxpr"], operands),
}
