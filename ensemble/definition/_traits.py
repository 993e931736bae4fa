"""What the engine knows about a model from its traced program, and without running it."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ._forcing import forcing_of
from ._functions import Functions, Programs, trace_functions
from ._limits import Flags, NearZero, near_zero, positive_derived, transfers
from ._model import Model


class Traits(NamedTuple):
    """The first five arrays have an entry for each output: the states, then the derived ones."""

    positive: Flags  # measured in logs
    logged: Flags  # also stepped in logs
    supplied: Flags  # may gain from elsewhere, so even a long decline may end
    empties: Flags  # its losses may not fade as it does. The run watches whether they do.
    totals: Flags  # a state that no equation reads, or a quantity derived from one
    hollow: bool  # the rates may come to 0 / 0, because some state is exactly 0
    provisional: bool  # other parameters may break `logged`, `empties` or `hollow`
    forced: bool  # the equations read the time or a covariate
    edged: bool  # what they read of the time has edges, on which steps must land
    smooth: bool  # no corners but those that seasons and pulses declare
    thresholds: int  # on states or the time, which the solver locates
    thresholds_look_back: bool  # one of them compares the past
    varying: bool  # a delay changes during a run
    noise_looks_back: bool
    proportional: Flags  # for each state, whether its noise fades as fast as it does
    transfers: Flags  # for each source of noise, whether it moves animals between states
    transferred: Flags  # for each state, whether such a source moves it


@functools.lru_cache(maxsize=256)
def traits(model: Model) -> Traits:
    """The traits of `model`.

    A population whose rate vanishes with it is stepped in logs, which is exact for a crash to any
    depth. One with an inflow (recruits, regrowth, stocking) is not: its rate per head is unbounded.
    A member that breaks a `provisional` trait fails, and then runs again `as_written`.
    """
    programs = trace_functions(model, np.dtype(np.float64))
    rates, delays = programs.rates, programs.delays
    t, y, past, *_ = rates.inputs
    noise = [programs.noise] if programs.noise else []
    totals, flows = _totals(model, programs), transfers(model, programs)
    populations = np.isin(model.states, model.positive)
    ordinary = populations & ~totals[: len(populations)]

    limits = _nothing_known(model) if model.original else near_zero(model, programs)
    empties = populations & limits.empties & (not model.discrete)
    # A map's values are exact, so logs would gain nothing. Flows keep their total only as it is.
    transferred = np.any([np.zeros_like(populations), *flows.values()], axis=0)
    logged = ordinary & limits.vanishes & ~empties & ~transferred & (not model.discrete)
    starts = np.array(list(model.defaults.values())[-len(populations) :])
    may_be_zero = ordinary & ~logged & rates.divides_by((y, past))
    hollow = bool((may_be_zero & (empties | (starts == 0))).any())
    unproved = (populations & ~empties & ~limits.never_empties).any()
    provisional = bool(unproved or (may_be_zero.any() and not hollow))

    derived = np.zeros(len(model.derived), bool)
    echoed = bool(model.delays and model.covariates)
    return Traits(
        positive=np.append(populations, populations.all() & positive_derived(model, programs)),
        logged=np.append(logged, derived),
        supplied=np.append(limits.supplied, derived),
        empties=np.append(empties, derived),
        totals=totals,
        hollow=hollow,
        provisional=provisional and not (model.original or model.discrete),
        forced=any(x.uses(t) for x in (rates, delays, *noise)) or bool(model.covariates),
        edged=forcing_of(model).has_edges and not model.discrete,
        smooth=not (rates.kinked((t, y, past)) or delays.kinked(delays.inputs[:2]) or echoed),
        thresholds=sum(map(math.prod, programs.switches.values())),
        thresholds_look_back=programs.compared.uses(past),
        varying=delays.uses(delays.inputs),
        noise_looks_back=any(x.uses(past) for x in noise),
        proportional=limits.proportional,
        transfers=np.array([name in flows for x in noise for name in sorted(x.users([]))], bool),
        transferred=transferred,
    )


def _nothing_known(model: Model) -> NearZero:
    yes, no = np.ones(len(model.states), bool), np.zeros(len(model.states), bool)
    return NearZero(vanishes=no, supplied=yes, empties=yes, never_empties=no, proportional=no)


def first_delays(model: Model) -> np.ndarray:
    """The delays at time 0, with the default parameters."""
    with jax.enable_x64(True), jax.core.eval_context():
        params, zero = jnp.array(list(model.defaults.values())), jnp.zeros(())
        functions = Functions(model, params)
        conditions = functions.conditions(zero, jnp.zeros(len(model.seasons)))
        return np.asarray(functions.delays(zero, params[-len(model.states) :], conditions))


def _totals(model: Model, programs: Programs) -> np.ndarray:
    if model.discrete:
        return np.zeros(len(model.outputs), bool)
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
