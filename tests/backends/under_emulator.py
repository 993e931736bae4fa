"""Tests that need the emulated driver. `test_emulated_gpu.py` runs them on one GPU and on two."""

import ctypes
import gc
import os

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_as_promised, hutchinson
from cuda.core import Device
from kernel_calls import Call, job_of
from likelihood.gaussian import gompertz, kalman

import ensemble
import fitting
from ensemble import InputError, models
from ensemble.backends import Hardware, Pool, run_all
from ensemble.sweeps import Workers, _cluster, _cluster_sweep, probe_gradients

pytestmark = pytest.mark.filterwarnings(
    "error::cuda.core.CUDAWarning", "error::pytest.PytestUnraisableExceptionWarning"
)
KERNEL = {"backend": "kernel", "device": "gpu"}
GPUS = int(os.environ["FAKE_GPUS"])
THREADS = 512  # of one emulated GPU
DRIVER = ctypes.CDLL("libcuda.so.1")
one_gpu = pytest.mark.skipif(GPUS > 1, reason="a second GPU changes nothing")


def loads():
    return ctypes.c_uint64.in_dll(DRIVER, "fake_loads").value


def launches():
    """So far, on each GPU."""
    return np.array((ctypes.c_uint64 * GPUS).in_dll(DRIVER, "fake_launches"))


def leave_free(monkeypatch, megabytes):
    """Shrink the GPU to 64 MB, and fill all but so much of it. Keep the result meanwhile."""
    gc.collect()
    monkeypatch.setenv("FAKE_MB", "64")
    gpu = Device(0)
    gpu.set_current()
    used = ctypes.c_uint64.in_dll(DRIVER, "fake_used").value
    return gpu.allocate(int((64 - megabytes) * 2**20) - used, stream=gpu.create_stream())


def test_a_sweep_of_more_members_than_threads():
    members = 2 * THREADS if GPUS == 1 else 4096  # too many for one GPU to take before the other
    design, before = ensemble.grid(r=np.linspace(2, 3, members)), launches()
    found = ensemble.sweep(hutchinson, design, **KERNEL)
    assert found.backend == "kernel" and (launches() > before).all()
    assert_as_promised(found.isel(r=0), period=4.402744, n_max=2.901815, n_min=0.0685296)
    xr.testing.assert_allclose(found, ensemble.sweep(hutchinson, design), rtol=1e-4)


def test_a_gradient():
    """The period is tau times a function of r tau, which ties its two derivatives together."""
    before, workers = launches(), Workers().changed(**KERNEL)
    probes, slopes = probe_gradients(hutchinson, {}, ["r", "tau"], max_steps=2**14, workers=workers)
    assert launches().sum() > before.sum()
    by_r, by_tau = slopes["period"][0]
    assert by_tau == pytest.approx(probes["period"][0] + 2 * by_r, rel=1e-3)
    on_cpu = probe_gradients(hutchinson, {}, ["r", "tau"], max_steps=2**14)[1]
    np.testing.assert_allclose(slopes["period"], on_cpu["period"], rtol=1e-6)


def test_a_fit_loads_no_kernel_twice():
    def fit():
        target, free = {"period": (4.6, 4.7)}, {"r": (2, 3)}
        return fitting.fit(hutchinson, target, free=free, samples=16, starts=1, **KERNEL)

    loaded, before = loads(), launches()
    assert 4.6 <= ensemble.measure(hutchinson, fit().params)["period"] <= 4.7
    assert launches().sum() > before.sum()
    assert loads() <= loaded + 2  # the sweep's and the gradient's
    loaded = loads()
    fit()
    assert loads() == loaded


def test_a_filter_uses_every_gpu():
    counts, before = pd.Series([1.2, 0.9, 1.1, 0.8, 1.05], range(1, 6), name="x"), launches()
    run = (gompertz, counts, {"x_error": 0.1})
    found = fitting.loglik(*run, start=0, particles=20_000, **KERNEL)
    assert (launches() > before).all()
    assert abs(found.value - kalman(counts, np.exp(-0.1), 0.1, 0.1)) < 4 * found.error < 0.4
    assert found.value == pytest.approx(fitting.loglik(*run, start=0, particles=20_000).value)


@one_gpu
def test_a_sweep_takes_fewer_threads_if_memory_is_short(monkeypatch):
    design = ensemble.grid(r=np.linspace(2, 3, 300))
    expected = ensemble.sweep(hutchinson, design, **KERNEL)
    ballast = leave_free(monkeypatch, 3)  # a block of threads takes over 1 MB, and it wants five
    xr.testing.assert_equal(ensemble.sweep(hutchinson, design, **KERNEL), expected)
    ballast.close()


@one_gpu
@pytest.mark.parametrize(("megabytes", "keeps_threads"), [(2.5, True), (0.4, False)])
def test_jobs_that_do_not_fit_at_once_go_in_parts(megabytes, keeps_threads, monkeypatch):
    rows = np.random.default_rng(0).normal(size=(8000, 32))  # 2 MB, and as much comes back
    ballast = leave_free(monkeypatch, megabytes)
    pool = Pool(Call(jnp.negative), job_of([rows]), Hardware(**KERNEL), len(rows))
    assert pool.width == THREADS
    np.testing.assert_array_equal(pool.run(job_of([rows])), -rows)
    assert (pool.width == THREADS) == keeps_threads
    ballast.close()


@one_gpu
def test_a_full_gpu_is_named(monkeypatch):
    ballast = leave_free(monkeypatch, 0.5)
    with pytest.raises(InputError, match=r"GPU 0 .*OUT_OF_MEMORY.*fewer workers.*'cpu'"):
        ensemble.sweep(hutchinson, {"r": [2]}, **KERNEL)
    ballast.close()


@one_gpu
def test_a_watchdog_is_named_without_a_traceback(monkeypatch, command):
    monkeypatch.setenv("FAKE_TIMEOUT", "1")
    done = command("sweep ricker --vary r=1,2 --backend kernel --device gpu")
    assert done.returncode == 2
    assert "drives a display" in done.stderr and "CUDA_VISIBLE_DEVICES" in done.stderr


@one_gpu
def test_a_clusters_tasks_fill_the_gpu(monkeypatch, request):
    sizes, submit = [], _cluster.submit

    def counted(client, function, *arguments):
        if function in (_cluster_sweep._measure, _cluster._run_all):
            sizes.append(len(jax.tree.leaves(arguments[-1])[0]))
        return submit(client, function, *arguments)

    # Both run here first, because two workers must not have the emulator compile at once.
    design = ensemble.grid(r=np.linspace(0.5, 1.5, 4000))
    expected = ensemble.sweep(models.ricker, design, **KERNEL)
    rows = np.random.default_rng(0).normal(size=(3000, 32))
    work = (Call(jnp.negative), job_of([rows]), Hardware(**KERNEL), None)
    run_all(*work)

    for module in (_cluster, _cluster_sweep):
        monkeypatch.setattr(module, "submit", counted)
    monkeypatch.setenv("FAKE_SMS", "12")  # 3,072 threads, which is more than a CPU's block
    client = request.getfixturevalue("client")  # only now, so that its workers see that
    found = ensemble.sweep(models.ricker, design, client=client, **KERNEL)
    xr.testing.assert_equal(found, expected)
    np.testing.assert_array_equal(_cluster.run_all_on_cluster(client, *work), -rows)
    assert sizes == [3072, 928, 3000]


@one_gpu
def test_a_model_that_neither_back_end_can_take_on_the_gpu_is_refused_with_the_reason():
    with pytest.raises(InputError, match=r"uses `sort`.*JAX finds no GPU"):
        Pool(Call(jnp.sort), job_of([np.ones((1, 2))]), Hardware(**KERNEL), 1)
