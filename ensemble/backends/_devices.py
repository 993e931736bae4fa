"""The devices that a sweep runs on, and the size of a block on each kind."""

from typing import Any, NamedTuple

import jax

from ..definition._errors import InputError, require_known


class Sizes(NamedTuple):
    lanes: int
    queue: int


def devices_for(device: str | None) -> tuple[Any, ...]:
    """All local devices of that kind; by default, of the kind that JAX prefers."""
    require_known("device", [device] if device else [], ["cpu", "gpu", "cuda"])
    try:
        return tuple(jax.local_devices(backend=device))
    except RuntimeError:
        raise InputError(
            f"JAX finds no {device} device. For an NVIDIA GPU, install the `cuda` extra."
        ) from None


def block_sizes(platform: str, slots: int = 0, states: int = 1) -> Sizes:
    """On a CPU, a block must fit the first-level cache. On a GPU, it must fill the device."""
    if platform == "cpu":
        return Sizes(32, 512)
    lanes = 8192
    while lanes > 256 and lanes * slots * states * 32 > 2**30:  # a ring of at most 1 GB
        lanes //= 2
    return Sizes(lanes, 4 * 8192)
