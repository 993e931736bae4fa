"""Trajectories, solved ever more finely until two runs agree."""

from typing import NamedTuple

import numpy as np

from ..backends import Hardware, Signature
from ..definition import InputError, Model, traits
from ..integration import (
    MAX_SLOTS,
    MAX_STEPS,
    SLOTS,
    Simulation,
    Status,
    TrajectoryJob,
    padded_rows,
)
from ..measurement import PROMISES
from ._accuracy import MOST_SPLITS, margin
from ._buffers import run_with_room
from ._workers import Workers

_DIFFRAX_STEPS = 2**20


class Checked(NamedTuple):
    """Every array has a row for each member."""

    outputs: np.ndarray  # (member, time, output)
    reliable: np.ndarray  # how many of the times
    step: np.ndarray  # of the fixed solver
    backend: str | None


def checked_runs(
    model: Model,
    params: np.ndarray,
    times: np.ndarray,
    solver: str,
    step: float | None,
    hardware: Hardware,
) -> Checked:
    """A `step` is used as it is, and checked against half of it."""
    allowed, own = PROMISES[params.dtype.name].trajectory, solver in ("auto", "fixed")
    rows = padded_rows(times.astype(params.dtype)[None, :, None])

    def member(model: Model, slots: int) -> Simulation:
        return Simulation(model, solver, slots, given=step is not None)

    def jobs(which: np.ndarray, splits: int) -> TrajectoryJob:
        each = np.ones(len(which), np.int32)
        return TrajectoryJob(
            *(params[which], np.full(len(which), step or np.inf, params.dtype), splits * each),
            *((2 * MAX_STEPS if own else _DIFFRAX_STEPS) * each, len(times) * each),
            rows=np.broadcast_to(rows, (len(which), *rows.shape[1:])),
        )

    def run(which: np.ndarray, splits: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sizes = (*SLOTS, MAX_SLOTS)
        found = run_with_room(member, model, jobs(which, splits), Workers(hardware), sizes=sizes)
        if splits <= 2 and (found.status == Status.OVERFLOWED).any():
            raise InputError(f"A delay may span {MAX_SLOTS // 2:,} steps, and here it spans more.")
        spent = (found.reached < len(times)) & (found.status != Status.LOST)
        return found.at_times(len(times)), found.step, spent

    which, splits = np.arange(len(params)), 2
    if own:
        hardware = hardware.chosen_for(Signature.of(member(model, SLOTS[0]), jobs(which, 1)))
    else:
        hardware = Hardware("vmap")
    (coarse, coarse_step, _), (fine, fine_step, spent) = run(which, 1), run(which, 2)
    if step:
        reliable = _agree_until(model, coarse, fine, allowed / 2)
        return Checked(coarse, reliable, coarse_step, hardware.backend)
    allowed *= margin(model)
    best = Checked(
        fine.copy(), _agree_until(model, coarse, fine, allowed), fine_step, hardware.backend
    )
    stalled = np.zeros(len(params), int)
    while (splits := 2 * splits) <= MOST_SPLITS[solver, params.dtype.name]:
        unsure = (best.reliable[which] < len(times)) & (stalled[which] < 6) & ~spent
        if not unsure.any():
            break
        which, coarse = which[unsure], fine[unsure]
        fine, fine_step, spent = run(which, splits)
        reliable = _agree_until(model, coarse, fine, allowed)
        # In chaos, once rounding dominates, a finer step gains nothing.
        gains = (reliable > best.reliable[which]) | ~np.isfinite(fine).all(axis=(1, 2))
        stalled[which] = np.where(gains, 0, stalled[which] + 1)
        better = (reliable >= best.reliable[which]) & ~spent
        for kept, new in zip(best, (fine, reliable, fine_step), strict=False):
            kept[which[better]] = new[better]  # type: ignore[index]
    return best


def _agree_until(model: Model, run: np.ndarray, finer: np.ndarray, allowed: float) -> np.ndarray:
    """How many times agree from the start. A signed output is judged against its size nearby."""
    size = np.abs(np.where(np.isfinite(finer), finer, 0))
    padded = np.pad(size, ((0, 0), (1, 1), (0, 0)), "edge")
    nearby = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), size)
    nearby = np.maximum(nearby, 1e-3 * np.maximum.accumulate(size, axis=1))
    scale = np.where(traits(model).positive, size, nearby)
    with np.errstate(invalid="ignore"):
        agree = np.abs(run - finer) <= allowed * scale + 1e10 * np.finfo(run.dtype).tiny
    return np.logical_and.accumulate(agree.all(axis=2), axis=1).sum(axis=1)
