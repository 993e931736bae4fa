"""A run whose delays outreach its buffer is made again with a larger one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..backends import Dual, Member, put, rows, run_all
from ..definition import Model
from ..integration import SLOTS, Status
from ._cluster import run_all_on_cluster
from ._workers import Workers


def run_with_room(
    member: Callable[[Model, int], Member],
    model: Model,
    jobs: Any,
    workers: Workers,
    *,
    sizes: Sequence[int] = SLOTS,
    among: int | None = None,
) -> Any:
    """`run_all`, for the `member` with so many slots in its buffer, trying each of `sizes`."""
    work = (member(model, sizes[0]), jobs, workers.hardware, among)
    client = workers.client
    outcomes = run_all(*work) if client is None else run_all_on_cluster(client, *work)
    status = (outcomes.primal if isinstance(outcomes, Dual) else outcomes).status
    again = np.flatnonzero(status == Status.OVERFLOWED)
    if len(again) and len(sizes) > 1:
        better = run_with_room(
            member, model, rows(jobs, again), workers, sizes=sizes[1:], among=among
        )
        put(outcomes, again, better)
    return outcomes
