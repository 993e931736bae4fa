"""Runs a JAX function that has callbacks, and makes those calls from Python instead of from XLA.

Our likelihoods may run XLA themselves. From inside a callback that can hang, because the waiting
caller holds one of XLA's threads, and on one core it holds the only one. So the loops around a
callback run in Python here, and each stretch of work between two callbacks is compiled.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.typing import ArrayLike

Arrays = Sequence[ArrayLike]
Runnable = Callable[..., Arrays]  # from the operands of a jaxpr or an equation to its results


class _Step(NamedTuple):
    run: Runnable
    reads: Sequence[core.Var | core.Literal]
    writes: Sequence[core.Var]


def stepwise(function: Callable[..., Any], *example: ArrayLike) -> Callable[..., Any]:
    """Like `jax.jit(function)`, for arrays of the shapes and types of those in `example`."""
    jaxpr, result = jax.make_jaxpr(function, return_shape=True)(*example)
    run, structure = _runnable(jaxpr), jax.tree.structure(result)
    return lambda *arguments: jax.tree.unflatten(structure, run(*arguments))


def _runnable(closed: core.ClosedJaxpr) -> Runnable:
    jaxpr = closed.jaxpr
    steps: list[_Step] = []
    needed = set(_variables(jaxpr.outvars))
    stretches = [(calls, list(run)) for calls, run in itertools.groupby(jaxpr.eqns, _calls_back)]
    for calls_back, equations in reversed(stretches):
        if calls_back:
            new_steps = [_Step(_in_python(x), x.invars, x.outvars) for x in equations]
        else:
            new_steps = [_compiled(equations, needed)]
        needed.update(variable for step in new_steps for variable in _variables(step.reads))
        steps = new_steps + steps
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    return functools.partial(_evaluate, steps, inputs, jaxpr.outvars, *closed.consts)


def _evaluate(
    steps: Sequence[_Step],
    inputs: Sequence[core.Var],
    outputs: Sequence[core.Var | core.Literal],
    *arguments: ArrayLike,
) -> Arrays:
    values = dict(zip(inputs, arguments, strict=True))

    def read(atoms: Sequence[core.Var | core.Literal]) -> Arrays:
        return [x.val if isinstance(x, core.Literal) else values[x] for x in atoms]

    for step in steps:
        values.update(zip(step.writes, step.run(*read(step.reads)), strict=True))
    return read(outputs)


def _variables(atoms: Sequence[core.Var | core.Literal]) -> list[core.Var]:
    return [atom for atom in atoms if not isinstance(atom, core.Literal)]


def has_callback(jaxpr: core.Jaxpr) -> bool:
    return any(map(_calls_back, jaxpr.eqns))


def _calls_back(equation: core.JaxprEqn) -> bool:
    nested = core.jaxprs_in_params(equation.params)
    return equation.primitive.name == "pure_callback" or any(map(has_callback, nested))


def _compiled(equations: Sequence[core.JaxprEqn], needed: set[core.Var]) -> _Step:
    """One step for all of the equations, which gives those of their results that are `needed`."""
    made = dict.fromkeys(variable for x in equations for variable in x.outvars)
    used = dict.fromkeys(variable for x in equations for variable in _variables(x.invars))
    reads = [variable for variable in used if variable not in made]
    writes = [variable for variable in made if variable in needed]
    steps = [_Step(functools.partial(_apply, x), x.invars, x.outvars) for x in equations]
    return _Step(jax.jit(functools.partial(_evaluate, steps, reads, writes)), reads, writes)


def _apply(equation: core.JaxprEqn, *operands: ArrayLike) -> Arrays:
    primitive = equation.primitive
    result = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return result if primitive.multiple_results else [result]


def _in_python(equation: core.JaxprEqn) -> Runnable:
    match equation.primitive.name:
        case "pure_callback":
            return equation.params["callback"]
        case "jit":
            return _runnable(equation.params["jaxpr"])
        case "while":
            return _while_loop(equation)
    raise NotImplementedError(f"A callback inside `{equation.primitive.name}` cannot be reached.")


def _while_loop(equation: core.JaxprEqn) -> Runnable:
    """Under `jax.vmap` each chain has a condition of its own, and waits once that is false."""
    params = equation.params
    condition, body = _runnable(params["cond_jaxpr"]), _runnable(params["body_jaxpr"])
    body_start = params["cond_nconsts"]
    state_start = body_start + params["body_nconsts"]

    def run(*operands: ArrayLike) -> Arrays:
        state: Arrays = operands[state_start:]
        while (goes_on := np.asarray(condition(*operands[:body_start], *state)[0])).any():
            following = body(*operands[body_start:state_start], *state)
            state = following if goes_on.all() else _chosen(goes_on, following, state)
        return state

    return run


@jax.jit
def _chosen(goes_on: jax.Array, following: Sequence[jax.Array], state: Arrays) -> Arrays:
    return [
        jnp.where(jnp.expand_dims(goes_on, range(goes_on.ndim, new.ndim)), new, old)
        for new, old in zip(following, state, strict=True)
    ]
