"""Work on a Dask cluster. Workers only compute; the caller alone writes the result."""

import asyncio
import concurrent.futures
import contextlib
import dataclasses
import functools
import itertools
import sys
import sysconfig
import threading
import time
import types
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from ..backends import Hardware, Member, joined, rows, run_all
from ..definition import InputError
from ._checking import Checker, Results, Source, source_of
from ._labels import __version__
from ._plan import Plan
from ._settings import Settings, backend_for

BLOCK = 2048  # members in a task: the most that a dying worker takes with it
_LIBRARIES = {"__main__", "ensemble", "fitting", "popcycles", "jax", "numpy"}
_STANDARD = sysconfig.get_path("stdlib")
_pickling, _unpickling = threading.Lock(), threading.Lock()


def backend_on_cluster(client: Any, plan: Plan, hardware: Hardware) -> Hardware:
    """`hardware`, with the back end that a worker chooses. It may have devices that we lack."""
    arguments = (_pickled(plan.model), __version__, plan.settings, hardware)
    with _in_touch(client):
        return client.submit(_backend, *arguments, pure=False).result()


def run_on_cluster(
    client: Any, plan: Plan, hardware: Hardware, source: Source, report: Callable[[Results], None]
) -> None:
    """Measure all of `source`. Dask gives a dead worker's tasks to the others."""
    from distributed import as_completed

    shared = (_pickled(plan.model), __version__, plan.settings, hardware, plan.design.size)
    running = as_completed(loop=client.loop)
    blocks = itertools.takewhile(lambda block: len(block[0]), map(source, itertools.repeat(BLOCK)))
    with _in_touch(client):
        try:
            while True:
                # Only a few tasks ahead, so that memory stays flat. The cluster may grow meanwhile.
                room = 3 * max(sum(client.nthreads().values()), 1) - running.count()
                for block in itertools.islice(blocks, max(room, 0)):
                    running.add(client.submit(_measure, *shared, *block, pure=False))
                if running.is_empty():
                    return
                while not running.has_ready():  # Dask's own wait outlasts a client that is closed
                    if client.status != "running":
                        raise concurrent.futures.CancelledError
                    time.sleep(0.01)
                for future in running.next_batch():
                    report(future.result())
        finally:
            if client.status == "running":
                client.cancel(list(running.futures))


def run_all_on_cluster(
    client: Any, member: Member, jobs: Any, hardware: Hardware, among: int | None
) -> Any:
    """`run_all`, with a share of the jobs for each of the workers' threads."""
    with _in_touch(client):
        count, threads = len(jax.tree.leaves(jobs)[0]), max(sum(client.nthreads().values()), 1)
        shares = np.array_split(np.arange(count), max(min(threads, count // 8), count // BLOCK, 1))
        hardware = dataclasses.replace(hardware, threads=1)
        shared = (_pickled(member), __version__, hardware, among or count)
        running = [
            client.submit(_run_all, *shared, rows(jobs, share), pure=False) for share in shares
        ]
        return joined(*client.gather(running))


@contextlib.contextmanager
def _in_touch(client: Any) -> Iterator[None]:
    from distributed.comm import CommClosedError

    try:
        yield
    except (Exception, asyncio.CancelledError) as error:
        lost = concurrent.futures.CancelledError | asyncio.CancelledError
        if client.status == "running" and not isinstance(error, lost | CommClosedError):
            raise
        raise ConnectionError(
            "The Dask scheduler was lost. What was saved is intact: start it again, and run the "
            "same command to go on."
        ) from None


def _pickled(thing: Any) -> bytes:
    """With the user's modules by value, since a worker may not have their files."""
    import cloudpickle

    with _pickling:
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [
            x
            for name, x in list(sys.modules.items())
            if _is_users(name, x) and name not in registered
        ]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(thing)
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)


def _is_users(name: str, module: Any) -> bool:
    """Whether it is Python source that is neither installed nor ours."""
    about = vars(module) if type(module) is types.ModuleType else {}
    file = about.get("__file__") or ""
    source = file.endswith(".py") and "-packages" not in file and about.get("__name__") == name
    return source and name.partition(".")[0] not in _LIBRARIES and not file.startswith(_STANDARD)


@functools.lru_cache(maxsize=64)  # the same object each time, so that a worker compiles it once
def _unpickled(packed: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(packed)


def _arrived(packed: bytes, version: str) -> Any:
    if version != __version__:
        raise InputError(f"A worker has popcycles {__version__}, and the caller has {version}.")
    with _unpickling:
        return _unpickled(packed)


def _backend(packed: bytes, version: str, settings: Settings, hardware: Hardware) -> Hardware:
    return backend_for(_arrived(packed, version), settings, hardware)


def _run_all(packed: bytes, version: str, hardware: Hardware, among: int, jobs: Any) -> Any:
    return run_all(_arrived(packed, version), jobs, hardware, among)


def _measure(
    packed: bytes,
    version: str,
    settings: Settings,
    hardware: Hardware,
    size: int,
    members: np.ndarray,
    params: np.ndarray,
) -> Results:
    checker = Checker(_arrived(packed, version), settings, hardware, size)
    return joined(*checker.run(source_of(members, params)))
