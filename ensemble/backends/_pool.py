"""A queue of jobs, and the lanes that work through it on either back end."""

import collections
import contextlib
import functools
import math
import threading
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ._hardware import Hardware
from ._member import Finished, Member, Signature, trace
from ._threads import in_threads
from ._vmap import Batch, VmapLanes, lanes_for
from .kernel import GpuKernel, GpuLanes, Kernel, KernelLanes

_kernel = functools.lru_cache(maxsize=128)(Kernel)
_gpu_kernel = functools.lru_cache(maxsize=128)(GpuKernel)
_batch = functools.lru_cache(maxsize=128)(Batch)
_compiling: dict[Signature, threading.Lock] = collections.defaultdict(threading.Lock)


def rows(tree: Any, which: Any) -> Any:
    """Some of the jobs or outcomes in `tree`."""
    return jax.tree.map(lambda x: x[which], tree)


def put(tables: Any, which: Any, new: Any) -> None:
    """Set some rows of every array in `tables`."""
    for table, values in zip(jax.tree.leaves(tables), jax.tree.leaves(new), strict=True):
        table[which] = values


def joined(*trees: Any) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


class Pool:
    """One thread's lanes. No lane reads another, so no outcome depends on the other jobs."""

    def __init__(
        self,
        member: Member,
        jobs: Any,
        hardware: Hardware,
        members: int,
        *,
        part: int = 0,
        parts: int = 1,
    ) -> None:
        """For jobs shaped like `jobs`, of which there will be about `members` in all threads.

        A thread that makes several pools to run side by side says which `part` of how many each is.
        """
        signature = Signature.of(member, jobs)
        self._lanes: KernelLanes | GpuLanes | VmapLanes
        with _compiling[signature]:  # or each thread would compile its own copy
            hardware = hardware.chosen_for(signature)
            if hardware.gpu_kernel:
                self._lanes = GpuLanes(_gpu_kernel(signature), members, part, parts)
            elif hardware.backend == "kernel":
                self._lanes = KernelLanes(_kernel(signature))
            else:
                devices = hardware.devices
                lanes = lanes_for(trace(signature), members, devices[0].platform)
                self._lanes = VmapLanes(_batch(signature, lanes, devices))
        self._numbers, self._jobs = np.zeros(0, np.int32), rows(jobs, slice(0))
        self.pending = 0

    @property
    def width(self) -> int:
        return self._lanes.width

    @property
    def waiting(self) -> int:
        return len(self._numbers)

    def blank_outcome(self) -> Any:
        """One row of zeros."""
        return jax.tree.map(lambda x: np.zeros((1, *x.shape), x.dtype), self._lanes.outcome)

    def submit(self, numbers: np.ndarray, jobs: Any) -> None:
        self._numbers, self._jobs = joined((self._numbers, self._jobs), (numbers, jobs))
        self.pending += len(numbers)

    def work(self) -> Finished:
        """Work on the pending jobs for a moment, and return those that finished."""
        taken, finished = self._lanes.work(self._numbers, self._jobs)
        self._numbers, self._jobs = rows((self._numbers, self._jobs), slice(taken, None))
        self.pending -= len(finished.numbers)
        return finished

    def run(self, jobs: Any) -> Any:
        """The outcomes of these jobs, in order. No others may be pending."""
        self._numbers, self._jobs = np.arange(len(jax.tree.leaves(jobs)[0]), dtype=np.int32), jobs
        self.pending, done = len(self._numbers), []
        while self.pending:
            done.append(self.work())
        return _in_order(done)


def _in_order(done: list[Finished]) -> Any:
    numbers, outcomes = done[0] if len(done) == 1 else joined(*done)
    return outcomes if (np.diff(numbers) > 0).all() else rows(outcomes, np.argsort(numbers))


def begin_compiling(member: Member, jobs: Any, hardware: Hardware) -> None:
    """Write the member's kernel now, and leave LLVM's part to a spare core, if there is one."""

    def build() -> None:
        with contextlib.suppress(Exception):  # whoever needs the kernel will meet the same error
            Pool(member, jobs, hardware, 1)

    chosen = hardware.chosen_for(Signature.of(member, jobs))
    if chosen.backend == "kernel" and chosen.threads_for(2**16) > 1:
        threading.Thread(target=build).start()


def run_all(member: Member, jobs: Any, hardware: Hardware, among: int | None = None) -> Any:
    """The outcome of each job, in order. Every array of `jobs` has a row for each.

    Calls that are each `among` the same number of jobs get the same lanes, and so the same code.
    """
    count = len(jax.tree.leaves(jobs)[0])
    threads = hardware.threads_for(count)
    shares = iter(np.array_split(np.arange(count), min(math.ceil(count / 8), 4 * threads)))
    done: list[Finished] = []

    def work() -> Iterator[Finished]:
        pool = Pool(member, jobs, hardware, among or count)
        while True:
            while pool.waiting < pool.width and (share := next(shares, None)) is not None:
                pool.submit(share, rows(jobs, share))
            if not pool.pending:
                return
            yield pool.work()

    in_threads(threads, work, done.append)
    return _in_order(done)
