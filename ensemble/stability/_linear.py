"""A model's rates at a state that has never changed, and their derivatives there."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition import Functions, InputError, Model, trace_functions

# Stands for an absent species, because many rates are 0/0 at exactly 0.
TRACE = 1e-100
_WIDTHS = (16, 2048)  # the batch sizes that are compiled


def require_autonomous(model: Model) -> None:
    rates = trace_functions(model, np.dtype(np.float64)).rates
    if model.seasons or model.pulses or rates.uses(rates.inputs[0]):
        raise InputError(
            f"{model.name} has seasons, pulses or rates that depend on time, so it has no "
            "equilibria to analyse: at its calmest it follows the year. To see where longer cycles "
            "begin, sweep the parameter and read `period` and `repeat`; add --lyapunov for chaos "
            "and --starts for coexisting cycles. Or analyse a version with the seasons averaged."
        )


def rates_of(model: Model) -> Callable[[Array, Array], Array]:
    """The rates as a function of one member's parameters and its states, (now or delay, state)."""

    def rates(params: Array, states: Array) -> Array:
        return Functions(model, params).rates(jnp.zeros(()), states[0], states[1:], jnp.zeros(0))

    return rates


def linearise(model: Model, params: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rates (member, state) and Jacobians (member, now or delay, rate, state)."""
    width = _WIDTHS[len(y) > 4 * _WIDTHS[0]]
    parts = []
    with jax.enable_x64(True):
        for first in range(0, max(len(y), 1), width):
            block = [x[first : first + width] for x in (params, y)]
            padded = [np.concatenate([x, np.ones((width - len(x), x.shape[1]))]) for x in block]
            parts.append([np.asarray(x)[: len(block[1])] for x in _kernel(model)(*padded)])
    rates, jacobians = map(np.concatenate, zip(*parts, strict=True))
    return rates, jacobians


@functools.lru_cache(maxsize=128)
def _kernel(model: Model) -> Any:
    rates = rates_of(model)

    def one(params: Array, y: Array) -> tuple[Array, Array]:
        states = jnp.tile(y, (1 + len(model.delays), 1))
        return rates(params, states), jnp.swapaxes(jax.jacfwd(rates, 1)(params, states), 0, 1)

    return jax.jit(jax.vmap(one))


def lags_of(model: Model, params: np.ndarray) -> np.ndarray:
    """0 and then each delay, to go with the Jacobians: (member, now or delay)."""
    rows = [list(model.params).index(name) for name in model.delays]
    return np.column_stack([np.zeros(len(params)), params[:, rows]])


class Face:
    """The states with some species absent. Those present are solved for, the positive in logs."""

    def __init__(self, model: Model, present: tuple[bool, ...]) -> None:
        self.model, self.present = model, np.array(present)
        self.logs = np.array([name in model.positive for name in model.states])[self.present]
        starts = np.abs(list(model.defaults.values())[-len(present) :])
        self.unit = np.where(starts > 0, starts, 1)[self.present]
        self.absent = tuple(
            name for name, here in zip(model.states, present, strict=True) if not here
        )

    def state(self, u: np.ndarray) -> np.ndarray:
        y = np.full((*u.shape[:-1], len(self.present)), TRACE)
        y[..., self.present] = self.unit * np.where(
            self.logs, np.exp(np.clip(u * self.logs, -600, 600)), u
        )
        return y

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        scaled = y[..., self.present] / self.unit
        return np.where(self.logs, np.log(np.where(self.logs, scaled, 1)), scaled)

    def equations(self, params: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, ...]:
        """What must be 0 at an equilibrium, its derivative by `u`, and the model's Jacobians.

        Rates are taken per head, or every solution would be drawn to the boundary.
        """
        y, here = self.state(u), self.present
        rates, jacobians = linearise(self.model, params, y)
        scale = np.where(self.logs, y[:, here], self.unit)
        residual = rates[:, here] / scale
        slope = jacobians.sum(axis=1)[:, here][:, :, here] * scale[:, None] / scale[:, :, None]
        return residual, slope - np.eye(len(self.unit)) * (residual * self.logs)[:, None], jacobians

    def stays_absent(self, params: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Whether nothing supplies the absent species."""
        rates, _ = linearise(self.model, params, self.state(u))
        return (np.abs(rates[:, ~self.present]) < 1e-15).all(axis=1)
