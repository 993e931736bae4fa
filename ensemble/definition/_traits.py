"""What the engine finds out about a model by looking at its equations."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ._functions import trace_functions
from ._model import Model

_TRIALS = 16
_NOTHING, _NEXT_TO_NOTHING = 1e-200, 1e-20


class Traits(NamedTuple):
    """The tuples have an entry for each output: the states, then the derived quantities."""

    positive: tuple[bool, ...]  # measured in logs
    logged: tuple[bool, ...]  # also stepped in logs
    supplied: tuple[bool, ...]  # gains from elsewhere, so even a long decline may end
    forced: bool  # the rates read the time
    smooth: bool  # no corners but those that seasons and pulses declare


@functools.lru_cache(maxsize=256)
def traits(model: Model) -> Traits:
    """The traits of `model`.

    A population whose rate vanishes with it is stepped in logs, which is exact for a crash to any
    depth. One with an inflow (recruits, regrowth, stocking) is not: its rate per head is unbounded.
    """
    with jax.enable_x64(True), jax.core.eval_context():
        recruited, supplied, signed = (x.tolist() for x in _try_out(model))
    functions = trace_functions(model, np.dtype(np.float64))
    t, y, past, _ = functions.rates.inputs
    positive = [name in model.positive for name in model.states]
    logged = [pos and not inflow for pos, inflow in zip(positive, recruited, strict=True)]
    return Traits(
        positive=(*positive, *(all(positive) and not negative for negative in signed)),
        logged=(*logged, *[False] * len(model.derived)),
        supplied=(*supplied, *[False] * len(model.derived)),
        forced=functions.rates.uses(t),
        smooth=not functions.rates.kinked((t, y, past)),
    )


def _try_out(model: Model) -> tuple[Any, Any, Any]:
    """Evaluate the model around its defaults, with each state in turn taken away."""
    functions = trace_functions(model, np.dtype(np.float64))
    random = np.random.default_rng(0)
    states = len(model.states)

    def around(values: Any) -> np.ndarray:
        # A default of 0 may hide a term that a sweep switches on.
        centres = np.array([value or 0.1 for value in values]).reshape(-1, 1)
        return centres * random.uniform(0.7, 1.3, (len(centres), _TRIALS))

    params = np.tile(around(model.defaults.values()), states)
    present = params[-states:] * np.exp(random.normal(0, 2, (states, states * _TRIALS)))
    removed = np.repeat(np.eye(states, dtype=bool), _TRIALS, axis=1)
    absent = np.where(removed, _NOTHING, present)
    t = np.exp(random.uniform(-3, 7, states * _TRIALS))
    seasons = list(random.integers(0, 2, (len(model.seasons), len(t))).astype(float))

    def stays(value: Any, state: int) -> Any:
        return jnp.any((jnp.abs(value) > _NEXT_TO_NOTHING) & removed[state])

    @jax.jit
    def evaluate(params: Any) -> tuple[Any, Any, Any]:
        def gains(past: np.ndarray) -> Any:
            delayed = [list(past)] * len(model.delays)
            changes = [
                dict(enumerate(functions.rates.bind(params)(t, list(absent), delayed, seasons)))
            ]
            changes += [jump.bind(params)(t, list(absent), seasons) for jump in functions.jumps]
            return jnp.array(
                [[stays(change.get(i, 0.0), i) for change in changes] for i in range(states)]
            ).any(axis=1)

        derived = functions.derived.bind(params)(t, list(present), seasons)
        return gains(present), gains(absent), jnp.array([(d <= 0).any() for d in derived], bool)

    return evaluate(params)
