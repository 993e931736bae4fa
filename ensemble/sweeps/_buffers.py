"""A run whose delays outreach its buffer is made again with a larger one."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ..backends import Dual, Hardware, Member, rows, run_all
from ..integration import SLOTS, Status


def run_with_room(
    member: Callable[[int], Member], jobs: Any, hardware: Hardware, sizes: Sequence[int] = SLOTS
) -> Any:
    """`run_all`, for the `member` with so many slots in its buffer, trying each of `sizes`."""
    outcomes = run_all(member(sizes[0]), jobs, hardware)
    status = (outcomes.primal if isinstance(outcomes, Dual) else outcomes).status
    again = np.flatnonzero(status == Status.OVERFLOWED)
    if len(again) and len(sizes) > 1:
        better = run_with_room(member, rows(jobs, again), hardware, sizes[1:])
        for old, new in zip(*map(jax.tree.leaves, (outcomes, better)), strict=True):
            old[again] = new
    return outcomes
