"""The two back ends beside each other, the choice between them, and the cache."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_as_promised, hutchinson
from scipy.special import erf

import ensemble
from ensemble import Model, models
from ensemble.backends import Signature
from ensemble.backends.kernel import _machine, written
from ensemble.measurement import Measurement
from ensemble.sweeps import _settings, _sweep


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name == "lemming-stoat" else pytest.mark.slow)
        for name in models.BUILT_IN
    ],
)
def test_a_built_in_model_agrees_on_both_back_ends(name):
    model = models.BUILT_IN[name]
    first = next(iter(model.params))
    design = {first: model.defaults[first] * np.linspace(0.96, 1.04, 5)}
    kernel, vmap = (ensemble.sweep(model, design, backend=x) for x in ("kernel", "vmap"))
    assert (kernel.backend, vmap.backend) == ("kernel", "vmap")
    assert list(kernel.regime.values) == list(vmap.regime.values)
    assert set(kernel.regime.values) <= {"steady", "cycle", "irregular", "noisy"}
    for probe in ensemble.probe_names(model)[1:]:
        promised = kernel.regime != "irregular"
        np.testing.assert_allclose(kernel[probe][promised], vmap[probe][promised], rtol=1e-4)
    if name == "barrow":  # which is chaotic, so its first years are what can be compared
        runs = [ensemble.simulate(model, until=10, backend=x) for x in ("kernel", "vmap")]
        np.testing.assert_allclose(*(run.to_array() for run in runs), rtol=1e-6)


@pytest.mark.falls_back("`erf`")
def test_a_model_that_the_kernel_cannot_compile_runs_on_vmap():
    def rates(t, y, past, p):
        return {"n": jnp.sort(jax.scipy.special.erf(jnp.array([2, p["a"]])))[0] - y["n"]}

    model = Model(rates, initial={"n": 3}, params={"a": 1.0})
    for backend in (None, "kernel"):
        found = ensemble.measure(model, backend=backend, details=True)
        assert (found["backend"], found["n_mean"]) == ("vmap", pytest.approx(erf(1), rel=1e-5))


def test_the_command_line_chooses_and_tells(command):
    assert json.loads(command("probe lemming-stoat --json").stdout)["backend"] == "kernel"
    line = "simulate kluane-basic --until 1 --backend vmap --json"
    assert json.loads(command(line).stdout)["backend"] == "vmap"
    assert "Did you mean 'kernel'" in command("probe lemming-stoat --backend kernal").stderr


@pytest.mark.parametrize(
    "target",
    [("aarch64-unknown-linux-gnu", "neoverse-n1", ""), ("x86_64-pc-linux-gnu", "x86-64", "")],
)
def test_the_kernel_builds_for_other_processors(target):
    jobs = _settings.Settings().first_jobs(hutchinson, np.zeros((1, len(hutchinson.params))))
    text = str(written(Signature.of(Measurement(hutchinson, "auto", 128), jobs), False))
    assert "llvm.x86" not in text
    code = _machine.machine_code(text, target)
    assert (code[:4], code[18]) == (b"\x7fELF", 183 if "aarch64" in target[0] else 62)


def test_compiled_code_is_kept_and_a_bad_cache_only_costs_a_recompile(tmp_path, monkeypatch):
    compiled, real = [], _machine.machine_code
    monkeypatch.setattr(_machine, "machine_code", lambda *x: compiled.append(1) or real(*x))
    monkeypatch.setattr(_machine, "cache_folder", lambda: tmp_path)

    def compilations(rate=1.0):
        compiled.clear()
        model = Model(lambda t, y, past, p: {"n": -rate * y["n"]}, initial={"n": 1})
        assert ensemble.simulate(model, until=1).n[-1] == pytest.approx(np.exp(-rate))
        return len(compiled)

    assert (compilations(), compilations()) == (1, 0)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for damaged in (b"", whole[:-9], whole[:999] + bytes(99) + whole[1098:]):
        path.write_bytes(damaged)
        assert (compilations(), compilations()) == (1, 0)
    assert compilations(rate=1 + 1e-15) == 1
    with monkeypatch.context() as patch:
        triple, name, features = _machine.processor()
        patch.setattr(_machine, "processor", lambda: (triple, name, f"{features},"))
        assert compilations() == 1
    monkeypatch.setattr(_machine, "cache_folder", lambda: path / "a file is no folder")
    assert compilations() == 1


@pytest.mark.slow
def test_python_keeps_the_code_of_both_back_ends_without_being_asked(tmp_path):
    code = """
import ensemble
for backend in ("kernel", "vmap"):
    ensemble.measure(ensemble.models.kluane_basic, backend=backend)
"""
    settings = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    subprocess.run(
        [sys.executable, "-c", code], env=settings | {"XDG_CACHE_HOME": str(tmp_path)}, check=True
    )
    names = [path.name for path in (tmp_path / "popcycles" / "compiled").iterdir()]
    assert {name.startswith("kernel-") for name in names} == {True, False}


def test_progress_moves_and_ctrl_c_stops_a_member_that_runs_on_and_on(monkeypatch):
    reports, run = [], _sweep.in_threads

    def watched(threads, work, report):
        def counted(results):
            reports.append(len(results.member))
            if len(reports) == 5:
                signal.raise_signal(signal.SIGINT)
            report(results)

        run(threads, work, counted)

    monkeypatch.setattr(_sweep, "in_threads", watched)
    before, handler = (
        threading.active_count(),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        with pytest.raises(KeyboardInterrupt):
            ensemble.measure(hutchinson, {"tau": 0, "r": 1e-9}, step=1e-3, max_steps=2**30)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not any(reports)  # the member was still running each time
    for _ in range(600):
        time.sleep(0.1 * (threading.active_count() > before))
    assert threading.active_count() <= before


def test_a_delay_beyond_the_buffer_gets_a_larger_one_or_is_flagged():
    found = ensemble.measure(hutchinson, step=0.002, until=300)  # 500 steps within the delay
    assert_as_promised(found, period=4.402744)
    assert ensemble.measure(hutchinson, step=2e-6, until=3)["regime"] == "failed"


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_fixed_steps_keep_the_promise_too(precision):
    found = ensemble.sweep(
        hutchinson, {"r": [1, 2, 200], "tau": [1, 1, 0.01]}, solver="fixed", precision=precision
    )
    assert list(found.regime) == ["steady", "cycle", "cycle"]
    np.testing.assert_allclose(found.period[1:], [4.402744, 0.04402744], rtol=1e-4)
    np.testing.assert_allclose(found.n_min, [1, 0.0685296, 0.0685296], rtol=1e-3)
