"""A first guess at each member's step, from how fast its equations move at the start."""

import functools
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backends._kept import kept
from ..definition._model import Model
from ._equations import Equations, State

_RADIANS = 0.4  # of the fastest motion, in one step
_STEPS_A_YEAR = 12
_WIDTH = 256
_compiling = threading.Lock()


def guess_step(model: Model, params: np.ndarray) -> np.ndarray:
    """`first_step` for any number of columns, compiled once."""
    members = params.shape[1]
    padded = params[:, np.resize(np.arange(members), -(-members // _WIDTH) * _WIDTH)]
    with _compiling, jax.enable_x64(params.dtype == np.float64):
        run = _compiled(model, params.dtype)
        steps = [run(part) for part in np.hsplit(padded, padded.shape[1] // _WIDTH)]
    return np.concatenate(steps)[:members]


@functools.lru_cache(maxsize=256)
def _compiled(model: Model, dtype: np.dtype) -> Any:
    shape = jax.ShapeDtypeStruct((len(model.params), _WIDTH), dtype)
    run = jax.jit(functools.partial(first_step, model))
    return kept(model, f"first step {dtype}", lambda: run.lower(shape).compile())


def first_step(model: Model, params: Array) -> Array:
    """A step that is likely to be a little too coarse, in any unit of time."""
    equations = Equations(model, params)
    start, zero = equations.coordinates(equations.initial), jnp.zeros_like(params[0])
    past = [equations.history(-delay) for delay in equations.delays]
    pace = zero
    for in_season in (0.0, 1.0)[: 1 + bool(model.seasons)]:
        seasons = [zero + in_season] * len(model.seasons)
        pace = jnp.maximum(pace, _finite(_pace(equations, start, past, seasons)))
        if equations.traits.forced:
            pace = jnp.maximum(pace, _finite(_forcing(equations, start, past, seasons)))
    longest = jnp.stack([zero, *equations.delays]).max(axis=0)
    step = jnp.where(pace > 0, _RADIANS / pace, jnp.where(longest > 0, longest, 1) * _RADIANS)
    return jnp.minimum(step, equations.year / _STEPS_A_YEAR) if model.seasonal else step


def _pace(equations: Equations, start: State, past: list[State], seasons: State) -> Array:
    """The largest rate per head, or the spectral radius of the Jacobians' absolute values."""
    zero = jnp.zeros_like(start[0])
    slopes, push = jax.linearize(
        lambda u, old: equations.slopes(zero, u, old, seasons), start, past
    )
    logged, states = equations.logged, len(start)

    def respond(direction: Array) -> Array:
        now = [zero + x for x in direction[0]]
        old = [
            [x * (y if log else 1) + zero for x, y, log in zip(row, then, logged, strict=True)]
            for row, then in zip(direction[1:], past, strict=True)
        ]
        return jnp.abs(_finite(jnp.stack(push(now, old))))

    inputs = (1 + len(past)) * states
    directions = jnp.eye(inputs, dtype=zero.dtype).reshape(inputs, -1, states)
    matrix = jax.vmap(respond)(directions).reshape(-1, states, states, len(zero)).sum(axis=0)
    # Power iteration. Two rounds at a time, because a predator and its prey alternate.
    vector, growth = jnp.ones_like(matrix[0]), zero
    for _ in range(3):
        vector = (matrix * (matrix * vector[:, None]).sum(axis=0)[:, None]).sum(axis=0)
        growth = vector.max(axis=0)
        vector /= jnp.where(growth > 0, growth, 1)
    per_head = [jnp.abs(slope) for slope, log in zip(slopes, logged, strict=True) if log]
    return jnp.stack([jnp.sqrt(growth), *map(_finite, per_head)]).max(axis=0)


def _forcing(equations: Equations, start: State, past: list[State], seasons: State) -> Array:
    """The angular frequency of the equations' own dependence on time."""

    def slopes(t: Array) -> Array:
        return jnp.stack(equations.slopes(t + jnp.zeros_like(start[0]), start, past, seasons))

    def change(t: Array) -> Array:
        return jax.jvp(slopes, (t,), (jnp.ones_like(t),))[1]

    times = jnp.asarray(np.geomspace(0.037, 941.0, 32), start[0].dtype)
    first, second = jax.vmap(lambda t: jax.jvp(change, (t,), (jnp.ones_like(t),)))(times)
    return _finite(jnp.abs(second).sum(axis=0) / jnp.abs(first).sum(axis=0)).max(axis=0)


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)
