"""Threshold (SETAR) models and regressions by phase, after Post et al. (2002)."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ensemble import InputError, Model
from ensemble.definition import require_known, whole_number

from ._autoregression import Autoregression, Rows, aicc, shifted
from ._maps import as_map

MAX_RUNS = 100_000


@dataclasses.dataclass(frozen=True, repr=False)
class ThresholdModel:
    """Two AR models, for the counts at or `below` the threshold and for those `above` it.

    A split can fit better for no reason but the way it is made. So read `gain` beside
    `linear_gains`: what the same split gains on series simulated from the `linear` model.
    """

    below: Autoregression
    above: Autoregression
    linear: Autoregression  # on the same counts
    threshold: float
    aicc: float
    gain: float  # in AICc, over the linear model
    linear_gains: tuple[float, float, float]  # their 2.5, 50 and 97.5 percentiles
    p_value: float  # the share of them that reach `gain`
    bands: pd.DataFrame  # observed, mean, low and high, in logs
    split: str | None = None  # "density" or "growth"; None if another species decides
    delay: int = 0

    def model(self, *, noise: bool = True) -> Model:
        """This as a map of the count `n`, as `Autoregression.model` gives it."""
        if self.split is None or self.delay == 0:
            raise InputError(
                "This split looks at another species, or at the very step that a map must work "
                "out. Fit it with split='density', or with split='growth' and delay=1."
            )
        sides = {"below_": self.below, "above_": self.above}
        return as_map(sides, noise=noise, split=(self.split, self.delay, self.threshold))

    def __str__(self) -> str:
        lines = [
            f"{side} {self.threshold:.4g}: intercept {m.intercept:.3f}, coefficients "
            f"{', '.join(f'{c:.3f}' for c in m.coefficients)} ({m.n} counts, {m.dynamics})"
            for side, m in (("at or below", self.below), ("above", self.above))
        ]
        low, middle, high = self.linear_gains
        lines.append(
            f"The split gains {self.gain:.1f} in AICc. A purely linear process gains {middle:.1f} "
            f"from it (95 % between {low:.1f} and {high:.1f}; p = {self.p_value:.2g})."
        )
        return "\n".join(lines)

    __repr__ = __str__


def threshold_model(
    series: Any,
    split: Any = "density",
    *,
    order: int = 2,
    threshold: float | None = None,
    delay: int | None = None,
    covariates: Any = None,
    base: float = math.e,
    runs: int = 1000,
    seed: int = 0,
) -> ThresholdModel:
    """Fit an AR model to each side of a threshold, by least squares.

    Keywords:
        split: "density" (the log count), "growth" (its change over a step), or another species'
            series, whose growth then decides.
        threshold: In logs to `base`. By default 0 for growth, and the best one for density.
        delay: How many steps back the split looks. By default 1 for density, and else 0.
        runs: Simulated series, for the bands and for the linear process's gains.
    """
    rows = Rows(series, order, covariates, base)
    if whole_number("runs", runs, 20) > MAX_RUNS:
        raise InputError(f"At most {MAX_RUNS:,} runs are allowed.")
    kind = split if isinstance(split, str) else None
    require_known("split", [kind] if kind else [], ["density", "growth"])
    delay = whole_number(
        "delay", (kind == "density") * 1 if delay is None else delay, kind == "density"
    )
    threshold = 0.0 if threshold is None and kind != "density" else threshold
    other = (
        None
        if kind
        else np.log(np.maximum(rows.aligned(pd.Series(split)).to_numpy(), 1e-300)) / np.log(base)
    )

    def signal(values: np.ndarray) -> np.ndarray:
        source = values if other is None else other
        return shifted(source if kind == "density" else source - shifted(source, 1), delay)

    usable = rows.usable & np.isfinite(signal(rows.values))

    def fitted(
        values: np.ndarray,
    ) -> tuple[float, float, Autoregression, Autoregression, Autoregression]:
        """The gain, the threshold, and the models below, above and without it."""
        deciding, linear, fits = signal(values), rows.fitted(usable, values), []
        shares = np.linspace(0.15, 0.85, 29)
        for level in (
            np.unique(np.quantile(deciding[usable], shares, method="lower"))
            if threshold is None
            else [threshold]
        ):
            with contextlib.suppress(InputError):
                low, high = (
                    rows.fitted(usable & side, values)
                    for side in (deciding <= level, deciding > level)
                )
                estimated = low.estimated + high.estimated + (threshold is None)
                score = aicc(low.log_likelihood + high.log_likelihood, estimated, linear.n)
                fits.append((linear.aicc - score, float(level), low, high, linear))
        if not fits:
            raise InputError(
                "The split leaves too few counts on one side. Lower the order, or move the "
                "threshold."
            )
        return max(fits, key=lambda fit: fit[0])

    gain, level, below, above, linear = fitted(rows.values)
    random, gains = np.random.default_rng(seed), []
    for values in _simulated(
        rows, usable, linear, linear, lambda _, t: np.array(False), runs, random
    ):
        with contextlib.suppress(InputError):
            gains.append(fitted(values)[0])

    def is_above(simulated: np.ndarray, t: int) -> np.ndarray:
        # A step's own growth is not known before it, so follow the observed phases.
        if kind is None or delay == 0:
            return signal(rows.values)[t] > level
        return (
            simulated[:, t - delay] - (simulated[:, t - delay - 1] if kind == "growth" else 0)
            > level
        )

    simulated = _simulated(rows, usable, below, above, is_above, runs, random)
    low, high = np.percentile(simulated, [2.5, 97.5], axis=0)
    bands = pd.DataFrame(
        {"observed": rows.even, "mean": simulated.mean(axis=0), "low": low, "high": high}
    )
    spread = tuple(np.percentile(gains or [np.nan], [2.5, 50, 97.5]).tolist())
    chance = (1 + sum(g >= gain for g in gains)) / (1 + len(gains))
    return ThresholdModel(
        below, above, linear, level, linear.aicc - gain, gain, spread, chance, bands, kind, delay
    )


def _simulated(
    rows: Rows,
    usable: np.ndarray,
    below: Autoregression,
    above: Autoregression,
    is_above: Callable[[np.ndarray, int], np.ndarray],
    runs: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Series (run, time) that start from the observed counts, and again after each gap."""
    values = np.tile(rows.values, (runs, 1))
    for t in np.flatnonzero(usable).tolist():
        before, noise = values[:, t - rows.order : t][:, ::-1], random.normal(size=runs)
        covariates = rows.covariates.to_numpy()[t]
        low, high = (
            m.intercept
            + before @ m.coefficients
            + covariates @ list(m.effects.values())
            + m.noise * noise
            for m in (below, above)
        )
        values[:, t] = np.where(is_above(values, t), high, low)
    return values


def regression_by_phase(
    response: pd.Series, predictor: pd.Series, phase_of: pd.Series
) -> pd.DataFrame:
    """Regress `response` (a kill rate) on `predictor`, in each phase of the counts `phase_of`.

    No change counts as decline. Returns n, slope, error, intercept, r_squared and p_value.
    """
    from scipy.stats import linregress

    counts = phase_of.dropna().sort_index()
    gaps = counts.index.to_series().diff()
    growth = counts.diff().where(gaps < 1.5 * gaps.median())
    table = pd.DataFrame({"y": response, "x": predictor, "growth": growth}).dropna()
    rows = {}
    for phase, part in (
        ("increase", table[table.growth > 0]),
        ("decline", table[table.growth <= 0]),
    ):
        if len(part) < 3 or part.x.nunique() < 2:
            raise InputError(
                f"The {phase} phase has {len(part)} usable years, too few for a regression."
            )
        line = linregress(part.x, part.y)
        rows[phase] = (
            len(part),
            line.slope,
            line.stderr,
            line.intercept,
            line.rvalue**2,
            line.pvalue,
        )
    return pd.DataFrame.from_dict(
        rows, "index", columns=["n", "slope", "error", "intercept", "r_squared", "p_value"]
    )
