import json
import tracemalloc

import numpy as np
import pytest
from cases import hutchinson

from ensemble import Model, models, plot, sensitivity


def test_each_parameter_by_half_and_each_response(tmp_path):
    table = sensitivity.one_at_a_time(models.lemming_stoat)
    found = table.set_index(["parameter", "change"])
    assert len(table) == 1 + 2 * 12 + 2
    assert found.period["theta", "-50%"] == pytest.approx(5.52741, rel=1e-4)
    assert found.period["theta", "+50%"] == pytest.approx(2.13, abs=0.005)
    assert found.period["response", "II"] == pytest.approx(5.95901, rel=1e-4)
    assert found.regime["response", "I"] == "steady"
    plot.save(plot.one_at_a_time(table), tmp_path / "a.png")


def test_each_parameter_across_its_range(tmp_path):
    found = sensitivity.across_ranges(hutchinson, free={"r": (1, 2), "K": (1, 3)}, points=3)
    assert list(found.regime.sel(parameter="r")) == ["steady", "steady", "cycle"]
    np.testing.assert_allclose(
        found.n_max.sel(parameter="K"), 2.901815 * np.array([1, 2, 3]), rtol=1e-3
    )
    plot.save(plot.across_ranges(found), tmp_path / "a.png")


@pytest.mark.slow
def test_elasticities(tmp_path):
    found = sensitivity.elasticities(models.lemming_stoat, free=["theta", "tau", "d_j"])
    np.testing.assert_allclose(
        found.gradient.sel(probe="period"), [9.4902, 21.462, 1.0664], rtol=1e-3
    )
    elasticity = found.elasticity.sel(probe="amplitude", parameter="theta")
    assert float(elasticity) == pytest.approx(
        5.3322 * -0.3 / np.log10(4.51358 / 0.0184697), rel=1e-3
    )
    plot.save(plot.elasticities(found), tmp_path / "a.png")


def test_sobol_indices_of_a_sum(tmp_path):
    model = Model(
        lambda t, y, past, p: {"n": p["a"] + 2 * p["b"] - y["n"]},
        initial={"n": 1},
        params={"a": 1, "b": 1},
    )
    found = sensitivity.sobol(model, free={"a": (1, 2), "b": (1, 2)}, probes=["n_mean", "period"])
    np.testing.assert_allclose(found["first"].sel(probe="n_mean"), [0.2, 0.8], atol=0.01)
    assert (found.total.sel(probe="period") == 0).all()
    assert found.filled.sel(probe="period") == found.members.sel(regime="steady") == 2048
    plot.save(plot.sobol(found), tmp_path / "a.png")


def test_sobol_indices_of_logs():
    # Below its Hopf point, Hutchinson's n comes to rest at K.
    free = {"r": (0.2, 1), "K": (0.01, 100)}
    found = sensitivity.sobol(hutchinson, free=free, probes=["n_max", "amplitude"], log=True)
    np.testing.assert_allclose(found.total.sel(probe="n_max"), [0, 1], atol=0.05)
    assert found.filled.sel(probe="amplitude") == found.members.sum()  # 0 has no log


def test_members_with_no_cycle_are_counted_and_spoil_no_index():
    found = sensitivity.sobol(
        hutchinson, free={"r": (1, 2.2), "K": (1, 2)}, samples=64, max_steps=2**15
    )
    assert np.isfinite(found[["first", "total", "total_error"]].to_array()).all()
    assert (
        found.filled.sel(probe="period")
        == found.members.sum() - found.members.sel(regime="cycle")
        > 0
    )
    np.testing.assert_allclose(found.total.sel(probe="cycling"), [1, 0], atol=0.15)


def test_the_command(command):
    done = command(
        "sensitivity lemming-stoat --method ranges --free tau=0.2:0.5 --json --out a.csv"
    )
    rows = json.loads(done.stdout)["rows"]
    assert (rows[0]["period"], rows[-1]["period"]) == pytest.approx((3.22994, 11.3449), rel=1e-4)
    assert command("sensitivity lemming-stoat --method sobel").returncode == 2


def test_a_large_bootstrap_is_made_in_parts(monkeypatch):
    from SALib.sample.sobol import sample

    from ensemble.sensitivity import _sobol

    problem, samples = {"num_vars": 2, "names": ["a", "b"], "bounds": [(0, 1)] * 2}, 2**12
    values = sample(problem, samples, calc_second_order=False, seed=1) @ [1, 2]
    peaks, found = [], []
    for at_once in (100 * samples, 4 * samples):
        monkeypatch.setattr(_sobol, "_AT_ONCE", at_once)
        tracemalloc.start()
        found.append(_sobol._indices(problem, values, samples, 1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] / 10
    np.testing.assert_allclose(found[1][0], [0.2, 0.8], atol=0.005)
    np.testing.assert_allclose(found[1], found[0], rtol=0.3)
