"""One part of the benchmark. The workloads run on one core."""

import os
from typing import Any

WORKLOADS = ("A", "B", "C", "D")


def measure(name: str, largest: int) -> dict[str, Any]:
    """In a process of its own, so that it can be pinned before JAX starts its threads."""
    if name in (*WORKLOADS, "reverse", "noise", "filter"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # so that compiling is timed in full
    from . import (
        accuracy,
        filters,
        gradients,
        noise,
        odd_accuracy,
        pelts,
        released,
        reverse,
        sweeps,
    )

    def odd_models() -> dict[str, Any]:
        return odd_accuracy.audit(range(300), len(os.sched_getaffinity(0)))

    others = {
        "D": gradients.compare,
        "scaling": lambda: sweeps.scaling([10**k for k in range(2, 8) if 10**k <= largest]),
        "reverse": reverse.compare,
        "noise": noise.compare,
        "filter": filters.compare,
        "posterior": pelts.posterior,
        "released": released.compare,
        "fits": released.fits,
        "gpu": lambda: sweeps.on_gpu(largest),
        "settling": sweeps.settling,
        "accuracy": lambda: accuracy.audit(32) | {"odd models": odd_models()},
        "odd": odd_models,
        "previous": released.workloads,
    }
    return others[name]() if name in others else sweeps.compare(name)
