"""Likelihoods against the reference, closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from gaussian import gompertz, kalman, normal_loglik, series
from scipy import stats

import ensemble
import fitting
from ensemble import AccuracyWarning, InputError

FIVE = pd.Series([1.2, 0.9, 1.1, 0.8, 1.05], range(1, 6), name="x")


def near(found, right, slack=0.0):
    assert 0 < found.error < 0.5
    assert abs(found.value - right) < 4 * found.error + slack


def test_gompertz():
    assert kalman(FIVE, np.exp(-0.1), 0.1, 0.1) == pytest.approx(1.020006, abs=1e-6)
    near(fitting.loglik(gompertz, FIVE, {"x_error": 0.1}, start=0, particles=100_000), 1.020006)


def test_ricker():
    def step(t, y, past, p, key):
        return {"n": y["n"] * jnp.exp(3.8 - y["n"] + 0.3 * jax.random.normal(key))}

    model = ensemble.Model(step, initial={"n": 7.0}, discrete=True)
    counts = pd.Series([2, 85, 1, 30, 62, 4, 140, 0, 0, 9, 170, 0], range(1, 13), name="n")
    near(fitting.loglik(model, counts, {"n_share": 10}, error="poisson", start=0), -31.2466)


def test_blowflies(data, monkeypatch):
    monkeypatch.setenv("POPCYCLES_DATA", str(data))
    table = fitting.series.load("blowflies")
    days, past = table.index[:8].to_numpy() - 14, table.adults.to_numpy()[:8]
    model = ensemble.models.blowflies.replace(
        initial={"adults": past[-1]}, history=lambda t, p: {"adults": jnp.interp(t, days, past)}
    )
    counts, counting = table.loc[16:398], {"error": "negative-binomial", "start": 14}
    found = fitting.loglik(model, counts, {"adults_error": 0.026649}, **counting, particles=40_000)
    assert len(found.terms) == 192
    near(found, -1465.8)


def test_the_error_is_the_scatter_over_seeds():
    counts = series(0.6, 0.4, 0.2, 60, seed=1)
    params = {"b": 0.6, "sigma": 0.4, "x_error": 0.2}
    runs = [
        fitting.loglik(gompertz, counts, params, start=0, particles=1000, seed=x) for x in range(50)
    ]
    values = np.array([x.value for x in runs])
    assert np.mean([x.error for x in runs]) == pytest.approx(values.std(), rel=0.35)
    unbiased = np.log(np.mean(np.exp(values - kalman(counts, 0.6, 0.4, 0.2))))
    assert abs(unbiased) < 4 * values.std() / np.sqrt(50)


def test_only_the_seed_decides():
    def value(**keywords):
        return fitting.loglik(gompertz, FIVE, {"x_error": 0.1}, start=0, **keywords).value

    assert value(threads=1) == value(threads=2) != value(seed=1)
    assert value(backend="vmap") == pytest.approx(value(), abs=1e-6)


def test_noise_with_uneven_times_gaps_and_an_error_for_each_column():
    model = ensemble.Model(
        lambda t, y, past, p: {"x": -0.7 * y["x"]},
        initial={"x": 1.0},
        positive=False,
        noise=lambda t, y, past, p: {"x": 0.5},
    )
    times = np.array([0.3, 1.0, 1.15, 2.9, 4.0, 6.5])
    table = pd.DataFrame(
        {"a": [0.9, np.nan, 0.2, -0.4, 0.1, 0.6], "b": [0.6, 0.7, np.nan, -0.1, 0.5, 0.2]}, times
    )
    found = fitting.loglik(
        *(model, table, {"a_error": 0.2, "b_error": 0.4}),
        **{"observe": {"a": "x", "b": "x"}, "error": "normal", "start": 0, "particles": 50_000},
    )
    known = table.notna().to_numpy().T.ravel()
    t, errors = np.tile(times, 2)[known], np.repeat([0.2, 0.4], 6)[known]
    shared = np.exp(-0.7 * np.abs(t - t[:, None])) - np.exp(-0.7 * (t + t[:, None]))
    covariance = 0.25 / 1.4 * shared + np.diag(errors**2)
    near(
        found, normal_loglik(table.to_numpy().T.ravel()[known], np.exp(-0.7 * t), covariance), 0.02
    )


def test_particles_carry_their_past_through_delays_and_pulses():
    model = ensemble.Model(
        lambda t, y, past, p: {"x": -past["tau"]["x"]},
        initial={"x": 0.5},
        params={"tau": 1.2},
        delays=["tau"],
        pulses=[ensemble.Pulse(lambda t, y, p: {"x": y["x"] + 0.3}, 0.5)],
        positive=False,
        noise=lambda t, y, past, p: {"x": 0.4},
    )
    counts = pd.Series([0.4, -0.1, -0.3, 0.5, 0.9, 0.4, -0.2, 0.1], 0.8 * np.arange(1, 9), name="x")
    found = fitting.loglik(
        model, counts, {"x_error": 0.15}, error="normal", start=0, particles=30_000
    )
    # Euler's method with a tiny step: the mean, and the response to one kick.
    step, lag = 1e-3, 1200
    mean, response = np.full(lag + 6401, 0.5), np.zeros(lag + 6401)
    response[lag] = 1
    for i in range(lag, lag + 6400):
        mean[i + 1] = mean[i] - step * mean[i - lag] + 0.3 * ((i + 1 - lag) % 1000 == 500)
        response[i + 1] = response[i] - step * response[i - lag]
    places = 800 * np.arange(1, 9)
    kicks = response[lag + (places[:, None] - np.arange(1, 6401)).clip(-1)]
    covariance = 0.16 * step * kicks @ kicks.T + 0.15**2 * np.eye(8)
    near(found, normal_loglik(counts, mean[lag + places], covariance), 0.05)


GROWTH = ensemble.Model(
    lambda t, y, past, p: {"n": p["r"] * y["n"]}, initial={"n": 5.0}, params={"r": 0.3}
)


@pytest.mark.parametrize(
    ("kind", "density"),
    [
        ("normal", lambda m: stats.norm(m, 0.4)),
        ("lognormal", lambda m: stats.lognorm(0.4, scale=m)),
        ("poisson", stats.poisson),
        ("negative-binomial", lambda m: stats.nbinom(6.25, 6.25 / (6.25 + m))),
    ],
)
def test_without_noise_it_is_exact(kind, density):
    counts = pd.Series([5, 7, 9, 17], [2000, 2001, 2002, 2004], name="n")
    found = fitting.loglik(
        GROWTH, counts, {} if kind == "poisson" else {"n_error": 0.4}, error=kind
    )
    right = density(5 * np.exp(0.3 * (counts.index.to_numpy() - 2000)))
    right = (right.logpdf if hasattr(right, "pdf") else right.logpmf)(counts).sum()
    assert found.value == pytest.approx(right, abs=1e-4) and found.error == 0


def test_the_calendar_follows_the_year_that_is_set():
    model = ensemble.Model(
        lambda t, y, past, p: {"n": p["summer"] * y["n"]},
        initial={"n": 1.0},
        params={"length": 1.0},
        seasons={"summer": (0, 0.5)},
        year="length",
    )
    counts = pd.Series(np.exp([0.5, 1.0]), [10.0, 13.0], name="n")  # the year began at 8
    found = fitting.loglik(model, counts, {"length": 4, "n_error": 0.1}, error="normal")
    assert found.value == pytest.approx(2 * stats.norm.logpdf(0, 0, 0.1), abs=1e-4)


def test_a_collapse_names_its_count():
    wild = FIVE.where(FIVE.index != 3, 500)
    with pytest.warns(AccuracyWarning, match="collapses at time 3"):
        assert fitting.loglik(gompertz, wild, {"x_error": 0.1}, start=0).collapsed == 3


@pytest.mark.parametrize(
    ("params", "keywords", "words"),
    [
        ({}, {}, "set x_error"),
        ({"x_error": 0}, {}, "x_error"),
        ({"x_error": 0.1}, {"start": 2}, "no later than the first count"),
        ({"x_error": 0.1}, {"particles": 10**9}, "may have"),
        ({"x_error": 0.1}, {"error": "negative-binomial"}, "cannot give"),
        ({"x_error": 0.1}, {"start": -1e12}, "cannot reach"),
        ({"x_error": 0.1}, {"start": 0.5}, "whole"),
    ],
)
def test_refusals(params, keywords, words):
    with pytest.raises(InputError, match=words):
        fitting.loglik(gompertz, FIVE, params, **keywords)
