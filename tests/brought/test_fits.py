"""Fits that could alias, and fits with covariates."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import signed
from scipy.integrate import solve_ivp

import fitting
from ensemble import AccuracyWarning, InputError, Model


def lotka_volterra(t, y, past, p):
    return {"u": (p["a"] - p["b"] * y["v"]) * y["u"], "v": (p["d"] * y["u"] - p["g"]) * y["v"]}


TRUE = {"a": 1.5, "b": 0.01, "g": 3, "d": 0.01}


def pelts():
    def rates(t, z):
        return list(lotka_volterra(t, {"u": z[0], "v": z[1]}, None, TRUE).values())

    times = np.arange(41) / 4
    run = solve_ivp(rates, (0, 10), [100, 100], "DOP853", times, rtol=1e-11, atol=0)
    return pd.DataFrame({"u": run.y[0], "v": run.y[1]}, times)


@pytest.mark.slow
def test_a_cycle_faster_than_the_counts_is_not_passed_off(tmp_path):
    model = Model(
        lotka_volterra,
        initial={"u": 100, "v": 100},
        params={"a": 1.2, "b": 1.2, "g": 2.5, "d": 1.2},
    )
    with pytest.warns(AccuracyWarning, match=r"shut it out: it needs b = 0\.01 \(searched 0\.012"):
        found = fitting.fit_data(model, pelts(), free=list(TRUE))
    fitting.save(found, tmp_path / "a.json")
    assert "shut it out" in str(fitting.load(tmp_path / "a.json", model))
    # With room for it, the slow cycle is preferred even from a start on the fast one.
    found = fitting.fit_data(
        model, pelts(), free=dict.fromkeys(TRUE, (0.001, 100)), params=found.free
    )
    assert found.free == pytest.approx(TRUE, rel=1e-4) and not found.note


def test_the_slowest_of_many_frequencies():
    def spring(t, y, past, p):
        return {"x": p["w"] * y["v"], "v": -p["w"] * y["x"]}

    model, times = signed(spring, {"x": 0, "v": 1}, params={"w": 0.7 + 2 * np.pi}), np.arange(30.0)
    counts = pd.DataFrame({"x": np.sin(0.7 * times) + 0.01 * np.cos(times**2)})
    found = fitting.fit_data(model, counts, free={"w": (0.1, 40)}, error="normal", starts=8)
    assert found.free["w"] == pytest.approx(0.7, rel=1e-3)


def test_a_covariate_from_a_file(command):
    years = np.arange(1990, 2011)
    snow = 2 + np.sin(years**2.0)
    pd.DataFrame({"year": years, "rain": 1.0, "snow": snow}).to_csv("weather.csv", index=False)
    counted = years[3:-2]
    voles = 20 * np.exp(np.append(0, np.cumsum(0.5 - 0.2 * snow[3:-3])))
    pd.DataFrame({"year": counted, "voles": voles}).to_csv("voles.csv", index=False)
    Path("m.py").write_text(
        "import ensemble\n"
        "def rates(t, y, past, p): return {'voles': y['voles'] * (p['r'] - p['c'] * p['snow'])}\n"
        "model = ensemble.Model(rates, initial={'voles': 20}, params=dict(r=1, c=0.1, snow=2))"
    )
    table = "--covariate snow=weather.csv:step"
    found = json.loads(
        command(f"fit m.py --data voles.csv --free r,c {table} --out a.json --json").stdout
    )
    assert found["free"] == pytest.approx({"r": 0.5, "c": 0.2}, rel=1e-5)
    assert command(f"fit m.py --resume a.json {table}").returncode == 0
    assert (
        "equations differ"
        in command("fit m.py --resume a.json --covariate snow=weather.csv").stderr
    )

    done = command(f"simulate m.py --until 2 {table} --json")
    assert "time 0 is 1990" in done.stderr
    assert json.loads(done.stdout)["voles"][-1] == pytest.approx(
        20 * np.exp(2 - 0.1 * snow[:2].sum())
    )
    assert "snow ends at time 21" in command(f"simulate m.py --until 30 {table}").stderr
    assert command(f"simulate m.py --until 30 {table}:repeat").returncode == 0
    for text, message in (
        ("c=weather.csv", "Say which column"),
        ("snw=weather.csv", "Did you mean 'snow'"),
        ("snow=absent.csv", "no file"),
        ("snow=weather.csv:depth", "Unknown column"),
    ):
        assert message in command(f"probe m.py --covariate {text}").stderr


def test_counts_beyond_the_table_are_refused():
    model = Model(
        lambda t, y, past, p: {"n": p["r"] * p["w"] * y["n"]},
        initial={"n": 1},
        params={"r": 1},
        covariates={"w": ([2000, 2003], [1, 2])},
    )
    with pytest.raises(InputError, match="w ends at time 3"):
        fitting.fit_data(model, pd.DataFrame({"n": 1.0}, range(2000, 2008)), free=["r"])
