"""One `Ladder` for each core, all drawing members from one source."""

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np

from ..definition._model import Model
from ._design import whole_number
from ._ladder import Ladder, Results, Settings, Source


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores or 1, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no cgroup, or no quota
        return cores or 1


def thread_count(threads: int | None) -> int:
    """The threads to use: one for each usable core, but at most `threads`."""
    cores = usable_cores()
    return cores if threads is None else min(cores, whole_number("threads", threads, 1))


class _Stopped(Exception):
    """Another thread failed, or the user interrupted."""


def run_members(
    model: Model,
    settings: Settings,
    source: Source,
    report: Callable[[Results], None],
    threads: int,
    devices: tuple[Any, ...] = (),
) -> None:
    """Measure all of `source`. Only one thread at a time is inside `source` or `report`."""
    lock, stop = threading.Lock(), threading.Event()

    def take(most: int) -> tuple[np.ndarray, np.ndarray]:
        with lock:
            return source(most)

    def give(results: Results) -> None:
        with lock:
            report(results)
        if stop.is_set():
            raise _Stopped

    worker: Any = Ladder
    if settings.solver != "fixed":
        from ._one_by_one import OneByOne as worker  # diffrax is slow to import

    with ThreadPoolExecutor(threads) as pool:
        try:
            running = [
                pool.submit(worker(model, settings, give, devices).run, take)
                for _ in range(threads)
            ]
            done: set[Future[None]] = set()
            while len(done) < threads and not any(future.exception() for future in done):
                # Ctrl-C may reach another thread, and is then seen only when this one wakes.
                done = wait(running, 0.2, FIRST_EXCEPTION).done
        finally:
            stop.set()
    for future in done:
        future.result()
