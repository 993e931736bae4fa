"""A sweep on a Dask cluster, a block of members to a task."""

import concurrent.futures
import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..backends import Hardware, joined
from ._census import checker_for
from ._checking import Results, Source, source_of
from ._cluster import arrived, block_size, gpu_lanes_on, in_touch, pickled, submit, threads_of
from ._labels import __version__
from ._plan import Plan
from ._settings import Settings, backend_for


def backend_on_cluster(client: Any, plan: Plan, hardware: Hardware) -> Hardware:
    """`hardware`, with the back end that a worker chooses. It may have devices that we lack."""
    arguments = (pickled(plan.model), __version__, plan.settings, hardware)
    with in_touch(client):
        return submit(client, _backend, *arguments).result().received()


def run_on_cluster(
    client: Any, plan: Plan, hardware: Hardware, source: Source, report: Callable[[Results], None]
) -> None:
    """Measure all of `source`. Dask gives a dead worker's tasks to the others."""
    from distributed import as_completed

    shared = (pickled(plan.model), __version__, plan.settings, hardware, plan.design.size)
    running = as_completed(loop=client.loop)
    with in_touch(client):
        lanes, each = gpu_lanes_on(client, hardware), plan.settings.replicates or 1
        most = max(block_size(client, lanes, plan.design.size * each) // each, 1)
        blocks = _blocks(source, most, fill=lanes > 0)
        try:
            while True:
                # Only a few tasks ahead, so that memory stays flat. The cluster may grow meanwhile.
                room = 3 * threads_of(client) - running.count()
                for block in itertools.islice(blocks, max(room, 0)):
                    running.add(submit(client, _measure, *shared, *block))
                if running.is_empty():
                    return
                while not running.has_ready():  # Dask's own wait outlasts a client that is closed
                    if client.status != "running":
                        raise concurrent.futures.CancelledError
                    time.sleep(0.01)
                for future in running.next_batch():
                    report(future.result().received())
        finally:
            if client.status == "running":
                client.cancel(list(running.futures))


def _blocks(source: Source, most: int, *, fill: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The members and parameters of each task. `source` may give fewer than it is asked for."""
    while len((block := source(most))[0]):
        while fill and len(block[0]) < most and len((more := source(most - len(block[0])))[0]):
            block = joined(block, more)
        yield block


def _backend(packed: bytes, version: str, settings: Settings, hardware: Hardware) -> Hardware:
    return backend_for(arrived(packed, version), settings, hardware)


def _measure(
    packed: bytes,
    version: str,
    settings: Settings,
    hardware: Hardware,
    size: int,
    members: np.ndarray,
    params: np.ndarray,
) -> Results:
    hardware = dataclasses.replace(hardware, threads=1) if settings.census is not None else hardware
    checker = checker_for(arrived(packed, version), settings, hardware, size)
    return joined(*checker.run(source_of(members, params)))
