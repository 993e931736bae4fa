"""Counts matched to a model's outputs, and how their errors are weighed."""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ensemble import InputError, Model
from ensemble.definition import require_known

from ..series.reading import paired

SQUARES = ("lognormal", "normal", "poisson")  # errors that least squares can fit
ERRORS = (*SQUARES, "negative-binomial")
MAX_TIMES = 5000


@dataclasses.dataclass(frozen=True)
class Observations:
    """`table` has a column for each entry of `observe`, which names the output that it counts."""

    table: pd.DataFrame
    observe: dict[str, str]
    error: Any  # its kind; or one for each column
    origin: float  # the moment that is the model's time 0

    @property
    def times(self) -> np.ndarray:
        return self.table.index.to_numpy(float) - self.origin

    @property
    def counts(self) -> np.ndarray:
        """(column, time), with NaN where there is none."""
        return self.table.to_numpy(float).T

    @property
    def n(self) -> int:
        return int(np.isfinite(self.counts).sum())

    @property
    def errors(self) -> dict[str, str]:
        """The kind of each column's."""
        return (
            dict.fromkeys(self.observe, self.error) if isinstance(self.error, str) else self.error
        )

    @property
    def spreads(self) -> list[str]:
        """The names of the parameters that tell how large the errors are."""
        return [f"{column}_error" for column, kind in self.errors.items() if kind != "poisson"]

    def residuals(self, expected: Any) -> Any:
        """One for each count, such that maximum likelihood makes their sum of squares least."""
        known = np.isfinite(self.counts)
        counts, expected = self.counts[known], expected[known]
        if self.error == "normal":
            return expected - counts
        expected = jnp.maximum(expected, 1e-300)
        if self.error == "lognormal":
            return jnp.log(expected) - np.log(counts)
        # Deviance residuals, with the limit that the square root hides where the two agree.
        scale = np.maximum(counts, 1e-300)
        near = (jnp.abs(expected - counts) < 1e-4 * counts) & (counts > 0)
        deviance = 2 * (expected - counts - counts * (jnp.log(expected) - np.log(scale)))
        far = jnp.sign(expected - counts) * jnp.sqrt(jnp.where(near, 1, deviance))
        return jnp.where(near, (expected - counts) / np.sqrt(np.where(counts > 0, counts, 1)), far)

    def log_likelihood(self, loss: float) -> float:
        """Of the counts themselves, so that it compares across error models."""
        from scipy.stats import poisson

        counts = self.counts[np.isfinite(self.counts)]
        if self.error == "poisson":
            return float(poisson.logpmf(counts, counts).sum() - loss / 2)
        normal = -self.n / 2 * (np.log(2 * np.pi * max(loss, 1e-300) / self.n) + 1)
        return float(normal - (np.log(counts).sum() if self.error == "lognormal" else 0))


def match(
    model: Model,
    data: pd.DataFrame,
    observe: Mapping[str, str] | None,
    error: Any,
    start: float | None,
    year: float,
) -> Observations:
    require_known("error model", error.values() if isinstance(error, Mapping) else [error], ERRORS)
    data = data.rename(columns=str)
    observe = paired(list(data.columns), model.outputs, observe)
    table = data[list(observe)].astype(float).dropna(how="all").sort_index()
    if (
        not pd.api.types.is_numeric_dtype(table.index)
        or table.index.has_duplicates
        or np.isinf(table).any(axis=None)
    ):
        raise InputError(
            "The data need finite counts, indexed by times that are numbers and all differ."
        )
    if not 1 <= len(table) <= MAX_TIMES:
        raise InputError(f"A fit needs counts at 3 to {MAX_TIMES:,} times, not {len(table):,}.")
    if isinstance(error, Mapping):
        require_known("column", error, list(observe))
        error = {column: error.get(column, "lognormal") for column in observe}
    for name, counts in table.items():
        kind = error if isinstance(error, str) else error[name]
        unfit = counts <= 0 if kind == "lognormal" else (counts < 0) | (counts % 1 > 0)
        if kind != "normal" and unfit.any():
            raise InputError(
                f"{name} is {counts[unfit].iloc[0]:g} at time {counts.index[unfit][0]:g}, "
                f"which a {kind} error cannot give. Choose another with --error: "
                f"{', '.join(ERRORS)}."
            )
    origin = float(table.index[0])
    if start is not None:
        if isinstance(start, bool) or not (
            isinstance(start, numbers.Real) and -np.inf < float(start) <= origin
        ):
            raise InputError(
                f"`start` must be a time no later than the first count, {origin:g}, not {start!r}. "
                "Leave any earlier counts out."
            )
        origin = float(start)
    elif model.seasonal:  # seasons must keep their place in the calendar
        origin = float(np.floor(origin / year) * year)
    return Observations(table, dict(observe), error, origin)


def on_clock(model: Model, origin: float) -> Model:
    """The model, with time 0 at the counts' `origin` in each table that shares their times."""
    tables = {
        name: dataclasses.replace(table, origin=origin)
        for name, table in model.covariates.items()
        if table.origin is None and origin and table.covers(origin)
    }
    return model.replace(covariates=dict(model.covariates) | tables) if tables else model
