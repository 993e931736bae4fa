"""A model's equations for a batch of members, in the coordinates that the stepper works in.

Throughout the core, the last axis of every array runs over members. A *state* is a list with one
such array for each of the model's states. `u` is a state in coordinates (logs, where `traits`
says so), and `y` is the same in the model's own units.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backends._elementary import exp, log
from ..definition._functions import trace_functions
from ..definition._model import Model
from ..definition._traits import traits

State = list[Array]

# Stands for log(0). Unlike -inf, it survives differences and gradients.
ABSENT = -1e30


def log_floor(dtype: Any) -> float:
    """The lowest log density that the model is shown, so that its rate per head stays defined."""
    return -600.0 if dtype == np.float64 else -60.0


def smallest(dtype: Any) -> float:
    """The least that a population which is not stepped in logs falls to. It counts as 0."""
    return 1e-290 if dtype == np.float64 else 1e-30


class Equations:
    """The model's functions, bound to members whose parameters are the columns of `params`."""

    def __init__(self, model: Model, params: Array) -> None:
        functions = trace_functions(model, np.dtype(params.dtype))
        self.model, self.traits = model, traits(model)
        self.logged = self.traits.logged[: len(model.states)]
        self.initial: State = list(params[-len(model.states) :])
        self.delays: State = [params[list(model.params).index(name)] for name in model.delays]
        self.year, *self.timings = functions.calendar.bind(params)()
        self._rates = functions.rates.bind(params)
        self._state_inputs = functions.rates.inputs[1]
        self._history = functions.history.bind(params)
        self._derived = functions.derived.bind(params)
        self._jumps = [jump.bind(params) for jump in functions.jumps]

    def coordinates(self, y: State) -> State:
        return [_log(x) if logged else x for x, logged in zip(y, self.logged, strict=True)]

    def natural(self, u: State, *, floor: bool = True) -> State:
        lowest = log_floor(u[0].dtype) if floor else ABSENT
        return [
            exp(_at_least(lowest, x)) if logged else x
            for x, logged in zip(u, self.logged, strict=True)
        ]

    def slopes(
        self, t: Array, u: State, past: list[State], seasons: State, y: State | None = None
    ) -> State:
        """The rate of change of `u`. The `past` is in natural units, as is `y`, if it is known."""
        y, floor = y or self.natural(u), log_floor(t.dtype)
        numbered = zip(self._state_inputs, u, self.logged, strict=True)
        logs = {number: _at_least(floor, x) for number, x, logged in numbered if logged}
        per_head = {i: number for i, number in enumerate(self._state_inputs) if number in logs}
        return self._rates(t, y, past, seasons, logs=logs, over=per_head)

    def history(self, t: Array) -> State:
        """The state before time 0, in natural units."""
        return self._history(t)

    def derived(self, t: Array, u: State, seasons: State) -> State:
        return self._derived(t, self.natural(u), seasons)

    def pulse(self, index: int, fires: Array, t: Array, u: State, seasons: State) -> State:
        """`u` after the pulse numbered `index`, in the members where it `fires`."""
        y, after = self.natural(u), list(u)
        for i, value in self._jumps[index](t, y, seasons).items():
            if self.logged[i]:  # as a factor, which is right below the floor too
                after[i] = jnp.maximum(u[i] + _log(jnp.where(fires, value / y[i], 1)), ABSENT)
            else:
                after[i] = jnp.where(fires, value, u[i])
        return after

    def derived_with_slopes(
        self, t: Array, u: State, slopes: State, seasons: State
    ) -> tuple[State, State]:
        """The derived quantities, and their rates of change along the solution."""
        return jax.jvp(lambda t, u: self.derived(t, u, seasons), (t, u), (jnp.ones_like(t), slopes))


def _at_least(lowest: float, x: Array) -> Array:
    return jnp.where(x < lowest, lowest, x)  # one instruction, which `jnp.maximum` is not


def _log(x: Array) -> Array:
    return jnp.where(x == 0, ABSENT, log(jnp.where(x == 0, 1, x)))
