import functools
import hashlib
import http.server
import json
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fitting
from ensemble import InputError
from fitting import series
from fitting.series import _sources
from fitting.series._spectrum import fisher


@pytest.fixture
def load(data, monkeypatch):
    monkeypatch.setenv("POPCYCLES_DATA", str(data))
    return series.load


def test_mackenzie_lynx(load):
    lynx = load("mackenzie-lynx").lynx
    model = series.autoregression(lynx)
    np.testing.assert_allclose(model.coefficients, [1.378, -0.740], atol=1e-3)
    assert (model.quasi_period, model.dynamics) == (pytest.approx(9.78, abs=0.01), "cyclic")
    assert series.periodogram(lynx).peak == 9.5
    found = series.threshold_model(lynx, threshold=3.25, delay=2, base=10)
    for side, expected in (
        (found.below, (0.591, 1.254, -0.418)),
        (found.above, (2.233, 1.527, -1.239)),
    ):
        np.testing.assert_allclose([side.intercept, *side.coefficients], expected, atol=1e-3)
    assert found.p_value < 0.01


def test_isle_royale(load, tmp_path):
    table = load("isle-royale").loc[:1999]
    np.testing.assert_allclose(
        series.autoregression(table.wolves, 1).coefficients, [0.747], atol=1e-3
    )
    np.testing.assert_allclose(
        series.autoregression(table.moose).coefficients, [0.947, -0.062], atol=1e-3
    )
    np.testing.assert_allclose(
        series.autoregression(table.moose.loc[:1988]).coefficients, [1.549, -0.601], atol=1e-3
    )
    wolves = series.periodogram(table.wolves)
    assert set(wolves.periods[np.argsort(wolves.power)[-2:]]) == {41, 20.5}
    assert series.periodogram(table.moose).peak == 20.5
    found = series.threshold_model(table.wolves, "growth", order=1)
    np.testing.assert_allclose(
        [found.below.coefficients[0], found.above.coefficients[0]], [0.71, 0.85], atol=0.005
    )
    assert (
        found.linear_gains[0] < found.gain < found.linear_gains[2]
    )  # the split itself makes the gain
    assert 21 < found.linear_gains[1] < 49
    fitting.plot.save(fitting.plot.bands(found), tmp_path / "bands.png")
    by_wolves = series.threshold_model(table.moose, table.wolves)
    assert by_wolves.above.n == (table.wolves.diff().iloc[2:] > 0).sum()


def test_the_drifting_lag_and_the_regions(load):
    pelts = load("hudson-bay-leigh")
    lags = series.moving_lag(pelts.hare, pelts.lynx, period=9.6, window=20)
    assert lags.loc[1859:1861].mean() == pytest.approx(1.5, abs=0.2)
    leads = -lags.loc[1879:1894]
    assert (leads.min(), leads.max()) == pytest.approx((0.2, 0.7), abs=0.1)  # given to a tenth
    assert 1 < series.offsets(load("lynx-regions"), "athabasca").offset["james_bay"] < 1.5


def test_every_named_data_set_loads_with_its_credit(load):
    for name in series.DATA_SETS:
        table = load(name)
        assert table.count().max() >= 10 and table.attrs["credit"] and table.attrs["terms"], name
    assert 9371 in series.search("LYNX mackenzie").index
    assert "too short" in " ".join(series.describe(load("kluane")).notes)


@pytest.mark.slow
@pytest.mark.long
def test_the_whole_database_gives_results_or_reasons(load):
    numbers = series.search().index
    assert len(numbers) == 4471
    for number in numbers:
        found = series.describe(load(f"gpdd:{number}")).to_dict()
        assert (found["period"] > 0 and np.isfinite(found["ar"] or np.nan).all()) or found[
            "notes"
        ], number


def test_downloads(tmp_path, monkeypatch):
    (tmp_path / "repo").mkdir()
    (tmp_path / "repo" / "a.csv").write_text("counts")
    checksum = hashlib.sha256(b"counts").hexdigest()
    files = {"good": ("repo", "a.csv", checksum), "altered": ("repo", "a.csv", "0" * 64)}
    monkeypatch.setattr(_sources, "FILES", files | {"later": files["good"]})
    monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("POPCYCLES_DATA", str(tmp_path))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setattr(_sources, "ORIGIN", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        assert _sources.fetch("good").read_text() == "counts"
        with pytest.raises(InputError, match="wrong checksum"):
            _sources.fetch("altered")
        server.shutdown()
    assert _sources.fetch("good").read_text() == "counts"  # from the cache
    with pytest.raises(
        InputError, match=f"Could not download later.*save it as {tmp_path / 'later'}"
    ):
        _sources.fetch("later")
    (tmp_path / "later").write_text("counts")
    assert _sources.fetch("later") == tmp_path / "later"


def waves(seed, noise=0.15):
    random, t = np.random.default_rng(seed), np.arange(1900.0, 1980)
    logs = {
        name: 2 * np.sin(2 * np.pi * (t - lag) / 9.6) for name, lag in (("hare", 0), ("lynx", 1.5))
    }
    table = np.exp(pd.DataFrame(logs, t) + random.normal(0, noise, (80, 2)))
    return table.drop(random.choice(t, 4))


def test_intervals_hold_the_truth():
    truth = {
        "period": 9.6,
        "amplitude": 4 / np.log(10),
        "lynx_lag": 1.5,
        "hare_max": np.e**2,
        "rise": 4.8,
    }
    found = [series.probes(waves(seed)).probes for seed in range(40)]
    for name, value in truth.items():
        assert np.mean([f[name].low <= value <= f[name].high for f in found]) >= 0.85, name
        assert np.mean([f[name].value for f in found]) == pytest.approx(value, rel=0.04), name


def test_zeros_gaps_and_short_series_are_spoken_of():
    table = waves(0).round()
    found = series.probes(table)
    assert "zero counts" in found.notes[0] and "Gaps" in found.notes[1]
    assert found.probes["hare_min"].value == 0
    assert "too short for its period" in series.probes(table.iloc[:14]).notes[-1]


def test_one_cycle_gives_no_interval(command):
    t = np.arange(23.0)
    counts = pd.Series(np.exp(np.cos(2 * np.pi * (t - 6) / 10)), t, name="hare")
    found = series.probes(counts)
    assert found.probes["period"].value == pytest.approx(10, rel=0.02)
    for name in ("period", "rise", "fall"):
        assert np.isnan(found.probes[name][1:]).all()
    assert "only one whole cycle" in found.notes[-1]

    counts.to_csv("a.csv", index_label="year")
    printed = command("series a.csv --plot a.svg").stdout
    for text in (printed, Path("a.svg").read_text()):
        assert "no interval" in text
        assert "nan to nan" not in text


def test_probes_become_a_target():
    found = series.probes(waves(0))
    target = found.target({"hare": "lemming"}, scale=0.01)
    assert target.probes["lemming_max"] == pytest.approx(
        0.01 * np.array(found.probes["hare_max"][1:])
    )
    assert target.probes["lynx_lag"] == found.probes["lynx_lag"][1:]


def test_covariates_and_phases_are_recovered():
    random = np.random.default_rng(0)
    snow, x = pd.Series(random.normal(size=2000)), np.zeros(2000)
    for t in range(1, 2000):
        x[t] = 1 + 0.6 * x[t - 1] - 0.3 * snow[t] + random.normal(0, 0.1)
    found = series.autoregression(np.exp(x), 1, {"snow": snow})
    assert (
        found.intercept,
        *found.coefficients,
        found.effects["snow"],
        found.noise,
    ) == pytest.approx((1, 0.6, -0.3, 0.1), rel=0.05)
    wolves = pd.Series(np.exp(x))
    lines = series.regression_by_phase(snow * np.where(wolves.diff() > 0, 2, -1), snow, wolves)
    assert list(lines.slope) == pytest.approx([2, -1])


def test_fishers_test_against_simulated_noise():
    power = np.random.default_rng(0).exponential(size=(100_000, 20))
    shares = power.max(axis=1) / power.sum(axis=1)
    for g in (0.1, 0.2, 0.3):
        assert fisher(g, 20) == pytest.approx((shares > g).mean(), abs=0.005)


def test_different_places_make_the_predator_seem_to_lead():
    table = series.different_places().dropna()
    assert (table.true_lag > 0.5).all()
    assert table.apparent_lag.iloc[0] > 0.5 > -0.5 > table.apparent_lag.iloc[-1]


def test_trappers_deepen_a_cycle_but_make_none():
    table = series.trappers()
    assert (table.cycling.diff().dropna() > 0).all()
    assert (table.steady == 0).all()


def test_the_command_keeps_a_users_text_as_text(command):
    name = "=HYPERLINK($\\bad$)[/b]"
    waves(0).rename(columns={"hare": name}).to_csv("a.csv", index_label="year")
    found = json.loads(command("series a.csv --json --plot a.png --out b.csv").stdout)
    assert (found["column"], found["start"], len(found["ar"])) == (name, 1900, 2)
    assert found["period"] == pytest.approx(9.6, rel=0.01)
    assert Path("b.csv").read_text().startswith(f"time,'{name},lynx\n")
    assert name in command("series a.csv --split growth --out t.toml").stdout
    assert "lynx_lag" in fitting.targets.load("t.toml").probes
    assert "Did you mean 'lynx'" in command("series a.csv --column linx").stderr


def test_ar_errors_are_from_the_hessian(data):
    found = series.autoregression(series.read(data / "hudson-bay-lynx-hare.csv").Lynx)
    assert found.errors == pytest.approx([0.127, 0.123], abs=1e-3)  # as R's arima gives them


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_series_that_diverges(noise):
    t, random = np.arange(30), np.random.default_rng(0)
    for logs, root in ((0.1 * 1.15**t, 1.15), (0.1 * 1.1**t * np.cos(t), 1.1)):
        found = series.autoregression(np.exp(logs + random.normal(0, noise, 30)))
        assert found.dynamics == "divergent"
        assert abs(found.roots[0]) == pytest.approx(root, rel=0.02)
