"""What the engine finds out about a model by looking at its equations."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._functions import Functions, trace_functions
from ._model import Model

_TRIALS = 16
_NOTHING, _NEXT_TO_NOTHING = 1e-200, 1e-20


class Traits(NamedTuple):
    """The arrays have an entry for each output: the states, then the derived quantities."""

    positive: np.ndarray  # measured in logs
    logged: np.ndarray  # also stepped in logs
    supplied: np.ndarray  # gains from elsewhere, so even a long decline may end
    forced: bool  # the rates read the time
    smooth: bool  # no corners but those that seasons and pulses declare


@functools.lru_cache(maxsize=256)
def traits(model: Model) -> Traits:
    """The traits of `model`.

    A population whose rate vanishes with it is stepped in logs, which is exact for a crash to any
    depth. One with an inflow (recruits, regrowth, stocking) is not: its rate per head is unbounded.
    """
    with jax.enable_x64(True), jax.core.eval_context():
        recruited, supplied, signed = _try_out(model)
    rates = trace_functions(model, np.dtype(np.float64)).rates
    t, y, past, _ = rates.inputs
    positive, derived = np.isin(model.states, model.positive), np.zeros(len(model.derived), bool)
    return Traits(
        positive=np.append(positive, positive.all() & ~signed),
        logged=np.append(positive & ~recruited, derived),
        supplied=np.append(supplied, derived),
        forced=rates.uses(t),
        smooth=not rates.kinked((t, y, past)),
    )


def _try_out(model: Model) -> tuple[Any, Any, Any]:
    """Evaluate the model around its defaults, with each state in turn taken away."""
    random, states = np.random.default_rng(0), len(model.states)
    # A default of 0 may hide a term that a sweep switches on.
    centres = np.array([value or 0.1 for value in model.defaults.values()])
    params = centres * random.uniform(0.7, 1.3, (_TRIALS, len(centres)))
    # Each state is taken away twice: from the present alone, and from the past too.
    taken = np.tile(np.eye(states, dtype=bool), (2, 1))
    cases = (_TRIALS, len(taken))
    present = params[:, None, -states:] * np.exp(random.normal(0, 2, (*cases, states)))
    now = np.where(taken, _NOTHING, present)
    past = np.concatenate([present[:, :states], now[:, states:]], axis=1)
    t = np.exp(random.uniform(-3, 7, cases))
    seasons = random.integers(0, 2, (*cases, len(model.seasons))).astype(float)

    def trial(params: Array, t: Array, y: Any, past: Array, seasons: Array) -> tuple[Array, Array]:
        functions = Functions(model, params)
        changes = [functions.rates(t, y[0], jnp.tile(past, (len(model.delays), 1)), seasons)]
        changes += [functions.jump(i, t, y[0], seasons)[0] for i in range(len(model.pulses))]
        gains = (jnp.abs(jnp.stack(changes)) > _NEXT_TO_NOTHING).any(axis=0)
        return gains, functions.derived(t, y[1], seasons) <= 0

    trials = jax.vmap(jax.vmap(trial, (None, 0, 0, 0, 0)))
    gains, signed = map(np.asarray, jax.jit(trials)(params, t, (now, present), past, seasons))
    recruited, supplied = gains[:, taken].any(axis=0).reshape(2, states)
    return recruited, supplied, signed.any(axis=(0, 1))
