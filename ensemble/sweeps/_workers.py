"""Where work is done: on this machine, or on a Dask cluster."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

from ..backends import Hardware, in_threads
from ..definition import InputError
from ._cluster import each_on_cluster, in_touch


@dataclasses.dataclass(frozen=True)
class Workers:
    """With a `client`, the `hardware` is that of its workers."""

    hardware: Hardware = dataclasses.field(default_factory=Hardware)
    client: Any = None

    def __post_init__(self) -> None:
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError("`client` must be a dask.distributed.Client.")

    @property
    def keywords(self) -> dict[str, Any]:
        """As `sweep` takes them."""
        return dataclasses.asdict(self.hardware) | {"client": self.client}

    def changed(self, client: Any = None, **hardware: Any) -> "Workers":
        """With those of `sweep`'s keywords that are given and not None."""
        given = {name: value for name, value in hardware.items() if value is not None}
        return Workers(dataclasses.replace(self.hardware, **given), client or self.client)

    @property
    def cores(self) -> int:
        if self.client is None:
            return self.hardware.threads_for(2**20)
        with in_touch(self.client):
            return max(sum(self.client.nthreads().values()), 1)

    def each(self, function: Callable[[Any, Hardware], Any], tasks: list[Any]) -> list[Any]:
        """`function(task, hardware)` for each task, side by side."""
        if self.client is not None:
            return each_on_cluster(self.client, function, tasks, self.hardware)
        if len(tasks) == 1:
            return [function(tasks[0], self.hardware)]
        threads, waiting, done = min(self.cores, len(tasks)), enumerate(tasks), dict[int, Any]()
        hardware = dataclasses.replace(self.hardware, threads=max(self.cores // threads, 1))

        def work() -> Iterator[dict[int, Any]]:
            return ({number: function(task, hardware)} for number, task in waiting)

        in_threads(threads, work, done.update)
        return [done[number] for number in range(len(tasks))]

    def local(self) -> "Workers":
        """For a result to keep, since it may outlive the cluster."""
        return self if self.client is None else Workers(Hardware(threads=self.hardware.threads))
