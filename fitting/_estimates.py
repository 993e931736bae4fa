"""Estimates with intervals: from the curvature of a log likelihood, and in words."""

from typing import Any

import numpy as np

from ensemble.sweeps import Space

Intervals = dict[str, tuple[float, float]]


def inverted(curvature: np.ndarray, widest: float) -> np.ndarray:
    """The covariance that goes with it, with no standard deviation above `widest`."""
    sizes, directions = np.linalg.eigh(np.nan_to_num(curvature))
    return directions / sizes.clip(widest**-2) @ directions.T


def normal_ends(place: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(end, axis): of 95 % intervals."""
    return place + 1.959964 * np.outer([-1, 1], np.sqrt(covariance.diagonal()))


def intervals_between(space: Space, ends: np.ndarray) -> Intervals:
    lows, highs = space.values(ends.clip(0, 1)).tolist()
    return dict(zip(space.names, zip(lows, highs, strict=True), strict=True))


def estimate_lines(fit: Any) -> list[str]:
    lines, width = [], max(map(len, fit.free))
    for name, (low, high) in fit.intervals.items():
        notes = [f"95 %: {low:.4g} to {high:.4g}"] * bool(np.isfinite(low))
        notes += ["at the end of its range"] * (name in fit.at_bounds)
        line = f"  {name:{width}} = {fit.free[name]:<11.6g}"
        lines.append(f"{line} ({', '.join(notes)})" if notes else line.rstrip())
    return ["", *lines, ""]
