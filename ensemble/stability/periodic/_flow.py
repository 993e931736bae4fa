"""A model's rates and their derivatives, in the coordinates `u` in which an orbit is solved for.

Populations are in logs, so that a deep trough is as well resolved as a peak.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...definition import Functions, InputError, Model, Values, skeleton, traits
from ...integration import log_floor
from .._conserved import names_of_totals, totals_of
from .._linear import TRACE

MAX_STATES = 30
_WIDTH = 384  # times in a call, so that a mesh of any size is served by one compilation


class Moments(NamedTuple):
    """Each array has a row for each time."""

    time: Any
    within: Any  # a time in the same interval of the mesh, clear of any break
    seasons: Any
    u: Any

    @classmethod
    def still(cls, u: np.ndarray) -> "Moments":
        """The one moment of an equilibrium."""
        return cls(np.zeros(1), np.zeros(1), np.zeros((1, 0)), u[None])


@dataclasses.dataclass(frozen=True)
class Flow:
    """Absent species and running totals are not solved for. They stand at 0 in `u`."""

    model: Model
    absent: tuple[str, ...] = ()
    emptied: tuple[str, ...] = ()  # states that are 0 for a part of the orbit

    @functools.cached_property
    def invaders(self) -> np.ndarray:
        return np.isin(self.model.states, self.absent) & ~self._kind("totals")

    @functools.cached_property
    def solved(self) -> np.ndarray:
        return ~self.invaders & ~self._kind("totals")

    @functools.cached_property
    def logs(self) -> np.ndarray:
        empties = self._kind("empties") | np.isin(self.model.states, self.emptied)
        return self.solved & self._kind("positive") & ~empties

    @functools.cached_property
    def unit(self) -> np.ndarray:
        starts = np.abs(list(self.model.defaults.values())[-len(self.solved) :])
        return np.where(self.logs | (starts == 0), 1, starts)

    @property
    def forced(self) -> bool:
        """Whether an orbit must last a whole number of years."""
        return self.model.seasonal or self.model.discrete or traits(self.model).forced

    def natural(self, u: Any, xp: Any = np) -> Any:
        logs = xp.clip(xp.where(self.logs, u, 0), log_floor(np.float64), 600)
        return xp.where(self.logs, xp.exp(logs), self.unit * u + TRACE)

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(y, 1e-300))
        return np.where(self.logs, logs, np.where(self.solved, y / self.unit, 0))

    def calendar(self, params: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The year, `Model.timings`, and the delays if they do not vary."""
        year, *rest = _calendar(self.model, params.tobytes())
        return (
            1.0 if self.model.discrete and not traits(self.model).forced else year,
            rest[0],
            rest[1],
        )

    def slopes(self, params: np.ndarray, now: Moments, past: np.ndarray) -> list[np.ndarray]:
        """du/dt, or a map's next `u`, and its derivatives: (time, now or delay, rate, state)."""
        return _in_blocks(_compiled(_slopes, self), params, now, past)

    def delays(self, params: np.ndarray, now: Moments) -> list[np.ndarray]:
        """(time, delay), and their derivatives by `u`."""
        if traits(self.model).varying:
            return _in_blocks(_compiled(_delays, self), params, now)
        delays = np.tile(self.calendar(params)[2], (len(now.u), 1))
        return [delays, np.zeros((*delays.shape, len(self.solved)))]

    def jumps(self, params: np.ndarray, now: Moments) -> list[np.ndarray]:
        """`u` after each pulse, (time, pulse, state), and its derivatives by `u` before."""
        return _in_blocks(_compiled(_jumps, self), params, now)

    def outputs(self, params: np.ndarray, now: Moments) -> np.ndarray:
        """(time, output). What depends on a running total is NaN."""
        y = np.where(self.logs, np.exp(now.u * self.logs), self.unit * now.u)
        y = np.where(self._kind("positive"), np.maximum(y, 0), y)
        if self.model.derived:
            y = np.hstack([y, *_in_blocks(_compiled(_derived, self), params, now)])
        return np.where(traits(self.model).totals, np.nan, y)

    def _kind(self, name: str) -> np.ndarray:
        return getattr(traits(self.model), name)[: len(self.model.states)]


def require_followable(model: Model, values: Values) -> None:
    """Refuse a model whose orbits we cannot find, with the reason."""
    model = skeleton(model)
    kinds, params = traits(model), np.array(list(values.values()), float)
    if len(model.states) > MAX_STATES:
        reason = f"it has {len(model.states)} states, and the limit is {MAX_STATES}"
    elif kinds.thresholds:
        reason = "it has a threshold, where its rates jump (a switch in time can be a season)"
    elif kinds.varying and (model.pulses or model.discrete):
        reason = "it moves in jumps, and has a delay that varies"
    elif not all(table.repeat for table in model.covariates.values()):
        reason = "it reads a covariate that does not repeat"
    elif kinds.forced and not _repeats_yearly(model, params):
        reason = (
            "its rates change with time, but do not repeat after its `year`. If they repeat after "
            "another time, give that as year=..., a number or the name of a parameter"
        )
    elif names_of_totals(model, params) and totals_of(model, params).delayed.any():
        reason = "it conserves a total that reaches into the past"
    else:
        return
    raise InputError(
        f"The orbits of {model.name} cannot be followed: {reason}. A sweep still shows its stable "
        "cycles; add --starts for those that coexist, and --peaks for doublings."
    )


def _repeats_yearly(model: Model, params: np.ndarray) -> bool:
    flow, random = Flow(model), np.random.default_rng(0)
    year, start = flow.calendar(params)[0], params[-len(model.states) :]
    u = flow.coordinates(np.where(start == 0, 0.1, start) * random.uniform(0.5, 2, (32, 1)))
    times, seasons = year * random.uniform(size=32), random.random((32, len(model.seasons))) < 0.5
    times = np.floor(times) if model.discrete else times
    past, found = np.repeat(u[:, None], len(model.delays), axis=1), []
    for t in (times, times + year, times + 101 * year):
        now = Moments(t, t, seasons.astype(float), u)
        found.append(np.hstack([flow.slopes(params, now, past)[0], flow.delays(params, now)[0]]))
    slack = 1e-9 * np.nan_to_num(np.abs(found[0])).max()
    return bool(np.allclose(found[0], found[1:], rtol=1e-9, atol=slack, equal_nan=True))


@functools.lru_cache(maxsize=64)
def _calendar(model: Model, params: bytes) -> tuple[float, np.ndarray, np.ndarray]:
    with jax.enable_x64(True):
        times, delays = map(np.asarray, _calendar_of(model, np.frombuffer(params)))
    return float(times[0]), times[1:], delays


@functools.partial(jax.jit, static_argnums=0)
def _calendar_of(model: Model, params: Array) -> tuple[Array, Array]:
    functions, zero = Functions(model, params), jnp.zeros(())
    conditions = functions.conditions(zero, jnp.zeros(len(model.seasons)))
    return functions.calendar(), functions.delays(zero, params[-len(model.states) :], conditions)


def _slopes(flow: Flow, functions: Functions, now: Moments, held: Array, past: Array) -> Any:
    def slope(u: Array) -> tuple[Array, Array]:
        y, logs = flow.natural(u, jnp), jnp.maximum(u[0], log_floor(np.float64))
        if flow.model.discrete:
            new = functions.following(now.time, y[0], y[1:], held)
            return (
                jnp.where(flow.logs, jnp.log(jnp.where(flow.logs, new, 1)), new / flow.unit),
            ) * 2
        rates = functions.rates_in_logs((now.time, y[0], y[1:], held), flow.logs, logs, None)
        return rates / flow.unit, rates / flow.unit

    jacobians, value = jax.jacfwd(slope, has_aux=True)(jnp.vstack([now.u, past]))
    return value, jnp.swapaxes(jacobians, 0, 1)


def _delays(flow: Flow, functions: Functions, now: Moments, held: Array) -> Any:
    def delays(u: Array) -> Array:
        return functions.delays(now.time, flow.natural(u, jnp), held)

    return delays(now.u), jax.jacfwd(delays)(now.u)


def _jumps(flow: Flow, functions: Functions, now: Moments, held: Array) -> Any:
    def after(u: Array) -> Array:
        y, pulses = flow.natural(u, jnp), range(len(flow.model.pulses))
        new = jnp.stack([functions.jump(pulse, now.time, y, held)[0] for pulse in pulses])
        return jnp.where(flow.logs, u + jnp.log(jnp.where(flow.logs, new / y, 1)), new / flow.unit)

    return after(now.u), jax.jacfwd(after)(now.u)


def _derived(flow: Flow, functions: Functions, now: Moments, held: Array) -> Any:
    return [functions.derived(now.time, flow.natural(now.u, jnp), held)]


@functools.lru_cache(maxsize=128)
def _compiled(function: Callable[..., Any], flow: Flow) -> Any:
    def many(params: Array, *rows: Any) -> Any:
        functions = Functions(flow.model, params)

        def one(now: Moments, *more: Array) -> Any:
            return function(flow, functions, now, functions.conditions(*now[1:3]), *more)

        return jax.vmap(one)(*rows)

    return jax.jit(many)


def _in_blocks(compiled: Any, params: np.ndarray, now: Moments, *more: np.ndarray) -> Any:
    size, parts = len(now.u), []
    with jax.enable_x64(True):
        for first in range(0, size, _WIDTH):
            rows = np.minimum(np.arange(first, first + _WIDTH), size - 1)
            block = Moments(*(x[rows] for x in now))
            parts.append(compiled(params, block, *(x[rows] for x in more)))
    return [np.concatenate([np.asarray(x) for x in xs])[:size] for xs in zip(*parts, strict=True)]
