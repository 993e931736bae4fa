"""Jobs on a Dask cluster. Workers only compute; the caller alone writes the result."""

import asyncio
import concurrent.futures
import contextlib
import dataclasses
import functools
import math
import sys
import sysconfig
import threading
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ..backends import Hardware, Member, joined, note_fallbacks, noting_fallbacks, rows, run_all
from ..definition import InputError
from ._labels import __version__

_BLOCK = 2048  # members in a task on a CPU: the most that a dying worker takes with it
_FILLINGS = 4  # of a GPU's lanes in a task, so that most lanes have another member to go on to
_LIBRARIES = {"__main__", "ensemble", "fitting", "popcycles", "jax", "numpy"}
_STANDARD = sysconfig.get_path("stdlib")
_pickling, _unpickling = threading.Lock(), threading.Lock()


class Reply(NamedTuple):
    """What a task gives back: its `value`, and the reasons for any fallbacks on the worker."""

    value: Any
    fallbacks: set[str]

    def received(self) -> Any:
        """The value. The fallbacks are noted as if they had happened in this process."""
        note_fallbacks(*self.fallbacks)
        return self.value


def submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """Begin `function(*arguments)` on a worker. Returns the future of its `Reply`."""
    return client.submit(_reply, function, *arguments, pure=False)


def _reply(function: Callable[..., Any], *arguments: Any) -> Reply:
    with noting_fallbacks() as fallbacks:
        return Reply(value=function(*arguments), fallbacks=fallbacks.reasons)


def threads_of(client: Any) -> int:
    """Those of all workers, and 1 if none has joined yet."""
    return max(sum(client.nthreads().values()), 1)


def gpu_lanes_on(client: Any, hardware: Hardware) -> int:
    """A worker's `Hardware.gpu_lanes`. It may have devices that we lack."""
    return submit(client, _gpu_lanes, hardware).result().received()


def _gpu_lanes(hardware: Hardware) -> int:
    return hardware.gpu_lanes


def block_size(client: Any, gpu_lanes: int, members: int) -> int:
    """How many of the `members` go in one task. On a GPU, they fill its lanes at least once."""
    if not gpu_lanes:
        return _BLOCK
    share = math.ceil(members / threads_of(client))
    return min(max(share, gpu_lanes), _FILLINGS * gpu_lanes)


def run_all_on_cluster(
    client: Any, member: Member, jobs: Any, hardware: Hardware, among: int | None
) -> Any:
    """`run_all`, with a share of the jobs for each of the workers' threads."""
    with in_touch(client):
        count = len(jax.tree.leaves(jobs)[0])
        # A fit makes many small calls, which should not each wait for a worker's answer.
        if count > _BLOCK and (lanes := gpu_lanes_on(client, hardware)):
            tasks = math.ceil(count / block_size(client, lanes, count))
        else:
            tasks = max(min(threads_of(client), count // 8), count // _BLOCK, 1)
        shares = np.array_split(np.arange(count), tasks)
        hardware = dataclasses.replace(hardware, threads=1)
        shared = (pickled(member), __version__, hardware, among or count)
        running = [submit(client, _run_all, *shared, rows(jobs, share)) for share in shares]
        return joined(*(reply.received() for reply in client.gather(running)))


def each_on_cluster(client: Any, function: Any, tasks: list[Any], hardware: Hardware) -> list[Any]:
    """`function(task, hardware)` for each task, on one core of a worker."""
    with in_touch(client):
        shared = (pickled(function), __version__, dataclasses.replace(hardware, threads=1))
        running = [submit(client, _call, *shared, task) for task in tasks]
        return [reply.received() for reply in client.gather(running)]


@contextlib.contextmanager
def in_touch(client: Any) -> Iterator[None]:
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


def pickled(thing: Any) -> bytes:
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


def arrived(packed: bytes, version: str) -> Any:
    if version != __version__:
        raise InputError(f"A worker has popcycles {__version__}, and the caller has {version}.")
    with _unpickling:
        return _unpickled(packed)


def _run_all(packed: bytes, version: str, hardware: Hardware, among: int, jobs: Any) -> Any:
    return run_all(arrived(packed, version), jobs, hardware, among)


def _call(packed: bytes, version: str, hardware: Hardware, task: Any) -> Any:
    return arrived(packed, version)(task, hardware)
