import json

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import growth, hutchinson

import ensemble
from ensemble import InputError, grid, sweep


@pytest.fixture(scope="module")
def result():
    return sweep(hutchinson, grid(tau=[1.0, 0.5], r=[1.0, 2.0, 4.0]), {"K": 2})


def test_the_result_is_labelled_and_says_what_made_it(result):
    assert result.period.dims == ("tau", "r")
    assert result.regime.values.tolist() == [
        ["steady", "cycle", "cycle"],
        ["steady", "steady", "cycle"],
    ]
    assert result.period.sel(tau=0.5, r=4) == pytest.approx(4.402744 / 2, rel=1e-4)
    assert (result.model, result.version) == ("growth", ensemble.__version__)
    assert json.loads(result.params) == {"K": 2, "n_0": 0.5}
    assert json.loads(result.settings)["precision"] == "float64"


def test_files_hold_the_result(result, tmp_path):
    ensemble.save(result, tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)
    ensemble.save(result, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", converters={"period": lambda x: float(x or "nan")})
    assert list(table) == ["tau", "r", *ensemble.probe_names(hutchinson)]
    np.testing.assert_array_equal(table.period, result.period.values.ravel())


def test_a_failed_write_leaves_the_old_file(result, tmp_path, monkeypatch):
    def full_disk(self, path, **_):
        path.write_text("half")
        raise OSError("no space")

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", full_disk)
    with pytest.raises(OSError, match="no space"):
        ensemble.save(result, tmp_path / "a.csv")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.csv", "old")]


def test_a_member_does_not_depend_on_its_neighbours_or_on_threads():
    r = np.linspace(1.7, 3, 1001)
    alone = sweep(hutchinson, {"r": np.delete(r, 500)}, {"n_0": 2}, threads=1)
    r[500] = -30  # blows up
    mixed = sweep(hutchinson, {"r": r[::-1]}, {"n_0": 2}).isel(member=slice(None, None, -1))
    assert mixed.regime[500] == "failed"
    assert np.isnan(mixed.n_max[500])
    xr.testing.assert_equal(mixed.drop_isel(member=500), alone)


def test_new_values_and_sizes_trace_and_compile_nothing(caplog):
    traces = []
    model = hutchinson.replace(rates=lambda *arguments: traces.append(1) or growth(*arguments))
    sweep(model, grid(r=[2.0]))
    with jax.log_compiles():
        sweep(model, grid(r=np.linspace(1, 3, 333), tau=[0.7, 3.1]), {"K": 5})
        sweep(model, {"n_0": [0.1, 0.2]}, until=500)
    assert len(traces) == 1
    assert "Compiling" not in caplog.text


def test_a_coarse_step_is_refined():
    assert ensemble.measure(hutchinson, step=1)["n_min"] == pytest.approx(0.0685296, rel=1e-3)


def test_single_precision(result):
    single = sweep(hutchinson, grid(tau=result.tau, r=result.r), {"K": 2}, precision="float32")
    assert single.period.dtype == np.float32
    xr.testing.assert_equal(single.regime, result.regime)
    np.testing.assert_allclose(single.period, result.period, rtol=1e-3)


def test_a_parameter_may_share_a_probes_name():
    model = ensemble.Model(
        lambda t, y, past, p: {"n": p["amplitude"] - y["n"]},
        initial={"n": 1},
        params={"amplitude": 1},
    )
    found = sweep(model, grid(amplitude=[2, 3]))
    np.testing.assert_allclose(found.n_mean, found.param_amplitude, rtol=1e-5)
    assert (found.amplitude == 0).all()


@pytest.mark.parametrize("method", ["sobol", "lhs"])
def test_samples_fill_every_stratum_and_can_be_read_in_pieces(method):
    design = ensemble.sample(hutchinson, 256, {"r": (0, 256), "K": (256, 512)}, method=method)
    late, early = design.values(100, 256), design.values(0, 100)
    for name, low in (("r", 0), ("K", 256)):
        whole = design.values(0, 256)[name]
        np.testing.assert_array_equal(np.append(early[name], late[name]), whole)
        np.testing.assert_array_equal(np.sort(whole.astype(int)), low + np.arange(256))
    assert abs(np.corrcoef(list(design.values(0, 256).values()))[0, 1]) < 0.2


def test_plots(result, tmp_path):
    for i, part in enumerate([result, result.sel(tau=1), sweep(hutchinson, {"r": [1, 2]})]):
        part = part.assign_attrs(model=r"$\bad$")
        ensemble.plot.save(ensemble.plot.sweep(part), tmp_path / f"{i}.png")
        assert (tmp_path / f"{i}.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sweep(hutchinson, grid(R=[1])), "Did you mean 'r'"),
        (lambda: sweep(hutchinson, grid(tau=[1, -1])), "cannot be negative"),
        (lambda: sweep(hutchinson, grid(r=[np.nan])), "must be finite"),
        (lambda: sweep(hutchinson, grid(r=[])), "empty"),
        (lambda: sweep(hutchinson, grid(r=[1]), {"r": 2}), "both set and varied"),
        (lambda: sweep(hutchinson, {"r": [1], "K": [1, 2]}), "one length"),
        (lambda: sweep(hutchinson, grid(r=[1]), threads=0), "whole number"),
        (lambda: grid(r=np.ones(10**5), K=np.ones(10**5)), "the limit is"),
        (lambda: ensemble.sample(hutchinson, 8, ["r"]), "has no range"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
