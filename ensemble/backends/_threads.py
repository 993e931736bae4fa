"""Work on several threads, which stops soon after Ctrl-C or a failure."""

import contextvars
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import TypeVar

_T = TypeVar("_T")


def in_threads(
    threads: int, work: Callable[[], Iterable[_T]], report: Callable[[_T], None]
) -> None:
    """Each thread calls `work`, which must yield often. One at a time passes that to `report`."""
    lock, stop = threading.Lock(), threading.Event()

    def run() -> None:
        for result in work():
            with lock:
                if stop.is_set():
                    return
                report(result)

    pool = ThreadPoolExecutor(threads)
    done: set[Future[None]] = set()
    try:
        # Each thread gets the caller's context, through which it notes its fallbacks.
        running = [pool.submit(contextvars.copy_context().run, run) for _ in range(threads)]
        while len(done) < threads and not any(future.exception() for future in done):
            # Ctrl-C may reach another thread, and is then seen only when this one wakes.
            done = wait(running, 0.1, FIRST_EXCEPTION).done
    finally:
        with lock:
            stop.set()
        pool.shutdown(wait=False)  # a thread that is compiling cannot be stopped
    for future in done:
        future.result()
