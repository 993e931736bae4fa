"""Maximum likelihood, against the Kalman filter and SciPy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gaussian import gompertz, kalman, series
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import ensemble
import fitting
from fitting import _progress

COUNTS = series(0.6, 0.4, 0.2, 40, seed=3)
SETTING = {"free": ["b", "sigma"], "params": {"x_error": 0.2}, "start": 0}
QUICK = SETTING | {"starts": 2, "particles": 200, "intervals": []}
B, SIGMA = np.meshgrid(np.linspace(-0.95, 0.95, 381), np.linspace(0.05, 1.5, 291), indexing="ij")


@pytest.fixture(scope="module")
def fit():
    return fitting.fit_data(gompertz, COUNTS, **SETTING, starts=4, particles=500)


def test_the_maximum_and_its_intervals(fit):
    surface = kalman(COUNTS, B, SIGMA, 0.2)
    reached = kalman(COUNTS, *fit.free.values(), 0.2)
    assert reached > surface.max() - 0.2
    assert fit.loglik == pytest.approx(reached, abs=4 * fit.loglik_error)
    for name, values in (("b", B), ("sigma", SIGMA)):
        inside = values[surface > surface.max() - 1.92]
        right = (inside.min(), inside.max())
        assert fit.intervals[name] == pytest.approx(right, abs=0.12 * np.ptp(right))


def test_filtered_states_and_forecasts(fit):
    (b, sigma), mean, variance, rows = fit.free.values(), 0.0, 0.0, []
    for level in [*np.log(COUNTS), np.nan, np.nan]:
        mean, variance = b * mean, b**2 * variance + sigma**2
        ahead, gain = (mean, variance + 0.04), np.isfinite(level) * variance / (variance + 0.04)
        mean, variance = mean + np.nan_to_num(gain * (level - mean)), variance * (1 - gain)
        rows.append(
            [m + np.sqrt(v) * np.array([-1.96, 0, 1.96]) for m, v in (ahead, (mean, variance))]
        )
    found = fit.filtered(ahead=2)
    for name, right in zip(("forecast", "expected"), np.swapaxes(rows, 0, 1), strict=True):
        assert np.abs(np.log(found[name].values[..., 0]) - right).mean() < 0.02


def test_the_baseline_is_the_likelihood_of_an_ar2(fit):
    logs = np.log(COUNTS.to_numpy())

    def cost(x):
        (first, second), shared = np.tanh(x[:2]), np.ones(len(logs))
        shared[1] = first
        for i in range(2, len(logs)):
            shared[i] = first * (1 - second) * shared[i - 1] + second * shared[i - 2]
        covariance = np.exp(x[2]) * shared[np.abs(np.subtract.outer(*[np.arange(len(logs))] * 2))]
        return -stats.multivariate_normal(np.full(len(logs), x[3]), covariance).logpdf(logs)

    right = -optimize.minimize(cost, [0.5, 0, -1, 0]).fun - logs.sum()
    assert fit.baseline.loglik == pytest.approx(right, abs=1e-3)
    assert f"{right:.2f}" in str(fit)


def test_saved_opened_drawn_and_resumed(fit, tmp_path):
    fitting.save(fit, tmp_path / "fit.json")
    opened = fitting.load(tmp_path / "fit.json", gompertz)
    assert str(opened) == str(fit) and opened.intervals == fit.intervals
    for draw, panels in (
        (fitting.plot.data, 1),
        (fitting.plot.profiles, 2),
        (fitting.plot.losses, 1),
    ):
        fitting.plot.save(figure := draw(opened), tmp_path / "figure.png")
        assert len(figure.axes) == panels
    quick = fitting.fit_data(gompertz, COUNTS, **QUICK)
    again = fitting.resume(quick, starts=2)
    assert again.loglik >= quick.loglik and len(again.found.ends) == 4


@pytest.mark.parametrize("name", ["likelihood", "synthetic"])
def test_format_2_opens(name):
    path = Path(__file__).parents[1] / "formats" / f"fit-2-{name}.json"
    opened = fitting.load(path, gompertz)
    assert opened.params == pytest.approx(json.loads(path.read_text())["params"])
    assert all(low < opened.free[x] < high for x, (low, high) in opened.intervals.items())


def test_an_interrupted_fit_goes_on_to_the_same_result(tmp_path, interrupt):
    whole, out = fitting.fit_data(gompertz, COUNTS, **QUICK), tmp_path / "fit.json"
    with interrupt(35):
        fitting.fit_data(gompertz, COUNTS, **QUICK, out=out)
    assert _progress.UNFINISHED in str(unfinished := fitting.load(out, gompertz))
    assert str(fitting.resume(unfinished)) == str(whole)


@pytest.mark.slow
def test_a_cluster_gives_the_same_fit(client):
    setting = QUICK | {"particles": 1024}
    there = fitting.fit_data(gompertz, COUNTS, **setting, client=client)
    assert str(there) == str(fitting.fit_data(gompertz, COUNTS, **setting))


def test_without_noise_each_column_has_its_own_error():
    model = ensemble.Model(
        lambda t, y, past, p: {"n": p["r"] * y["n"]}, initial={"n": 20.0}, params={"r": 0.1}
    )
    random, t = np.random.default_rng(0), np.arange(25.0)
    means = 20 * np.exp(0.12 * t)
    table = pd.DataFrame(
        {
            "trapped": random.negative_binomial(9, 9 / (9 + means)),
            "seen": means * np.exp(0.1 * random.normal(size=25)),
        },
        t,
    )
    found = fitting.fit_data(
        *(model, table),
        free=["r", "n_0"],
        observe={"trapped": "n", "seen": "n"},
        error={"trapped": "negative-binomial"},
        starts=4,
    )

    def cost(x):
        (r, start, _, sd), size = np.exp(x), np.exp(-2 * x[2])
        m = start * np.exp(r * t)
        trapped = stats.nbinom.logpmf(table.trapped, size, size / (size + m))
        return -(trapped + stats.lognorm.logpdf(table.seen, sd, scale=m)).sum()

    right = optimize.minimize(cost, np.log([0.12, 20, 0.3, 0.1]))
    assert list(found.free.values()) == pytest.approx(np.exp(right.x), rel=1e-3)
    assert found.loglik == pytest.approx(-right.fun, abs=1e-3)
    error = np.sqrt(np.linalg.inv(approx_hess(right.x, cost))[0, 0])
    ends = stats.norm(right.x[0], error).interval(0.95)
    assert np.log(found.intervals["r"]) == pytest.approx(ends, abs=0.02 * error)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ensemble.AccuracyWarning")  # a doubtful fit counts too
@pytest.mark.long
def test_intervals_hold_the_truth_as_often_as_they_say():
    held = 0
    for seed in range(100):
        counts = series(0.4, 0.4, 0.2, 20, seed)
        found = fitting.fit_data(
            gompertz, counts, **QUICK | {"intervals": ["b"], "particles": 100}, seed=seed, threads=1
        )
        low, high = found.intervals["b"]
        held += low <= 0.4 <= high
    assert stats.binomtest(held, 100, 0.95).pvalue > 0.01 and held < 100
