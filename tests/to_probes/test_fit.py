import numpy as np
import pytest
from cases import hutchinson

import fitting
from ensemble import InputError, models
from ensemble.sweeps import Workers, probe_gradients

BACKENDS = ["kernel", pytest.param("vmap", marks=pytest.mark.slow)]


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_gradients_that_a_fit_follows(backend):
    names, workers = ["theta", "tau", "d_j"], Workers().changed(backend=backend)
    slopes = probe_gradients(
        models.lemming_stoat, {}, names, max_steps=2**14, workers=workers, among=16
    )[1]
    assert slopes["period"][0] == pytest.approx([9.4902, 21.462, 1.0664], rel=5e-4)
    assert slopes["amplitude"][0, 0] == pytest.approx(5.3322, rel=5e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_theta_for_a_period_of_four_years(backend):
    found = fitting.fit(
        models.lemming_stoat, "greenland", free=["theta"], probes=["period"], backend=backend
    )
    assert found.params["theta"] == pytest.approx(-0.339263, abs=3e-5)
    assert (found.matched, found.total, found.params["tau"]) == (1, 1, 0.25)


@pytest.mark.parametrize("backend", BACKENDS)
def test_theta_for_a_period_of_ten_years(backend):
    found = fitting.fit(
        models.hare_lynx, "kluane", free=["theta"], probes=["period"], backend=backend
    )
    assert found.params["theta"] == pytest.approx(-0.098709, abs=3e-5)


@pytest.mark.parametrize(
    ("model", "target", "score"),
    [(models.lemming_stoat, "greenland", (3, 5)), (models.hare_lynx, "kluane", (2, 6))],
)
def test_theta_alone_cannot_meet_the_field_targets(model, target, score, tmp_path):
    found = fitting.fit(model, target, free=["theta"])
    assert (found.matched, found.total) == score
    assert "not met" in str(found)
    for name, (low, high) in found.ranges.items():
        assert found.hits[name] == (low <= found.probes[name] <= high)
    fitting.plot.save(fitting.plot.probes(found), tmp_path / "fit.png")


@pytest.mark.slow
def test_hits_come_before_nearness_and_parameters_keep_to_their_ranges():
    # The mean is K, and the peak 2.901815 K. Least squares alone would miss both ranges.
    target = {"n_mean": (1, 2), "n_max": (7, 9)}
    found = fitting.fit(hutchinson, target, free={"K": (0.1, 10)})
    assert found.matched == 1
    assert found.params["K"] == pytest.approx(7 / 2.901815, rel=2e-3)
    held = fitting.fit(hutchinson, target, free={"K": (0.1, 0.8)})
    assert (held.matched, held.params["K"], held.at_bounds) == (0, pytest.approx(0.8), ["K"])


def test_a_target_that_needs_a_cycle_where_there_is_none():
    found = fitting.fit(hutchinson, {"period": (3, 5)}, free={"K": (1, 2)}, params={"r": 1})
    assert found.matched == 0
    assert np.isnan(found.distance)
    assert "steady" in str(found)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_target_files(tmp_path, encoding):
    (tmp_path / "t.toml").write_text("# lièvre\r\n[probes]\r\nperiod = [9, 11]\r\n", encoding)
    target = fitting.targets.load(tmp_path / "t.toml")
    target.save(tmp_path / "again.toml")
    assert fitting.targets.load(tmp_path / "again.toml").probes == {"period": (9, 11)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period = [9, 11]", r"needs the line \[probes\]"),
        ("[probes]", "at least one probe"),
        ("[probes]\nperiod = [11, 9]", "reversed"),
        ("[probes]\nperiod = [9, nan]", "finite"),
        ("[probes]\nperiod = 9", "two numbers"),
        ("[probes]\nperoid = [9, 11]", "Did you mean 'period'"),
        ("[probes]\nperiod = [9", "not valid TOML"),
    ],
)
def test_bad_target_files(tmp_path, text, message):
    (tmp_path / "t.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        fitting.fit(hutchinson, tmp_path / "t.toml", free={"r": (1, 2)})
