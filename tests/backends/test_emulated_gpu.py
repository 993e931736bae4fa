"""The GPU kernel from end to end, under the real cuda-core and an emulator of NVIDIA's driver."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ensemble.backends.kernel import _machine

HERE = Path(__file__).parent
EMULATOR = HERE.parents[2] / "shared" / "gpu-emulator" / "run"


@pytest.mark.slow
@pytest.mark.skipif(not EMULATOR.exists(), reason="../shared/gpu-emulator is not here")
@pytest.mark.skipif(not shutil.which("gcc"), reason="the emulator needs gcc")
@pytest.mark.skipif(
    "+fma" not in _machine.processor()[2].split(","), reason="the emulator needs x86 with FMA"
)
@pytest.mark.skipif(not importlib.util.find_spec("cuda"), reason="cuda-core is not installed")
@pytest.mark.parametrize("gpus", [1, 2])
def test_under_the_emulator(gpus):
    """A process must have the driver from its start, so the tests run in one of their own."""
    done = subprocess.run(
        [EMULATOR, sys.executable, "-m", "pytest", "-q", HERE / "under_emulator.py"],
        env=os.environ | {"FAKE_GPUS": str(gpus), "JAX_PLATFORMS": "cpu"},
        cwd=HERE.parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
