"""Iterated filtering: each particle has parameters of its own, which wander as the counts go by.

A pass is that of IF2 (Ionides et al. 2015). Between passes the swarm is drawn anew from its mean
and covariance, so the wandering takes its size and direction from the likelihood itself.
"""

from typing import NamedTuple

import numpy as np

from ensemble.sweeps import reflected

from .._progress import Progress
from ..to_counts import SeriesProblem
from ._filter import Effort, Filters, run_filters, terms

_WIDEST = 0.25  # standard deviation of a swarm, in the unit cube
_TOLD = 6  # counts that tell of a starting value
_UNLIKELY = -1e4  # for a count that no particle can give, so that such filters still rank


class Swarms(NamedTuple):
    """In the unit cube. An axis with no variance is held."""

    means: np.ndarray  # (swarm, axis)
    covariances: np.ndarray


def scores(
    problem: SeriesProblem,
    places: np.ndarray,
    effort: Effort,
    seed: tuple[int, ...],
    progress: Progress,
) -> np.ndarray:
    """The log likelihood at each place, from one filter."""
    found, places = np.zeros(len(places)), places.copy()
    for _ in progress.rounds(1, found, places):
        found[:] = run_filters(terms, problem, effort, seed, places).clip(_UNLIKELY).sum(axis=1)
    return found


def climbed(
    problem: SeriesProblem,
    swarms: Swarms,
    effort: Effort,
    passes: int,
    seed: tuple[int, ...],
    progress: Progress,
    floors: tuple[float, float],
) -> Swarms:
    """After so many passes, with the means of the last third averaged.

    No standard deviation falls below a floor, which sinks from the first of `floors` to the second.
    Without it, a count that few particles survive would freeze a swarm wherever it stood.
    """
    means, covariances = (x.copy() for x in swarms)
    moving, settled = np.einsum("sii->si", covariances) > 0, np.zeros_like(means)
    both = moving[:, :, None] & moving[:, None]
    for number in progress.rounds(passes, means, covariances, settled):
        late = number / passes
        wander = np.full(len(means), 2 - 1.5 * late)
        reached, spread = run_filters(
            _pass, problem, effort, (*seed, number), means, covariances, wander
        )
        means[:] = np.where(moving, reached, means)
        # With the factor 2, a swarm settles at the width of the likelihood.
        sizes, directions = np.linalg.eigh(0.75 * covariances + 0.25 * 2 * spread)
        sizes = sizes.clip((floors[0] ** (1 - late) * floors[1] ** late) ** 2, _WIDEST**2)
        covariances[:] = both * (directions * sizes[:, None] @ directions.swapaxes(1, 2))
        first = 2 * passes // 3
        settled += means * (number >= first) / (passes - first)
    return Swarms(np.where(moving, settled.clip(0, 1), means), covariances)


def _pass(
    filters: Filters, means: np.ndarray, covariances: np.ndarray, wander: np.ndarray
) -> Swarms:
    """`wander` is the variance that a particle gains in the whole pass, over the swarm's."""
    problem, (count, size), last = filters.problem, filters.shape, len(filters.times) - 1
    starting = np.isin(problem.space.names, [f"{state}_0" for state in problem.model.states])
    sizes, directions = np.linalg.eigh(covariances)
    roots = (directions * np.sqrt(sizes.clip(0))[:, None]).swapaxes(1, 2)
    shocks = np.array([x.normal(size=(2 * size, means.shape[1])) for x in filters.randoms]) @ roots
    places = reflected(
        means[:, None] + shocks[:, :size] - shocks[:, :size].mean(axis=1, keepdims=True)
    )
    # One set of shocks serves every count, since each deals them out differently.
    shocks = shocks[:, size:] - shocks[:, size:].mean(axis=1, keepdims=True)
    shocks *= np.sqrt(wander / len(filters.times))[:, None, None] * ~starting
    deals = (
        np.array([x.permutation(size) for x in filters.randoms]) + size * np.arange(count)[:, None]
    )
    for number in range(last + 1):
        shocks = shocks.reshape(count * size, -1).take(deals, axis=0)
        places = reflected(places + shocks)
        values = problem.params | dict(
            zip(problem.space.names, np.moveaxis(problem.space.values(places), -1, 0), strict=True)
        )
        ancestors = filters.resampled(number, filters.weighed(number, values).weights)
        places = places.reshape(count * size, -1).take(ancestors, axis=0).reshape(places.shape)
        if number == min(_TOLD, last):
            early = places  # later, too few of its values are left
    places = np.where(starting, early, places)
    offsets = places - places.mean(axis=1, keepdims=True)
    return Swarms(places.mean(axis=1), offsets.swapaxes(1, 2) @ offsets / size)
