"""Sobol indices: how the probes respond when all parameters move at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..definition import InputError, Model, Values, positive, require_known, whole_number
from ..measurement import probe_names
from ..sweeps import Free, by_name, provenance, ranges_of, sweep
from ._baseline import baseline

MAX_SOBOL_RUNS = 10**7
_RESAMPLES, _AT_ONCE = 100, 2**23  # of the bootstrap; and samples times those, in memory


def sobol(
    model: Model,
    params: Values | None = None,
    *,
    free: Free = "all",
    probes: Sequence[str] = ("period", "amplitude"),
    samples: int = 512,
    fill: float | None = None,
    log: bool = False,
    seed: int = 0,
    **keywords: Any,
) -> xr.Dataset:
    """The share of each probe's variance over the ranges that each parameter accounts for.

    Returns `first` and `total` over `probe` and `parameter`, with the half-widths of their 95 %
    intervals (`first_error`, `total_error`), from SALib. A member in which a probe does not apply
    or cannot be trusted is given the mean of the others, or else `fill`. `filled` counts those and
    `members` counts each regime. The extra probe `cycling` is 1 where a member cycles and 0 where
    not, so its indices tell what decides that.

    `samples` is rounded up to a power of two; each takes two runs more than there are parameters.
    `log` analyses the probes' logarithms, where a few huge values would hold all of the variance.
    """
    from SALib.sample.sobol import sample

    model, base = baseline(model, params)
    ranges, probes = ranges_of(model, free), [probes] if isinstance(probes, str) else list(probes)
    if "all" in by_name(free):
        ranges = {k: v for k, v in ranges.items() if k not in (params or {})} or ranges
    require_known("probe", probes, probe_names(model)[1:])
    stand_in: Any = fill if fill is None or not log else np.log(positive("With log, fill", fill))
    samples = 2 ** (whole_number("samples", samples, 8) - 1).bit_length()
    if (runs := samples * (len(ranges) + 2)) > MAX_SOBOL_RUNS:
        raise InputError(f"That makes {runs:,} runs, and the limit is {MAX_SOBOL_RUNS:,}.")
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(ranges.values())}
    seed = whole_number("seed", seed, 0) + 1  # SALib takes 0 for no seed
    points = sample(problem, samples, calc_second_order=False, seed=seed)
    fixed = {name: value for name, value in base.items() if name not in ranges}
    found = sweep(model, dict(zip(ranges, points.T, strict=True)), fixed, **keywords)

    trusted = ~found.regime.isin(["unsettled", "failed"]).values
    outputs = {name: np.where(trusted, found[name].values, np.nan) for name in probes}
    if log:
        outputs = {name: np.log(np.where(x > 0, x, np.nan)) for name, x in outputs.items()}
    outputs["cycling"] = np.where(trusted, np.isfinite(found.period.values), np.nan)
    indices, filled = np.zeros((4, len(outputs), len(ranges))), []
    for i, (name, values) in enumerate(outputs.items()):
        missing = np.isnan(values)
        mean = values[~missing].mean() if not missing.all() else 0
        values = np.where(missing, mean if fill is None or name == "cycling" else stand_in, values)
        filled.append(missing.sum())
        size = 1 if log else np.abs(values).max()
        if np.ptp(values) > 1e-3 * size:  # less is the solver's own scatter
            indices[:, i] = _indices(problem, values.astype(float), samples, seed)

    regimes, counts = np.unique(found.regime.values, return_counts=True)
    treatment = "The indices are of the logs; a value of 0 or less has none. " * log + (
        "A member in which a probe does not apply, or that is unsettled or failed, counts as "
        f"{'the mean of the others' if fill is None else fill}. A probe that does not vary "
        f"has indices of 0."
    )
    kinds = ("first", "first_error", "total", "total_error")
    return xr.Dataset(
        {kind: (("probe", "parameter"), x) for kind, x in zip(kinds, indices, strict=True)}
        | {"filled": ("probe", filled), "members": ("regime", counts)},
        {"probe": list(outputs), "parameter": list(ranges), "regime": regimes},
        provenance(model, fixed, {"samples": samples, "ranges": ranges})
        | {"treatment": treatment, "log": int(log)},
    )


def _indices(problem: dict[str, Any], values: np.ndarray, samples: int, seed: int) -> np.ndarray:
    """The first and total indices, each with its error. A large bootstrap is made in parts."""
    from SALib.analyze.sobol import analyze

    each = int(np.clip(_AT_ONCE // samples, 2, _RESAMPLES))
    parts = [
        analyze(problem, values, calc_second_order=False, num_resamples=each, seed=seed + part)
        for part in range(-(-_RESAMPLES // each))
    ]
    first, total = (
        np.sqrt(np.mean([x[key] ** 2 for x in parts], axis=0)) for key in ("S1_conf", "ST_conf")
    )
    return np.nan_to_num([parts[0]["S1"], first, parts[0]["ST"], total])
