"""A box of parameters, seen by optimisers and continuations as a unit cube."""

import dataclasses
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Space:
    """A positive range that spans a factor of 100 or more is scaled in logs."""

    ranges: dict[str, tuple[float, float]]

    @property
    def names(self) -> list[str]:
        return list(self.ranges)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The parameters at `points`, whose last axis runs over `names`, kept in their ranges."""
        return np.clip(self.unclipped(points), *self._axes()[:2])

    def unclipped(self, points: Any, xp: Any = np) -> Any:
        """`values`, smooth through the edges of the cube. `xp` may be jax.numpy."""
        low, _, logs, span = self._axes()
        return xp.where(logs, low * xp.exp(points * span * logs), low + points * span)

    def at_bounds(self, point: np.ndarray) -> list[str]:
        """The names whose value is at an end of its range."""
        return [name for name, x in zip(self.names, point, strict=True) if min(x, 1 - x) < 1e-4]

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivative of each value along its own axis."""
        *_, logs, span = self._axes()
        return np.where(logs, self.values(points), 1) * span

    def points(self, values: np.ndarray) -> np.ndarray:
        """The points of the cube that are nearest to `values`."""
        low, high, logs, span = self._axes()
        values = np.clip(values, low, high)
        with np.errstate(all="ignore"):
            return np.where(logs, np.log(values / low), values - low) / span

    def spread(self, number: int, seed: int) -> np.ndarray:
        """Points that fill the cube evenly."""
        from scipy.stats import qmc

        engine = qmc.Sobol(len(self.ranges), rng=seed)
        return engine.random_base2((number - 1).bit_length())[:number]

    def _axes(self) -> tuple[np.ndarray, ...]:
        low, high = np.array(list(self.ranges.values()), float).reshape(-1, 2).T
        logs = (low > 0) & (high >= 100 * low)
        ratio = np.where(logs, high, 1) / np.where(logs, low, 1)
        return low, high, logs, np.where(logs, np.log(ratio), high - low)


def reflected(points: np.ndarray) -> np.ndarray:
    """Points that have just left the cube, mirrored back into it."""
    return np.abs(1 - np.abs(1 - np.abs(points)))
