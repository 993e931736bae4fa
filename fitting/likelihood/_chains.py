"""Markov chains by blackjax, in short blocks, between which they are tuned and can be saved."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._progress import Progress
from ._priors import Density
from ._stepwise import stepwise

BLOCK = 10  # iterations
DEEPEST = 8  # doublings of a path of NUTS
STATISTICS = ("lp", "acceptance_rate", "diverging", "n_steps", "energy")


class Chains(NamedTuple):
    """Each is (chain, draw, ...), without the warm-up."""

    points: np.ndarray
    statistics: np.ndarray
    pointwise: np.ndarray | None = None  # (..., column, time): each count's log likelihood


class Sampling(NamedTuple):
    chains: int
    draws: int
    warmup: int
    acceptance: float  # that the step is tuned to
    nuts: bool  # or else a random walk

    @property
    def blocks(self) -> tuple[int, int]:
        return -(-self.warmup // BLOCK), -(-self.draws // BLOCK)


def run_chains(
    density: Density,
    sampling: Sampling,
    mode: np.ndarray,
    covariance: np.ndarray,
    seed: int,
    progress: Progress,
) -> Chains:
    """From around the `mode`, more widely than the `covariance` suggests."""
    (early, late), count, size = sampling.blocks, sampling.chains, len(mode)
    random, covariance = np.random.default_rng((seed, 9)), covariance.copy()
    points = np.tile(mode, (count, 1))
    offsets = random.multivariate_normal(0 * mode, covariance, count)
    values = stepwise(jax.vmap(density), points)
    least = values(points).max() - 10 - 5 * size
    for scale in (2, 1, 0.3):
        near = np.asarray(values(mode + scale * offsets) > least) & (points == mode).all(axis=1)
        points[near] = mode + scale * offsets[near]
    keys = random.integers(2**32, size=(early + late, count, 2), dtype=np.uint32)

    draws = np.zeros((count, (early + late) * BLOCK, size + len(STATISTICS)))
    step = np.array([0.3 if sampling.nuts else 2 / np.sqrt(size)])
    blocks = jax.vmap(functools.partial(_block, density, sampling.nuts), (0, 0, None, None))
    block = stepwise(blocks, keys[0], points, step[0], covariance)
    for number in progress.rounds(early + late, points, draws, step, covariance):
        new = np.asarray(block(keys[number], points, step[0], covariance))
        done = (number + 1) * BLOCK
        draws[:, done - BLOCK : done], points[:] = new, new[:, -1, :size]
        if number < early:
            miss = np.nan_to_num(new[..., size + 1]).mean() - sampling.acceptance
            step *= np.exp(
                3 * miss * min(1, 6 * (1 - number / early) ** 2 + 0.2) / (1 + number) ** 0.25
            )
            if number < 0.7 * early and number % max(early // 8, 1) == 0:
                covariance[:] = _learnt(
                    covariance, draws[:, done // 3 : done, :size], sampling.nuts
                )
    kept = draws[:, early * BLOCK :][:, : sampling.draws]
    return Chains(points=kept[..., :size], statistics=kept[..., size:])


def _learnt(old: np.ndarray, points: np.ndarray, nuts: bool) -> np.ndarray:
    size, points = len(old), points.reshape(-1, len(old))
    worth = len(points) / (2 if nuts else 4 * size)  # in independent draws
    return old + (np.cov(points.T) - old) * worth / (worth + 5 * size)


def _block(
    density: Density, nuts: bool, key: Array, point: Array, step: Array, covariance: Array
) -> Array:
    import blackjax

    if nuts:
        sampler = blackjax.nuts(density, step, covariance, max_num_doublings=DEEPEST)
    else:
        root = step * jnp.linalg.cholesky(covariance)
        sampler = blackjax.additive_step_random_walk.normal_random_walk(density, root)

    keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), BLOCK)

    def draw(carried: tuple[Array, Any, Array]) -> tuple[Array, Any, Array]:
        number, state, rows = carried
        state, info = sampler.step(keys[number], state)
        more = (info.is_divergent, info.num_integration_steps, info.energy) if nuts else (0, 0, 0)
        row = jnp.hstack([state.position, state.logdensity, info.acceptance_rate, *more])
        return number + 1, state, rows.at[number].set(row)

    first = (jnp.int32(0), sampler.init(point), jnp.zeros((BLOCK, len(point) + len(STATISTICS))))
    # Not a `scan`, since `stepwise` knows only this kind of loop.
    return lax.while_loop(lambda carried: carried[0] < BLOCK, draw, first)[2]
