"""Where work is done: on this machine, or on a Dask cluster."""

import dataclasses
from typing import Any

from ..backends import Hardware
from ..definition import InputError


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

    def local(self) -> "Workers":
        """For a result to keep, since it may outlive the cluster."""
        return self if self.client is None else Workers(Hardware(threads=self.hardware.threads))
