"""The probes of field series, with their uncertainty, and the target that they make."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.counts import Cycles, Turns
from ensemble.definition import as_html, require_known

from ..targets import Target
from ._prepared import in_logs
from ._spectrum import periodogram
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

    def target(
        self,
        states: Mapping[str, str] | None = None,
        scale: float = 1.0,
        census: float | None = None,
    ) -> Target:
        """The intervals as a target for `fit`.

        `states` renames series to the model's states, and `scale` turns counts into its units.
        With `census`, the time of year of the counts, a model is measured just as they were.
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
        return Target(
            ranges, self.focus, species=species if len(species) > 1 else (), census=census
        )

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
    cycles = Cycles(logs.times, logs.values[None], logs.spacing)
    period, turns, notes = cycles.periods.item(), cycles.turns, list(logs.notes)
    if not cycles.measurable.item():
        notes.append(
            f"The series is too short for its period, or has none: it spans {cycles.span:.3g}, and "
            f"its strongest swing takes about {period:.2g}. It needs two whole cycles, with two "
            "peaks and no long gap between them."
        )
        return SeriesProbes(focus, {}, tuple(notes), {focus: turns.peak_times.values})
    notes += _doubts(table[focus], period)
    grain = logs.spacing / 2
    found = {"period": _around(period, turns.lengths.values, grain)}
    if logs.logged:
        found["amplitude"] = _mean(turns.heights.values / np.log(10))
    found |= {"rise": _mean(turns.rises.values, grain), "fall": _mean(turns.falls.values, grain)}
    peaks = {}
    for name in table.columns:
        try:
            series = in_logs(table[name], 6)
        except InputError as error:
            notes.append(f"{name}: {error}")
            continue
        own = Turns(series.times, series.values[None], series.spacing, cycles.periods)
        peaks[name] = own.peak_times.values
        notes += [f"{name}: {note}" for note in series.notes if name != focus]
        for kind, levels in (("max", own.peaks.values), ("min", own.troughs.values)):
            if len(levels):
                found[f"{name}_{kind}"] = Estimate(
                    *series.natural(np.array(_mean(levels))).tolist()
                )
        if name != focus and len(lags := own.lags(turns).values):
            found[f"{name}_lag"] = _mean(lags, grain)
    if len(turns.lengths.values) < 2:
        notes.append(
            "There is only one whole cycle. What was seen once has no interval, and is left out "
            "of a target."
        )
    return SeriesProbes(focus, found, tuple(notes), peaks)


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
