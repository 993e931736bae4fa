"""Runs each member ever more finely, until two runs in a row agree."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..backends import Hardware, Pool, put, rows
from ..definition import Model, as_rows, as_written, table_ends
from ..integration import SLOTS, Resolution, Status
from ..measurement import (
    STAGE,
    Exponent,
    Job,
    Lyapunov,
    LyapunovJob,
    Measurement,
    Outcome,
    Regime,
    criteria,
)
from ._accuracy import MOST_SPLITS, excess, margin, without_unplaced
from ._causes import Fault, causes_of, may_have_broken_a_trait
from ._settings import Settings, backend_for

_IMPLICIT_STEPS = 2**17  # for a member that has moved to that solver, whose steps are slow
_INTAKE = 512  # members that a thread takes at a time, at least


class Results(NamedTuple):
    """Members that are done with. Every array has a row for each."""

    member: np.ndarray
    probes: Any
    step: np.ndarray  # the mean of the run that is reported
    duration: np.ndarray
    steps: np.ndarray  # tried in all of the member's runs
    lyapunov: np.ndarray
    cause: np.ndarray  # a `Cause` if it failed or is unsettled, or else None
    moved: np.ndarray  # to the implicit solver
    more: dict[str, np.ndarray]  # further variables, and any that take the place of `probes`


# Gives at most so many members, as their numbers and parameters; none once it has run out.
Source = Callable[[int], tuple[np.ndarray, np.ndarray]]


class _Open(NamedTuple):
    """A thread's tables of the members that it is working on. Each has a row until it is done."""

    member: np.ndarray
    job: Job  # of its current run
    size: np.ndarray  # of its buffer, as a place in SLOTS
    refinement: np.ndarray  # by which its first step has been divided
    steps: np.ndarray
    last: Outcome  # of its latest run that was not cut short


class Checker:
    """One thread's share of a sweep of so many `members`."""

    def __init__(self, model: Model, settings: Settings, hardware: Hardware, members: int) -> None:
        self._model, self._settings, self._hardware = model, settings, hardware
        self._members = members if settings.solver in ("auto", "fixed") else 1
        self._pools: dict[tuple[type, int], Pool] = {}
        # The implicit solver's steps are too short for the smallest buffer, and slow to compile.
        self._first_size = int(settings.solver == "implicit")
        job = settings.first_jobs(model, as_rows(model.defaults))
        pool = self._pool(Measurement, self._first_size, job)
        self._intake = min(max(_INTAKE, 2 * pool.width), members)
        self._free = np.arange(16 * self._intake, dtype=np.int32)
        whole = np.zeros(1, np.int64)
        one = _Open(whole, job, whole, np.zeros(1), whole, pool.blank_outcome())
        self._open = rows(one, 0 * self._free)

    def run(self, source: Source) -> Iterator[Results]:
        """Measure every member of `source`. Yields often, at times with no members."""
        more = True
        while True:
            busy = {key: pool for key, pool in self._pools.items() if pool.pending}
            key = max(busy, key=lambda key: busy[key].pending, default=None)
            if more and len(self._free) and (key is None or busy[key].waiting < self._intake):
                members, params = source(min(len(self._free), self._intake))
                if more := len(members) > 0:
                    self._admit(members, params)
            elif key is None:
                return
            else:
                handle: Any = self._compare if key[0] is Measurement else self._add_exponents
                yield from self._explained(*handle(*busy[key].work()))

    def _admit(self, members: np.ndarray, params: np.ndarray) -> None:
        new, self._free = np.split(self._free, [len(members)])
        table = self._open
        put(table.job, new, self._settings.first_jobs(self._model, params))
        table.member[new], table.size[new], table.refinement[new] = members, self._first_size, 1
        table.steps[new], table.last.probes[new] = 0, np.nan
        self._submit(Measurement, new)

    def _submit(self, kind: type, which: np.ndarray) -> None:
        table = self._open
        for size in np.unique(table.size[which]).tolist():
            some = which[table.size[which] == size]
            job = jobs = rows(table.job, some)
            if kind is Lyapunov:  # always in double precision
                last = rows(table.last, some)
                params, step, time = (
                    x.astype(float) for x in (job.params, last.usual_step, last.time)
                )
                jobs = LyapunovJob(
                    params,
                    Resolution(step, step, job.splits),
                    time,
                    last.steps,
                    table_ends(self._model, params),
                )
            self._pool(kind, size, jobs).submit(some, jobs)

    def _pool(self, kind: type, size: int, jobs: Any) -> Pool:
        if (kind, size) not in self._pools:
            model, settings, slots = self._model, self._settings, SLOTS[size]
            member: Any = settings.member(model, slots)
            if kind is Lyapunov:
                member = Lyapunov(model, settings.solver, slots)
            self._pools[kind, size] = Pool(member, jobs, self._hardware, self._members)
        return self._pools[kind, size]

    def _with_more_room(
        self, kind: type, which: np.ndarray, outcomes: Any
    ) -> tuple[np.ndarray, Any]:
        """Run again whatever a larger buffer may serve, and return the rest."""
        again = (outcomes.status == Status.OVERFLOWED) & (self._open.size[which] + 1 < len(SLOTS))
        if not again.any():
            return which, outcomes
        self._open.size[which[again]] += 1
        self._submit(kind, which[again])
        return rows((which, outcomes), ~again)

    def _compare(self, which: np.ndarray, new: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """Refine all but the members whose new run confirms their last, and return those."""
        table = self._open
        table.steps[which] += new.stages.astype(np.int64) * STAGE
        which, new = self._with_more_room(Measurement, which, new)
        confirmed = self._confirms(rows(table.last, which), new, table.job.until[which])
        # A run that was cut short checks nothing, but the one before it still can.
        put(table.last, *rows((which, new), confirmed | ~new.coarse))
        given_up = self._refine(which[~confirmed], rows(new, ~confirmed))
        table.last.probes[given_up], table.last.probes[given_up, 0] = np.nan, Regime.FAILED
        table.last.coarse[given_up] = True
        done = np.concatenate([which[confirmed], given_up])
        if self._settings.lyapunov:
            trusted = table.last.probes[done, 0] < Regime.UNSETTLED
            self._submit(Lyapunov, done[trusted])
            done = done[~trusted]
        return done, np.full(len(done), np.nan)

    def _confirms(self, old: Outcome, new: Outcome, until: np.ndarray) -> np.ndarray:
        model, regime, solver = self._model, new.probes[:, 0], self._settings.solver
        same, mendable = regime == old.probes[:, 0], new.coarse
        if model.discrete:  # which is exact
            return np.ones(len(regime), bool)
        if solver == "fixed":
            mendable = mendable | (new.status == Status.LOST)
        elif solver != "auto":  # diffrax's tolerance is far finer than the promise
            return ~mendable
        before = without_unplaced(model, old.probes, new.probes)
        return np.select(
            [regime == Regime.FAILED, regime == Regime.UNSETTLED, new.irregular],
            [
                (same & ~mendable) | (new.status == Status.OVERFLOWED),
                # A finer run would only reach the limit on steps sooner.
                same | (new.time < until),
                # Scatter that shrinks with the step is the method's, not the model's.
                same & ((new.mismatch > 1e-2) | (new.mismatch > old.mismatch / 3)),
            ],
            (excess(model, before, new.probes, old.jitter) <= margin(model))
            & (excess(model, new.probes, new.probes, new.jitter) <= 1),
        )

    def _refine(self, which: np.ndarray, last: Outcome) -> np.ndarray:
        """Run these members again, more finely. Returns those that cannot be."""
        job, settings = self._open.job, self._settings
        # A run that was cut short as too coarse checks nothing, so aim straight at one that is not.
        limit = criteria(last.error.dtype, settings.solver).coarse
        aim = last.error > limit
        factor = np.clip((0.45 * limit / last.error[aim]) ** 0.5, 0.25, 0.7)
        job.longest[which[aim]] = last.usual_step[aim] * factor
        job.splits[which[~aim]] *= 2
        self._open.refinement[which[aim]] /= factor
        self._open.refinement[which[~aim]] *= 2
        possible = self._open.refinement[which] <= MOST_SPLITS[settings.solver, settings.precision]
        self._submit(Measurement, which[possible])
        return which[~possible]

    def _add_exponents(self, which: np.ndarray, found: Exponent) -> tuple[np.ndarray, np.ndarray]:
        which, found = self._with_more_room(Lyapunov, which, found)
        return which, found.value

    def _explained(self, which: np.ndarray, lyapunov: np.ndarray) -> Iterator[Results]:
        """Release these members. Those that are stiff or broke a trait are first solved again."""
        table, settings = self._open, self._settings
        self._free = np.concatenate([self._free, which])
        last, causes = table.last, np.full(len(which), None)
        stiff = np.zeros(len(which), bool)
        if len(flagged := np.flatnonzero(last.probes[which, 0] >= Regime.UNSETTLED)):
            found = causes_of(self._model, settings, *rows((table.job, last), which[flagged]))
            causes[flagged] = found
            stiff[flagged] = [x.fault is Fault.STIFF and settings.solver == "auto" for x in found]
        time = np.where(last.probes[which, 0] == Regime.FAILED, np.nan, last.time[which])
        step = time / np.maximum(last.steps[which], 1)
        more = {}
        if settings.peaks:
            more["peaks"] = np.where(np.isnan(time)[:, None], np.nan, last.maxima[which])
        if self._model.extinct_below:
            first = last.ending.lost[which].min(axis=1) + 0 * time
            more["extinction_time"] = np.where(np.isfinite(first), first, np.nan)
        results = Results(
            *(table.member[which], last.probes[which], step, time + last.skipped[which]),
            *(table.steps[which], lyapunov, causes, stiff),
            more=more,
        )
        suspect = may_have_broken_a_trait(self._model, causes)
        if not (stiff | suspect).any():
            yield results
            return
        members, params = table.member[which], table.job.params[which]
        yield rows(results, ~stiff & ~suspect)
        if suspect.any():
            checker = Checker(as_written(self._model), settings, self._hardware, self._members)
            yield from checker.run(source_of(members[suspect], params[suspect]))
        if stiff.any():
            for solved in self._implicit().run(source_of(members[stiff], params[stiff])):
                yield solved._replace(moved=np.ones(len(solved.member), bool))

    def _implicit(self) -> "Checker":
        steps = self._settings.max_steps if self._settings.until else _IMPLICIT_STEPS
        settings = dataclasses.replace(
            self._settings, precision="float64", max_steps=steps, solver="implicit", lyapunov=False
        )
        return Checker(self._model, settings, backend_for(self._model, settings, self._hardware), 1)


def source_of(members: np.ndarray, params: np.ndarray) -> Source:
    taken = 0

    def source(most: int) -> tuple[np.ndarray, np.ndarray]:
        nonlocal taken
        part, taken = slice(taken, taken + most), taken + most
        return members[part], params[part]

    return source
