"""Textbook models as a newcomer would write them, with no hint for the solver, beside SciPy."""

import bisect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ensemble
from ensemble import Model

pytestmark = pytest.mark.slow


def measles(t, y, past, p):
    """SEIR with births, school terms and a count of cases."""
    caught = 1200 * (1 + 0.1 * jnp.cos(2 * jnp.pi * t)) * y["S"] * y["I"]
    return {
        "S": 0.02 - caught - 0.02 * y["S"],
        "E": caught - 45.62 * y["E"],
        "I": 45.6 * y["E"] - 73.02 * y["I"],
        "cases": 45.6 * y["E"],
    }


def waning(t, y, past, p):
    """Immunity that lasts a fixed time, with the susceptibles left implicit."""
    return {"I": 4 * (1 - y["I"] - y["R"]) * y["I"] - y["I"], "R": y["I"] - past["tau"]["I"]}


def malaria(t, y, past, p):
    """Ross and Macdonald's, from one infected mosquito."""
    return {
        "people": 0.3 * y["flies"] * (1 - y["people"]) - 0.01 * y["people"],
        "flies": 0.15 * y["people"] * (1 - y["flies"]) - 0.12 * y["flies"],
    }


def lethal(t, y, past, p):
    """Transmission by frequency, which takes the host with it."""
    caught = 2 * y["S"] * y["I"] / (y["S"] + y["I"])
    return {"S": 0.3 * y["S"] * (1 - y["S"] / 100) - caught, "I": caught - y["I"]}


def open_access(t, y, past, p):
    """Schaefer's fishery, with effort that follows the profit."""
    landed = 1e-4 * y["boats"] * y["fish"]
    return {
        "fish": 0.5 * y["fish"] * (1 - y["fish"] / 1e6) - landed,
        "boats": 1e-4 * (200 * landed - 4000 * y["boats"]),
        "landings": landed,
    }


def control_rule(t, y, past, p):
    """Late recruits, and fishing that tapers off as the stock falls."""
    fishing, parents = jnp.clip((y["B"] - 20) / 50, 0, 0.6), past["tau"]["B"]
    return {"B": 8 * parents * jnp.exp(-parents / 20) - (0.3 + fishing) * y["B"]}


def budworm(t, y, past, p):
    """Ludwig, Jones and Holling's budworm, branches and their reserves."""
    b, s, e = y["B"], y["S"], y["E"]
    limit = e**2 / (e**2 + 0.03**2)
    return {
        "B": 1.52 * b * (1 - b / (355 * s * limit)) - 43200 * b**2 / ((1.11 * s) ** 2 + b**2),
        "S": 0.095 * s * (1 - s / (25440 * e)),
        "E": 0.92 * e * (1 - e) - 0.00195 * b / s * limit,
    }


def blowflies(t, y, past, p):
    """Gurney and Nisbet's stages, in a cage that was empty before."""
    laid, hatched = (5 * x["adults"] * jnp.exp(-x["adults"] / 600) for x in (y, past["tau"]))
    emerging = hatched * jnp.exp(-0.005 * p["tau"])
    return {"adults": emerging - 0.27 * y["adults"], "young": laid - emerging - 0.005 * y["young"]}


def exclusion(t, y, past, p):
    """Two algae on one nutrient in a chemostat."""
    first, second = y["N"] / (0.5 + y["N"]) * y["a"], 1.5 * y["N"] / (2 + y["N"]) * y["b"]
    return {
        "a": first - 0.3 * y["a"],
        "b": second - 0.3 * y["b"],
        "N": 0.3 * (10 - y["N"]) - first - second,
    }


def droop(t, y, past, p):
    """Growth by the scarcer of two stores, in mol a cell and cells a litre."""
    growth = 1.35 * jnp.minimum(1 - 1.6e-15 / y["QP"], 1 - 45e-15 / y["QN"])
    phosphate, nitrate = 12e-15 * y["P"] / (2e-7 + y["P"]), 340e-15 * y["N"] / (5.6e-6 + y["N"])
    return {
        "cells": (growth - 0.59) * y["cells"],
        "QP": phosphate - growth * y["QP"],
        "QN": nitrate - growth * y["QN"],
        "P": 0.59 * (3e-6 - y["P"]) - phosphate * y["cells"],
        "N": 0.59 * (180e-6 - y["N"]) - nitrate * y["cells"],
    }


def rotifers(t, y, past, p):
    """A predator and its prey in a chemostat that starts with no nutrient."""
    uptake, eaten = 3.3 * y["N"] / (4.3 + y["N"]) * y["C"], 2.25 * y["C"] / (15 + y["C"]) * y["B"]
    return {
        "C": uptake - eaten / 0.25 - 0.7 * y["C"],
        "B": eaten - 0.755 * y["B"],
        "N": 0.7 * (80 - y["N"]) - uptake,
    }


def delayed(rates, initial, tau, empty_before):
    history = (lambda t, p: dict.fromkeys(initial, 0.0)) if empty_before else None
    return Model(rates, initial=initial, params={"tau": tau}, delays="tau", history=history)


CASES = [  # each with a time by which it has settled, and its regime
    (Model(measles, initial={"S": 0.06, "E": 1e-3, "I": 1e-3, "cases": 0}), 200, "cycle"),
    (delayed(waning, {"I": 0.01, "R": 0.1}, 10, False), 800, "cycle"),
    (Model(malaria, initial={"people": 0, "flies": 1e-4}), 600, "steady"),
    (Model(lethal, initial={"S": 99, "I": 1}), 80, "extinct"),
    (Model(open_access, initial={"fish": 1e6, "boats": 10, "landings": 0}), 400, "steady"),
    (delayed(control_rule, {"B": 30}, 6, False), 900, "steady"),
    (Model(budworm, initial={"B": 10, "S": 7000, "E": 1}), 600, "cycle"),
    (delayed(blowflies, {"adults": 100, "young": 0}, 15.6, True), 2500, "cycle"),
    (Model(exclusion, initial={"a": 0.1, "b": 0.1, "N": 10}), 300, "extinct"),
    (
        Model(droop, initial={"cells": 1e6, "QP": 2e-15, "QN": 5e-14, "P": 3e-6, "N": 1e-4}),
        100,
        "steady",
    ),
    (Model(rotifers, initial={"C": 1, "B": 1, "N": 0}), 600, "cycle"),
]


def by_scipy(model, until):
    """The states as a function of time, by the method of steps."""
    start, tau = (
        np.array([model.defaults[f"{s}_0"] for s in model.states]),
        model.defaults.get("tau"),
    )
    edges, pieces = np.arange(0, until + tau, tau) if tau else np.array([0, until]), []

    @jax.jit
    def rates(t, now, then):
        y, past = (dict(zip(model.states, x, strict=True)) for x in (now, then))
        found = model.rates(t, y, {"tau": past}, model.defaults)
        return jnp.array([found[name] for name in model.states])

    def slopes(t, now):
        before = pieces[-1](t - tau) if pieces else start * (model.history is None)
        return rates(t, now, before)

    floor = 1e-14 * np.where(start > 0, start * 1e-20, 1)
    for span in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        first = pieces[-1](span[0]) if pieces else start
        run = solve_ivp(slopes, span, first, "DOP853", rtol=1e-10, atol=floor, dense_output=True)
        pieces.append(run.sol)
    return lambda times: np.array([pieces[bisect.bisect(edges[1:-1], t)](t) for t in times]).T


@pytest.mark.parametrize(("model", "until", "regime"), CASES, ids=[case[0].name for case in CASES])
def test_a_textbook_model(model, until, regime, x64):
    exact, run = by_scipy(model, until), ensemble.simulate(model, until=until / 10)
    expected = exact(run.time.values)
    for name, values in zip(model.states, expected, strict=True):
        np.testing.assert_allclose(run[name], values, rtol=1e-4, atol=1e-9 * values.max())

    found = ensemble.measure(model)
    assert found["regime"] == regime
    orbit = found["period"] * found["repeat"] if regime == "cycle" else until / 100
    late = exact(np.linspace(until - orbit, until, 20_001))
    for name, values, early in zip(model.states, late, expected, strict=True):
        if found.get(f"{name}_rate"):
            assert found[f"{name}_rate"] == pytest.approx(np.ptp(values) / orbit, rel=1e-3)
            continue
        gone = 1e-6 * early.max() * (regime == "extinct")
        ours = [found[f"{name}_{kind}"] for kind in ("max", "min", "mean")]
        assert ours == pytest.approx([values.max(), values.min(), values[1:].mean()], 1e-3, gone), (
            name
        )


def test_a_lockdown_holds_the_cases_at_its_limit_until_it_is_not_needed():
    def rates(t, y, past, p):
        caught = jnp.where(y["I"] > 0.05, 0.5, 3) * y["S"] * y["I"]
        return {"S": -caught, "I": caught - y["I"], "R": y["I"]}

    found = ensemble.measure(Model(rates, initial={"S": 0.999, "I": 0.001, "R": 0}))
    # It is lifted at S = 1/3, and then S + I - ln(S) / 3 is conserved.
    left = brentq(lambda s: s - np.log(3 * s) / 3 - 1 / 3 - 0.05, 0.01, 1 / 3)
    assert found["regime"] == "extinct"
    assert (found["S_mean"], found["R_mean"]) == pytest.approx((left, 1 - left), rel=1e-4)
