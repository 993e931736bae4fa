"""The kernel for GPUs: on a stand-in, or with `make test-gpu` on a real one, beside vmap there."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stand_in_gpu
import xarray as xr
from cases import assert_as_promised, hutchinson
from kernel_calls import assert_same, on_kernel
from test_random_programs import WIDTH, program
from test_rules import EDGES, on_integers, on_reals, pairs

import ensemble
import fitting
from ensemble import InputError, models
from ensemble.backends.kernel import _cuda, _machine
from ensemble.sweeps import Workers, probe_gradients, shoot

pytest.importorskip("cuda.core")
pytestmark = pytest.mark.filterwarnings("ignore:cuda-bindings could not load")
KERNEL = {"backend": "kernel", "device": "gpu"}


@pytest.fixture
def peer(request, monkeypatch):
    """Where vmap runs. Without a real GPU, the stand-in is put in place."""
    if request.config.getoption("gpu"):
        return {"backend": "vmap", "device": "gpu"}
    stand_in_gpu.install(monkeypatch)
    return {"backend": "vmap", "device": "cpu"}


@pytest.mark.slow
@pytest.mark.parametrize("name", models.BUILT_IN)
def test_a_built_in_model_agrees_with_vmap(name, peer):
    model = models.BUILT_IN[name]
    first = next(iter(model.params))
    design = {first: model.defaults[first] * np.linspace(0.96, 1.04, 5)}
    kernel, vmap = (ensemble.sweep(model, design, **where) for where in (KERNEL, peer))
    assert (kernel.backend, vmap.backend) == ("kernel", "vmap")
    assert list(kernel.regime.values) == list(vmap.regime.values)
    assert set(kernel.regime.values) <= {"steady", "cycle", "irregular", "noisy"}
    promised = kernel.regime != "irregular"
    for probe in ensemble.probe_names(model)[1:]:
        np.testing.assert_allclose(kernel[probe][promised], vmap[probe][promised], rtol=1e-4)


def test_many_more_members_than_threads_on_two_gpus(monkeypatch):
    devices = stand_in_gpu.install(monkeypatch, 2)
    design = ensemble.grid(r=np.linspace(2, 3, 3000))
    found = ensemble.sweep(hutchinson, design, **KERNEL)
    assert found.backend == "kernel" and all(device.launches for device in devices)
    assert_as_promised(found.isel(r=0), period=4.402744, n_max=2.901815, n_min=0.0685296)
    xr.testing.assert_allclose(found, ensemble.sweep(hutchinson, design), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.long
def test_a_large_sweep_in_both_precisions(peer):
    design = ensemble.grid(r=np.linspace(2, 3, 20_000))
    for precision, allowed in (("float64", 1e-4), ("float32", 1e-3)):
        for where in (KERNEL, peer):
            found = ensemble.sweep(hutchinson, design, precision=precision, **where)
            assert found.period[0] == pytest.approx(4.402744, rel=allowed)
            assert (np.diff(found.period[::100]) > 0).all() and (found.regime == "cycle").all()


@pytest.mark.slow
def test_gradients_and_fits(peer):
    model, workers = models.lemming_stoat, Workers().changed(**KERNEL)
    slopes = probe_gradients(model, {}, ["theta", "tau"], max_steps=2**14, workers=workers)[1]
    assert slopes["period"][0] == pytest.approx([9.4902, 21.462], rel=2e-3)
    found = fitting.fit(model, "greenland", free=["theta"], probes=["period"], **KERNEL)
    assert found.params["theta"] == pytest.approx(-0.339263, abs=3e-5)

    run = (hutchinson, np.array([[2, 1, 1, 0.5]]), ["r"], np.arange(9.0), np.array([4]))
    there, here = (
        shoot(*run, np.ones((1, 1, 1)), splits=1, workers=x) for x in (workers, Workers())
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-7, 1e-12), there, here)


def test_every_rule_has_ptx(peer):
    """LLVM would end the process over an instruction that a GPU lacks."""
    for dtype, allowed in ((np.float64, 1e-12), (np.float32, 2e-5)):
        moderate = [x for x in EDGES if not 1e6 < abs(x) < np.inf]
        assert_same(on_reals, *pairs(moderate, dtype), rtol=allowed, atol=1e-30, device="gpu")
    for dtype in (np.int8, np.int32, np.uint64):
        assert_same(on_integers, *pairs([0, 1, 2, 7, 64, 127], dtype), device="gpu")


def test_remainders_and_large_angles_need_no_c_library(peer):
    x, y = np.random.default_rng(0).normal(size=(2, 500)) * np.logspace([0, -3], [30, 3], 500).T
    np.testing.assert_array_equal(on_kernel(jax.lax.rem, x, y, device="gpu"), np.fmod(x, y))
    assert (abs(on_kernel(jnp.sin, x, device="gpu") - np.sin(x)) < 1e-15 + abs(x) * 1e-16).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_random_program(seed, peer):
    random = np.random.default_rng(seed)
    function, arguments = program(random, 2, 6), random.normal(size=(2, 100, WIDTH))
    assert_same(function, *arguments, rtol=1e-9, atol=1e-11, device="gpu")


def test_a_gpu_that_disagrees_with_the_cpu_is_refused(monkeypatch):
    def miscompiled(code):
        return _machine.Function(stand_in_gpu.PROGRAMS[code].replace("fmul", "fadd"))

    stand_in_gpu.install(monkeypatch)
    monkeypatch.setattr(stand_in_gpu, "_loaded", miscompiled)
    with pytest.raises(InputError, match="other numbers on this GPU"):
        on_kernel(lambda x: 3 * x, np.arange(20.0), device="gpu")


def test_a_missing_or_old_gpu_is_named(monkeypatch, request, command):
    if not request.config.getoption("gpu") and jax.default_backend() == "cpu":
        line = "sweep lemming-stoat --vary tau=0:1:2 --backend kernel --device gpu"
        assert "finds no NVIDIA GPU" in command(line).stderr
    stand_in_gpu.install(monkeypatch)[0].compute_capability = (6, 1)
    with pytest.raises(InputError, match=r"capability 7\.0"):
        _cuda.gpus()
