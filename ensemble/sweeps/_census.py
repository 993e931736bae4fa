"""Sweeps that count each member once a year, and measure the counts as a field series is."""

import dataclasses
import functools
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..backends import Hardware, joined, put, rows
from ..definition import AccuracyWarning, InputError, Model, schedule, table_ends
from ..integration import Trajectory, TrajectoryJob
from ..measurement import COUNTS, PROMISES, Census, Regime, probe_names
from ._causes import Cause, Fault
from ._census_probes import measured
from ._checking import Checker, Results, Source, source_of
from ._labels import census_names
from ._replicates import BIAS, Replicates, identities, mean_of, shift_and_doubt, spread_of
from ._settings import MAX_STEPS_UNTIL, Settings
from ._workers import Workers

_FEWEST_YEARS = 3
_YEARS = 3 * COUNTS // 2  # of a random run, by default. The first third of any is left out.
_PILOTS, _RUNS = 16, 4096  # for each member; and in a block of members


def checker_for(model: Model, settings: Settings, hardware: Hardware, members: int) -> Any:
    kind = Checker if settings.census is None else Censuses
    return kind(model, settings, hardware, members)


def checked_census(model: Model, settings: Settings, years: np.ndarray) -> Settings:
    """`years` includes the shortest and the longest of any member."""
    census = settings.census
    if (
        isinstance(census, bool)
        or not isinstance(census, numbers.Real)
        or not 0 <= census < years.min()
    ):
        raise InputError(
            f"A census is a time of year, from 0 to below {years.min():g}, not {census!r}. "
            "If time is in days, give the model year=365."
        )
    if model.discrete and (census % 1 or (years % 1).any()):
        raise InputError("A map is counted at whole times, so its census and `year` must be whole.")
    until = settings.until or (model.until if model.random else None) or np.inf
    if until < _FEWEST_YEARS * years.max() or np.inf > until > MAX_STEPS_UNTIL * years.min():
        raise InputError(
            f"A census needs a run of {_FEWEST_YEARS} to {MAX_STEPS_UNTIL:,} years, and "
            f"{until:g} is {until / years.max():.3g}. Change `until`, or the model's `year`."
        )
    return dataclasses.replace(settings, census=float(census))


def warn_of_missed_forcing(model: Model, settings: Settings, params: np.ndarray) -> None:
    """A random run has a fixed length and is counted once a year, so it waits for no event."""
    forcing, years = schedule(model, params), years_of(model, params)
    if (forcing.period > COUNTS / 2 * years).any():
        message = (
            f"The forcing of {model.name} repeats every {forcing.period.max():g}, but a random "
            f"model is measured by {COUNTS} counts, one in each `year` of {years.min():g}. Give "
            f"the model year={forcing.period.max():g}."
        )
    elif not (settings.until or model.until) and (forcing.last_change > _YEARS / 3 * years).any():
        message = (
            f"The equations of {model.name} still change at time {forcing.last_change.max():.4g}, "
            f"but a random model is measured from year {_YEARS // 3} to year {_YEARS}. Give an "
            "`until` that is at least three times as late as that change."
        )
    else:
        return
    warnings.warn(message, AccuracyWarning, stacklevel=4)


def years_of(model: Model, params: np.ndarray) -> np.ndarray:
    if isinstance(model.year, str):
        return params[:, list(model.params).index(model.year)]
    return np.full(len(params), float(model.year))


class Censuses:
    """As a `Checker`. A model that is not random is first run by one, until it has settled."""

    def __init__(self, model: Model, settings: Settings, hardware: Hardware, members: int) -> None:
        self._model, self._settings, self._hardware = model, settings, hardware
        self._members, self._names = members, (*probe_names(model), *census_names(model))

    def run(self, source: Source) -> Iterator[Results]:
        each = max(self._settings.replicates or 1, _PILOTS if self._model.noise else 1)
        measure = self._random if self._model.random else self._settled
        while len((block := source(max(_RUNS // each, 1)))[0]):
            yield measure(*block)

    def _random(self, members: np.ndarray, params: np.ndarray) -> Results:
        model, settings, count = self._model, self._settings, self._settings.replicates or 1
        until = settings.until or model.until or _YEARS * years_of(model, params)
        until = np.minimum(until, table_ends(model, params))
        values, causes, runs, step = self._counted(members, params, until, until / 3, count)
        values = values if settings.replicates else values[:, 0]
        more = dict(zip(self._names, np.moveaxis(values, -1, 0), strict=True))
        blank, none = np.full(len(members), np.nan), np.zeros(len(members), bool)
        return Results(members, None, step, until, runs, blank, causes, none, more)

    def _settled(self, members: np.ndarray, params: np.ndarray) -> Results:
        model, settings = self._model, dataclasses.replace(self._settings, census=None)
        checker = Checker(model, settings, self._hardware, self._members)
        found = joined(*checker.run(source_of(np.arange(len(members)), params)))
        found = rows(found, np.argsort(found.member))._replace(member=members)
        values = np.full((len(members), len(self._names)), np.nan)
        values[:, : found.probes.shape[1]], regime = found.probes, found.probes[:, 0]
        values[:, [x.endswith("_sd") for x in self._names]] = 0 * values[:, 3:4]  # if at rest
        if len(some := np.flatnonzero((regime != Regime.STEADY) & (regime != Regime.FAILED))):
            end = np.minimum(settings.until or np.inf, table_ends(model, params[some]))
            span = COUNTS * years_of(model, params[some])
            until = np.minimum(found.duration[some] + span, end)
            since = np.maximum(until - span, np.where(until < end, 0, until / 3))
            # No finer run would confirm one that is chaotic or unsettled.
            chaotic = np.isnan(values[some, 2]) & np.isfinite(values[some, 1])
            steps = np.minimum(8 * until / found.step[some] + 1e4, MAX_STEPS_UNTIL)
            new, causes, *_ = self._counted(
                members[some],
                params[some],
                until,
                since,
                1,
                chaotic | (regime[some] == Regime.UNSETTLED),
                steps,
            )
            new, failed = new[:, 0], causes.astype(bool)
            # What the census cannot tell stays as it was measured in continuous time.
            own = [
                i
                for i, x in enumerate(self._names)
                if x in ("regime", "repeat") or x.endswith("_rate")
            ]
            new[:, own] = np.where(failed[:, None], new[:, own], values[some][:, own])
            values[some] = _with_dying(self._names, new, values[some])
            put(found.cause, some[failed], causes[failed])
        return found._replace(more=dict(zip(self._names, values.T, strict=True)) | found.more)

    def _counted(
        self,
        members: np.ndarray,
        params: np.ndarray,
        until: np.ndarray,
        since: np.ndarray,
        count: int,
        unchecked: Any = False,
        steps: Any = MAX_STEPS_UNTIL,
    ) -> tuple[np.ndarray, ...]:
        """The probes (member, replicate, name), and each member's cause, steps and step."""
        model, settings, real = self._model, self._settings, np.dtype(self._settings.precision)
        years, each = years_of(model, params), np.ones(len(members), np.int32)
        counts, skipped = ((x - settings.census) / years for x in (until, since))
        calendar = np.column_stack(
            [np.full(len(each), settings.census), years, np.ceil(skipped - 1e-9).clip(0)]
        )
        jobs = TrajectoryJob(
            *(params.astype(real), np.full(len(each), 2 * (settings.step or np.inf), real), each),
            steps=(each * steps).astype(np.int32),
            count=np.floor(counts + 1 + 1e-9).clip(1, 2**30).astype(np.int32),
            rows=calendar[:, None].astype(real),
            identity=identities(settings.seed, members) if model.random else None,
        )
        member = functools.partial(_census, settings.solver)
        runs = Replicates(model, member, jobs, self._probes, Workers(self._hardware))
        runs.splits[:] = 1 if model.random else 2
        unsure = runs.choose_steps(_PILOTS if model.random else 1, self._compare, skip=unchecked)
        ran, causes = runs.all(count), np.full(len(members), None)
        values = ran.values.reshape(len(members), count, -1)
        whole = ran.whole.reshape(-1, count)
        for i in np.flatnonzero(~whole.all(axis=1)).tolist():
            causes[i] = runs.cause(ran, i * count + int(whole[i].argmin()), i)
        causes[unsure] = Cause(Fault.SENSITIVE, "even the finest runs do not agree")
        values[unsure], values[unsure, :, 0] = np.nan, Regime.FAILED
        return values, causes, runs.steps, ran.last.step[::count]

    def _probes(self, found: Trajectory, jobs: TrajectoryJob) -> np.ndarray:
        """(run, name). Runs with as many counts are measured together."""
        values = np.full((len(jobs.count), len(self._names)), np.nan)
        values[:, 0], whole = Regime.FAILED, found.reached >= jobs.count
        kept = np.minimum(jobs.count - jobs.rows[:, 0, 2].astype(int), COUNTS).clip(1)
        for number in np.unique(kept[whole]):
            some = np.flatnonzero(whole & (kept == number))
            for block in np.array_split(some, 1 + len(some) // 512):
                with np.errstate(all="ignore"):
                    probes = measured(self._model, rows(found, block), rows(jobs, block), number)
                values[block] = np.column_stack([probes[name] for name in self._names])
        return values

    def _compare(self, coarse: np.ndarray, fine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        names, size = list(self._names), mean_of(np.abs(fine), 1)[:, 0]
        scale = np.zeros_like(size)
        for i, name in enumerate(names):
            output, _, kind = name.rpartition("_")
            if kind in ("rise", "fall", "lag"):
                scale[:, i] = size[:, 1]
            elif kind in ("mean", "sd") or (kind == "min" and output not in self._model.positive):
                scale[:, i] = size[:, names.index(f"{output}_max")]
            scale[:, i] += kind in ("amplitude", "synchrony")
        allowed = PROMISES[self._settings.precision].others * np.maximum(size, scale)
        shift, doubt = shift_and_doubt(fine - coarse)
        allowed += BIAS * spread_of(fine, 1)[:, 0]
        lacking, chance = shift_and_doubt(1.0 * np.isnan(fine) - np.isnan(coarse))
        alike = (shift <= allowed + 3 * doubt) & (lacking <= 3 * chance)
        # These change smoothly with the path. A peak may jump from one year to the next.
        smooth = [name.endswith(("_mean", "_sd")) for name in names]
        return alike[:, 1:].all(axis=1), np.median(
            (doubt / (2 * allowed + 1e-300))[:, smooth], axis=1
        )


def _census(solver: str, model: Model, slots: int) -> Census:
    return Census(model, solver, slots)


def _with_dying(names: tuple[str, ...], new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """A state that dies out, however slowly, is 0."""
    for i, name in enumerate(names):
        output, _, kind = name.rpartition("_")
        if kind in ("max", "min", "mean", "sd", "lag", "synchrony"):
            dying = (old[:, names.index(f"{output}_max")] == 0) & (new[:, 0] == Regime.EXTINCT)
            new[dying, i] = np.nan if kind in ("lag", "synchrony") else 0
    return new
