"""`describe`: the usual analyses of one series, each with its result or the reason for none."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import as_html

from ._autoregression import Autoregression, autoregression
from ._cycles import SeriesProbes, probes
from ._spectrum import Periodogram, periodogram
from .reading import matching

_T = TypeVar("_T")


@dataclasses.dataclass(frozen=True)
class Summary:
    """An analysis that could not be made is None, and `notes` says why."""

    table: pd.DataFrame = dataclasses.field(repr=False)
    focus: str
    cycles: SeriesProbes | None
    spectrum: Periodogram | None
    ar: Autoregression | None
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        counts, ar, spectrum = self.table[self.focus].dropna(), self.ar, self.spectrum
        found = self.cycles.probes if self.cycles else {}
        return {
            "column": self.focus,
            "n": len(counts),
            "start": counts.index.min(),
            "end": counts.index.max(),
            "lowest": counts.min(),
            "highest": counts.max(),
            "period": found["period"].value if found else np.nan,
            "probes": {name: estimate._asdict() for name, estimate in found.items()},
            "ar": ar and ar.coefficients.tolist(),
            "quasi_period": ar and ar.quasi_period,
            "dynamics": ar and ar.dynamics,
            "aicc": ar and ar.aicc,
            "periodogram_peak": spectrum and spectrum.peak,
            "fisher_g": spectrum and spectrum.g,
            "fisher_p": spectrum and spectrum.p_value,
            "notes": list(self.notes),
        } | {
            key: self.table.attrs[key]
            for key in ("credit", "terms", "reading")
            if key in self.table.attrs
        }

    def _repr_html_(self) -> str:
        found = self.to_dict()
        rows = [{"probe": name} | estimate for name, estimate in found["probes"].items()]
        lines = []
        if self.ar:
            lines.append(
                "AR(2) of the logs: {ar[0]:.3f}, {ar[1]:.3f} ({dynamics}).".format(**found)
            )
        if self.spectrum:
            lines.append(
                "Periodogram: peak at {periodogram_peak:.4g}, p = {fisher_p:.2g}.".format(**found)
            )
        title = "{column}: {n} counts from {start:g} to {end:g}".format(**found)
        return as_html(title, rows, [*lines, *self.notes, found.get("credit", "")])


def describe(table: Any, focus: str | None = None) -> Summary:
    """The probes, the periodogram and the AR(2) model of `focus`, by default the first series."""
    table = (table if isinstance(table, pd.DataFrame) else pd.DataFrame(table)).rename(columns=str)
    focus, notes = (
        matching([focus] if focus else None, table.columns)[0],
        list(table.attrs.get("notes", [])),
    )

    def attempt(analysis: Callable[..., _T], *arguments: Any) -> _T | None:
        try:
            result = analysis(*arguments)
        except InputError as reason:
            notes.append(str(reason))
            return None
        notes.extend(getattr(result, "notes", ()))
        return result

    found = (
        attempt(probes, table, focus),
        attempt(periodogram, table[focus]),
        attempt(autoregression, table[focus]),
    )
    return Summary(table, focus, *found, tuple(dict.fromkeys(notes)))
