"""Trajectories, solved ever more finely until two runs agree."""

from typing import NamedTuple

import numpy as np

from ..backends import Hardware, Signature, joined, put, rows
from ..definition import InputError, Model, as_written, traits
from ..integration import (
    MAX_SLOTS,
    MAX_STEPS,
    SLOTS,
    Simulation,
    Status,
    Trajectory,
    TrajectoryJob,
    padded_rows,
)
from ..measurement import PROMISES
from ._accuracy import MOST_SPLITS, margin
from ._buffers import run_with_room
from ._causes import Cause, Fault, are_stiff, broken, may_have_broken_a_trait, out_of_steps
from ._settings import DIFFRAX_FALLBACK
from ._workers import Workers

_DIFFRAX_STEPS = 2**20
_PATIENCE = 2**22  # explicit steps, after which a stiff member moves to the implicit solver


class Checked(NamedTuple):
    """Every array has a row for each member."""

    outputs: np.ndarray  # (member, time, output)
    reliable: np.ndarray  # how many of the times
    step: np.ndarray  # of the fixed solver
    cause: np.ndarray  # a `Cause` where a run broke or ran out of steps, or else None
    moved: np.ndarray  # to the implicit solver
    backend: str | None


class Runs:
    """The runs of some members to the same `times`. A `step` is used as it is."""

    def __init__(
        self,
        model: Model,
        params: np.ndarray,
        times: np.ndarray,
        solver: str,
        step: float | None,
        hardware: Hardware,
    ) -> None:
        self._model, self._params, self._times = model, params, times
        self._solver, self._step, self._own = solver, step, solver in ("auto", "fixed")
        one = Signature.of(self._member(model, SLOTS[0]), self._jobs(np.arange(1), 1, 1))
        self._hardware = (
            hardware.chosen_for(one) if self._own else hardware.without_kernel(DIFFRAX_FALLBACK)
        )

    def checked(self, too_long: InputError | None = None) -> Checked:
        """A member that may have broken one of the model's traits runs again without them."""
        found = self._solved(too_long)
        again = np.flatnonzero(may_have_broken_a_trait(self._model, found.cause))
        if len(again):
            model, params = as_written(self._model), self._params[again]
            runs = Runs(model, params, self._times, self._solver, self._step, self._hardware)
            put(found[:-1], again, runs.checked(too_long)[:-1])
        return found

    def _solved(self, too_long: InputError | None) -> Checked:
        """Under "auto", stiff members move to the implicit solver. If `too_long`, all must."""
        everyone = np.arange(len(self._params))
        if self._solver != "auto":
            return self._refined(everyone, self._run(everyone, 1))
        first = self._run(
            everyone, 1, _PATIENCE // 16 if too_long else _PATIENCE + len(self._times)
        )
        slow = np.flatnonzero(self._spent(first))
        stiff = slow[are_stiff(self._model, *rows((self._params, first.ending), slow))]
        if len(again := np.setdiff1d(slow, stiff)):
            if too_long:
                raise too_long
            put(first, again, self._run(again, 1))
        rest = np.setdiff1d(everyone, stiff)
        if not len(stiff):
            return self._refined(rest, first)
        params = self._params[stiff].astype(float)
        moved = Runs(self._model, params, self._times, "implicit", None, self._hardware).checked()
        moved = moved._replace(outputs=moved.outputs.astype(self._params.dtype), moved=~moved.moved)
        if not len(rest):
            return moved
        both = joined(self._refined(rest, rows(first, rest))[:-1], moved[:-1])
        return Checked._make(
            [*rows(both, np.argsort(np.append(rest, stiff))), self._hardware.backend]
        )

    def _refined(self, members: np.ndarray, first: Trajectory) -> Checked:
        """Run these members ever more finely, until two runs agree."""
        model, count, dtype = self._model, len(self._times), self._params.dtype.name
        allowed, which, splits = PROMISES[dtype].trajectory, np.arange(len(members)), 2
        run = first if model.discrete else self._run(members, splits)
        if any((x.status == Status.OVERFLOWED).any() for x in (first, run)):
            raise InputError(f"A delay may span {MAX_SLOTS // 2:,} steps, and here it spans more.")
        coarse, fine = first.at_times(count), run.at_times(count)
        others = (self._causes(members, run), np.zeros(len(members), bool), self._hardware.backend)
        if self._step:
            return Checked(
                coarse, _agree_until(model, coarse, run, count, allowed / 2), first.step, *others
            )
        allowed *= margin(model)
        best = Checked(
            fine.copy(), _agree_until(model, coarse, run, count, allowed), run.step, *others
        )
        stalled = np.zeros(len(members), int)
        while (splits := 2 * splits) <= MOST_SPLITS[self._solver, dtype]:
            unsure = (best.reliable[which] < count) & (stalled[which] < 6) & ~self._spent(run)
            if not unsure.any():
                break
            which, coarse = which[unsure], fine[unsure]
            run = self._run(members[which], splits)
            fine = run.at_times(count)
            reliable = _agree_until(model, coarse, run, count, allowed)
            # In chaos, once rounding dominates, a finer step gains nothing.
            gains = (reliable > best.reliable[which]) | (run.reached < count)
            stalled[which] = np.where(gains, 0, stalled[which] + 1)
            better = (reliable >= best.reliable[which]) & ~self._spent(run)
            new = (fine, reliable, run.step, self._causes(members[which], run))
            put(best[:4], which[better], rows(new, better))
        return best

    def _causes(self, members: np.ndarray, run: Trajectory) -> np.ndarray:
        causes, spent = np.full(len(members), None), self._spent(run)
        for i in np.flatnonzero(run.reached < len(self._times)):
            params, ending = self._params[members[i]], rows(run.ending, i)
            if not spent[i]:
                causes[i] = broken(self._model, params, run.status[i], ending)
            elif self._solver != "implicit" and are_stiff(
                self._model, *rows((params, ending), None)
            ):
                causes[i] = Cause(Fault.STIFF, f"it is too stiff for the solver {self._solver}")
            else:
                causes[i] = out_of_steps(self._model, ending, run.step[i])
        return causes

    def _spent(self, run: Trajectory) -> np.ndarray:
        return (run.reached < len(self._times)) & np.isin(
            run.status, [Status.SOUND, Status.OVERFLOWED]
        )

    def _member(self, model: Model, slots: int) -> Simulation:
        return Simulation(model, self._solver, slots, given=self._step is not None)

    def _jobs(self, which: np.ndarray, splits: int, steps: int) -> TrajectoryJob:
        each, dtype = np.ones(len(which), np.int32), self._params.dtype
        longest = self._step or self._times[-1] or np.inf
        table = padded_rows(self._times.astype(dtype)[None, :, None])
        return TrajectoryJob(
            params=self._params[which],
            longest=np.full(len(which), longest, dtype),
            splits=splits * each,
            steps=steps * each,
            count=len(self._times) * each,
            rows=np.broadcast_to(table, (len(which), *table.shape[1:])),
        )

    def _run(self, which: np.ndarray, splits: int, steps: int | None = None) -> Trajectory:
        jobs = self._jobs(which, splits, steps or (2 * MAX_STEPS if self._own else _DIFFRAX_STEPS))
        workers, sizes = Workers(self._hardware), (*SLOTS, MAX_SLOTS)
        return run_with_room(self._member, self._model, jobs, workers, sizes=sizes)


def _agree_until(
    model: Model, run: np.ndarray, check: Trajectory, count: int, allowed: float
) -> np.ndarray:
    """How many times agree from the start. What can reach 0 is judged by its size nearby."""
    finer, drained = check.at_times(count), check.ending.drained
    has_drained = np.pad(drained > 0, ((0, 0), (0, finer.shape[2] - drained.shape[1])))
    size = np.abs(np.where(np.isfinite(finer), finer, 0))
    padded = np.pad(size, ((0, 0), (1, 1), (0, 0)), "edge")
    nearby = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), size)
    nearby = np.maximum(nearby, 1e-3 * np.maximum.accumulate(size, axis=1))
    scale = np.where(traits(model).positive & ~has_drained[:, None], size, nearby)
    with np.errstate(invalid="ignore"):
        agree = np.abs(run - finer) <= allowed * scale + 1e10 * np.finfo(run.dtype).tiny
    return np.logical_and.accumulate(agree.all(axis=2), axis=1).sum(axis=1)
