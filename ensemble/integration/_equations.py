"""One member's equations, in the coordinates that the stepper works in.

`u` is the vector of states in those coordinates: logs, where `traits` says so. `y` is the same in
the model's own units.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Functions, Model, traits

# Stands for log(0). Unlike -inf, it survives differences and gradients.
ABSENT = -1e30


def log_floor(dtype: Any) -> float:
    """The lowest log density that the model is shown, so that its rate per head stays defined."""
    return -600.0 if dtype == np.float64 else -60.0


def smallest(dtype: Any) -> float:
    """The least that a population which is not stepped in logs falls to. It counts as 0."""
    return 1e-290 if dtype == np.float64 else 1e-30


def choose(condition: Any, yes: Any, no: Any) -> Any:
    """`jnp.where` for whole records."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


class Equations:
    def __init__(self, model: Model, params: Array) -> None:
        self.model, self.traits, self._functions = model, traits(model), Functions(model, params)
        self.params, self.stay_zero = params, self._functions.stay_zero
        self.logged = self.traits.logged[: len(model.states)]
        self.positive = self.traits.positive[: len(model.states)]
        self.initial = params[-len(model.states) :]
        self.empties = self.traits.empties[: len(model.states)]
        self.delays = self._functions.delays(
            jnp.zeros((), params.dtype), self.initial, self.as_declared(self.first_conditions())
        )
        calendar = self._functions.calendar()
        self.year, self.timings = calendar[0], calendar[1:]
        self.following = self._functions.following
        self.floors: Any = _floors(model, params) if model.extinct_below else None

    @property
    def has_corners(self) -> bool:
        """Whether steps land on moments at which the slope may jump."""
        located = self.traits.thresholds or self.traits.varying or self.traits.edged
        model = self.model
        return bool(
            model.timings or model.covariates or located or model.discrete or model.extinct_below
        )

    def conditions(self, t: Array, seasons: Array) -> Array:
        """The seasons and covariates from `t` on. Where forcing has edges, two times follow."""
        conditions = self._functions.conditions(t, seasons)
        if not self.traits.edged:
            return conditions
        far = float(jnp.finfo(t.dtype).max)
        return jnp.append(conditions, np.array([-far, far], t.dtype))

    def between_edges(self, conditions: Array, first: Array, last: Array) -> Array:
        """The `conditions` under which the model is shown no time outside `first` to `last`.

        A step that begins or ends on an edge then sees only its own side of it.
        """
        return jnp.append(conditions[:-2], lax.stop_gradient(jnp.stack([first, last])))

    def as_declared(self, conditions: Array) -> Array:
        """The seasons and covariates alone."""
        return conditions[:-2] if self.traits.edged else conditions

    def _shown(self, t: Array, conditions: Array) -> tuple[Array, Array]:
        """The time and the conditions that the model's functions get."""
        if self.traits.edged:
            inside = jnp.minimum(jnp.maximum(t, conditions[-2]), conditions[-1])
            t += lax.stop_gradient(inside - t)
        return t, self.as_declared(conditions)

    def noise(self, t: Array, y: Array, past: Array, conditions: Array) -> Array:
        t, conditions = self._shown(t, conditions)
        return self._functions.noise(t, y, past, conditions)

    def first_conditions(self, in_season: Any = 0) -> Array:
        dtype = self.initial.dtype
        return self.conditions(
            jnp.zeros((), dtype), jnp.full(len(self.model.seasons), in_season, dtype)
        )

    def delays_at(self, t: Array, u: Array, conditions: Array) -> Array:
        """`delays` holds those at time 0."""
        if not self.traits.varying:
            return self.delays
        t, conditions = self._shown(t, conditions)
        return self._functions.delays(t, self.natural(u), conditions)

    def coordinates(self, y: Array) -> Array:
        return jnp.where(self.logged, _log(jnp.where(self.logged, y, 1)), y)

    def natural(self, u: Array, *, floor: bool = True, clipped: bool = True) -> Array:
        """A state that has emptied may be a little below 0. The model sees that `clipped`."""
        if clipped and self.empties.any():
            u = jnp.where(self.empties & (u < 0), 0, u)
        if not self.logged.any():
            return u
        logs = jnp.where(self.logged, self._floored(u) if floor else u, 0)
        return jnp.where(self.logged, jnp.exp(logs), u)

    def slope(
        self, t: Array, u: Array, past: Array, conditions: Array, sides: Any = None
    ) -> tuple[Array, Array]:
        """The rate of change of `u`, and `y`. The `past` is in natural units."""
        y, logs = self.natural(u), self._floored(u)
        t, conditions = self._shown(t, conditions)

        def at(y: Array, past: Array) -> Array:
            return self._functions.rates_in_logs((t, y, past, conditions), self.logged, logs, sides)

        slope = at(y, past)
        if self.traits.hollow:  # where 0 / 0 arises, take its limit
            lifted = [
                x + jnp.where(self.positive & (x == 0), smallest(x.dtype), 0) for x in (y, past)
            ]
            found = slope
            slope = lax.cond(jnp.isnan(found).any(), at, lambda *_: found, *lifted)
        if self.traits.provisional and self.logged.any():
            # Logs cannot follow an inflow from 0. It shows as an enormous rate per head.
            inflow = slope > math.exp(-0.6 * log_floor(u.dtype))
            slope = jnp.where(self.logged & (u < ABSENT / 2), jnp.where(inflow, jnp.nan, 0), slope)
        return slope, y

    def compared(self, t: Array, u: Array, past: Array, conditions: Array, sides: Any) -> Array:
        """(2, threshold): what exceeds, and what is exceeded."""
        t, conditions = self._shown(t, conditions)
        return self._functions.compared(t, self.natural(u, clipped=False), past, conditions, sides)

    def history(self, t: Array) -> Array:
        """The states before time 0, in natural units."""
        return self._functions.history(t)

    def first_past(self) -> Array:
        """What the delays show at time 0."""
        return jax.vmap(self.history)(-self.delays)

    def derived(self, t: Array, u: Array, conditions: Array) -> Array:
        t, conditions = self._shown(t, conditions)
        return self._functions.derived(t, self.natural(u), conditions)

    def outputs(self, t: Array, u: Array, conditions: Array) -> Array:
        """The states in natural units, and then the derived quantities."""
        derived = self._functions.derived(t, self.natural(u), self.as_declared(conditions))
        return jnp.append(self.natural(u, floor=False), derived)

    def pulse(self, index: int, fires: Array, t: Array, u: Array, conditions: Array) -> Array:
        """`u` after the pulse numbered `index`, if it `fires`."""
        y = self.natural(u)
        after, changes = self._functions.jump(index, t, y, self.as_declared(conditions))
        # As a factor, which is right below the floor too.
        scaled = changes & self.logged
        factor = jnp.where(scaled & fires, after / jnp.where(scaled, y, 1), 1)
        after = jnp.where(scaled, jnp.maximum(u + _log(factor), ABSENT), after)
        return jnp.where(changes & fires, after, u)

    def without(self, gone: Array, u: Array) -> Array:
        return jnp.where(gone, np.where(self.logged, ABSENT, 0).astype(u.dtype), u)

    def as_population(
        self, start: Array, end: Array, slack: Array | float, drained: Array
    ) -> Array:
        """`end`, or NaN where a population that has not `drained` is below 0 by over `slack`."""
        plain, tiny = self.positive & ~self.logged, smallest(end.dtype)
        if self.empties.any():
            plain = plain & (drained == 0)
        least = jnp.where(start > 0, tiny, 0).astype(end.dtype)  # underflow would be final
        return jnp.where(plain & (end < least), jnp.where(end < -slack, jnp.nan, least), end)

    def _floored(self, u: Array) -> Array:
        return jnp.maximum(u, log_floor(u.dtype))


def _floors(model: Model, params: Array) -> Any:
    """Each state's `extinct_below`, or -inf."""
    levels = (model.extinct_below.get(state, -np.inf) for state in model.states)
    names = list(model.params)
    found = [params[names.index(x)] if isinstance(x, str) else x for x in levels]
    return lax.stop_gradient(jnp.array(found, params.dtype))


def _log(x: Array) -> Array:
    return jnp.where(x == 0, ABSENT, jnp.log(jnp.where(x == 0, 1, x)))
