"""The caller's side of a kernel: its memory, and the arrays that go in and come out."""

import functools
import time
from typing import Any

import jax
import numpy as np

from .._member import Finished, Signature, paced, trace
from ._code import Module
from ._driver import WARP, kernel_for_lanes, kernel_for_threads
from ._functions import Arrays
from ._machine import Function, may_execute, vector_bytes
from ._values import Unsupported

_MOST_BYTES = 2**26  # of all lanes' states; a larger member has fewer beside it
GPU_BYTES = 2**30  # of all threads' states
_MOST_INSTRUCTIONS = 90_000


@functools.lru_cache(maxsize=32)
def written(signature: Signature, for_gpu: bool, /) -> Module:
    """The member's kernel, not yet compiled. Raises `Unsupported` if it cannot have one."""
    traced, lanes = trace(signature), vector_bytes() // (8 if signature.x64 else 4)
    # Lanes that seldom wait for each other can fill the pauses between dependent instructions.
    lanes *= 2 if getattr(signature.member, "in_step", False) and vector_bytes() < 64 else 1
    while lanes > 1 and lanes * traced.state_bytes > _MOST_BYTES:
        lanes //= 2
    if for_gpu and 2 * WARP * traced.state_bytes > GPU_BYTES:
        raise Unsupported("it is too large to gain")
    try:
        with jax.enable_x64(signature.x64):
            if for_gpu:
                return kernel_for_threads(traced, _MOST_INSTRUCTIONS)
            return kernel_for_lanes(traced, lanes, _MOST_INSTRUCTIONS)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        # A primitive's parameters are no stable interface of JAX.
        raise Unsupported(f"a rule does not fit this release of JAX: {error!r}") from error


@functools.lru_cache(maxsize=256)
def has_kernel(signature: Signature, for_gpu: bool, /) -> bool:
    try:
        return may_execute() and bool(written(signature, for_gpu))
    except Unsupported:
        return False


class Kernel:
    def __init__(self, signature: Signature) -> None:
        module = written(signature, False)
        self.lanes, self.bytes, self.function = module.lanes, module.bytes, Function(str(module))
        self.outcome = trace(signature).outcome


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
        self._kernel.function.call(self._memory.ctypes.data, call.pointers.ctypes.data, 0)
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
