"""Work on a Dask cluster. Workers only compute; the caller alone writes the result."""

import dataclasses
import functools
import itertools
import sys
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..backends import Hardware, Member, joined, rows, run_all
from ..definition import InputError, Model
from ._checking import Checker, Results, Source, source_of
from ._labels import __version__
from ._plan import Plan
from ._settings import Settings, backend_for

BLOCK = 2048  # members in a task: the most that a dying worker takes with it
_LIBRARIES = {"ensemble", "fitting", "jax", "numpy", *sys.stdlib_module_names}
_unpickling = threading.Lock()


def backend_on_cluster(client: Any, plan: Plan, hardware: Hardware) -> Hardware:
    """`hardware`, with the back end that a worker chooses. It may have devices that we lack."""
    arguments = (_pickled(plan.model, plan.model), __version__, plan.settings, hardware)
    return client.submit(_backend, *arguments, pure=False).result()


def run_on_cluster(
    client: Any, plan: Plan, hardware: Hardware, source: Source, report: Callable[[Results], None]
) -> None:
    """Measure all of `source`. Dask gives a dead worker's tasks to the others."""
    from distributed import as_completed

    shared = (
        _pickled(plan.model, plan.model),
        __version__,
        plan.settings,
        hardware,
        plan.design.size,
    )
    running = as_completed(loop=client.loop)
    blocks = itertools.takewhile(lambda block: len(block[0]), map(source, itertools.repeat(BLOCK)))
    try:
        while True:
            # Only a few tasks ahead, so that memory stays flat. The cluster may grow meanwhile.
            room = 3 * max(sum(client.nthreads().values()), 1) - running.count()
            for block in itertools.islice(blocks, max(room, 0)):
                running.add(client.submit(_measure, *shared, *block, pure=False))
            if running.is_empty():
                return
            for future in running.next_batch():
                report(future.result())
    finally:
        client.cancel(list(running.futures))


def run_all_on_cluster(
    client: Any, model: Model, member: Member, jobs: Any, hardware: Hardware, among: int | None
) -> Any:
    """`run_all`, with a share of the jobs for each of the workers' threads."""
    count, threads = len(jax.tree.leaves(jobs)[0]), max(sum(client.nthreads().values()), 1)
    shares = np.array_split(np.arange(count), max(min(threads, count // 8), count // BLOCK, 1))
    hardware = dataclasses.replace(hardware, threads=1)
    shared = (_pickled(member, model), __version__, hardware, among or count)
    running = [client.submit(_run_all, *shared, rows(jobs, share), pure=False) for share in shares]
    return joined(*client.gather(running))


def _pickled(thing: Any, model: Model) -> bytes:
    """With the model's functions by value, since a worker may not have the user's file."""
    import cloudpickle

    jumps = (pulse.jump for pulse in model.pulses)
    functions = [model.rates, model.history, *model.derived.values(), *jumps, *model.timings]
    functions += model.delay_values.values()
    own = _modules_of(functions) - set(cloudpickle.list_registry_pickle_by_value())
    for name in own:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return cloudpickle.dumps(thing)
    finally:
        for name in own:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _modules_of(things: list[Any]) -> set[str]:
    """The user's modules that these functions come from or use: all but installed packages."""
    found: set[str] = set()
    seen = set()
    while things:
        thing = things.pop()
        thing = thing.func if isinstance(thing, functools.partial) else thing
        name = (
            thing.__name__ if isinstance(thing, type(sys)) else getattr(thing, "__module__", None)
        )
        if id(thing) in seen or not isinstance(name, str) or name.partition(".")[0] in _LIBRARIES:
            continue
        seen.add(id(thing))
        if "-packages" not in (getattr(sys.modules.get(name), "__file__", None) or ""):
            found.add(name)
            things += list(
                vars(thing).values()
                if isinstance(thing, type(sys))
                else getattr(thing, "__globals__", {}).values()
            )
    return {name for name in found if name in sys.modules and name != "__main__"}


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
