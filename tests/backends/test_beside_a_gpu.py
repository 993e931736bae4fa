"""What popcycles asks of JAX on a machine with a GPU. None of it needs one."""

import os
import re
import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import hutchinson

import ensemble
import popcycles
from ensemble.backends import Hardware, Signature, _member, _vmap
from ensemble.definition import trace_functions
from ensemble.measurement import Measurement
from ensemble.sweeps import _cluster, _settings

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


@pytest.fixture
def default_gpu(monkeypatch):
    """JAX seems to prefer a GPU, on which nothing can run."""
    real, gpu = jax.local_devices, types.SimpleNamespace(platform="gpu")
    monkeypatch.setattr(
        jax,
        "local_devices",
        lambda backend=None: real(backend="cpu") if backend == "cpu" else [gpu],
    )


def last_line_of(code, **settings):
    """What `code` prints in a new process, which has only these of the settings on devices."""
    inherited = {k: v for k, v in os.environ.items() if k not in (PREALLOCATE, "JAX_PLATFORMS")}
    printed = subprocess.check_output([sys.executable, "-c", code], env=inherited | settings)
    return printed.decode().splitlines()[-1]


@pytest.mark.parametrize(
    ("package", "settings", "expected"),
    [
        ("ensemble", {}, "False"),
        ("popcycles", {}, "False"),
        ("popcycles", {PREALLOCATE: "true"}, "True"),
    ],
)
def test_jax_takes_memory_as_needed_unless_the_user_says_otherwise(package, settings, expected):
    code = f"""
import {package}
from jaxlib.xla_client import generate_pjrt_gpu_plugin_options
print(generate_pjrt_gpu_plugin_options().get("preallocate"))
"""
    assert last_line_of(code, **settings) == expected


@pytest.mark.parametrize(
    ("line", "platforms"),
    [
        ("probe none", "cpu"),
        ("simulate none --until 1", "cpu"),
        ("sweep none --device cpu", "cpu"),
        ("sweep none --backend kernel", "cpu"),
        ("sweep none --backend kernel --device gpu", None),
        ("sweep none", None),
    ],
)
def test_a_command_on_the_cpu_opens_no_gpu(line, platforms, command):
    """The choice must be made before a model is read, since reading one may start JAX."""
    before = jax.config.jax_platforms
    jax.config.update("jax_platforms", None)
    try:
        assert "none" in command(line).stderr
        assert jax.config.jax_platforms == platforms
    finally:
        jax.config.update("jax_platforms", before)


def test_single_runs_and_sliders_stay_on_the_cpu(default_gpu):
    assert Hardware().gpu_lanes, "a sweep would go to the GPU"
    assert ensemble.measure(hutchinson, details=True)["backend"] == "kernel"
    assert ensemble.simulate(hutchinson, until=1).backend == "kernel"
    explorer = popcycles.explore(ensemble.models.ricker, params={"r": 1.5}, free=["r"])
    assert explorer.probes["regime"] == "steady"


def test_a_clusters_blocks_fill_the_lanes_of_vmap(default_gpu):
    client, lanes = types.SimpleNamespace(nthreads=lambda: {"a": 4, "b": 4}), Hardware().gpu_lanes
    assert lanes == _vmap.GPU_LANES
    assert _cluster.block_size(client, lanes, 20_000) == lanes
    assert _cluster.block_size(client, lanes, 8 * 20_000) == 20_000
    assert _cluster.block_size(client, lanes, 10**8) == 4 * lanes
    assert _cluster.block_size(client, Hardware(device="cpu").gpu_lanes, 10**8) == 2048


competitors = ensemble.Model(
    lambda t, y, past, p: {"x": y["x"] * (1 - p["a"] @ y["x"])},
    initial={"x": np.full(2, 0.1)},
    params={"a": np.array([[1, 0.5], [0.5, 1]])},
)


def test_matrix_products_in_float32_ask_for_every_digit():
    settings = _settings.Settings(precision="float32")
    jobs = settings.first_jobs(competitors, np.zeros((1, len(competitors.params))))
    traced = _member.trace(Signature.of(Measurement(competitors, "auto", 128), jobs))
    sweep = _vmap.sharded(traced, 16, tuple(jax.devices()[:1]))

    def end(start):
        return ensemble.solve(competitors, {"x_1_0": start}, [1.0], step=0.1)["x_1"]

    for function, arguments in (sweep, (jax.jit(end), [jnp.float32(0.1)])):
        code = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
        products = re.findall(r"stablehlo\.dot_general.*xf32>", code)
        assert products and all("[HIGHEST, HIGHEST]" in product for product in products)


def test_that_leaves_the_equations_in_a_stores_fingerprint_as_they_were():
    with jax.default_matmul_precision("highest"):  # as when a back end is the first to ask
        rates = trace_functions.__wrapped__(competitors, np.dtype(np.float64)).rates
    assert "('precision', 'None')" in rates.describe()
