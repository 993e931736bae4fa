"""A model's rates at a state that has never changed, and their derivatives there."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition import Functions, InputError, Model, traits
from ._conserved import conserved, rates_of, surplus

# Stands for an absent species, because many rates are 0/0 at exactly 0.
TRACE = 1e-100
_WIDTHS = (16, 2048)  # the batch sizes that are compiled


def is_autonomous(model: Model) -> bool:
    """Whether it has no seasons or pulses, and its rates do not read the time."""
    return not (model.seasons or model.pulses or traits(model).forced)


def require_autonomous(model: Model) -> None:
    if not is_autonomous(model):
        raise InputError(
            f"{model.name} has seasons, pulses or rates that depend on time, so it has no "
            "equilibria to analyse: at its calmest it follows the year. To see where longer cycles "
            "begin, follow its orbits (--orbits), or sweep the parameter and read `period` and "
            "`repeat`. Or analyse a version with the seasons averaged."
        )


class Linear(NamedTuple):
    """Every array has a row for each member. The last three are empty unless totals are kept."""

    rates: np.ndarray
    jacobians: np.ndarray  # (member, now or delay, rate, state)
    lags: np.ndarray  # 0 and then each delay, to go with them
    surplus: np.ndarray  # of the conserved totals
    surplus_slope: np.ndarray
    weights: np.ndarray  # its rows span those of the totals


def linearise(model: Model, params: np.ndarray, y: np.ndarray, keeps_totals: bool) -> Linear:
    width = _WIDTHS[len(y) > 4 * _WIDTHS[0]]
    parts = []
    with jax.enable_x64(True):
        for first in range(0, max(len(y), 1), width):
            block = [x[first : first + width] for x in (params, y)]
            padded = [np.concatenate([x, np.ones((width - len(x), x.shape[1]))]) for x in block]
            found = _kernel(model, keeps_totals)(*padded)
            parts.append([np.asarray(x)[: len(block[1])] for x in found])
    return Linear(*map(np.concatenate, zip(*parts, strict=True)))


@functools.lru_cache(maxsize=128)
def _kernel(model: Model, keeps_totals: bool) -> Any:
    rates = rates_of(model)

    def one(params: Array, y: Array) -> tuple[Array, ...]:
        states, none = jnp.tile(y, (1 + len(model.delays), 1)), jnp.zeros(0)
        lags = jnp.append(0, Functions(model, params).delays(jnp.zeros(()), y, none))
        own = rates(params, states), jnp.swapaxes(jax.jacfwd(rates, 1)(params, states), 0, 1), lags
        if not keeps_totals:
            return *own, none, none, none
        totals = conserved(model, params)
        excess = functools.partial(surplus, model, params, totals)
        return *own, excess(y), jax.jacfwd(excess)(y), totals.projector / totals.unit

    return jax.jit(jax.vmap(one))


class Face:
    """The states with some species absent. Those present are solved for, the positive in logs."""

    def __init__(self, model: Model, present: tuple[bool, ...], conserves: bool) -> None:
        self.model, self.present = model, np.array(present)
        self._running = traits(model).totals[: len(present)]
        self._keeps_totals = conserves or bool(self._running.any())
        self.logs = (np.isin(model.states, model.positive) & ~self._running)[self.present]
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

    def shown(self, u: np.ndarray) -> np.ndarray:
        """The state as it is reported. A running total has none."""
        return np.where(self._running, np.nan, np.where(self.present, self.state(u), 0))

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        scaled = y[..., self.present] / self.unit
        return np.where(self.logs, np.log(np.where(self.logs, scaled, 1)), scaled)

    def linear(self, params: np.ndarray, u: np.ndarray) -> Linear:
        return linearise(self.model, params, self.state(u), self._keeps_totals)

    def equations(self, params: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, Linear]:
        """What must be 0 at an equilibrium, its derivative by `u`, and what they come from.

        Rates are taken per head, or every solution would be drawn to the boundary. No rates can
        balance a surplus of a conserved total, so their difference is 0 only where both are.
        """
        y, here, linear = self.state(u), self.present, self.linear(params, u)
        scale = np.where(self.logs, y[:, here], self.unit)
        residual = linear.rates[:, here] / scale
        slope = (
            linear.jacobians.sum(axis=1)[:, here][:, :, here] * scale[:, None] / scale[:, :, None]
        )
        slope -= np.eye(len(self.unit)) * (residual * self.logs)[:, None]
        if self._keeps_totals:
            residual -= linear.surplus[:, here]
            slope -= linear.surplus_slope[:, here][:, :, here] * scale[:, None]
        return residual, slope, linear

    def stays_absent(self, params: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Whether nothing supplies the absent species, and no total needs them."""
        linear = self.linear(params, u)
        unsupplied = (np.abs(linear.rates[:, ~self.present]) < 1e-15).all(axis=1)
        if not self._keeps_totals:
            return unsupplied
        size = np.abs(linear.surplus_slope * np.abs(params[:, None, -len(self.present) :])).max(
            axis=(1, 2)
        )
        unsupplied &= ((u > -28) | ~self.logs).all(axis=1)  # or it is only the rounding of a total
        return unsupplied & (np.abs(linear.surplus).max(axis=1) <= 1e-7 * size + 1e-30)
