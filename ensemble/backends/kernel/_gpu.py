"""The kernel on a GPU, with a member in each thread. It is tried against the CPU before use."""

import math
import time
from typing import Any

import jax
import numpy as np

from ...definition import InputError
from .._member import Finished, Signature, paced, trace
from ._cuda import BLOCK, Launcher
from ._driver import WARP
from ._lanes import Call, zeroed
from ._machine import Function, ptx
from ._writing import GPU_BYTES, written

_TRIED, _TRIAL_STAGES = 8, 64


class GpuKernel:
    """The same code twice: as `ptx`, and as a `function` that runs one thread on the CPU."""

    def __init__(self, signature: Signature) -> None:
        module = written(signature, True)
        # Without fused multiply-adds the two round alike, so even a chaotic member must agree.
        text = str(module).replace(" contract ", " ")
        self.ptx, self.function, self.warp_bytes = ptx(text), Function(text), module.bytes
        self.outcome, self.tried = trace(signature).outcome, False


class GpuLanes:
    """The threads of one GPU, for about so many `members`."""

    def __init__(self, kernel: GpuKernel, members: int) -> None:
        size = kernel.warp_bytes * BLOCK // WARP
        blocks = max(min(math.ceil(members / BLOCK), GPU_BYTES // size), 1)
        self._kernel, self._launcher = kernel, Launcher(kernel.ptx, size, blocks)
        self.width, self.outcome = self._launcher.threads, kernel.outcome
        self._stages, self._busy = 4, 0

    def work(self, numbers: np.ndarray, jobs: Any) -> tuple[int, Finished]:
        if not self._kernel.tried:
            self._try(jax.tree.map(lambda x: x[:: math.ceil(len(x) / _TRIED)], jobs))
        call, began = (
            Call(numbers, jobs, self.outcome, self.width, self._stages),
            time.perf_counter(),
        )
        self._launcher.run(call.arrays)
        taken, finished = call.result()
        self._busy += taken - len(finished.numbers)
        if self._busy or taken < len(numbers):  # it used all of its stages
            self._stages = paced(self._stages, time.perf_counter() - began)
        return taken, finished

    def _try(self, jobs: Any) -> None:
        numbers, memory = np.arange(len(jax.tree.leaves(jobs)[0])), zeroed(self._kernel.warp_bytes)
        there, here = (Call(numbers, jobs, self.outcome, 0, _TRIAL_STAGES, trial=1) for _ in "ab")
        self._launcher.run(there.arrays)
        for thread in numbers.tolist():
            self._kernel.function.call(memory.ctypes.data, here.pointers.ctypes.data, thread)
        if not _alike(there.result()[1], here.result()[1]):
            raise InputError(
                "The kernel gives other numbers on this GPU than on the CPU, so it was not used. "
                "Use the back end 'vmap', and please report this."
            )
        self._kernel.tried = True


def _alike(one: Finished, other: Finished) -> bool:
    """Threads finish in any order."""
    if sorted(one.numbers) != sorted(other.numbers):
        return False
    a, b = ([x[np.argsort(y.numbers)] for x in jax.tree.leaves(y.outcomes)] for y in (one, other))
    return all(np.allclose(x, y, 1e-6, 0, equal_nan=True) for x, y in zip(a, b, strict=True))
