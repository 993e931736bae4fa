"""Several devices, several processes, and the code that a GPU would be given."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from cases import hutchinson

import ensemble
from ensemble import grid, models, sweep
from ensemble.backends import Signature, _member, _vmap
from ensemble.measurement import Measurement
from ensemble.sweeps import _cluster_sweep, _settings


@pytest.mark.slow
def test_three_cpu_devices_give_the_same_result(tmp_path):
    code = f"""
import jax, numpy as np, ensemble
from ensemble.backends import _vmap
jax.config.update("jax_num_cpu_devices", 3)
from cases import hutchinson
work, busy = _vmap.VmapLanes.work, np.zeros(3, bool)
def watched(lanes, *queue):
    finished = work(lanes, *queue)
    assert len(lanes._state[0].sharding.device_set) == 3
    busy[(lanes._numbers >= 0).reshape(3, -1).any(axis=1)] = True
    return finished
_vmap.VmapLanes.work = watched
result = ensemble.sweep(hutchinson, ensemble.grid(r=np.linspace(1.7, 3, 1001)), backend='vmap')
ensemble.save(result, "{tmp_path}/a.nc")
assert busy.all()
"""
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], check=True)
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "a.nc"),
        sweep(hutchinson, grid(r=np.linspace(1.7, 3, 1001)), backend="vmap"),
    )


@pytest.mark.slow
def test_the_sweep_and_the_gradient_lower_for_cuda(x64):
    model = models.lemming_stoat
    jobs = _settings.Settings().first_jobs(model, np.zeros((1, len(model.params))))
    traced = _member.trace(Signature.of(Measurement(model, "auto", 128), jobs))
    lanes = _vmap.lanes_for(traced, 10**6, "gpu")
    block, shapes = _vmap.sharded(traced, lanes, tuple(jax.devices()[:1]))
    gradient = jax.jit(
        jax.vmap(jax.grad(lambda theta: ensemble.probes(model, {"theta": theta})["period"]))
    )
    assert lanes > 1000
    for function, arguments in ((block, shapes), (gradient, [np.zeros(1000)])):
        exported = jax.export.export(function, platforms=["cuda"])(*arguments)
        assert exported.platforms == ("cuda",)
        assert "stablehlo.while" in exported.mlir_module()
        assert "callback" not in exported.mlir_module()  # no return to the host


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_a_missing_gpu_is_named(command):
    assert "`cuda` extra" in command("sweep lemming-stoat --vary tau=0:1:2 --device gpu").stderr


def test_a_cluster_survives_the_death_of_a_worker(tmp_path, monkeypatch, command, client):
    # The workers cannot import this model: it has to travel.
    (tmp_path / "mine.py").write_text((Path(__file__).parents[1] / "cases.py").read_text())
    design, run, killed = grid(r=np.linspace(1.7, 3, 4000)), _cluster_sweep.run_on_cluster, []

    def with_a_death(client, plan, hardware, source, report):
        def reported(results):
            if not killed:
                killed.append(min(client.run(os.getpid).values()))
                os.kill(killed[0], signal.SIGKILL)
            report(results)

        run(client, plan, hardware, source, reported)

    expected = sweep(hutchinson, design)
    monkeypatch.setattr(_cluster_sweep, "run_on_cluster", with_a_death)
    line = f"sweep mine.py:hutchinson --vary r=1.7:3:4000 --scheduler {client.scheduler.address}"
    assert command(f"{line} --out a.nc").returncode == 0
    assert killed
    xr.testing.assert_equal(xr.load_dataset("a.nc"), expected)
    xr.testing.assert_equal(sweep(hutchinson, design, client=client), expected)
