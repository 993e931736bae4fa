"""Runs of a random model: pilots that choose each member's step, and then its replicates."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends import Member, joined, put, rows
from ..definition import InputError, Model, whole_number
from ..integration import MAX_SLOTS, SLOTS, Status, Trajectory, TrajectoryJob
from ..measurement import criteria
from ._accuracy import MOST_SPLITS
from ._buffers import run_with_room
from ._causes import Cause, Fault, broken
from ._workers import Workers

MAX_REPLICATES = 10**6
BIAS = 0.03  # of its spread over replicates, by which a statistic may move as the step is halved
_CLOSEST, _MOST_SPLITS, _MOST_RETRIES = 2**6, 2**9, 4
_NUMBERS = 2**21  # in the jobs that run at a time


def checked_draws(model: Model, replicates: Any, seed: Any) -> tuple[int | None, int]:
    if replicates is not None and not model.random:
        raise InputError(f"{model.name} is not random, so its replicates would all be the same.")
    if replicates is not None and whole_number("replicates", replicates, 1) > MAX_REPLICATES:
        raise InputError(f"There may be {MAX_REPLICATES:,} replicates, not {replicates:,}.")
    if whole_number("seed", seed, 0) >= 2**64:
        raise InputError("The seed must be below 2**64.")
    return replicates and int(replicates), int(seed)


def identities(seed: int, members: np.ndarray) -> np.ndarray:
    """`TrajectoryJob.identity`, for the first replicate of each."""
    words = (seed & (2**32 - 1), (seed >> 32) ^ (members >> 32), members & (2**32 - 1), 0)
    return np.column_stack(np.broadcast_arrays(*words)).astype(np.uint32)


class Ran(NamedTuple):
    """Every array has a row for each run."""

    values: np.ndarray
    whole: np.ndarray  # it reached its end
    last: Trajectory  # without its outputs

    @property
    def smooth(self) -> np.ndarray:
        """Whole, and with no step that was too coarse for it."""
        roughest = self.last.ending.roughest
        return self.whole & (roughest is None or roughest <= criteria(float, "fixed").coarse)


class Replicates:
    """Of the members with these `jobs`. `digest` turns the outcomes of some jobs into values."""

    def __init__(
        self,
        model: Model,
        member: Callable[[Model, int], Member],
        jobs: TrajectoryJob,
        digest: Callable[[Trajectory, TrajectoryJob], np.ndarray],
        workers: Workers,
    ) -> None:
        self._model, self._member, self._jobs = model, member, jobs
        self._digest, self._workers = digest, workers
        self.splits, self.steps = np.ones_like(jobs.splits), np.zeros(len(jobs.splits))

    def choose_steps(
        self,
        pilots: int,
        compare: Callable[..., Any],
        *,
        once: bool = False,
        skip: Any = False,
    ) -> np.ndarray:
        """Halve each member's step until that changes nothing. Returns those where it always did.

        `compare` takes the values of two runs, (member, pilot, ...). It tells whether they agree
        within chance, and that chance over the most that it may be. The pilots are the first
        replicates, however many are wanted, so that no replicate depends on their number.
        `splits` ends at the finer of the last two runs. A given step is checked only `once`.
        """
        which = np.flatnonzero(~np.broadcast_to(skip | self._model.discrete, self.splits.shape))
        most = 2 if once else _MOST_SPLITS if self._model.noise else MOST_SPLITS["auto", "float64"]

        def piloted() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            members = which.repeat(pilots)
            ran = self._run(
                members, np.resize(np.arange(pilots), len(members)), self.splits[members]
            )
            whole, smooth = (x.reshape(-1, pilots).mean(axis=1) for x in (ran.whole, ran.smooth))
            return ran.values.reshape(-1, pilots, *ran.values.shape[1:]), whole, smooth

        if not len(which):
            return which
        coarse, before = piloted(), np.full(len(which), 0 if once else np.inf)
        while len(which) and self.splits[which[0]] < most:
            self.splits[which] *= 2
            fine = piloted()
            with np.errstate(all="ignore"):
                alike, doubt = compare(coarse[0], fine[0])
            # Pilots that a finer step brings no closer, as in chaos, can tell no more than this.
            alike &= (doubt <= 1) | (doubt > 0.85 * before) | (self.splits[which] >= _CLOSEST)
            # What breaks at ever finer steps is the model's doing.
            broke = (fine[1] <= coarse[1]) & (self.splits[which] >= 16)
            unsure = ~(alike & (fine[2] >= 0.75 * np.where(broke, fine[1], 1)))
            unsure &= ~(broke & (fine[1] == 0))
            which, coarse, before = rows((which, fine, doubt), unsure)
        return which

    def all(self, count: int, retry: bool = True) -> Ran:
        """So many of each member. One that is too rough for its member's step gets a finer one."""
        members = np.arange(len(self.splits)).repeat(count)
        replicates, splits = np.resize(np.arange(count), len(members)), self.splits[members]
        ran = self._run(members, replicates, splits)
        for _ in range(_MOST_RETRIES if retry and self._model.noise else 0):
            if len(again := np.flatnonzero(~ran.smooth)):
                splits[again] *= 2
                put(ran, again, self._run(members[again], replicates[again], splits[again]))
        return ran

    def cause(self, ran: Ran, run: int, member: int) -> Cause:
        """Why that run is not whole."""
        last = rows(ran.last, run)
        if last.status == Status.SOUND:
            return Cause(Fault.SHORT_STEPS, f"the steps run out at time {last.ending.time:.6g}")
        return broken(self._model, self._jobs.params[member], last.status, last.ending)

    def _run(self, members: np.ndarray, replicates: np.ndarray, splits: np.ndarray) -> Ran:
        each = max(self._jobs.rows.shape[1], 128) * len(self._model.outputs)
        blocks, parts = math.ceil(len(members) * each / _NUMBERS), []
        for block in np.array_split(np.arange(len(members)), min(blocks, len(members))):
            jobs = rows(self._jobs, members[block])._replace(splits=splits[block])
            if jobs.identity is None:  # a finer run needs more
                jobs.steps[:] = np.minimum(jobs.steps * (jobs.splits / 2), 2**30)
            else:
                jobs.identity[:, 3] = replicates[block]
            # Lanes of one width, whatever the number of runs, round alike.
            sizes: Any = {"sizes": (*SLOTS, MAX_SLOTS), "among": 2**12}
            found = run_with_room(self._member, self._model, jobs, self._workers, **sizes)
            whole = found.reached >= jobs.count
            parts.append(Ran(self._digest(found, jobs), whole, found._replace(outputs=None)))
            np.add.at(self.steps, members[block], found.ending.time / found.step)
        return joined(*parts)


def mean_of(values: np.ndarray, axis: Any) -> np.ndarray:
    """Of those that are finite, or 0. The axis is kept."""
    known = np.isfinite(values)
    total = np.where(known, values, 0).sum(axis=axis, keepdims=True)
    return total / np.maximum(known.sum(axis=axis, keepdims=True), 1)


def spread_of(values: np.ndarray, axis: Any) -> np.ndarray:
    return np.sqrt(mean_of((values - mean_of(values, axis)) ** 2, axis))


def shift_and_doubt(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of their mean over the pilots, which are the second axis, and its standard error."""
    others = np.maximum(np.isfinite(changes).sum(axis=1) - 1, 1)
    return np.abs(mean_of(changes, 1))[:, 0], spread_of(changes, 1)[:, 0] / np.sqrt(others)
