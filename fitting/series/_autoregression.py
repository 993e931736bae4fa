"""Linear autoregressive models of log counts, and their place on Royama's plane."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ensemble import InputError, Model
from ensemble.definition import whole_number

from ._maps import MAX_ORDER, as_map
from ._prepared import in_logs


@dataclasses.dataclass(frozen=True)
class Autoregression:
    """x[t] = intercept + coefficients . (x[t-1], x[t-2], ...) + effects . covariates[t] + noise."""

    intercept: float
    coefficients: np.ndarray
    errors: np.ndarray  # the coefficients' standard errors
    effects: dict[str, float]
    noise: float  # its standard deviation
    n: int
    log_likelihood: float
    step: float  # the time between two counts
    notes: tuple[str, ...] = ()
    base: float | None = math.e  # of the logs; None if the series was analysed as it is
    last: tuple[float, ...] = ()  # of the counts, from which `model` starts

    @property
    def estimated(self) -> int:
        return len(self.coefficients) + len(self.effects) + 2

    @property
    def aicc(self) -> float:
        return aicc(self.log_likelihood, self.estimated, self.n)

    @property
    def quasi_period(self) -> float:
        """From the angle of the largest complex root, in the series' unit of time; else NaN."""
        roots = self.roots[self.roots.imag > 0]
        return float(2 * np.pi / np.angle(roots[0]) * self.step) if len(roots) else np.nan

    @property
    def dynamics(self) -> str:
        """Its region of Royama's plane: "stable", "alternating", "cyclic" or "divergent"."""
        root = self.roots[0]
        if abs(root) >= 1:
            return "divergent"
        return "cyclic" if root.imag else "stable" if root.real >= 0 else "alternating"

    @property
    def roots(self) -> np.ndarray:
        """Of the characteristic equation, the largest first."""
        roots = np.linalg.eigvals(
            np.vstack([self.coefficients, np.eye(len(self.coefficients))[:-1]])
        ).astype(complex)
        return roots[np.argsort(-np.abs(roots))]

    def model(self, *, noise: bool = True) -> Model:
        """This as a map of the count `n`, whose time is in steps of the series. See `as_map`."""
        return as_map({"": self}, noise=noise)


def aicc(log_likelihood: Any, estimated: Any, n: int) -> Any:
    """Akaike's criterion, corrected for small samples. Lower is better."""
    if n <= estimated + 1:
        return np.inf
    return 2 * estimated * n / (n - estimated - 1) - 2 * log_likelihood


def autoregression(
    series: Any, order: int = 2, covariates: Any = None, *, base: float = math.e
) -> Autoregression:
    """Fit an AR model to the logs, by exact maximum likelihood, which allows for gaps.

    `covariates` is a table indexed by the same times; shift a column to give it a lag. With them,
    the likelihood is conditional on the first counts, and on the first after each gap. So it is
    for a series that diverges, which has no exact likelihood.
    """
    from statsmodels.tsa.arima.model import ARIMA

    if covariates is not None:
        rows = Rows(series, order, covariates, base)
        return rows.fitted(rows.usable)
    logs = in_logs(series, 2 * whole_number("order", order, 1) + 4, base)
    even, notes = logs.on_grid()
    mean, unit = even.mean(), even.std()
    if (even.notna() & even.shift().notna()).sum() < order + 3:
        raise InputError("Too few counts follow one another for an AR model.")
    rows = Rows(series, order, None, base)
    if rows.usable.sum() >= order + 3:
        free = rows.fitted(rows.usable, exact=True)
        if abs(free.roots[0]) > 1 + 1 / free.n:  # any less, and chance could explain it
            why = "The series diverges, so its AR model is fitted by least squares."
            return dataclasses.replace(free, notes=(*free.notes, why))
    with warnings.catch_warnings(action="ignore"):
        try:
            model = ARIMA(((even - mean) / unit).to_numpy(), order=(order, 0, 0), trend="c")
            found = model.fit(method_kwargs={"maxiter": 200}, cov_type="approx")  # from the Hessian
            errors = found.bse[1:-1]
        except np.linalg.LinAlgError:
            raise InputError("The series is too nearly deterministic for an AR model.") from None
    if not found.mle_retvals["converged"]:
        notes += ("The AR model's likelihood did not converge, so its coefficients are rough.",)
    return Autoregression(
        intercept=float((mean + unit * found.params[0]) * (1 - found.arparams.sum())),
        coefficients=found.arparams,
        errors=errors,
        effects={},
        noise=float(unit * np.sqrt(found.params[-1])),
        n=int(even.count()),
        log_likelihood=float(found.llf - even.count() * np.log(unit)),
        step=float(even.index[1] - even.index[0]),
        notes=logs.notes + notes,
        base=rows.base,
        last=rows.last,
    )


class Rows:
    """A series as a regression: each log count beside those before it, and its covariates."""

    def __init__(self, series: Any, order: int, covariates: Any, base: float) -> None:
        self.order = whole_number("order", order, 1)
        logs = in_logs(series, 2 * order + 4, base)
        self.even, notes = logs.on_grid()
        self.notes, self.step = logs.notes + notes, float(self.even.index[1] - self.even.index[0])
        self.covariates = self.aligned(
            pd.DataFrame(index=self.even.index) if covariates is None else pd.DataFrame(covariates)
        )
        self.values, self.base = self.even.to_numpy(), base if logs.logged else None
        self.last = tuple(
            (base**logs.values if logs.logged else logs.values)[-MAX_ORDER - 1 :].tolist()
        )
        self.usable = np.isfinite(self.values) & np.isfinite(self.design(self.values)).all(axis=1)

    def aligned(self, table: Any) -> Any:
        return (
            table.sort_index()
            .astype(float)
            .set_axis(table.sort_index().index.astype(float))
            .reindex(self.even.index, method="nearest", tolerance=self.step / 4)
        )

    def design(self, values: np.ndarray) -> np.ndarray:
        lagged = [shifted(values, lag) for lag in range(1, self.order + 1)]
        return np.column_stack([np.ones(len(values)), *lagged, self.covariates.to_numpy()])

    def fitted(
        self, rows: np.ndarray, values: np.ndarray | None = None, *, exact: bool = False
    ) -> Autoregression:
        """Least squares on some rows, which is maximum likelihood given the rows before them.

        Rows that are too alike are refused, unless they may be `exact`. There are then no errors.
        """
        values = self.values if values is None else values
        x, y = self.design(values)[rows], values[rows]
        alike = len(y) < x.shape[1] + 2 or np.linalg.matrix_rank(x) < x.shape[1]
        if alike and not exact:
            raise InputError(
                f"{len(y)} usable counts are too few, or too alike, for {x.shape[1]} coefficients."
            )
        inverse = np.linalg.pinv(x, 1e-12 if alike else 1e-15)
        found = inverse @ y
        squares, own = max(((y - x @ found) ** 2).sum(), 1e-300), slice(1, self.order + 1)
        variance = squares / (len(y) - x.shape[1])
        errors = np.sqrt(variance * (inverse**2).sum(axis=1))[own] * (np.nan if alike else 1)
        return Autoregression(
            *(float(found[0]), found[own], errors),
            effects=dict(
                zip(map(str, self.covariates.columns), found[own.stop :].tolist(), strict=True)
            ),
            noise=float(np.sqrt(variance)),
            n=len(y),
            log_likelihood=float(-len(y) / 2 * (np.log(2 * np.pi * squares / len(y)) + 1)),
            step=self.step,
            notes=self.notes,
            base=self.base,
            last=self.last,
        )


def shifted(values: np.ndarray, lag: int) -> np.ndarray:
    return np.concatenate([np.full(lag, np.nan), values])[: len(values)]
