"""Stores on a disk that has no `flock`, as some of Lustre's and NFS's mounts have none."""

import errno
import fcntl
import os

import numpy as np
import pytest
import xarray as xr
from cases import hutchinson

import ensemble
from ensemble import InputError, grid, sweep
from ensemble.sweeps import _lock, _store

DESIGN = grid(r=[1.0, 2.0])


@pytest.fixture(autouse=True)
def no_flock(monkeypatch, request):
    number = getattr(request, "param", errno.ENOSYS)

    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(_lock, "_LEASE_SECONDS", 4.0)


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP], indirect=True)
def test_a_store_is_written_and_leaves_no_lease(tmp_path):
    found = sweep(hutchinson, DESIGN, store=tmp_path / "a.zarr")
    xr.testing.assert_equal(found, sweep(hutchinson, DESIGN))
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_a_live_writer_keeps_others_out_and_a_killed_one_does_not(tmp_path):
    path, lease = tmp_path / "a.zarr", tmp_path / ".a.zarr.lease"
    with _lock.locked(path, old_format=False):
        with pytest.raises(InputError, match="in use"):
            sweep(hutchinson, DESIGN, store=path)
        left_behind = lease.read_bytes()
    # As from another machine: the holder cannot be seen to be dead, but never renews it.
    lease.write_bytes(left_behind)
    assert list(sweep(hutchinson, DESIGN, store=path).regime) == ["steady", "cycle"]


def test_a_writer_that_has_lost_its_lease_writes_nothing(tmp_path, monkeypatch):
    path, lease, add = tmp_path / "a.zarr", tmp_path / ".a.zarr.lease", _store.Store.add
    with _lock.locked(path, old_format=False):
        of_another_writer = lease.read_bytes()

    def add_after_a_takeover(store, results):
        lease.unlink()
        lease.write_bytes(of_another_writer)
        add(store, results)

    monkeypatch.setattr(_store.Store, "add", add_after_a_takeover)
    with pytest.raises(InputError, match="lost its lock"):
        sweep(hutchinson, DESIGN, store=path)
    assert np.all(ensemble.load(path).regime == "pending")
