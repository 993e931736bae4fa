"""The caller's side of a kernel: its memory, and the arrays that go in and come out."""

import time
from typing import Any

import jax
import numpy as np

from .._member import Finished, Signature, paced, trace
from ._functions import Arrays
from ._machine import Function
from ._writing import written


class Kernel:
    def __init__(self, signature: Signature) -> None:
        module = written(signature, False)
        self.lanes, self.bytes, self.function = module.lanes, module.bytes, Function(str(module))
        self.outcome = trace(signature).outcome

    def run(self, memory: np.ndarray, call: "Call") -> None:
        self.function.call(memory.ctypes.data, call.pointers.ctypes.data, 0)


class KernelLanes:
    """One thread's lanes."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self.width, self.outcome = kernel, kernel.lanes, kernel.outcome
        self._memory, self._stages = zeroed(kernel.bytes), 16

    def work(self, numbers: np.ndarray, jobs: Any) -> tuple[int, Finished]:
        call, began = (
            Call(numbers, jobs, self.outcome, self.width, self._stages),
            time.perf_counter(),
        )
        self._kernel.run(self._memory, call)
        taken, finished = call.result()
        if taken < len(numbers) or not len(finished.numbers):  # it used all of its stages
            self._stages = paced(self._stages, time.perf_counter() - began)
        return taken, finished


class Call:
    """The `arrays` for one call of a kernel with so many lanes or threads, and their `pointers`."""

    def __init__(
        self, numbers: np.ndarray, jobs: Any, outcome: Any, width: int, stages: int, trial: int = 0
    ) -> None:
        rows = len(numbers) + width + 1
        self._first = Arrays(
            np.array([len(numbers), stages, trial], np.int32),
            np.zeros(1, np.int32),
            np.zeros(1, np.int32),
            np.append(numbers, 0).astype(np.int32),  # the first is read even if no job waits
            np.empty(rows, np.int32),
        )
        self._outcomes = jax.tree.map(lambda x: np.empty((rows, *x.shape), x.dtype), outcome)
        inputs = map(np.ascontiguousarray, jax.tree.leaves(jobs))
        self.arrays = [*self._first, *inputs, *jax.tree.leaves(self._outcomes)]
        self.pointers = np.array([x.ctypes.data for x in self.arrays], np.uintp)

    def result(self) -> tuple[int, Finished]:
        """How many jobs were taken, and those that finished."""
        first, ended = self._first, self._first.ended.item()
        outcomes = jax.tree.map(lambda x: x[:ended], self._outcomes)
        return int(min(first.taken[0], first.orders[0])), Finished(first.finished[:ended], outcomes)


def zeroed(size: int) -> np.ndarray:
    """A kernel's memory, which begins on a cache line."""
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :]
