"""The probes of field series, with their uncertainty, and the target that they make."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import as_html, require_known

from ..targets import Target
from ._prepared import Logs, in_logs
from ._spectrum import best_period, periodogram
from .reading import matching


class Estimate(NamedTuple):
    """A value and its 95 % interval, from how much the cycles differ."""

    value: float
    low: float
    high: float

    def interval_text(self) -> str:
        return "no interval" if np.isnan(self.low) else f"{self.low:.4g} to {self.high:.4g}"


@dataclasses.dataclass(frozen=True)
class SeriesProbes:
    """The probes that could be measured, named as a model's are. `notes` explains the rest."""

    focus: str
    probes: dict[str, Estimate]
    notes: tuple[str, ...]
    peaks: dict[str, np.ndarray] = dataclasses.field(repr=False)  # the times of each series' peaks

    def target(self, states: Mapping[str, str] | None = None, scale: float = 1.0) -> Target:
        """The intervals as a target for `fit`.

        `states` renames series to the model's states, and `scale` turns counts into its units.
        """
        require_known("series", states or {}, self.peaks)
        ranges = {}
        for name, (_, low, high) in self.probes.items():
            series, _, kind = name.rpartition("_")
            factor = scale if kind in ("max", "min", "mean") else 1
            if low < high:
                own = (states or {}).get(series, series.lower())
                ranges[f"{own}_{kind}" if series else name] = (low * factor, high * factor)
        if not ranges:
            raise InputError(f"These series give no target. {' '.join(self.notes)}")
        species = tuple((states or {}).get(name, name.lower()) for name in self.peaks)
        return Target(ranges, self.focus, species=species if len(species) > 1 else ())

    def _repr_html_(self) -> str:
        rows = [{"probe": name} | estimate._asdict() for name, estimate in self.probes.items()]
        return as_html(f"The cycle of {self.focus}, with 95 % intervals", rows, self.notes)


def probes(table: Any, focus: str | None = None) -> SeriesProbes:
    """The period, amplitude, extremes and lags of the series in `table`.

    The period is that of the best sine wave through the focus series' logs. Each series then has
    one peak and one trough in each cycle, and the other probes are means over the cycles.
    """
    table = pd.DataFrame(table).rename(columns=str)
    focus = matching([focus] if focus else None, table.columns)[0]
    logs = in_logs(table[focus], 6)
    period, notes = best_period(logs), list(logs.notes)
    span = logs.times[-1] - logs.times[0] + logs.spacing
    turns = _Turns(logs, period)
    if span < 2 * period or not len(turns.lengths):
        notes.append(
            f"The series is too short for its period, or has none: it spans {span:.3g}, and "
            f"its strongest swing takes about {period:.2g}. It needs two whole cycles, with two "
            "peaks and no long gap between them."
        )
        return SeriesProbes(focus, {}, tuple(notes), {focus: turns.peak_times})
    notes += _doubts(table[focus], period)
    grain = logs.spacing / 2
    found = {"period": _around(period, turns.lengths, grain)}
    if logs.logged:
        heights = (turns.peaks[1:] + turns.peaks[:-1])[turns.whole] / 2 - turns.troughs
        found["amplitude"] = _mean(heights / np.log(10))
    found |= {"rise": _mean(turns.lengths - turns.falls, grain), "fall": _mean(turns.falls, grain)}
    peaks = {}
    for name in table.columns:
        try:
            own = turns if name == focus else _Turns(in_logs(table[name], 6), period)
        except InputError as error:
            notes.append(f"{name}: {error}")
            continue
        peaks[name] = own.peak_times
        notes += [f"{name}: {note}" for note in own.logs.notes if name != focus]
        for kind, levels in (("max", own.peaks), ("min", own.troughs)):
            if len(levels):
                found[f"{name}_{kind}"] = Estimate(
                    *own.logs.natural(np.array(_mean(levels))).tolist()
                )
        if name != focus and len(lags := _lags(turns.peak_times, own.peak_times, period)):
            found[f"{name}_lag"] = _mean(lags, grain)
    if len(turns.lengths) < 2:
        notes.append(
            "There is only one whole cycle. What was seen once has no interval, and is left out "
            "of a target."
        )
    return SeriesProbes(focus, found, tuple(notes), peaks)


class _Turns:
    """The peaks of a series, and the trough of each whole cycle between two of them."""

    def __init__(self, logs: Logs, period: float) -> None:
        self.logs, t, x = logs, logs.times, logs.values
        reach = max(0.55 * period, 1.01 * logs.spacing)
        before, after = np.searchsorted(t, t - reach), np.searchsorted(t, t + reach, "right")
        # A peak beside a gap or an end may not be the true one.
        seen = np.diff(t) <= max(period / 3, 1.5 * logs.spacing)
        tops = np.array(
            [i for i in range(1, len(t) - 1) if before[i] + x[before[i] : after[i]].argmax() == i],
            int,
        )
        tops = tops[seen[tops - 1] & seen[tops]]
        self.peaks, self.peak_times = x[tops], self._vertices(tops)
        pairs = list(itertools.pairwise(tops))
        self.whole = np.array(
            [seen[a:b].all() and t[b] - t[a] < 1.6 * period for a, b in pairs], bool
        )
        bottoms = np.array([a + 1 + x[a + 1 : max(b, a + 2)].argmin() for a, b in pairs], int)[
            self.whole
        ]
        self.troughs, self.lengths = x[bottoms], np.diff(self.peak_times)[self.whole]
        self.falls = self._vertices(bottoms) - self.peak_times[:-1][self.whole]

    def _vertices(self, middle: np.ndarray) -> np.ndarray:
        """The times at which parabolas through three counts turn."""
        t, x = (
            np.stack([v[middle - 1], v[middle], v[np.minimum(middle + 1, len(v) - 1)]])
            for v in (self.logs.times, self.logs.values)
        )
        with np.errstate(all="ignore"):
            (left, right), (early, late) = (
                np.diff(x, axis=0) / np.diff(t, axis=0),
                (t[1:] + t[:-1]) / 2,
            )
            turning = early + (late - early) * left / (left - right)
        return np.where(np.isfinite(turning), np.clip(turning, early, late), t[1])


def _lags(focus: np.ndarray, other: np.ndarray, period: float) -> np.ndarray:
    """From each peak to the other series' peak in the same cycle.

    One that is a little early counts as a small negative lag, and not as almost a whole period.
    """
    gaps = (other[None] - focus[:, None]).ravel()
    gaps = gaps[np.abs(gaps) < 1.5 * period]
    if not len(gaps):
        return gaps
    usual = np.angle(np.exp(2j * np.pi * gaps / period).mean()) / (2 * np.pi)
    return gaps[np.abs(gaps - (usual + (usual < -0.25)) * period) < period / 2]


def _mean(values: np.ndarray, grain: float = 0.0) -> Estimate:
    return _around(float(values.mean()), values, grain)


def _around(centre: float, values: np.ndarray, grain: float) -> Estimate:
    """Student's interval, but no narrower than counts `2 grain` apart can resolve."""
    from scipy.special import stdtrit

    n = len(values)
    if n < 2:
        return Estimate(centre, np.nan, np.nan)
    spread = float(max(stdtrit(n - 1, 0.975) * values.std(ddof=1) / np.sqrt(n), grain / n))
    return Estimate(centre, centre - spread, centre + spread)


def _doubts(series: pd.Series, period: float) -> list[str]:
    try:
        chance = periodogram(series).p_value
    except InputError:
        return ["The gaps are too long to test whether the cycle is more than noise."]
    if chance > 0.05:
        return [f"The period of {period:.3g} may be noise: Fisher's test gives p = {chance:.2g}."]
    return []
