"""The search for the highest synthetic likelihood, which is noisy and has no gradient.

Each start is a normal cloud of places, which moves to its best members until it is as wide as the
likelihood. A quadratic through the later places then gives the top and its curvature.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

import ensemble
from ensemble import InputError, Model
from ensemble.sweeps import Space, Workers, reflected

from .._documents import Document, described
from .._estimates import inverted
from .._progress import Progress, Search
from ._observed import Observed

_MOVES, _KEPT = 16, 6  # of a cloud; and the last ones, which the quadratic is drawn through
ROUNDS = _MOVES + 1
_FINAL = 10  # times as many replicates, for the likelihood that is reported


@dataclasses.dataclass(frozen=True)
class SyntheticProblem:
    model: Model
    observed: Observed
    params: dict[str, float]
    space: Space
    replicates: int
    samples: int  # in a cloud
    workers: Workers = dataclasses.field(default_factory=Workers)
    usual_starts = 2

    def document(self) -> Document:
        return {
            "kind": "synthetic",
            "model": described(self.model),
            "values": self.params,
            "ranges": self.space.ranges,
            "observed": vars(self.observed) | {"ranges": list(self.observed.ranges.items())},
            "replicates": self.replicates,
            "samples": self.samples,
        }

    def simulated(self, places: np.ndarray, seed: tuple[int, ...], times: int = 1) -> np.ndarray:
        """(place, replicate, probe)."""
        found = ensemble.sweep(
            self.model,
            dict(zip(self.space.names, self.space.values(places).T, strict=True)),
            {name: x for name, x in self.params.items() if name not in self.space.names},
            replicates=times * self.replicates,
            seed=int(np.random.default_rng(seed).integers(2**31)),
            census=self.observed.census,
            until=self.observed.until,
            progress=False,
            warn=False,
            **self.workers.keywords,
        )
        return np.stack([found[name].values for name in self.observed.ranges], axis=-1)

    def logliks(self, places: np.ndarray, seed: tuple[int, ...]) -> np.ndarray:
        runs = self.simulated(places.reshape(-1, places.shape[-1]), seed)
        return np.reshape([self.observed.misfits(x)[0] for x in runs], places.shape[:-1])


class Best(NamedTuple):
    place: np.ndarray
    covariance: np.ndarray
    simulated: np.ndarray  # (replicate, probe)


def highest(problem: SyntheticProblem, search: Search, progress: Progress) -> Best:
    size, count, seed = len(problem.space.names), search.starts, search.seed
    blank = np.full((size, size), np.nan), np.zeros((0, len(problem.observed.ranges)))
    progress.best = Best(np.array(search.first), *blank)
    screened = np.vstack(
        [progress.best.place, problem.space.spread(4 * problem.samples + count, seed)]
    )
    screen = np.zeros(len(screened))
    for _ in progress.rounds(1, screen):
        screen[:] = problem.logliks(screened, (seed, 0))
    if screen.max() == -np.inf:
        raise InputError(
            "Nowhere in the ranges do enough runs have all of the probes: they fail, die out or do "
            "not cycle. Change the ranges, or name fewer `probes`."
        )
    means = screened[np.argsort(-screen)[:count]]
    covariances = np.tile(0.15**2 * np.eye(size), (count, 1, 1))
    places = np.zeros((count, _KEPT, problem.samples, size))
    logliks = np.zeros(places.shape[:-1])
    for move in progress.rounds(_MOVES, means, covariances, places, logliks):
        shocks = np.random.default_rng((seed, 1, move)).normal(size=places[:, 0].shape)
        new = reflected(means[:, None] + shocks @ np.linalg.cholesky(covariances).swapaxes(1, 2))
        places[:, move % _KEPT] = new
        logliks[:, move % _KEPT] = heights = problem.logliks(new, (seed, 2, move))
        for i in np.flatnonzero(heights.max(axis=1) > -np.inf):
            weights = _weights(heights[i])
            spread = np.cov(new[i].T, aweights=weights)
            # With twice the weighted spread, a cloud settles at the width of the likelihood.
            means[i], covariances[i] = weights @ new[i], covariances[i] / 2 + spread
        progress.best = Best(means[heights.max(axis=1).argmax()].copy(), *blank)

    tops = [_top(x.reshape(-1, size), y.ravel()) for x, y in zip(places, logliks, strict=True)]
    runs = problem.simulated(np.array([place for place, _ in tops]), (seed, 3), _FINAL)
    best = np.argmax([problem.observed.misfits(x)[0] for x in runs])
    return Best(*tops[best], runs[best])


def _weights(logliks: np.ndarray) -> np.ndarray:
    """The likelihoods, flattened until they are worth a quarter of the places."""
    for power in 0.7 ** np.arange(80):
        weights = np.exp(power * (logliks - logliks.max()))
        if weights.sum() ** 2 > (weights**2).sum() * len(weights) / 4:
            break
    return (weights + 1e-9) / (weights + 1e-9).sum()


def _top(places: np.ndarray, logliks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its place and covariance."""
    size, centre = places.shape[1], _weights(logliks.clip(-1e300)) @ places
    pairs = list(itertools.combinations_with_replacement(range(size), 2))
    near = logliks > np.quantile(logliks.clip(-1e300), 0.9) - 3 - size
    if near.sum() < 2 * (len(pairs) + size + 1):
        return centre, np.full((size, size), np.nan)
    x = places[near] - centre
    design = np.column_stack([x**0 @ np.ones(size), x, *(x[:, i] * x[:, j] for i, j in pairs)])
    terms, curvature = np.linalg.lstsq(design, logliks[near])[0], np.zeros((size, size))
    curvature[tuple(np.transpose(pairs))] = -terms[size + 1 :]
    covariance = inverted(curvature + curvature.T, 1)
    step = covariance @ terms[1 : size + 1]
    # The quadratic holds only among the places.
    reach = np.sqrt(step @ np.linalg.pinv(np.atleast_2d(np.cov(x.T))) @ step)
    return (centre + step / max(reach, 1)).clip(0, 1), covariance
