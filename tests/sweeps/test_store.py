"""Sweeps that are interrupted, in real processes."""

import contextlib
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from cases import growth, hutchinson

import ensemble
from ensemble import InputError, grid, models, sweep

# Long enough to outlast several writes of the store.
LINE = "sweep lemming-stoat --vary tau=0.18:0.4:1000 --vary theta=-0.3:-0.1:150 --threads 1 --out"
DESIGN = grid(tau=np.linspace(0.18, 0.4, 1000), theta=np.linspace(-0.3, -0.1, 150))


def done(path):
    with contextlib.suppress(FileNotFoundError):
        return int((zarr.open_array(path / "regime", mode="r")[:] != "pending").sum())
    return 0


def assert_same(stored, expected):
    for name in (*expected.coords, *expected.data_vars):
        assert stored[name].dims == expected[name].dims
        np.testing.assert_array_equal(stored[name].values.tolist(), expected[name].values.tolist())


def command_after(code, arguments):
    return [sys.executable, "-c", f"{code}; from popcycles.cli import main; main()", *arguments]


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.mark.slow
def test_killed_then_interrupted_then_finished(tmp_path):
    path, expected = tmp_path / "a.zarr", sweep(models.lemming_stoat, DESIGN)
    # A test run in the background would hand down "ignore Ctrl-C".
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    for stop in (signal.SIGKILL, signal.SIGINT):
        before = done(path)
        with subprocess.Popen(command_after(heed, [*LINE.split(), str(path)])) as process:
            while done(path) == before and process.poll() is None:
                time.sleep(0.05)
            process.send_signal(signal.SIGSTOP)  # so that it cannot finish meanwhile
            try:
                with pytest.raises(InputError, match="in use by another process"):
                    sweep(models.lemming_stoat, DESIGN, store=path)
            finally:
                process.send_signal(stop)
                process.send_signal(signal.SIGCONT)
        assert process.returncode != 0
        assert before < done(path) < DESIGN.size
        partial = xr.open_zarr(path).load()
        finished = partial.regime.values != "pending"
        np.testing.assert_array_equal(
            partial.stoat_lag.values[finished], expected.stoat_lag.values[finished]
        )
    sweep(models.lemming_stoat, DESIGN, store=path)
    assert_same(xr.open_zarr(path), expected)


@pytest.mark.parametrize(
    "design",
    [
        grid(K=[1, 2, 3], r=np.linspace(1.8, 3, 5), tau=[0.9, 1, 1.1]),
        ensemble.sample(hutchinson, 45, {"r": (1.8, 3)}),
    ],
)
def test_a_full_disk_loses_nothing_and_finished_members_are_not_run_again(
    tmp_path, monkeypatch, design
):
    monkeypatch.setattr("ensemble.sweeps._store_format._CHUNK", 7)
    path, write, writes = tmp_path / "a.zarr", zarr.Array.__setitem__, []

    def filling(array, region, values):
        writes.append(1)
        if len(writes) > 25:
            raise OSError(28, "No space left on device")
        write(array, region, values)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__setitem__", filling)
        with pytest.raises(OSError, match="No space"):
            sweep(hutchinson, design, store=path)
    assert 0 < done(path) < design.size
    assert_same(result := sweep(hutchinson, design, store=path), sweep(hutchinson, design))
    monkeypatch.setattr("ensemble.sweeps._checking.Checker._admit", None)
    sweep(hutchinson, design, store=path)
    for name in ("a.nc", "a.csv"):
        ensemble.save(result, tmp_path / name)
    ensemble.plot.save(ensemble.plot.sweep(result), tmp_path / "a.png")


def test_another_sweeps_store_is_refused_and_left_untouched(tmp_path):
    path, design = tmp_path / "a.zarr", grid(r=[2, 3])
    sweep(hutchinson, design, store=path)
    before = contents(path)

    def edited(t, y, past, p):
        return {"n": growth(t, y, past, p)["n"] - 1e-12 * y["n"]}

    for arguments, keywords, reason in (
        ((hutchinson, grid(r=[2, 3.1])), {}, "its design differs"),
        ((hutchinson, design, {"K": 2}), {}, "it has K = 1.0, not 2.0"),
        ((hutchinson, design), {"precision": "float32"}, "precision = float64"),
        ((hutchinson, design), {"details": True}, "other variables"),
        (
            (hutchinson.replace(rates=edited, name="growth"), design),
            {},
            "equations have been edited",
        ),
        ((models.kluane_basic, design), {}, "its model is growth"),
    ):
        with pytest.raises(InputError, match=reason):
            sweep(*arguments, store=path, **keywords)
    assert contents(path) == before
    (tmp_path / "b.zarr").write_text("my thesis")
    with pytest.raises(InputError, match="not the store of a sweep"):
        sweep(hutchinson, design, store=tmp_path / "b.zarr")


def test_a_store_of_format_1_still_opens_and_continues(tmp_path):
    path = shutil.copytree(
        Path(__file__).parents[1] / "formats" / "sweep-1.zarr", tmp_path / "a.zarr"
    )
    assert xr.open_zarr(path).regime.values.tolist() == ["cycle", "pending"]
    found = sweep(models.lemming_stoat, grid(tau=[0.2, 0.5]), store=path)
    np.testing.assert_allclose(found.period, [3.22994, 11.3449], rtol=1e-4)


def test_the_command_that_began_a_store_of_format_1_finishes_it_with_its_own_solver(command):
    shutil.copytree(Path(__file__).parents[1] / "formats" / "sweep-1.zarr", "a.zarr")
    before = float(xr.open_zarr("a.zarr").period[0])
    line = "sweep lemming-stoat --vary tau=0.2,0.5 --out"
    assert command(f"{line} a.zarr").returncode == 0
    assert command(f"{line} b.zarr --solver fixed").returncode == 0
    old, new = xr.open_zarr("a.zarr"), xr.open_zarr("b.zarr")
    assert old.period.values.tolist() == [before, float(new.period[1])]
    assert "solver = fixed" in command(f"{line} b.zarr").stderr


def test_samples_and_tables_from_the_command_line(command):
    Path("t.csv").write_text("Tau;theta\n0,2;-0,3\n0,25;0\n", encoding="utf-16")
    assert command("sweep lemming-stoat --table t.csv --out a.nc").returncode == 0
    np.testing.assert_allclose(xr.load_dataset("a.nc").period, [3.22994, 6.34567], rtol=1e-4)
    done = command(
        "sweep lemming-stoat --sample 9 --method lhs --free tau=0.2:0.3 --out a.zarr --json"
    )
    assert json.loads(done.stdout)["regimes"] == {"cycle": 9}
    assert "--out NAME.zarr" in command("sweep lemming-stoat --sample 900000000 --out a.csv").stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.long
def test_memory_stays_flat_from_a_hundred_thousand_members_to_a_million(tmp_path):
    def peak(size):
        # getrusage would count the peak of this process too, which a child inherits.
        report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
        line = (
            f"sweep lemming-stoat --vary tau=0.18:0.25:{size} --vary theta=-0.3:-0.25:1000 --out "
            f"{tmp_path}/{size}.zarr"
        )
        status = subprocess.check_output(command_after(report, line.split()), text=True)
        return 1024 * int(re.search(r"VmHWM:\s*(\d+) kB", status)[1])

    peak(2)  # so that neither of the two has to compile
    small, large = peak(100), peak(1000)
    assert large < min(1.5e9, 1.2 * small)
