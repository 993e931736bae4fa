"""Periodograms: the classical one with Fisher's test, and least squares for uneven times."""

import dataclasses
import math
from fractions import Fraction
from typing import Any

import numpy as np

from ensemble.counts import best_periods

from ._prepared import Logs, in_logs


@dataclasses.dataclass(frozen=True)
class Periodogram:
    """At the Fourier frequencies, with the mean removed and no detrending or padding."""

    periods: np.ndarray = dataclasses.field(repr=False)
    power: np.ndarray = dataclasses.field(repr=False)
    smoothed: np.ndarray = dataclasses.field(repr=False)  # by a Tukey-Hamming window of span 5
    peak: float  # the period with the most power
    g: float  # Fisher's statistic: that period's share of the variance
    p_value: float  # against white noise; a series that merely drifts also beats that
    notes: tuple[str, ...]


def periodogram(series: Any) -> Periodogram:
    """The periodogram of the logs. A gap counts as the mean, so it adds no power."""
    logs = in_logs(series, 6)
    even, notes = logs.on_grid()
    centred, n = (even - even.mean()).fillna(0).to_numpy(), len(even)
    ordinates = np.abs(np.fft.fft(centred)) ** 2 / n
    ordinates[0] = ordinates[1]  # the mean's is 0, and would drag its neighbours down
    window = 0.54 + 0.46 * np.cos(np.pi * np.arange(-2, 3) / 2)
    smoothed = window @ [np.roll(ordinates, i) for i in range(-2, 3)] / window.sum()
    kept = np.arange(1, n // 2 + 1)
    periods, power = n * (even.index[1] - even.index[0]) / kept, ordinates[kept]
    tested = power[: (n - 1) // 2]  # the highest frequency has another distribution
    g = float(tested.max() / max(tested.sum(), 1e-300))
    return Periodogram(
        periods,
        power,
        smoothed[kept],
        float(periods[power.argmax()]),
        g,
        fisher(g, len(tested)),
        logs.notes + notes,
    )


def fisher(g: float, ordinates: int) -> float:
    """The chance that white noise gives a share of `g` or more to one of so many ordinates."""
    if (expected := ordinates * (1 - g) ** (ordinates - 1)) > 10 or expected < 1e-6:
        return -math.expm1(-expected)
    share = Fraction(g).limit_denominator(10**9)  # exact arithmetic, because the terms cancel
    counts = range(1, min(int(1 / share), ordinates, 60) + 1)
    return float(
        sum(
            (-1) ** (k - 1) * math.comb(ordinates, k) * (1 - k * share) ** (ordinates - 1)
            for k in counts
        )
    )


def best_period(logs: Logs) -> float:
    return best_periods(logs.times, logs.values[None], logs.spacing).item()
