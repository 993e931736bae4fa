"""The cores and the memory that this process may use, in a container or a batch job too."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_OWN, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_numbers("", "cpu.max"), *_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores or 1, *(math.ceil(quota / period) for quota, period in quotas)])


def usable_memory() -> float:
    """In bytes."""
    limits = [*_numbers("", "memory.max"), *_numbers("memory", "memory.limit_in_bytes")]
    with contextlib.suppress(AttributeError, ValueError, OSError):  # not every system tells
        limits.append([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")])
    return min((limit for (limit,) in limits), default=math.inf)


def _numbers(controller: str, *files: str) -> Iterator[list[int]]:
    """The limits in these files of our cgroup and those around it. Version 2 has no controller."""
    try:
        groups = [line.split(":", 2) for line in _OWN.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in groups:
        if controller in controllers.split(","):
            inner = Path(path.lstrip("/"))
            for folder in (_ROOT / controller / part for part in (inner, *inner.parents)):
                with contextlib.suppress(OSError, ValueError):  # there is none, or it is "max"
                    found = [int(x) for file in files for x in (folder / file).read_text().split()]
                    if min(found) > 0:
                        yield found
