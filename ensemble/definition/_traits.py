"""What the engine finds out about a model by looking at its equations."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._functions import Functions, Programs, trace_functions
from ._model import Model

_TRIALS = 16
_NOTHING, _NEXT_TO_NOTHING = 1e-200, 1e-20


class Traits(NamedTuple):
    """The arrays have an entry for each output: the states, then the derived quantities."""

    positive: np.ndarray  # measured in logs
    logged: np.ndarray  # also stepped in logs
    supplied: np.ndarray  # gains from elsewhere, so even a long decline may end
    empties: np.ndarray  # its losses need not fade as it does, so it can reach 0
    totals: np.ndarray  # a state that no equation reads, or a quantity derived from one
    hollow: bool  # the rates may come to 0 / 0, because some state is exactly 0
    forced: bool  # the equations read the time or a covariate
    smooth: bool  # no corners but those that seasons and pulses declare
    thresholds: int  # on states or the time, which the solver locates
    thresholds_look_back: bool  # one of them compares the past
    varying: bool  # a delay changes during a run
    noise_looks_back: bool
    proportional: np.ndarray  # for each state, whether its noise fades as fast as it does


@functools.lru_cache(maxsize=256)
def traits(model: Model) -> Traits:
    """The traits of `model`.

    A population whose rate vanishes with it is stepped in logs, which is exact for a crash to any
    depth. One with an inflow (recruits, regrowth, stocking) is not: its rate per head is unbounded.
    """
    programs = trace_functions(model, np.dtype(np.float64))
    thresholds, totals = sum(map(math.prod, programs.switches.values())), _totals(model, programs)
    with jax.enable_x64(True), jax.core.eval_context():
        recruited, supplied, empties, signed, jolted = _try_out(model, thresholds)
    if model.discrete:  # its values are exact, so logs would gain nothing
        recruited, empties, totals = recruited | True, empties & False, totals & False
    rates, delays = programs.rates, programs.delays
    t, y, past, *_ = rates.inputs
    noise = [programs.noise] if programs.noise else []
    positive, derived = np.isin(model.states, model.positive), np.zeros(len(model.derived), bool)
    starts = np.array(list(model.defaults.values())[-len(positive) :])
    zeros = positive & (empties | (recruited & (starts == 0))) & ~totals[: len(positive)]
    echoed = bool(model.delays and model.covariates)
    return Traits(
        positive=np.append(positive, positive.all() & ~signed),
        logged=np.append(positive & ~recruited & ~empties, derived) & ~totals,
        supplied=np.append(supplied, derived),
        empties=np.append(positive & empties, derived),
        totals=totals,
        hollow=bool(zeros.any()) and rates.divides_by((y, past)),
        forced=any(x.uses(t) for x in (rates, delays, *noise)) or bool(model.covariates),
        smooth=not (rates.kinked((t, y, past)) or delays.kinked(delays.inputs[:2]) or echoed),
        thresholds=thresholds,
        thresholds_look_back=programs.compared.uses(past),
        varying=delays.uses(delays.inputs),
        noise_looks_back=any(x.uses(past) for x in noise),
        proportional=~jolted,
    )


def first_delays(model: Model) -> np.ndarray:
    """The delays at time 0, with the default parameters."""
    with jax.enable_x64(True), jax.core.eval_context():
        params, zero = jnp.array(list(model.defaults.values())), jnp.zeros(())
        functions = Functions(model, params)
        conditions = functions.conditions(zero, jnp.zeros(len(model.seasons)))
        return np.asarray(functions.delays(zero, params[-len(model.states) :], conditions))


def _totals(model: Model, programs: Programs) -> np.ndarray:
    _, y, past, *_ = programs.rates.inputs

    def is_read(i: int) -> bool:
        own = [y[i], [then[i] for then in past]]
        by_rates = programs.rates.uses(own) or bool(programs.noise and programs.noise.uses(own))
        by_pulses = [
            use for jump in programs.jumps for k, use in jump.users(y[i]).items() if k != i
        ]
        return by_rates or programs.delays.uses(y[i]) or any(by_pulses)

    unread = [i for i in range(len(y)) if not is_read(i)]
    if len(unread) == len(y):  # then there is no cycle for them to count
        unread = []
    sizes = list(map(math.prod, model.state_shapes.values()))
    states = np.repeat(np.isin(np.arange(len(y)), unread), sizes)
    return np.append(states, np.array(programs.derived.users([y[i] for i in unread]), bool))


def _try_out(model: Model, thresholds: int) -> tuple[Any, ...]:
    """Evaluate the model around its defaults, with each state in turn taken away."""
    random, states = np.random.default_rng(0), len(model.states)
    # A default of 0 may hide a term that a sweep switches on.
    defaults = np.array(list(model.defaults.values()))
    centres = np.where(defaults == 0, 0.1, defaults)
    params = centres * random.uniform(0.7, 1.3, (_TRIALS, len(centres)))
    # Each state is taken away three times: from the present alone, and from the past too; and from
    # a present that the model could really be in, since elsewhere almost any rate may be negative.
    taken = np.tile(np.eye(states, dtype=bool), (3, 1))
    cases = (_TRIALS, len(taken))
    present = params[:, None, -states:] * np.exp(random.normal(0, 2, (*cases, states)))
    usual = defaults[-states:] * random.uniform(0.1, 0.7, (_TRIALS, states, states))
    now = np.where(taken, _NOTHING, np.hstack([present[:, :-states], usual + _NOTHING]))
    past = np.hstack([present[:, :states], now[:, states:-states], present[:, -states:]])
    t = np.exp(random.uniform(-3, 7, cases))
    seasons = random.integers(0, 2, (*cases, len(model.seasons))).astype(float)
    # A threshold that no trial happens to pass may hide an inflow.
    sides = random.integers(-1, 2, (*cases, thresholds)).astype(float)
    sides[:, -states:] = 0

    def trial(params: Array, t: Array, y: Any, past: Array, seasons: Array, sides: Array) -> Any:
        functions = Functions(model, params)
        held = functions.conditions(t, seasons)
        # One draw cannot show that nothing supplies a state.
        changes = [
            y[0] ** 0 if model.draws else functions.rates(t, y[0], past * apart, held, sides)
        ]
        changes += [functions.jump(i, t, y[0], held)[0] for i in range(len(model.pulses))]
        noise = functions.noise(t, y[0], past * apart, held) if model.noise else 0 * y[0][None]
        return jnp.stack(changes), functions.derived(t, y[1], held) <= 0, jnp.abs(noise).max(axis=0)

    apart = 1 + np.arange(len(model.delays))[:, None] % 2  # so that two delays do not cancel
    trials = jax.vmap(jax.vmap(trial, (None, 0, 0, 0, 0, 0)))
    changes, signed, noise = map(
        np.asarray, jax.jit(trials)(params, t, (now, present), past, seasons, sides)
    )
    own = np.moveaxis(changes, 2, 0)[:, :, taken].reshape(-1, _TRIALS, 3, states)
    recruited, supplied, _ = (np.abs(own) > _NEXT_TO_NOTHING).any(axis=(0, 1))
    empties = (own[0, :, 2] < -_NOTHING / _NEXT_TO_NOTHING**2).any(axis=0)
    jolted = (noise[:, taken].reshape(-1, states) > _NOTHING / _NEXT_TO_NOTHING).any(axis=0)
    return recruited, supplied, empties, signed.any(axis=(0, 1)), jolted
