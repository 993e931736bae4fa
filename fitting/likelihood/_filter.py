"""The bootstrap particle filter. Many run side by side, and each depends on its own seed alone."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ensemble.backends import Hardware, joined, rows
from ensemble.sweeps import Particles, with_particles

from ..to_counts import SeriesProblem
from ._errors import log_weights

# Particles that are moved at a time, unless one filter has more; and those with a long buffer.
_BLOCK, _BLOCK_WITH_PAST = 2**14, 2**11
_SMALLEST = 2**10  # that are worth a thread
_LAG = 8  # counts after which a filter has mostly forgotten its errors


class Effort(NamedTuple):
    particles: int
    splits: int = 2  # of a noisy model's step


class Weighed(NamedTuple):
    """At one count. Each has a row for each filter, and all but the last a column per particle."""

    outputs: np.ndarray
    weights: np.ndarray  # they add up to 1, and are equal if no particle can give the count
    term: np.ndarray  # the log likelihood of this count, given the earlier ones


class Filters:
    """`seeds` has a row of whole numbers for each."""

    def __init__(
        self, problem: SeriesProblem, seeds: np.ndarray, size: int, particles: Particles
    ) -> None:
        self.problem, self.particles, self.shape = problem, particles, (len(seeds), size)
        self.times, self._counts = problem.observations.times, problem.observations.counts
        self.randoms = [np.random.default_rng(seed) for seed in seeds]
        self._identity = np.zeros((*self.shape, 4), np.uint32)
        self._identity[..., :2] = [x.integers(2**32, size=(1, 2)) for x in self.randoms]
        self._identity[..., 3] = np.arange(size)
        self._offsets = np.array([x.random(len(self.times)) for x in self.randoms])
        self._params, self._values = (
            np.empty((*self.shape, len(problem.model.params))),
            dict[str, Any](),
        )

    def weighed(self, number: int, values: Mapping[str, Any]) -> Weighed:
        """Move on to the count with this number. `values` broadcast to (filter, particle)."""
        for column, name in enumerate(self.problem.model.params):
            if values[name] is not self._values.get(name):
                self._params[..., column] = self._values[name] = values[name]
        self._identity[..., 2], total = number, math.prod(self.shape)
        outputs = self.particles.moved(
            self._params.reshape(total, -1), self.times[number], self._identity.reshape(total, 4)
        ).reshape(*self.shape, -1)
        logs = log_weights(self.problem, self._counts[:, number], outputs, values)
        top = logs.max(axis=1)
        logs[np.isinf(top)] = 0
        weights = np.exp(logs - np.nan_to_num(top, neginf=0)[:, None])
        sums = weights.sum(axis=1)
        return Weighed(outputs, weights / sums[:, None], top + np.log(sums / self.shape[1]))

    def resampled(self, number: int, weights: np.ndarray) -> np.ndarray:
        """Systematically. Returns each new particle's ancestor, numbered across all filters."""
        size, sums = self.shape[1], weights.cumsum(axis=1)
        ends = (sums / sums[:, -1:] * size + self._offsets[:, number, None]).astype(int)
        copies = np.diff(np.minimum(ends, size), axis=1, prepend=0)
        ancestors = np.arange(copies.size).repeat(copies.ravel())
        self.particles.keep(ancestors)
        return ancestors


def run_filters(
    work: Callable[..., Any], problem: SeriesProblem, effort: Effort, seeds: Any, *arguments: Any
) -> Any:
    """`work(filters, *arguments)`, shared among the workers. All arrays have a row for each filter.

    `seeds` is such an array, or some whole numbers to which each filter adds its own.
    """
    count, workers = len(arguments[0]), problem.workers
    if np.ndim(seeds) == 1:
        seeds = np.column_stack(
            [np.tile(np.array(seeds, np.uint64), (count, 1)), np.arange(count, dtype=np.uint64)]
        )
    total = count * effort.particles
    block = _BLOCK_WITH_PAST if problem.model.delays and not problem.model.discrete else _BLOCK
    blocks = max(min(workers.cores, total // _SMALLEST), math.ceil(total / block))
    tasks = [
        rows((seeds, *arguments), x) for x in np.array_split(np.arange(count), min(blocks, count))
    ]
    local = (
        problem if workers.client is None else dataclasses.replace(problem, workers=workers.local())
    )
    return joined(*workers.each(functools.partial(_block, work, local, effort), tasks))


def _block(
    work: Callable[..., Any], problem: SeriesProblem, effort: Effort, task: Any, hardware: Hardware
) -> Any:
    seeds, *arguments = task
    return with_particles(
        lambda particles: work(Filters(problem, seeds, effort.particles, particles), *arguments),
        *(problem.model, len(seeds) * effort.particles, problem.observations.times),
        splits=effort.splits,
        hardware=hardware,
    )


def values_at(problem: SeriesProblem, places: np.ndarray) -> dict[str, Any]:
    """For filters whose particles all have their filter's place."""
    return {k: v[:, None] if np.ndim(v) else v for k, v in problem.at(places).items()}


def terms(filters: Filters, places: np.ndarray) -> np.ndarray:
    """(filter, count): the log likelihood of each count."""
    values, found = values_at(filters.problem, places), []
    for number in range(len(filters.times)):
        _, weights, term = filters.weighed(number, values)
        filters.resampled(number, weights)
        found.append(term)
    return np.column_stack(found)


class Audit(NamedTuple):
    """Each is (filter, count)."""

    terms: np.ndarray
    variance: np.ndarray  # what the count adds to that of the log likelihood; it may be below 0
    effective: np.ndarray  # the number of particles that the weights are worth
    broken: np.ndarray  # the share of the particles
    rough: np.ndarray  # the weight of those whose step was too coarse


def audited(filters: Filters, places: np.ndarray) -> Audit:
    """`terms`, and how far to trust them.

    The variance is read from the run itself: it is the rise in the chance that two particles are of
    one family (Lee and Whiteley 2018), where families go back a fixed lag (Olsson and Douc 2019).
    """
    values, found, (count, size) = values_at(filters.problem, places), [], filters.shape
    own = older = newer = np.arange(count * size)

    def unrelated(weights: Any) -> np.ndarray:
        families = np.bincount(older, weights, count * size).reshape(count, size)
        kin = (families**2).sum(axis=1) / families.sum(axis=1) ** 2
        return np.log(np.maximum(1 - kin, 1 / size))

    for number in range(len(filters.times)):
        older, newer = (older, newer) if number % _LAG else (newer, own)
        outputs, weights, term = filters.weighed(number, values)
        variance = unrelated(None) - unrelated(weights.ravel())
        rough = (weights * filters.particles.rough.reshape(count, size)).sum(axis=1)
        effective = np.isfinite(term) / (weights**2).sum(axis=1)
        found.append((term, variance, effective, np.isnan(outputs[..., 0]).mean(axis=1), rough))
        ancestors = filters.resampled(number, weights)
        older, newer = older[ancestors], newer[ancestors]
    return Audit(*np.transpose(found, (1, 2, 0)))
