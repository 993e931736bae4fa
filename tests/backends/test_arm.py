"""The kernel's machine code for ARM, run by qemu-user, beside the code for this processor."""

import contextlib
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from kernel_calls import assert_same
from test_rules import EDGES, on_integers, on_reals, pairs

import ensemble
from ensemble import models
from ensemble.backends import _member, _pool
from ensemble.backends.kernel import _machine, written

QEMU, LINKER = "qemu-aarch64", "aarch64-linux-gnu-gcc"
PROCESSOR = "neoverse-n1"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (shutil.which(QEMU) and shutil.which(LINKER)),
        reason="needs Debian's qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross",
    ),
]


class ArmKernel:
    """Stands in for `Kernel`. Its code runs in another process, for one thread at a time."""

    def __init__(self, signature, stack):
        module = written(signature, False)
        self.lanes, self.bytes = module.lanes, module.bytes
        self.outcome = _member.trace(signature).outcome
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        code = _machine.machine_code(str(module), ("aarch64-unknown-linux-gnu", PROCESSOR, ""))
        (folder / "kernel.o").write_bytes(code)
        caller = Path(__file__).with_name("arm_caller.c")
        subprocess.run([LINKER, "-static", caller, "kernel.o", "-lm"], cwd=folder, check=True)
        self._process = stack.enter_context(
            subprocess.Popen(
                [QEMU, "-cpu", PROCESSOR, folder / "a.out"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
        )

    def run(self, memory, call):
        arrays, request, reply = [memory, *call.arrays], self._process.stdin, self._process.stdout
        request.write(np.uint64(len(arrays)).tobytes())
        for array in arrays:
            request.write(np.uint64(array.nbytes).tobytes() + array.tobytes())
        request.flush()
        for array in arrays:
            changed = np.frombuffer(reply.read(array.nbytes), array.dtype).reshape(array.shape)
            if array.flags.writeable:
                array[...] = changed


@pytest.fixture
def on_arm(vectors, monkeypatch):
    """A context in which every kernel is ARM's."""

    @contextlib.contextmanager
    def context():
        vectors(_machine.NARROW_VECTOR_BYTES)
        with contextlib.ExitStack() as stack, monkeypatch.context() as patch:
            kernels = functools.cache(functools.partial(ArmKernel, stack=stack))
            patch.setattr(_pool, "_kernel", kernels)
            patch.setattr("ensemble.backends._hardware.usable_cores", lambda: 1)
            yield
            assert kernels.cache_info().currsize, "nothing ran on ARM"

    return context


def test_a_sweep_agrees_to_nine_digits(on_arm):
    design = ensemble.grid(tau=np.linspace(0.2, 0.4, 6))  # more members than lanes
    here = ensemble.sweep(models.lemming_stoat, design)
    with on_arm():
        there = ensemble.sweep(models.lemming_stoat, design)
    assert (there.regime == "cycle").all()
    xr.testing.assert_allclose(there, here, rtol=1e-9, atol=0)


def test_a_seed_gives_the_same_draws(on_arm):
    here = ensemble.simulate(models.blowflies, until=20, replicates=6)
    with on_arm():
        there = ensemble.simulate(models.blowflies, until=20, replicates=6)
    assert (there.adults.isel(time=-1).std() > 0).item()
    xr.testing.assert_allclose(there, here, rtol=1e-9, atol=0)


def test_the_rules_agree_with_xla(on_arm):
    with on_arm():
        for dtype, allowed in ((np.float64, 1e-12), (np.float32, 2e-5)):
            moderate = [x for x in EDGES if not 1e6 < abs(x) < np.inf]
            assert_same(on_reals, *pairs(moderate, dtype), rtol=allowed, atol=1e-30)
        assert_same(on_integers, *pairs([0, 1, 2, 7, 64, 127], np.int32))
