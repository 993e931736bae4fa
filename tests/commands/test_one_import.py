"""`import popcycles as pc`."""

import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import ensemble
import fitting
import popcycles as pc


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_it_offers_every_public_name():
    assert set(dir(pc)) == {*ensemble.__all__, *fitting.__all__, "explore"}
    for package in (ensemble, fitting):
        for name in set(package.__all__) - {"plot", "save", "load"}:
            assert getattr(pc, name) is getattr(package, name)
        assert all(getattr(pc.plot, x) is getattr(package.plot, x) for x in package.plot.__all__)
    assert not hasattr(pc, "sweeep")


def test_it_is_lazy(tmp_path):
    code = "import sys, popcycles.cli; print({'jax', 'numpy', 'ensemble'} & set(sys.modules))"
    assert python(code, tmp_path).stdout == "set()\n"


@pytest.mark.parametrize(("name", "use"), [("fitting", "fit"), ("ensemble", "sweep")])
def test_a_file_that_hides_ours_is_named_and_not_run(name, use, tmp_path):
    (tmp_path / f"{name}.py").write_text("print('ran')")
    done = python(f"import popcycles as pc; pc.{use}", tmp_path)
    assert f"{tmp_path / name}.py hides the package" in done.stderr and not done.stdout


def test_one_save_and_one_load(tmp_path):
    result = pc.sweep(pc.models.ricker, pc.grid(r=[1.0, 2.3]), store=tmp_path / "a.zarr")
    pc.save(result, tmp_path / "a.nc")
    for name in ("a.nc", "a.zarr"):
        xr.testing.assert_equal(pc.load(tmp_path / name).period, result.period)
    pc.save(pc.targets.kluane, tmp_path / "a.toml")
    assert pc.load(tmp_path / "a.toml").probes == pc.targets.kluane.probes
    pc.save(pd.DataFrame({"n": [3]}, pd.Index([1990], name="year")), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["year,n", "1990,3"]
    with pytest.raises(pc.InputError, match=r"series\.load"):
        pc.load(tmp_path / "a.csv")
    with pytest.raises(pc.InputError, match="A list is no result"):
        pc.save([], tmp_path / "a.json")
