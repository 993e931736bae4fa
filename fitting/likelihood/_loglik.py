"""`loglik`: how likely some counts are under a model."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

import ensemble
from ensemble import AccuracyWarning, InputError, Model
from ensemble.backends import rows
from ensemble.definition import Values, whole_number
from ensemble.sweeps import Workers

from ..to_counts import Observe, SeriesProblem, series_problem
from ._errors import log_weights
from ._filter import Effort, audited, run_filters

MOST_PARTICLES = 10**7
_COLLAPSED = 2.0  # effective particles
_MOST_SPLITS = 64
_SLACK, _ROUGH, _BROKEN = 0.05, 0.05, 0.1  # in the log likelihood; and shares of the particles


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """A log likelihood, and its Monte Carlo standard error.

    `terms` has a row for each time: the `loglik` of its counts given the earlier ones, and in a
    filter the number of `effective` particles. `collapsed` is the first time with under two.
    """

    value: float
    error: float
    terms: pd.DataFrame = dataclasses.field(repr=False, compare=False)
    collapsed: float | None = None
    note: str = ""  # a doubt about it
    splits: int = dataclasses.field(default=1, repr=False)  # of the step that was found to do

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self.value:.2f} +/- {self.error:.2g}" if self.error else f"{self.value:.2f}"


def loglik(
    model: Model,
    table: Any,
    params: Values | None = None,
    *,
    observe: Observe = None,
    error: Any = "lognormal",
    start: float | None = None,
    particles: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
    backend: str | None = None,
    device: str | None = None,
) -> Likelihood:
    """The log likelihood of the counts: exact without noise, and else by a particle filter.

    It is the density of the counts themselves, so it compares across kinds of error. A filter that
    collapses gives an `AccuracyWarning` that names the count.

    Keywords:
        params: The model's, and `<column>_error` for each column that is not Poisson: the standard
            deviation (of the logs, if lognormal), or s in a negative binomial's m + (s m)^2.
        table, observe, error, start: As in `fit_data`.
        particles: The error falls as the root of their number.
        threads, backend, device: Where the particles run, as in `ensemble.sweep`.
    """
    workers = Workers().changed(threads=threads, backend=backend, device=device)
    counting = {"observe": observe, "error": error, "start": start}
    problem = series_problem(model, table, params, **counting, workers=workers)
    if unset := [name for name in problem.observations.spreads if name not in problem.params]:
        raise InputError(f"Say how large the errors are: set {', '.join(unset)} in `params`.")
    seed, particles = whole_number("seed", seed, 0), checked_particles(particles)
    found = likelihood_at(problem, np.zeros(0), particles, seed)
    if found.note:
        warnings.warn(found.note, AccuracyWarning, stacklevel=2)
    return found


def checked_particles(particles: Any) -> int:
    if whole_number("particles", particles, 16) > MOST_PARTICLES:
        raise InputError(f"A filter may have {MOST_PARTICLES:,} particles, not {particles:,}.")
    return int(particles)


def likelihood_at(
    problem: SeriesProblem, place: np.ndarray, particles: int, seed: int
) -> Likelihood:
    """A noisy model's step is halved until the value moves by no more than chance explains."""
    if not problem.model.random:
        return _exact(problem, place)
    found, rough = _filtered(problem, place, Effort(particles, 1), seed)
    while problem.model.noise:
        if found.splits == _MOST_SPLITS:
            doubt = "The likelihood still changes with the step, at the finest that is allowed."
            return dataclasses.replace(found, note=f"{doubt} {found.note}".strip())
        coarse = found
        found, rough = _filtered(problem, place, Effort(particles, 2 * coarse.splits), seed)
        allowed = _SLACK + 2 * np.hypot(found.error, coarse.error)
        # What breaks at ever finer steps is the model's doing.
        hopeless = found.splits >= 16 and found.collapsed is not None
        if hopeless or (abs(found.value - coarse.value) <= allowed < np.inf and not rough):
            break
    return found


def _exact(problem: SeriesProblem, place: np.ndarray) -> Likelihood:
    seen, values, model = problem.observations, problem.at(place), problem.model
    run = ensemble.simulate(
        *(model, {name: values[name] for name in model.params}),
        times=seen.times,
        backend=problem.workers.hardware.backend,
    )
    outputs = np.column_stack([run[name] for name in model.outputs])
    terms = pd.DataFrame(
        {"loglik": log_weights(problem, seen.counts, outputs, values)}, seen.table.index
    )
    if np.isfinite(value := float(terms.loglik.sum())):
        return Likelihood(value, 0.0, terms)
    first = float(terms.loglik.idxmin())
    return Likelihood(
        value, 0.0, terms, first, f"The model cannot give the count at time {first:g}."
    )


def _filtered(
    problem: SeriesProblem, place: np.ndarray, effort: Effort, seed: int
) -> tuple[Likelihood, bool]:
    """And whether its step was too coarse for many particles."""
    audit = rows(run_filters(audited, problem, effort, (seed, effort.splits), place[None]), 0)
    times, notes, collapsed = problem.observations.table.index, [], None
    value, error = audit.terms.sum(), np.sqrt(max(audit.variance.sum(), 0))
    if (few := np.flatnonzero(audit.effective < _COLLAPSED)).size:
        collapsed, error = float(times[few[0]]), max(error, 1) if np.isfinite(value) else np.inf
        left = (
            "hardly any particle comes near" if audit.effective[few[0]] else "no particle can give"
        )
        notes.append(
            f"The filter collapses at time {collapsed:g}: {left} that count. So the likelihood is "
            "likely too low, and its error too small. Check the count, allow more noise or a "
            "larger error, or use more particles."
        )
    if audit.broken.max() > _BROKEN:
        notes.append(
            f"Before time {times[audit.broken.argmax()]:g}, {audit.broken.max():.0%} of the "
            "particles break down. They count as unable to give the counts."
        )
    terms = pd.DataFrame({"loglik": audit.terms, "effective": audit.effective}, times)
    found = Likelihood(float(value), float(error), terms, collapsed, " ".join(notes), effort.splits)
    return found, bool(
        audit.rough.mean() > _ROUGH or (audit.broken.max() > 0.01 and effort.splits < 16)
    )
