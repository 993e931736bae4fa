"""The search for the highest likelihood: by iterated filtering, or by gradient if it is exact."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ensemble import InputError

from .._documents import Document
from .._estimates import inverted
from .._progress import Progress, Search
from ..to_counts import SeriesProblem, rounds_of
from . import _profiles
from ._exact import least_squares_start, sloped, summit
from ._filter import Effort
from ._iterated import Swarms, climbed, scores
from ._loglik import checked_particles, likelihood_at
from ._profiles import Profiles, profiled

_SCREENED = 8  # candidates for each start
_EXPLORING, _SETTLING = 30, 36  # passes
_SCATTER = 0.3  # that is wanted of the likelihoods by which places are compared
_FINAL = 20  # times as many particles, for the likelihood that is reported


@dataclasses.dataclass(frozen=True, eq=False)
class LikelihoodProblem(SeriesProblem):
    particles: int = 1000
    profiled: tuple[str, ...] = ()  # the parameters that get an interval, in a random model

    @classmethod
    def of(cls, problem: SeriesProblem, particles: int, profiled: list[str]) -> "LikelihoodProblem":
        shared = (getattr(problem, field.name) for field in dataclasses.fields(SeriesProblem))
        return cls(*shared, checked_particles(particles), tuple(profiled) * problem.model.random)  # type: ignore[call-arg]

    def document(self) -> Document:
        own = {"particles": self.particles, "profiled": self.profiled}
        return {"kind": "likelihood"} | super().document() | own


class Summit(NamedTuple):
    place: np.ndarray  # in the unit cube
    loglik: float
    error: float
    ends: np.ndarray  # the log likelihood at which each start ended, best first
    covariance: np.ndarray  # of the place; for a random model, a rough one
    profiles: Profiles
    splits: int = 2
    note: str = ""

    @classmethod
    def on_the_way(cls, place: np.ndarray) -> "Summit":
        blank = np.full((len(place),) * 2, np.nan)
        return cls(place, np.nan, np.nan, np.zeros(0), blank, Profiles.none(len(place)))


def rounds_for(problem: LikelihoodProblem, search: Search) -> int:
    if not problem.model.random:
        return rounds_of(search)
    return 3 + _EXPLORING + _SETTLING + _profiles.ROUNDS * bool(problem.profiled)


def highest(problem: LikelihoodProblem, search: Search, progress: Progress) -> Summit:
    progress.best = Summit.on_the_way(np.array(search.first))
    found = (_by_filtering if problem.model.random else _by_gradient)(problem, search, progress)
    last = likelihood_at(problem, found.place, _FINAL * problem.particles, search.seed)
    return found._replace(loglik=last.value, error=last.error, note=last.note)


def _by_gradient(problem: LikelihoodProblem, search: Search, progress: Progress) -> Summit:
    place = least_squares_start(problem, search, progress)
    place, curvature = summit(functools.partial(sloped, problem, splits=8), place, (0, 1))
    return Summit.on_the_way(place)._replace(covariance=inverted(curvature, 1e3))


def _by_filtering(problem: LikelihoodProblem, search: Search, progress: Progress) -> Summit:
    first, seed, effort = np.array(search.first), search.seed, Effort(problem.particles)
    finer, size = effort._replace(particles=4 * effort.particles), len(first)

    places = np.vstack([first, problem.space.spread(_SCREENED * search.starts - 1, seed)])
    screen = scores(problem, places, effort, (seed, 0), progress)
    places = places[np.append(0, 1 + np.argsort(-screen[1:]))[: search.starts]]
    swarms = Swarms(places, np.tile(0.1**2 * np.eye(size), (len(places), 1, 1)))
    swarms = climbed(problem, swarms, effort, _EXPLORING, (seed, 1), progress, (0.1, 0.02))
    order = np.argsort(-(ends := scores(problem, swarms.means, finer, (seed, 2), progress)))
    progress.best = Summit.on_the_way(swarms.means[order[0]])

    pilot = likelihood_at(problem, swarms.means[order[0]], finer.particles, seed)
    splits, more = pilot.splits, int(np.clip((pilot.error / _SCATTER) ** 2, 1, 6))
    effort, finer = Effort(effort.particles, splits), Effort(more * finer.particles, splits)
    best = order[: -(-len(order) // 2)]
    swarms = Swarms(swarms.means[best], swarms.covariances[best])
    swarms = climbed(problem, swarms, effort, _SETTLING, (seed, 3), progress, (0.02, 5e-4))
    ends[best] = scores(problem, swarms.means, finer, (seed, 6), progress)
    if (
        ends[best].max() <= -1e4
        and likelihood_at(problem, swarms.means[0], effort.particles, seed).value == -np.inf
    ):
        raise InputError(
            "From no start could the model give the counts. `loglik` tells at which count a filter "
            "collapses. Allow more noise or a larger error, or widen the ranges."
        )
    place, covariance = (x[ends[best].argmax()] for x in swarms)
    progress.best = Summit.on_the_way(place)

    axes = [problem.space.names.index(name) for name in problem.profiled]
    ranked = np.argsort(-ends[best])
    tops = swarms.means[ranked[ends[best][ranked] > ends[best].max() - 4]]
    profiles = profiled(problem, axes, tops, covariance, (effort, finer), seed, progress)
    if axes:  # a profile may have come upon higher ground
        rivals = np.vstack([place, profiles.places[np.argsort(-profiles.logliks)[:3]]])
        again = scores(
            problem, rivals, finer._replace(particles=2 * finer.particles), (seed, 8), progress
        )
        place = rivals[(again + 0.3 * (np.arange(len(rivals)) == 0)).argmax()]
    return Summit(place, np.nan, np.nan, np.sort(ends)[::-1], covariance, profiles, splits)
