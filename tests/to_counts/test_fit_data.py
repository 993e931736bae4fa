import json
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import hutchinson

import fitting
from ensemble import InputError, Model, models

LOTKA_VOLTERRA = """
import ensemble
def rates(t, y, past, p):
    return {
        "hare": (p["a"] - p["b"] * y["lynx"]) * y["hare"],
        "lynx": (p["d"] * y["hare"] - p["g"]) * y["lynx"],
    }
model = ensemble.Model(rates, initial={"hare": 10, "lynx": 10}, params=dict(a=1, b=0.1, g=1, d=0.1))
"""


@pytest.mark.slow
def test_lotka_volterra_on_the_pelts(command, data):
    Path("lv.py").write_text(LOTKA_VOLTERRA)
    done = command(
        f"fit lv.py:model --data {data}/hudson-bay-lynx-hare.csv --free all --json --plot a.png"
    )
    found = json.loads(done.stdout)
    expected = {
        "a": 0.540159,
        "b": 0.0271654,
        "g": 0.796386,
        "d": 0.0236946,
        "hare_0": 34.6024,
        "lynx_0": 5.84451,
    }
    assert found["params"] == pytest.approx(expected, rel=1e-4)
    assert found["loss"] == pytest.approx(2.018661, rel=1e-5)


@pytest.mark.slow
def test_a_long_cyclic_series_with_a_delay_gaps_and_a_share(tmp_path):
    logs, _ = oracle.follow(lambda now, then: 1.6 * (1 - then), [0.4], 61, 1.3)
    times, random = np.delete(np.arange(0, 60, 0.5), [7, 8, 9, 50]), np.random.default_rng(0)
    pelts = 250 * np.exp([logs(t)[0] for t in times] + random.normal(0, 0.1, len(times)))
    free = {"r": (0.5, 4), "tau": (0.5, 2.5), "n_0": (0.1, 2), "pelts_share": None}
    found = fitting.fit_data(hutchinson, pd.DataFrame({"pelts": pelts}, 1900 + times), free=free)
    truth = {"r": 1.6, "tau": 1.3, "n_0": 0.4, "pelts_share": 250}
    assert found.free == pytest.approx(truth, rel=0.05)
    for name, (low, high) in found.intervals.items():
        assert abs(found.free[name] - truth[name]) < high - low < 0.15 * truth[name]

    fitting.save(found, tmp_path / "fit.json")
    assert str(fitting.load(tmp_path / "fit.json", hutchinson)) == str(found)


@pytest.mark.parametrize("error", ["lognormal", "normal", "poisson"])
def test_error_models_against_regression(error):
    from statsmodels.api import GLM, OLS, add_constant, families

    model = Model(lambda t, y, past, p: {"n": p["r"] * y["n"]}, initial={"n": 1}, params={"r": 1})
    t = np.arange(12.0)
    counts = np.random.default_rng(0).poisson(20 * np.exp(0.2 * t))
    found = fitting.fit_data(
        model,
        pd.Series(counts, t),
        free={"r": (0, 1), "n_0": None},
        error=error,
        observe={"0": lambda t, y, p: 2 * y["n"]},
    )
    if error == "lognormal":
        line = OLS(np.log(counts), add_constant(t)).fit()
        np.testing.assert_allclose(found.intervals["r"], line.conf_int()[1], rtol=1e-3)
        assert found.aicc == pytest.approx(line.aic + 2 + 3 + 2 * np.log(counts).sum(), abs=1e-3)
    else:
        family = (
            families.Poisson() if error == "poisson" else families.Gaussian(families.links.Log())
        )
        line = GLM(counts, add_constant(t), family).fit()
        assert found.loss == pytest.approx(line.deviance, rel=1e-5)
    assert (np.log(2 * found.free["n_0"]), found.free["r"]) == pytest.approx(line.params, rel=1e-4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"a": [1, 2, 3, 4], "b": 1}, "No column"),
        ({"n": [1, 0, 3, 4]}, "lognormal error cannot give"),
        ({"n": [1, 2, 3, 4]}, "too few"),
    ],
)
def test_bad_data(table, message):
    with pytest.raises(InputError, match=message):
        fitting.fit_data(hutchinson, pd.DataFrame(table), free="all")


@pytest.mark.slow
def test_moose_wolf_does_not_explain_isle_royale(data, monkeypatch):
    monkeypatch.setenv("POPCYCLES_DATA", str(data))
    found = fitting.fit_data(models.moose_wolf, "isle-royale", free="all")
    assert found.problem.observations.observe == {"wolves": "wolf", "moose": "moose"}
    assert "The fit is poor" in str(found)
