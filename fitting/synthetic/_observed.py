"""The probes that were observed, and how a model is counted so as to compare with them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ensemble import InputError, Model
from ensemble.definition import require_known
from ensemble.measurement import COUNTS

from .. import series
from ..series.reading import paired
from ..targets import Target

_SIZES = ("_max", "_min", "_mean", "_sd")


@dataclasses.dataclass(frozen=True)
class Observed:
    """A probe that is known exactly has a range of no width."""

    name: str
    ranges: dict[str, tuple[float, float]]
    census: float
    until: float | None = None
    note: str = ""

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """(..., probe), with sizes nearly in logs, where they scatter more like normal numbers."""
        units = np.array([max(map(abs, ends)) / 20 or 1 for ends in self.ranges.values()])
        sizes = [name.endswith(_SIZES) for name in self.ranges]
        return np.where(sizes, np.arcsinh(values / units), values)

    def misfits(self, values: np.ndarray) -> tuple[float, float]:
        """The log likelihood from `values` (replicate, probe), and the share that fit them worse.

        The likelihood is that of a normal distribution, times the chance that all probes apply.
        """
        low, high = self.scaled(np.transpose(list(self.ranges.values())))
        whole = self.scaled(values[np.isfinite(values).all(axis=1)])
        if len(whole) < len(low) + 8:
            return -np.inf, 0.0
        own, spread = ((high - low) / 2 / 1.959964) ** 2, np.atleast_2d(np.cov(whole.T))
        # The least variance keeps a probe that never varies, or follows from others, harmless.
        least = 1e-4 * spread.diagonal() + 1e-12 * (1 + high**2)
        root = np.linalg.cholesky(spread + np.diag(own + least))
        vague = np.sqrt(own) * np.random.default_rng(0).normal(size=whole.shape)
        gaps = np.vstack([(low + high) / 2, whole + vague]) - whole.mean(axis=0)
        seen, *others = (np.linalg.solve(root, gaps.T) ** 2).sum(axis=0)
        normal = -seen / 2 - np.log(root.diagonal() * np.sqrt(2 * np.pi)).sum()
        return normal + np.log(len(whole) / len(values)), np.mean(others >= seen)


def from_target(model: Model, target: Target, probes: Sequence[str] | None) -> Observed:
    """Each range is taken as a 95 % interval."""
    return Observed(target.name, dict(target.for_model(model, probes).probes), target.census or 0.0)


def from_counts(
    model: Model,
    year: float,
    table: Any,
    observe: Mapping[str, str] | None,
    probes: Sequence[str] | None,
) -> Observed:
    table = _named_as_outputs(model, pd.DataFrame(table).rename(columns=str), observe)
    years = (table.index.to_numpy(float) - table.index[0]) / year
    if len(table) < 12 or abs(np.median(np.diff(years)) - 1) > 0.1:
        raise InputError(
            f"A synthetic likelihood needs 12 counts or more, {year:g} apart. If yours have "
            "another spacing, give the model that as its `year`; if none, use `fit_data`."
        )
    # As in a census, the cycle is measured on the last counts alone.
    cycle = series.probes(table[years > years[-1] - COUNTS + 0.5], model.focus)
    values = {name: x.value for name, x in cycle.probes.items() if name != "fall"}
    for name, counts in table.items():
        values |= {f"{name}_mean": counts.mean(), f"{name}_sd": counts.std()}
    require_known("probe of these counts", probes := list(probes or values), values)
    count, census = round(years[-1]) + 1, float(table.index[0] % year) * model.seasonal
    skipped = math.ceil((count - 1) / 2 - census / year)  # a census leaves out a third of its run
    gaps = table.count().min() < count
    return Observed(
        f"{table.count().sum()} counts",
        {name: (float(values[name]),) * 2 for name in probes},
        census,
        census + (skipped + count - 1) * year,
        "The counts have gaps and the runs have none, so the intervals are too narrow." * int(gaps),
    )


def _named_as_outputs(
    model: Model, table: pd.DataFrame, observe: Mapping[str, str] | None
) -> pd.DataFrame:
    observe = paired(list(table.columns), model.outputs, observe)
    if model.focus not in observe.values():
        raise InputError(
            f"The counts must include {model.focus}, whose cycle is measured. Or make one of them "
            "the model's `focus`."
        )
    table = table[list(observe)].set_axis(list(observe.values()), axis=1)
    if table.columns.has_duplicates or not pd.api.types.is_numeric_dtype(table.index):
        raise InputError("The counts need one column for each state, and times that are numbers.")
    return table.astype(float).dropna(how="all").sort_index()
