"""The likelihood that a model must beat: that of an AR(2) model of each column's logs."""

from typing import NamedTuple

import numpy as np

from ensemble import InputError

from ..series import aicc, autoregression
from ..to_counts import Observations


class Baseline(NamedTuple):
    """NaN where no AR model takes all of the counts, as when their times are too uneven."""

    loglik: float
    aicc: float

    def against(self, own_aicc: float) -> str:
        if np.isnan(self.loglik):
            return "No AR(2) model could be fitted to all of these counts, to compare with."
        verdict = "does worse" if own_aicc < self.aicc - 2 else "does about as well"
        verdict = "does better" if own_aicc > self.aicc + 2 else verdict
        return f"By AICc, AR(2) {verdict}: log likelihood {self.loglik:.2f}, AICc {self.aicc:.1f}."


def baseline(seen: Observations) -> Baseline:
    """Of the counts themselves. Whole counts with zeros have 1 added, so that they have logs."""
    total, estimated = 0.0, 0
    for column, kind in seen.errors.items():
        counts = seen.table[column].dropna()
        counts += int(counts.min() == 0 and kind != "normal")
        try:
            found = autoregression(counts)
        except InputError:
            return Baseline(np.nan, np.nan)
        if found.n != len(counts) or (found.base and counts.min() <= 0):
            return Baseline(np.nan, np.nan)
        total += found.log_likelihood - (np.log(counts).sum() if found.base else 0)
        estimated += found.estimated
    return Baseline(float(total), aicc(float(total), estimated, seen.n))
