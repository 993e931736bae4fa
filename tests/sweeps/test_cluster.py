"""What reaches a cluster's workers, and what happens when it is lost."""

import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from cases import hutchinson

import ensemble
from ensemble import InputError
from ensemble.backends import _limits

MODEL = """
import functools, jax, ensemble
import by_jit, by_object, by_closure, by_partial

def make(inner):
    return lambda x: inner(x)

f, g, h = jax.jit(by_jit.same), by_object.Same(), make(by_closure.same)

def rates(first, t, y, past, p):
    return {"n": p["r"] * y["n"] * (1 - first(f(g(h(past["tau"]["n"])))))}

model = ensemble.Model(
    functools.partial(rates, by_partial.same),
    initial={"n": 0.5}, params={"r": 2, "tau": 1}, delays="tau",
)
"""


def test_helper_modules_and_the_device_reach_the_workers(client, command):
    helper = "def same(x): return x\nclass Same:\n    def __call__(self, x): return same(x)\n"
    for name in ("jit", "object", "closure", "partial"):
        Path(f"by_{name}.py").write_text(helper)
    Path("mine.py").write_text(MODEL)
    done = command(f"sweep mine.py --vary r=2,3 --scheduler {client.scheduler.address} --out a.nc")
    assert done.returncode == 0
    assert xr.load_dataset("a.nc").period[0] == pytest.approx(4.402744, rel=1e-4)
    with pytest.raises(InputError, match="finds no"):
        ensemble.sweep(hutchinson, {"r": [2]}, client=client, device="gpu")


@pytest.mark.slow
def test_a_lost_scheduler_leaves_a_short_message_and_a_whole_store(client, tmp_path):
    path = tmp_path / "a.zarr"
    line = f"-m popcycles sweep lemming-stoat --vary tau=0.2:0.4:300000 --out {path} --scheduler"
    command = [sys.executable, *line.split(), client.scheduler.address]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    while not (path / "regime" / "c").exists() and process.poll() is None:
        time.sleep(0.1)
    client.cluster.close()
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 2 and "scheduler was lost" in said and "Traceback" not in said
    stored = ensemble.load(path)
    assert ((stored.regime == "cycle") == stored.period.notnull()).all() and stored.period.count()


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "50000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": "1000",
            },
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {"cpu/job/cpu.cfs_quota_us": "100000", "cpu/job/cpu.cfs_period_us": "100000"}
            | {
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "1000",
            },
        ),
    ],
    ids=["nested", "version 1"],
)
def test_the_limits_of_a_cgroup(own, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(_limits, "_OWN", tmp_path / "own")
    monkeypatch.setattr(_limits, "_ROOT", tmp_path)
    assert (_limits.usable_cores(), _limits.usable_memory()) == (1, 1000)
    with pytest.raises(InputError, match="Write it to a store"):
        ensemble.sweep(hutchinson, {"r": [2] * 100})
