"""Runs each member at ever finer steps, until two runs in a row agree."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..backends._block import Jobs, Outcomes
from ..backends._devices import block_sizes, devices_for
from ..backends._pool import Pool, suitable
from ..definition._model import Model
from ..integration._pace import guess_step
from ..measurement._criteria import criteria
from ..measurement._lyapunov import exponents
from ..measurement._measure import probe_names
from ..measurement._record import STAGE
from ..measurement._regime import Regime
from ._accuracy import excess, margin, without_unplaced

MAX_REFINEMENT = 2**13  # of a member's first step
MAX_STEPS = 2**20  # in one run, unless the caller gives a duration
MAX_STEPS_UNTIL = 2**26


@dataclasses.dataclass(frozen=True)
class Settings:
    """How members are run: the longest `step` that may be reported, and the limit of a run."""

    precision: str = "float64"
    step: float | None = None
    until: float | None = None
    max_steps: int = MAX_STEPS
    solver: str = "fixed"
    lyapunov: bool = False


class Results(NamedTuple):
    """Members that are done with, one in each column."""

    member: np.ndarray
    probes: np.ndarray
    step: np.ndarray  # of the run that is reported
    duration: np.ndarray
    steps: np.ndarray  # taken in all of the member's runs
    peaks: np.ndarray  # that the run reached
    lyapunov: np.ndarray


# Gives at most so many members, as their numbers and parameters; none once it has run out.
Source = Callable[[int], tuple[np.ndarray, np.ndarray]]


class Ladder:
    """One thread's members. Each holds a *ticket*: its column in this object's tables."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        report: Callable[[Results], None],
        devices: tuple[Any, ...] = (),
    ) -> None:
        """`report` is called often, at times with no members."""
        self._model, self._settings, self._report = model, settings, report
        self._dtype = dtype = np.dtype(settings.precision)
        self._devices = devices or devices_for(None)
        self._intake = block_sizes(self._devices[0].platform).queue * len(self._devices) // 2
        tickets = 16 * self._intake
        self._pools: dict[tuple[bool, int], Pool] = {}
        self._free = np.arange(tickets, dtype=np.int32)
        self._member, self._steps = np.zeros((2, tickets), np.int64)
        self._params = np.zeros((len(model.params), tickets), dtype)
        self._step, self._finest, self._mismatch = np.ones((3, tickets), dtype)
        self._jitter = np.zeros((2, tickets), dtype)
        self._splits = np.ones(tickets, np.int32)
        self._probes = np.zeros((len(probe_names(model)), tickets), dtype)

    def run(self, source: Source) -> None:
        """Measure every member of `source`."""
        more = True
        with jax.enable_x64(self._dtype == np.float64):
            while True:
                pools = [pool for pool in self._pools.values() if len(pool.waiting) + pool.running]
                pool = max(pools, key=lambda p: (len(p.waiting), p.running), default=None)
                if more and len(self._free) and (pool is None or len(pool.waiting) < self._intake):
                    members, params = source(min(len(self._free), self._intake))
                    if more := len(members) > 0:
                        self._admit(members, params)
                elif pool is None:
                    return
                else:
                    self._compare(pool.work(self._jobs))

    def _admit(self, members: np.ndarray, params: np.ndarray) -> None:
        tickets, self._free = np.split(self._free, [len(members)])
        self._member[tickets], self._params[:, tickets] = members, params
        self._steps[tickets], self._splits[tickets], self._probes[:, tickets] = 0, 1, np.nan
        step = guess_step(self._model, self._params[:, tickets])
        if self._settings.step:  # the first run only checks the second
            step = np.minimum(step, 2 * self._settings.step)
        if self._settings.until:  # even a short run needs a few stages to be judged
            step = np.minimum(step, self._settings.until / (8 * STAGE))
        self._step[tickets], self._finest[tickets] = step, step / MAX_REFINEMENT
        self._enqueue(tickets)

    def _enqueue(self, tickets: np.ndarray) -> None:
        """Hand each ticket to the pool that suits it, or give the member up."""
        step, splits = self._step[tickets], self._splits[tickets]
        aligned, used = suitable(self._model, self._params[:, tickets], step, splits)
        possible = (used > 0) & (step / splits >= self._finest[tickets])
        for key in set(zip(aligned[possible].tolist(), used[possible].tolist(), strict=True)):
            if key not in self._pools:
                self._pools[key] = Pool(self._model, self._dtype, *key, self._devices)
            mine = tickets[possible & (aligned == key[0]) & (used == key[1])]
            self._pools[key].waiting = np.concatenate([self._pools[key].waiting, mine])
        if len(lost := tickets[~possible]):
            self._probes[:, lost] = np.nan
            self._probes[0, lost] = Regime.FAILED
            self._release(lost, *np.full((3, len(lost)), np.nan))

    def _jobs(self, tickets: np.ndarray) -> Jobs:
        until, size = self._settings.until, len(tickets)
        return Jobs(
            *(tickets, self._params[:, tickets], self._step[tickets], self._splits[tickets]),
            until=np.full(size, until or np.inf, self._dtype),
            stages=np.full(size, math.ceil(self._settings.max_steps / STAGE), np.int32),
            # The exponent is measured over a multiple of the time that it takes to settle.
            shortcut=np.full(size, not self._settings.lyapunov),
        )

    def _compare(self, new: Outcomes) -> None:
        """Release the members whose new run confirms their last, and refine the rest."""
        tickets = new.ticket
        old, shared = without_unplaced(self._model, self._probes[:, tickets], new.probes)
        confirmed = self._confirms(old, new._replace(probes=shared))
        new = new._replace(probes=np.where(confirmed, shared, new.probes))
        self._probes[:, tickets], self._mismatch[tickets] = new.probes, new.mismatch
        self._jitter[:, tickets] = new.jitter
        self._steps[tickets] += new.stages.astype(np.int64) * STAGE
        self._release(
            tickets[confirmed], new.step[confirmed], new.time[confirmed], new.peaks[confirmed]
        )

        # A run that was cut short as too rough checks nothing, so aim straight at one that is not.
        limit = criteria(self._dtype).rough
        with np.errstate(all="ignore"):
            factor = np.clip(np.nan_to_num((0.45 * limit / new.roughness) ** 0.5), 0.25, 0.7)
        aim = new.coarse & ~(new.roughness <= limit)
        self._step[tickets[aim]] = (new.step * self._splits[tickets] * factor)[aim]
        self._splits[tickets[~aim]] *= 2
        self._enqueue(tickets[~confirmed])

    def _confirms(self, old: np.ndarray, new: Outcomes) -> np.ndarray:
        regime = new.probes[0]
        same = regime == old[0]
        return np.select(
            [regime == Regime.FAILED, regime == Regime.UNSETTLED, new.irregular],
            [
                same & ~new.coarse,
                # A finer step would only reach the limit on steps sooner.
                same | (new.time < (self._settings.until or np.inf)),
                # Scatter that shrinks with the step is the method's, not the model's.
                same & ((new.mismatch > 1e-2) | (new.mismatch > self._mismatch[new.ticket] / 3)),
            ],
            (
                excess(self._model, old, new.probes, self._jitter[:, new.ticket])
                <= margin(self._model)
            )
            & (excess(self._model, new.probes, new.probes, new.jitter) <= 1),
        )

    def _release(
        self, tickets: np.ndarray, step: np.ndarray, duration: np.ndarray, peaks: np.ndarray
    ) -> None:
        probes, lyapunov = self._probes[:, tickets], np.full(len(tickets), np.nan)
        if self._settings.lyapunov:
            trusted = np.where(probes[0] < Regime.UNSETTLED, duration, np.nan)
            lyapunov = exponents(self._model, self._params[:, tickets], step, trusted)
        members, steps = self._member[tickets], self._steps[tickets]
        self._report(Results(members, probes, step, duration, steps, peaks, lyapunov))
        self._free = np.concatenate([self._free, tickets])
