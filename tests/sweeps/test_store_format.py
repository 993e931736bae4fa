"""Stores on any disk, with xarray's everyday calls, and their locks."""

import fcntl
import shutil
from pathlib import Path

import filelock
import numpy as np
import pytest
import xarray as xr
from cases import hutchinson

import ensemble
from ensemble import InputError, ModelError, grid, models, sweep

FORMATS = Path(__file__).parents[1] / "formats"
TWINS = {"D": [1.8, 2.0], "d": [0.35, 0.4]}


@pytest.mark.parametrize("design", [grid(**TWINS), ensemble.table(TWINS)], ids=["grid", "table"])
def test_names_that_differ_only_in_case(design, tmp_path):
    expected = sweep(models.hare_lynx, design)
    for _ in range(2):
        xr.testing.assert_equal(
            sweep(models.hare_lynx, design, store=tmp_path / "a.zarr"), expected
        )
    names = [folder.name.lower() for folder in (tmp_path / "a.zarr").iterdir()]
    assert len(set(names)) == len(names)
    assert list(ensemble.load(tmp_path / "a.zarr").d) == TWINS["d"]


def test_everyday_calls_work_alike_on_stores_and_in_memory(tmp_path):
    design, path = grid(r=[1, 2, 2.5]), tmp_path / "a.zarr"
    memory, stored = sweep(hutchinson, design), sweep(hutchinson, design, store=path)
    for call in (
        lambda z: z.where(z.regime == "cycle"),
        lambda z: z.where(z.regime.isin(["steady"]), drop=True),
        lambda z: z.period.groupby(z.regime).mean(),
        lambda z: z.reindex(r=[2, 3]),
        lambda z: xr.concat([z, z], "again").sortby("r", ascending=False),
        lambda z: z.to_dataframe().to_xarray(),
    ):
        for opened in (stored, xr.open_zarr(path, chunks=None)):
            xr.testing.assert_equal(call(opened), call(memory))
    old = ensemble.load(FORMATS / "sweep-1.zarr")
    assert list(old.where(old.regime == "cycle").period.notnull()) == [True, False]


@pytest.mark.parametrize("version", [1, 2])
def test_both_locks_are_respected(version, tmp_path):
    path = shutil.copytree(FORMATS / f"sweep-{version}.zarr", tmp_path / "a.zarr")
    work = (models.lemming_stoat, grid(tau=[0.2, 0.5]))
    assert list(ensemble.load(path).regime.values) == ["cycle", "pending"]
    with (path / "zarr.json").open("rb+") as file, pytest.raises(InputError, match="in use"):
        fcntl.flock(file, fcntl.LOCK_EX)
        sweep(*work, store=path)
    with filelock.FileLock(tmp_path / ".a.zarr.lock"), pytest.raises(InputError, match="in use"):
        sweep(*work, store=path)
    np.testing.assert_allclose(sweep(*work, store=path).period, [3.22994, 11.3449], rtol=1e-4)


def test_a_derived_name_is_no_path():
    with pytest.raises(ModelError, match="cannot name a derived"):
        hutchinson.replace(derived={"n/K": lambda t, y, p: y["n"] / p["K"]})
