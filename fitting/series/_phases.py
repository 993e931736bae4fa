"""Lags by phase, through time and among places, after Finerty (1979)."""

from typing import Any

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import positive

from ._prepared import Logs, in_logs
from ._spectrum import best_period
from .reading import matching


def moving_lag(
    first: Any, second: Any, *, period: float | None = None, window: float | None = None
) -> pd.Series:
    """How far `second` trails `first` in each window, named by its centre. Below 0, it leads.

    The lag is the difference in phase of the logs at `period`, by default the first series' own.
    A `window` is two periods by default, and is skipped if a quarter of its counts are missing.
    """
    logs, times, values = _shared(first, second)
    period = best_period(logs) if period is None else positive("period", period)
    window = (
        round(2 * period / logs.spacing) * logs.spacing
        if window is None
        else positive("window", window)
    )
    lags, last = {}, window - logs.spacing
    for begin in times[times + last <= times[-1] + logs.spacing / 2]:
        inside = (times >= begin) & (times < begin + last + logs.spacing / 2)
        if inside.sum() >= max(0.75 * window / logs.spacing, 4):
            lags[begin + last / 2] = _lag(times[inside], values[:, inside], period)
    if not lags:
        raise InputError(f"The two series share no stretch as long as the window, {window:.3g}.")
    return pd.Series(lags, name="lag").rename_axis("time")


def offsets(
    table: pd.DataFrame, reference: str | None = None, *, period: float | None = None
) -> pd.DataFrame:
    """How far each series trails the `reference`, over the times that the two share.

    Returns `offset` and `n`. The offset is NaN where they share less than two periods.
    """
    reference = matching([reference] if reference else None, table.columns)[0]
    period = (
        best_period(in_logs(table[reference], 6)) if period is None else positive("period", period)
    )
    rows = {}
    for name in table.columns:
        logs, times, values = _shared(table[reference], table[name])
        enough = len(times) * logs.spacing >= 2 * period
        rows[name] = (_lag(times, values, period) if enough else np.nan, len(times))
    return pd.DataFrame.from_dict(rows, "index", columns=["offset", "n"])


def _shared(first: Any, second: Any) -> tuple[Logs, np.ndarray, np.ndarray]:
    a, b = in_logs(first, 6), in_logs(second, 6)
    times, i, j = np.intersect1d(a.times, b.times, return_indices=True)
    return a, times, np.stack([a.values[i], b.values[j]])


def _lag(times: np.ndarray, values: np.ndarray, period: float) -> float:
    first, second = (values - values.mean(axis=1, keepdims=True)) @ np.exp(
        -2j * np.pi * times / period
    )
    return float(np.angle(first * second.conjugate()) * period / (2 * np.pi))
