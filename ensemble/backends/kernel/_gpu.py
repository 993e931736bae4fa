"""The kernel on a GPU, with a member in each thread. It is tried against the CPU before use."""

import math
import operator
import time
from typing import Any

import jax
import numpy as np

from ...definition import InputError
from .._member import Finished, Signature, paced, trace
from ._cuda import BLOCK, GpuFull, Launcher, Program, gpu_for, gpus, most_blocks
from ._driver import WARP
from ._lanes import Call, zeroed
from ._machine import Function, ptx
from ._writing import GPU_BYTES, written

_TRIED, _TRIAL_STAGES = 8, 64


def most_threads() -> int:
    """The members that the largest GPU can run at once."""
    return BLOCK * max(map(most_blocks, gpus()))


class GpuKernel:
    """The same code twice: as a `program`, and as a `function` that runs one thread on the CPU."""

    def __init__(self, signature: Signature) -> None:
        module = written(signature, True)
        # Without fused multiply-adds the two round alike, so even a chaotic member must agree.
        text = str(module).replace(" contract ", " ")
        self.program, self.function = Program(ptx(text)), Function(text)
        self.warp_bytes, self.outcome = module.bytes, trace(signature).outcome
        self.tried_on: set[int] = set()  # the numbers of GPUs


class GpuLanes:
    """The threads of one GPU, for about so many `members`, or fewer if its memory is short.

    They do one of the `parts` of the calling thread's work, and each part has the next GPU.
    """

    def __init__(self, kernel: GpuKernel, members: int, part: int, parts: int) -> None:
        self._kernel, self._gpu, self.outcome = kernel, gpu_for(part, parts), kernel.outcome
        self._launcher = Launcher(kernel.program, self._gpu)
        self._block_bytes = kernel.warp_bytes * BLOCK // WARP
        self._stages, self._busy = 4, 0
        self._most_jobs: int | None = None  # in one launch, once the memory has been short
        wanted = math.ceil(members / BLOCK)
        self._reserve(max(min(wanted, most_blocks(self._gpu), GPU_BYTES // self._block_bytes), 1))

    @property
    def width(self) -> int:
        return self._blocks * BLOCK

    def work(self, numbers: np.ndarray, jobs: Any) -> tuple[int, Finished]:
        while True:
            some = slice(self._most_jobs)
            try:
                return self._launch(numbers[some], jax.tree.map(operator.itemgetter(some), jobs))
            except GpuFull:
                if not self._can_ask_for_less(len(numbers[some])):
                    raise
            # Outside the handler, whose traceback holds the buffers that are to be freed.
            self._ask_for_less(len(numbers[some]))

    def _reserve(self, blocks: int) -> None:
        """Take memory for so many blocks of threads, or for half as many until it suffices."""
        while True:
            try:
                self._launcher.reserve(blocks, self._block_bytes)
            except GpuFull:
                if blocks == 1:
                    raise
                blocks //= 2
            else:
                self._blocks = blocks
                return

    @property
    def _can_shrink(self) -> bool:
        """A busy thread's member would be lost with its memory."""
        return self._blocks > 1 and not self._busy

    def _can_ask_for_less(self, jobs: int) -> bool:
        return jobs > 1 or self._can_shrink

    def _ask_for_less(self, jobs: int) -> None:
        """So many jobs found no room. Give up threads if some would idle, or else send fewer."""
        if jobs <= self.width and self._can_shrink:
            self._reserve(self._blocks // 2)
        else:
            self._most_jobs = jobs // 2

    def _launch(self, numbers: np.ndarray, jobs: Any) -> tuple[int, Finished]:
        if self._gpu.device_id not in self._kernel.tried_on:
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
        self._kernel.tried_on.add(self._gpu.device_id)


def _alike(one: Finished, other: Finished) -> bool:
    """Threads finish in any order."""
    if sorted(one.numbers) != sorted(other.numbers):
        return False
    a, b = ([x[np.argsort(y.numbers)] for x in jax.tree.leaves(y.outcomes)] for y in (one, other))
    return all(np.allclose(x, y, 1e-6, 0, equal_nan=True) for x, y in zip(a, b, strict=True))
