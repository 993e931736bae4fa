"""Where members run: the back end, the devices and the threads."""

import dataclasses
import math
from typing import Any

import jax

from ..definition import InputError, require_known, whole_number
from ._fallbacks import note_fallbacks
from ._limits import usable_cores
from ._member import Signature
from ._vmap import GPU_LANES
from .kernel import gpus, most_threads, why_no_kernel

BACKENDS = ("kernel", "vmap")


@dataclasses.dataclass(frozen=True)
class Hardware:
    """What the user has asked for. None leaves it to us."""

    backend: str | None = None
    device: str | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        require_known("backend", [] if self.backend is None else [self.backend], BACKENDS)
        require_known("device", [self.device] if self.device else [], ["cpu", "gpu", "cuda"])
        if self.threads is not None:
            object.__setattr__(self, "threads", whole_number("threads", self.threads, 1))

    @classmethod
    def for_one_run(cls, backend: str | None) -> "Hardware":
        """The CPU, unless JAX may not use it. A GPU's lanes are slow, and only gain by number."""
        return cls(backend, "cpu" if _jax_devices("cpu") else None)

    @property
    def gpu_kernel(self) -> bool:
        """Only if both are asked for."""
        return self.backend == "kernel" and self.device in ("gpu", "cuda")

    @property
    def devices(self) -> tuple[Any, ...]:
        """All local devices of the kind; by default, of the kind that JAX prefers."""
        if self.gpu_kernel:
            return gpus()
        kind = "cpu" if self.backend == "kernel" else self.device
        found = _jax_devices(kind)
        if not found:
            raise InputError(
                f"JAX finds no {kind} device. For an NVIDIA GPU, install the `cuda` extra."
            )
        # Each CPU device is a thread.
        return found[: self.threads] if found[0].platform == "cpu" else found

    @property
    def gpu_lanes(self) -> int:
        """The most members that one thread can keep running on GPUs. On a CPU, 0."""
        if self.gpu_kernel:
            return most_threads()
        devices = self.devices
        return 0 if devices[0].platform == "cpu" else GPU_LANES * len(devices)

    def chosen_for(self, signature: Signature) -> "Hardware":
        """With the back end that will run this member: the kernel wherever it can."""
        if not self._prefers_kernel():
            return dataclasses.replace(self, backend="vmap")
        if reason := why_no_kernel(signature, self.gpu_kernel):
            return self.without_kernel(reason)
        return (
            self if self.gpu_kernel else dataclasses.replace(self, backend="kernel", device="cpu")
        )

    def without_kernel(self, reason: str) -> "Hardware":
        """With vmap, on the same kind of device. If that replaces the kernel, `reason` is noted."""
        if not self._prefers_kernel():
            return dataclasses.replace(self, backend="vmap")
        if self.gpu_kernel and not _jax_devices(self.device):
            raise InputError(
                f"{reason} The back end 'vmap' cannot take its place, because JAX finds no GPU. "
                "Install the `cuda` extra, or use the device 'cpu'."
            )
        note_fallbacks(reason)
        device = self.device if self.gpu_kernel else "cpu"
        return dataclasses.replace(self, backend="vmap", device=device)

    def _prefers_kernel(self) -> bool:
        """Whether the kernel was asked for, or is the default. A missing device is refused."""
        if self.backend == "vmap":
            return False
        devices = self.devices
        return self.gpu_kernel or devices[0].platform == "cpu"

    def threads_for(self, members: int) -> int:
        """Under vmap, one thread drives all devices, unless there is only one CPU device."""
        if self.gpu_kernel:
            return max(1, min(len(self.devices), self.threads or members, members // 1024))
        if self.backend == "vmap" and [x.platform for x in self.devices] != ["cpu"]:
            return 1
        return max(1, min(usable_cores(), self.threads or members, math.ceil(members / 8)))


def _jax_devices(kind: str | None) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=kind))
    except RuntimeError:
        return ()
