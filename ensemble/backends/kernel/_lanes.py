"""The caller's side of a kernel: its memory, and the arrays that go in and come out."""

import functools
import math
import time
from typing import Any

import jax
import numpy as np

from .._member import SLICE, Finished, Signature, trace
from ._code import Module
from ._driver import Arrays, kernel_for
from ._machine import Function, may_execute, vector_bytes
from ._values import Unsupported

_MOST_BYTES = 2**26  # of all lanes' states; a larger member has fewer beside it
_MOST_INSTRUCTIONS = 90_000


@functools.lru_cache(maxsize=32)
def written(signature: Signature) -> Module:
    """The member's kernel, not yet compiled. Raises `Unsupported` if it cannot have one."""
    traced, lanes = trace(signature), vector_bytes() // (8 if signature.x64 else 4)
    while lanes > 1 and lanes * traced.state_bytes > _MOST_BYTES:
        lanes //= 2
    try:
        with jax.enable_x64(signature.x64):
            return kernel_for(traced, lanes, _MOST_INSTRUCTIONS)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        # A primitive's parameters are no stable interface of JAX.
        raise Unsupported(f"a rule does not fit this release of JAX: {error!r}") from error


@functools.lru_cache(maxsize=256)
def has_kernel(signature: Signature) -> bool:
    try:
        return may_execute() and bool(written(signature))
    except Unsupported:
        return False


class Kernel:
    def __init__(self, signature: Signature) -> None:
        module = written(signature)
        self.lanes, self.bytes, self.function = module.lanes, module.bytes, Function(str(module))
        self.outcome = trace(signature).outcome


class KernelLanes:
    """One thread's lanes."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self.width, self.outcome = kernel, kernel.lanes, kernel.outcome
        memory = np.zeros(kernel.bytes + 64, np.uint8)
        self._memory = memory[-memory.ctypes.data % 64 :]  # on a cache line
        self._stages = 16

    def work(self, numbers: np.ndarray, jobs: Any) -> tuple[int, Finished]:
        rows = len(numbers) + self.width + 1
        # The kernel reads the first number even if no job waits.
        arrays = Arrays(
            np.array([len(numbers), self._stages], np.int32),
            np.append(numbers, 0).astype(np.int32),
            np.empty(rows, np.int32),
        )
        inputs = [np.ascontiguousarray(x) for x in jax.tree.leaves(jobs)]
        outcomes = jax.tree.map(lambda x: np.empty((rows, *x.shape), x.dtype), self.outcome)
        everything = [*arrays, *inputs, *jax.tree.leaves(outcomes)]
        pointers = np.array([x.ctypes.data for x in everything], np.uintp)
        began = time.perf_counter()
        self._kernel.function.call(self._memory.ctypes.data, pointers.ctypes.data)
        taken, finished = arrays.counts.tolist()
        if taken < len(numbers) or not finished:  # it used all of its stages
            share = SLICE / max(time.perf_counter() - began, SLICE / 8)
            self._stages = math.ceil(self._stages * share)
        return taken, Finished(
            arrays.finished[:finished], jax.tree.map(lambda x: x[:finished], outcomes)
        )
