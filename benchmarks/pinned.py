"""One part of the benchmark, on one core."""

import os
from typing import Any


def measure(name: str, largest: int) -> dict[str, Any]:
    """In a process of its own, so that it can be pinned before JAX starts its threads."""
    if name != "scaling":
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # so that compiling is timed in full
    from . import gradients, sweeps

    if name == "scaling":
        return sweeps.scaling([10**k for k in range(2, 8) if 10**k <= largest])
    return gradients.compare() if name == "D" else sweeps.compare(name)
