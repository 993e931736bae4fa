"""Censuses, which measure a model as a field series is measured; and Gilg's model."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import ensemble
import fitting
from ensemble import models

SNOWMELT = 236 / 365


def test_gilg_s_cycle():
    run = ensemble.simulate(models.gilg, times=np.arange(200, 204) + SNOWMELT)
    assert [f"{x:.3g}" for x in np.sort(run.lemming)] == ["0.0347", "0.163", "0.815", "5.42"]
    found = ensemble.measure(models.gilg, census=SNOWMELT)
    assert (found["regime"], found["period"]) == ("cycle", pytest.approx(4, rel=1e-4))
    assert [found["lemming_min"], found["lemming_max"]] == pytest.approx([0.0347, 5.42], rel=2e-3)
    other = ensemble.simulate(
        models.gilg, {"r_w": 4, "D": 0.1}, times=np.arange(200, 240) + SNOWMELT
    )
    n = other.lemming.values
    peaks = n[1:-1][(n[1:-1] > n[:-2]) & (n[1:-1] > n[2:])]
    assert sorted(peaks[:2]) == pytest.approx([1.7, 4.4], abs=0.1)


def test_a_census_gives_what_the_same_counts_give_as_a_field_series():
    found = ensemble.measure(models.lemming_stoat, census=0.65, until=60)
    run = ensemble.simulate(models.lemming_stoat, times=np.arange(20, 60) + 0.65)
    probes = fitting.series.probes(table := run.to_dataframe()).probes
    assert len(probes) == 9
    for name, estimate in probes.items():
        assert found[name] == pytest.approx(estimate.value, rel=1e-3), name
    assert found["lemming_sd"] == pytest.approx(table.lemming.std(), rel=1e-3)
    assert found["stoat_synchrony"] == pytest.approx(np.log(table).corr().iloc[0, 1], abs=1e-3)
    assert found["lemming_max"] < 0.99 * 4.51358  # the counts miss the true peak


def test_a_census_of_rest_of_a_loss_and_of_the_seasons_alone():
    found = ensemble.sweep(models.lemming_stoat, {"tau": [0.1, 0.9]}, census=0.5)
    assert list(found.regime) == ["steady", "extinct"] and found.period.isnull().all()
    np.testing.assert_allclose(found.lemming_max, [0.130804, 17], rtol=1e-4)
    assert found.stoat_max[1] == 0 and found.lemming_sd[0] == 0
    model = ensemble.Model(
        lambda t, y, past, p: {"n": 2 + jnp.cos(2 * jnp.pi * t) - y["n"]}, initial={"n": 1.0}
    )
    found = ensemble.measure(model, census=0.0)
    assert np.isnan(found["period"]) and found["amplitude"] == 0
    assert found["n_min"] == pytest.approx(2 + 1 / (1 + 4 * np.pi**2), rel=1e-4)
    with pytest.raises(ensemble.InputError, match="year=365"):
        ensemble.measure(model, census=236)


def test_a_target_holds_a_census_and_is_fitted(tmp_path):
    seen = ensemble.measure(models.lemming_stoat, {"theta": -0.2}, census=0.65)
    ranges = {name: (0.98 * seen[name], 1.02 * seen[name]) for name in ("period", "lemming_max")}
    fitting.targets.Target(ranges, census=0.65).save(tmp_path / "counts.toml")
    target = fitting.targets.load(tmp_path / "counts.toml")
    found = fitting.fit(
        models.lemming_stoat, target, free={"theta": (-0.4, 0.2)}, starts=4, samples=32
    )
    assert found.matched == 2 and found.free["theta"] == pytest.approx(-0.2, abs=0.005)
    fitting.save(found, tmp_path / "fit.json")
    assert fitting.load(tmp_path / "fit.json").problem.parts[0].target.census == 0.65
    with pytest.raises(ensemble.InputError, match="time of year"):
        dataclasses.replace(target, census="June")
