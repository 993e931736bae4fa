"""Small models that several test files use, and the comparison that the promise allows."""

import jax.numpy as jnp
import numpy as np
import pytest

import ensemble


def signed(rates, initial, delays=None, params=None, **keywords):
    """A model of signed states, with `delays` given by their values."""
    initial = initial if isinstance(initial, dict) else {"x": initial}
    params = (delays or {}) | (params or {})
    keywords = {"positive": False, "delays": tuple(delays or ())} | keywords
    return ensemble.Model(rates, initial=initial, params=params, **keywords)


def single(rate, start, **keywords):
    """A model of one state `n`, whose rate is `rate(t, n, p)`."""
    return ensemble.Model(
        lambda t, y, past, p: {"n": rate(t, y["n"], p)}, initial={"n": start}, **keywords
    )


def growth(t, y, past, p):
    return {"n": p["r"] * y["n"] * (1 - past["tau"]["n"] / p["K"])}


hutchinson = ensemble.Model(
    growth, initial={"n": 0.5}, params={"r": 2.0, "K": 1.0, "tau": 1.0}, delays=("tau",)
)


def enrichment(t, y, past, p):
    eaten = y["x"] * y["y"] / (1 + y["x"])
    return {"x": y["x"] * (1 - y["x"] / p["K"]) - eaten, "y": eaten - y["y"] / 2}


rosenzweig = ensemble.Model(enrichment, initial={"x": 1.0, "y": 1.0}, params={"K": 4.0})

mackey_glass = ensemble.Model(
    lambda t, y, past, p: {
        "x": 0.2 * past["tau"]["x"] / (1 + past["tau"]["x"] ** 10) - y["x"] / 10
    },
    initial={"x": 0.5},
    params={"tau": 17.0},
    delays=("tau",),
)


def neurons(t, y, past, p):
    own, other = past["own"], past["other"]
    return {
        "x1": -y["x1"] / 2 - jnp.tanh(own["x1"]) + jnp.tanh(other["x2"]),
        "x2": -y["x2"] / 2 - jnp.tanh(own["x2"]) + p["a"] * jnp.tanh(other["x1"]),
    }


two_neurons = signed(neurons, {"x1": 0.1, "x2": 0.2}, {"own": 1.5, "other": 0.2}, {"a": 0.5})


def assert_mean(values, expected):
    """To four standard errors. `values` are independent, one from each replicate."""
    values = np.asarray(values, float)
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))


def assert_as_promised(found, **expected):
    """Periods to 1e-4, and extremes and lags to 1e-3."""
    for name, value in expected.items():
        tolerance = 1e-4 if name == "period" else 1e-3
        assert float(found[name]) == pytest.approx(float(value), rel=tolerance, abs=0), name
