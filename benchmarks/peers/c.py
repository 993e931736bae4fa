"""`kernel.c`, compiled for this processor."""

import ctypes
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..workloads import as_probes

KNOBS = {"A": [0.028, 0.02, 0.014, 0.01, 0.007], "B": [0.4, 0.28, 0.2, 0.14, 0.1]}
_WIDTH = 32
_FLAGS = "-O3 -march=native -mprefer-vector-width=512 -ffast-math -fopenmp-simd -fPIC"


def build(name: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("kernel.c")
        subprocess.run(["gcc", *_FLAGS.split(), "-c", source, "-o", "k.o"], cwd=folder, check=True)
        subprocess.run(["gcc", "-shared", "k.o", "-o", "k.so", "-lm"], cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "k.so")))

    def run(params: np.ndarray, step: float, years: float) -> np.ndarray:
        order, seen = np.argsort(params[:, 9]), np.zeros((len(params), 4))  # by the delay
        run.steps = 0  # type: ignore[attr-defined]
        for first in range(0, len(order), _WIDTH):
            rows = np.resize(order[first : first + _WIDTH], _WIDTH)
            block, out = np.ascontiguousarray(params[rows].T), np.zeros((4, _WIDTH))
            if name == "A":
                lag = math.ceil(block[9].max() / step)
                steps = math.ceil(years * lag / block[9].min())
                library.lemming_stoat(
                    block.ctypes, ctypes.c_long(lag), ctypes.c_long(steps), out.ctypes
                )
            else:
                steps = math.ceil(years / step)
                library.kluane(
                    block.ctypes, ctypes.c_double(step), ctypes.c_long(steps), out.ctypes
                )
            seen[rows] = out.T
            run.steps += steps * _WIDTH  # type: ignore[attr-defined]
        seen[seen[:, 1] < years - 50] = np.nan  # its last peak was in the transient
        return as_probes(seen)

    return run
