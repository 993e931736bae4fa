"""Counts made ready for analysis: in logs, and on an even grid where a method needs one."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.counts import levels_of

MAX_POINTS = 20_000


@dataclasses.dataclass(frozen=True)
class Logs:
    """The observed points of one series. `notes` says what was done to them."""

    name: str
    times: np.ndarray
    values: np.ndarray
    notes: tuple[str, ...]
    logged: bool
    zero: float  # the level that stands for a count of 0

    @property
    def spacing(self) -> float:
        """The usual time between counts. Repeats within a season do not set it."""
        gaps = np.diff(self.times)
        return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0

    def natural(self, level: Any) -> Any:
        return np.where(level <= self.zero, 0, np.exp(level)) if self.logged else level

    def on_grid(self) -> tuple[pd.Series, tuple[str, ...]]:
        """Evenly spaced, with NaN in the gaps, and the notes that this adds."""
        elapsed, step = self.times - self.times[0], self.spacing
        step = elapsed[-1] / np.round(np.diff(elapsed) / step).sum() if len(elapsed) > 1 else step
        slots = np.round(elapsed / step).astype(np.int64)
        if slots[-1] >= max(4 * len(slots), 50):
            raise InputError("The gaps are too long for a method that needs evenly spaced counts.")
        notes = []
        if np.abs(elapsed / step - slots).max() > 0.1:
            notes.append(
                f"Times are uneven. For AR models and periodograms, counts are moved to the "
                f"nearest multiple of {step:.3g}, and averaged where they meet."
            )
        even = pd.Series(self.values).groupby(slots).mean().reindex(range(slots[-1] + 1))
        return even.set_axis(self.times[0] + step * even.index.to_numpy()), tuple(notes)


def in_logs(series: Any, least: int, base: float = math.e) -> Logs:
    """A Series indexed by time, or a plain list, that has at least `least` counts and varies."""
    if isinstance(series, pd.DataFrame):
        if series.shape[1] != 1:
            raise InputError(f"Choose one column: {', '.join(map(str, series.columns))}.")
        series = series.iloc[:, 0]
    series = pd.Series(series, dtype=float).sort_index()
    known, notes = series.dropna(), []
    if (
        not pd.api.types.is_numeric_dtype(known.index)
        or known.index.has_duplicates
        or np.isinf(known).any()
    ):
        raise InputError(
            "A series needs finite counts, indexed by times that are numbers and all differ."
        )
    if not least <= len(known) <= MAX_POINTS:
        fault = (
            f"too short: it has {len(known)} counts and needs {least}"
            if len(known) < least
            else f"too long: the limit is {MAX_POINTS:,} counts"
        )
        raise InputError(f"The series is {fault}.")
    times, values = known.index.to_numpy(float), known.to_numpy()
    if np.ptp(values) == 0:
        raise InputError(f"The series does not vary: every count is {values[0]:g}.")
    (levels,), (logged,), (zero,) = levels_of(values[None])
    if not logged:
        notes.append("Some values are negative, so the series is analysed as it is, not in logs.")
    elif zeros := int((values == 0).sum()):
        notes.append(
            f"{zeros} zero counts are taken as {np.exp(levels.min()):g}, half the least other, so "
            f"the amplitude depends on that choice."
        )
    values, zero = (x / (np.log(base) if logged else 1) for x in (levels, zero))
    found = Logs(str(series.name or "series"), times, values, (), bool(logged), float(zero))
    if gaps := int((np.diff(times) > 1.5 * found.spacing).sum()):
        notes.append(f"Gaps ({gaps}) are left as gaps; nothing is filled in.")
    return dataclasses.replace(found, notes=tuple(notes))
