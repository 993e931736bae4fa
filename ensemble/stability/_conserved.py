"""Totals that the equations conserve, such as the nitrogen of a closed ecosystem.

They are the weights w for which w . rates is 0 at every constant state. With delays, the total
includes what is on its way through them. Each makes a line of equilibria and a root of 0, so an
analysis must keep the totals of the start, and leave those roots out.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition import Functions, InputError, Model, traits

_NOISE = 1e-12  # the rounding in a sum of rates, relative to the largest
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def rates_of(model: Model) -> Callable[..., Array]:
    """The rates as a function of one member's parameters and its states, (now or delay, state).

    A running total has no equilibrium, and is held still.
    """

    def rates(params: Array, states: Array, t: Any = 0.0, seasons: Any = ()) -> Array:
        functions, t = Functions(model, params), jnp.asarray(t, params.dtype)
        conditions = functions.conditions(t, jnp.asarray(seasons, params.dtype))
        found = functions.rates(t, states[0], states[1:], conditions)
        return jnp.where(traits(model).totals[: len(found)], 0, found)

    return rates


class Conserved(NamedTuple):
    """For one member."""

    unit: Array  # a usual size of each state
    projector: Array  # onto the weights, for states in that unit
    speed: Array  # a usual rate, in that unit
    delayed: Array  # for each state, whether its totals reach into the past
    known: Array  # whether the start decides them all


def conserved(model: Model, params: Array) -> Conserved:
    """From the rates at random states."""
    states, random = len(model.states), np.random.default_rng(0)
    size = jnp.abs(params[-states:])
    unit = jnp.where(size > 0, size, jnp.where(size.max() > 0, size.max() / 10, 1))
    shape = ((2 * states + 24) * (1 + len(model.seasons)), 1 + len(model.delays), states)
    signs = np.where(np.isin(model.states, model.positive), 1, random.choice([-1, 1], shape))
    mixed = (
        unit * signs * np.exp(random.normal(size=shape) * random.uniform(0, 3, (shape[0], 1, 1)))
    )
    constant = jnp.broadcast_to(mixed[:, :1], shape)

    functions = Functions(model, params)
    times = functions.calendar()[0] * random.uniform(size=shape[0])
    seasons = random.integers(0, 2, (shape[0], len(model.seasons))).astype(float)

    def rates(points: Array) -> Array:
        return jax.vmap(rates_of(model), (None, 0, 0, 0))(params, points, times, seasons) / unit

    def jump(pulse: int, y: Array, t: Array, seasons: Any) -> Array:
        after = functions.jump(pulse, t, y, functions.conditions(t, seasons))[0]
        return jnp.where(traits(model).totals[:states], 0, after - y)

    still, moving = rates(constant), rates(mixed)
    largest = jnp.maximum(jnp.abs(still), jnp.abs(moving)).max(axis=1, keepdims=True)
    usable = jnp.isfinite(largest) & (largest > 0)

    def scaled(x: Array) -> Array:
        return jnp.where(usable & jnp.isfinite(x), x / largest, 0)

    changes = [scaled(still)]
    for pulse in range(len(model.pulses)):
        jumps = jax.vmap(functools.partial(jump, pulse))(constant[:, 0], times, seasons) / unit
        changes.append(jnp.nan_to_num(jumps / jnp.abs(constant[:, 0] / unit).max(axis=1)[:, None]))
    _, sizes, directions = jnp.linalg.svd(jnp.vstack(changes), full_matrices=False)
    weights = directions * ((sizes < _NOISE) & (usable.sum() > states))[:, None]
    projector = weights.T @ weights
    # What is on its way can be added up only if each delay brings its own flow.
    flows = [rates(constant.at[:, k].set(mixed[:, k])) - still for k in range(1, shape[1])]
    delayed = (jnp.abs(scaled(moving - still) @ projector) > 1e3 * _NOISE).any(axis=0)
    swapped = rates(jnp.roll(constant, 1, axis=0).at[:, 1:].set(mixed[:, 1:]))
    swapped -= rates(jnp.roll(constant, 1, axis=0).at[:, 1:].set(constant[:, 1:]))
    rest = jnp.stack([scaled(moving - still - x) for x in (sum(flows), swapped)])
    rounding = 1e3 * _NOISE * (1 + jnp.abs(scaled(jnp.roll(largest, 1))))
    known = (jnp.abs(rest @ projector) <= rounding).all() & ~(delayed.any() & traits(model).varying)
    speed = jnp.nanmedian(jnp.where(usable, largest, jnp.nan))
    return Conserved(unit, projector, jnp.nan_to_num(speed, nan=1), delayed, known)


def surplus(model: Model, params: Array, totals: Conserved, y: Array) -> Array:
    """How far the totals of the constant state `y` exceed those of the start, as a rate."""
    functions, rates = Functions(model, params), functools.partial(rates_of(model), params)
    constant, start = jnp.tile(y, (1 + len(model.delays), 1)), params[-len(y) :]
    gap = y - start
    for k, delay in enumerate(functions.delays(jnp.zeros(()), start, jnp.zeros(0)), 1):
        history = jax.vmap(functions.history)(-delay * (_NODES + 1) / 2)
        then = jax.vmap(lambda past, k=k: rates(constant.at[k].set(past)))(history)
        gap += jnp.where(totals.delayed.any(), delay * _WEIGHTS / 2 @ (rates(constant) - then), 0)
    return totals.speed * totals.projector @ (gap / totals.unit)


@functools.lru_cache(maxsize=128)
def _finder(model: Model) -> Any:
    return jax.jit(functools.partial(conserved, model))


def totals_of(model: Model, params: np.ndarray) -> Conserved:
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, _finder(model)(params))


def names_of_totals(model: Model, params: np.ndarray) -> list[str]:
    """Each total that the equations conserve with these `params`, in words."""
    found = totals_of(model, params)
    if not found.known:
        raise InputError(
            f"{model.name} has a line of equilibria, and which of them it reaches depends on its "
            "whole path, not on a total of the start. Sweep or simulate it instead."
        )
    # Gauss and Jordan's elimination leaves each total with as few states as it can have.
    weights, pivots = found.projector.copy(), []
    for state in range(len(weights)):
        if weights[state, state] > 1e-9:
            weights[state] /= weights[state, state]
            weights -= np.outer(
                weights[:, state] * (np.arange(len(weights)) != state), weights[state]
            )
            pivots.append(state)
    names = []
    for state in (state for state in pivots if not traits(model).totals[state]):
        used, row = (
            np.flatnonzero(np.abs(weights[state]) > 1e-9),
            weights[state] / found.unit * found.unit[state],
        )
        terms = [f"{row[i]:+.6g} {model.states[i]}" for i in used]
        text = " ".join(terms).replace("+1 ", "+").replace("-1 ", "-").lstrip("+")
        text = text.replace(" +", " + ").replace(" -", " - ")
        names.append(
            text + ", with what is on its way through the delays" * bool(found.delayed[used].any())
        )
    return names
