"""Synthetic likelihood, on a model whose probes have known distributions."""

import json

import jax
import numpy as np
import pytest
from gaussian import series
from scipy import stats

import ensemble
import fitting
from ensemble import AccuracyWarning, InputError


def level(t, y, past, p, key):

    return {"x": p["mean"] + p["sd"] * jax.random.normal(key)}


WHITE = ensemble.Model(
    level,
    initial={"x": 10.0},
    params={"mean": ensemble.Param(8, (5, 20)), "sd": ensemble.Param(0.5, (0.2, 1.5))},
    discrete=True,
    positive=False,
)
COUNTS = 10 + np.log(series(0, 1, 0, 41, seed=0))
SETTING = {"free": ["mean", "sd"], "probes": ["x_mean", "x_sd"], "starts": 1}


def test_sufficient_probes_give_the_true_intervals(tmp_path, interrupt):
    fit, n = fitting.fit(WHITE, COUNTS, **SETTING), len(COUNTS)
    grid = np.meshgrid(np.linspace(9, 11, 300), np.linspace(0.5, 1.5, 300))
    surface = sum(stats.norm.logpdf(count, *grid) for count in COUNTS)
    inside = [x[surface > surface.max() - 1.92] for x in grid]
    right = {name: (x.min(), x.max()) for name, x in zip(fit.free, inside, strict=True)}
    for name, ends in right.items():
        assert fit.intervals[name] == pytest.approx(ends, abs=0.12 * np.ptp(ends))
    # The runs are as long as the series.
    assert fit.simulated.x_mean.std() == pytest.approx(fit.free["sd"] / np.sqrt(n), rel=0.08)
    assert fit.p_value > 0.8 and len(fitting.plot.probes(fit).axes) == 2

    with interrupt(9):
        fitting.fit(WHITE, COUNTS, **SETTING, out=tmp_path / "fit.json")
    fitting.resume(fitting.load(tmp_path / "fit.json", WHITE), out=tmp_path / "fit.json")
    assert str(fitting.load(tmp_path / "fit.json", WHITE)) == str(fit)


def test_a_range_is_an_interval_and_a_model_that_cannot_meet_it_says_so():
    quick = {"free": ["mean"], "starts": 1, "replicates": 30}
    fit = fitting.fit(WHITE, {"x_mean": (11, 13)}, **quick)
    assert fit.intervals["mean"] == pytest.approx((11, 13), abs=0.15)
    with pytest.warns(AccuracyWarning, match="hardly ever"):
        fitting.fit(WHITE, {"x_mean": (11, 13), "x_sd": (2, 2.1)}, **quick)


@pytest.mark.parametrize(
    ("counts", "keywords", "words"),
    [
        (COUNTS[::2], {}, "give the model that as its `year`"),
        (COUNTS, {"probes": ["x_mean"]}, "cannot fix"),
        (COUNTS, {"probes": ["x_maen"]}, "x_mean"),
        (COUNTS, {"replicates": 5}, "replicates"),
    ],
)
def test_refusals(counts, keywords, words):
    with pytest.raises(InputError, match=words):
        fitting.fit(WHITE, counts, **SETTING | keywords)


@pytest.mark.slow
def test_the_commands(command, tmp_path):
    series(0.6, 0.4, 0.05, 60, seed=5).rename_axis("year").to_csv("counts.csv")
    (tmp_path / "mine.py").write_text(f"from {series.__module__} import gompertz")
    fit = "fit mine.py --data counts.csv --free b,sigma --starts 2 --json --plot fit.png "
    for options in ("--synthetic", "--start 0 --set x_error=0.1 --particles 500 --intervals sigma"):
        found = json.loads(command(fit + options).stdout)
        low, high = found["intervals"]["sigma"]
        assert 0.05 < low < 0.4 < high < 1.5
    assert found["baseline"]["loglik"] == pytest.approx(found["loglik"], abs=4)
