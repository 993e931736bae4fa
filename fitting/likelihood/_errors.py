"""How counts scatter about what is expected: the density of each kind of error, and its draws."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln

from ..to_counts import SeriesProblem


def log_density(kind: str, count: Any, expected: Any, spread: Any) -> Any:
    """Of the count itself. It is NaN where `expected` cannot be."""
    if kind in ("normal", "lognormal"):
        gap, stretch = count - expected, 1
        if kind == "lognormal":
            gap, stretch = np.log(count / expected), count
        return -((gap / spread) ** 2) / 2 - np.log(spread * stretch * np.sqrt(2 * np.pi))
    powers = np.where((count == 0) & (expected == 0), 0, count * np.log(expected))
    if kind == "poisson":
        return powers - expected - gammaln(count + 1)
    size = spread**-2
    ways = -betaln(size, count + 1) - np.log(size + count) - count * np.log(size)
    return ways + powers - (size + count) * np.log1p(expected / size)


def drawn(kind: str, expected: np.ndarray, spread: Any, random: np.random.Generator) -> np.ndarray:
    if kind in ("normal", "lognormal"):
        errors = spread * random.normal(size=expected.shape)
        return expected + errors if kind == "normal" else expected * np.exp(errors)
    if kind == "negative-binomial":
        expected = expected * random.gamma(spread**-2, spread**2, expected.shape)
    sound = (expected >= 0) & (expected < 1e15)
    return np.where(sound, random.poisson(np.where(sound, expected, 0)), expected)


def columns_of(
    problem: SeriesProblem, outputs: np.ndarray, values: Mapping[str, Any]
) -> Iterator[tuple[str, np.ndarray, Any]]:
    """For each column: its kind of error, the expected counts, and their spread."""
    seen, names = problem.observations, problem.model.outputs
    for column, kind in seen.errors.items():
        expected = values[f"{column}_share"] * outputs[..., names.index(seen.observe[column])]
        yield kind, expected, values.get(f"{column}_error")


def log_weights(
    problem: SeriesProblem, counts: np.ndarray, outputs: np.ndarray, values: Mapping[str, Any]
) -> np.ndarray:
    """The log density of `counts` (column, ...), given `outputs` (..., output). It may be -inf."""
    with np.errstate(all="ignore"):
        total = 0 * outputs[..., 0]  # which is NaN for a run that broke
        for count, (kind, *given) in zip(counts, columns_of(problem, outputs, values), strict=True):
            total = total + np.where(np.isnan(count), 0, log_density(kind, count, *given))
    return np.where(total < np.inf, total, -np.inf)
