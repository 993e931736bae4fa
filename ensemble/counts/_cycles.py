"""The peaks and troughs of series, one of each in a cycle, and the probes that follow from them."""

from typing import NamedTuple

import numpy as np

from ._period import best_periods


def levels_of(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The logs of each series, unless it is ever negative; which are in logs; and the level of 0.

    A count of 0 is taken as half the least other.
    """
    logged = counts.min(axis=1) >= 0
    stand_in = np.where(counts > 0, counts, np.inf).min(axis=1) / 2
    with np.errstate(all="ignore"):
        logs = np.log(np.maximum(counts, stand_in[:, None]))
        zero = np.where(logged & (counts == 0).any(axis=1), np.log(stand_in) + 1e-9, -np.inf)
    return np.where(logged[:, None], logs, counts), logged, zero


class Samples(NamedTuple):
    """A probe's value in each cycle, and the series that it belongs to, in order."""

    rows: np.ndarray
    values: np.ndarray

    def means(self, series: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            sums = np.bincount(self.rows, self.values, series)
            return sums / np.bincount(self.rows, minlength=series)

    def padded(self, series: int) -> np.ndarray:
        """With a row for each series."""
        places = np.arange(len(self.rows)) - np.searchsorted(self.rows, self.rows)
        table = np.full((series, places.max(initial=0) + 1), np.nan)
        table[self.rows, places] = self.values
        return table


class Turns:
    """The peaks of each series, and the trough of each whole cycle between two of them."""

    def __init__(
        self, times: np.ndarray, levels: np.ndarray, spacing: float, periods: np.ndarray
    ) -> None:
        self._times, self._levels, self._periods = t, x, _ = times, levels, periods
        rows, tops = _highest_nearby(t, x, np.maximum(0.55 * periods, 1.01 * spacing))
        # A peak beside a gap or an end may not be the true one.
        unseen = np.diff(t) > np.maximum(periods / 3, 1.5 * spacing)[:, None]
        clear = ~unseen[rows, tops - 1] & ~unseen[rows, tops]
        rows, tops = rows[clear], tops[clear]
        self.peaks = Samples(rows, x[rows, tops])
        self.peak_times = Samples(rows, when := self._vertices(rows, tops))

        gaps = np.pad(unseen.cumsum(axis=1), ((0, 0), (1, 0)))[rows, tops]
        whole = (np.diff(rows) == 0) & (np.diff(gaps) == 0)
        first = np.flatnonzero(whole & (np.diff(t[tops]) < 1.6 * periods[rows[1:]]))
        rows, a, b = rows[first], tops[first], tops[first + 1]
        inside = np.minimum(np.arange(1, (b - a).max(initial=2)), (b - a - 1).clip(1)[:, None])
        bottoms = a + 1 + x[rows[:, None], a[:, None] + inside].argmin(axis=1)
        self.troughs = Samples(rows, x[rows, bottoms])
        self.heights = Samples(rows, (x[rows, a] + x[rows, b]) / 2 - x[rows, bottoms])
        self.lengths = Samples(rows, when[first + 1] - when[first])
        self.falls = Samples(rows, self._vertices(rows, bottoms) - when[first])
        self.rises = Samples(rows, self.lengths.values - self.falls.values)

    def lags(self, focus: "Turns") -> Samples:
        """From each peak of the `focus` to this series' peak in the same cycle.

        One that is a little early counts as a small negative lag, and not as almost a whole period.
        """
        own, other = (x.peak_times.padded(len(self._levels)) for x in (self, focus))
        gaps = own[:, None] - other[:, :, None]
        near = np.abs(gaps) < 1.5 * self._periods[:, None, None]
        rows, gaps = np.nonzero(near)[0], gaps[near]
        periods = self._periods[rows]
        angles = 2 * np.pi * gaps / periods
        usual = np.arctan2(*(np.bincount(rows, f(angles)) for f in (np.sin, np.cos))) / (2 * np.pi)
        kept = np.abs(gaps - (usual + (usual < -0.25))[rows] * periods) < periods / 2
        return Samples(rows[kept], gaps[kept])

    def _vertices(self, rows: np.ndarray, middle: np.ndarray) -> np.ndarray:
        """The times at which parabolas through three counts turn."""
        three = np.stack([middle - 1, middle, np.minimum(middle + 1, len(self._times) - 1)])
        t, x = self._times[three], self._levels[rows, three]
        with np.errstate(all="ignore"):
            left, right = np.diff(x, axis=0) / np.diff(t, axis=0)
            early, late = (t[1:] + t[:-1]) / 2
            turning = early + (late - early) * left / (left - right)
        return np.where(np.isfinite(turning), np.clip(turning, early, late), t[1])


class Cycles:
    """Of the focus: its `periods`, its `turns`, and whether it has two whole cycles to show."""

    def __init__(self, times: np.ndarray, levels: np.ndarray, spacing: float) -> None:
        self.span = times[-1] - times[0] + spacing
        self.periods = best_periods(times, levels, spacing)
        self.turns = Turns(times, levels, spacing, self.periods)
        whole = np.bincount(self.turns.lengths.rows, minlength=len(levels))
        self.measurable = (self.span >= 2 * self.periods) & (whole > 0)


def _highest_nearby(t: np.ndarray, x: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, ...]:
    """The rows and places of the counts that are the first highest within `reach` of themselves."""
    near = np.diff(t) <= reach[:, None]
    rises, falls = (np.diff(x) > 0) | ~near, (np.diff(x) <= 0) | ~near
    rows, tops = np.nonzero(rises[:, :-1] & falls[:, 1:])
    tops += 1
    for offset in range(2, len(t)):
        before, after = np.maximum(tops - offset, 0), np.minimum(tops + offset, len(t) - 1)
        early = (tops >= offset) & (t[before] >= t[tops] - reach[rows])
        late = (tops + offset < len(t)) & (t[after] <= t[tops] + reach[rows])
        if not (early | late).any():
            break
        own = x[rows, tops]
        beaten = (early & (x[rows, before] >= own)) | (late & (x[rows, after] > own))
        rows, tops = rows[~beaten], tops[~beaten]
    return rows, tops
