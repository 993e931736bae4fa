"""How the probes respond to the parameters: one at a time, by gradient, or all at once."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._design import Free, by_name, ranges_of, whole_number
from ._errors import AccuracyWarning, InputError, require_known
from ._gradients import probe_gradients
from ._labels import provenance
from ._measure import probe_names
from ._model import Model
from ._params import positive, resolve_one
from ._parts import Values
from ._sweep import measure, sweep

__all__ = ["across_ranges", "elasticities", "one_at_a_time", "sobol"]

MAX_SOBOL_RUNS = 10**7


def one_at_a_time(
    model: Model,
    params: Values | None = None,
    *,
    free: Sequence[str] | None = None,
    change: float = 0.5,
    **keywords: Any,
) -> pd.DataFrame:
    """Change each parameter by the share `change` either way, and try each form of the equations.

    Returns a table with `parameter`, `change`, `value` and the probes. Its first row is the
    baseline. A parameter at 0 does not move. Other keywords are `sweep`'s.
    """
    model, base = _baseline(model, params)
    names, change = _names(model, free), positive("change", change)
    cases = [("baseline", "", np.nan)] + [
        (name, f"{share:+.0%}", base[name] * (1 + share))
        for name in names
        for share in (-change, change)
    ]
    design = {
        name: [value if moved == name else base[name] for moved, _, value in cases] for name in base
    }
    parts = [sweep(model, design, **keywords)]
    for name, choice in model.choices.items():
        for option in choice.options if len(choice.options) < 10 else ():  # not a model's size
            other = model.choose(**{name: option})
            if other is not model and list(other.params) == list(model.params):
                cases.append((name, option, np.nan))
                parts.append(sweep(other, {k: [v] for k, v in base.items()}, **keywords))
    probes = pd.concat(
        [part.reset_coords(drop=True).to_pandas() for part in parts], ignore_index=True
    )
    table = pd.DataFrame(cases, columns=["parameter", "change", "value"]).join(probes)
    table.attrs = dict(provenance(model, base, {"change": change}))
    return table


def across_ranges(
    model: Model,
    params: Values | None = None,
    *,
    free: Free = "all",
    points: int = 21,
    **keywords: Any,
) -> xr.Dataset:
    """Move each parameter across its range while the others stay put.

    Returns the probes over `parameter` and `position`, with the coordinate `value`.
    """
    model, base = _baseline(model, params)
    ranges, points = ranges_of(model, free), whole_number("points", points, 2)
    if points > 10**5:
        raise InputError(f"A range may have 100,000 points, not {points:,}.")
    values = np.array([np.linspace(*ends, points) for ends in ranges.values()])
    moved = np.array(list(ranges))[:, None]
    flat = sweep(
        model, {k: np.where(moved == k, values, v).ravel() for k, v in base.items()}, **keywords
    )
    dims = ("parameter", "position")
    return xr.Dataset(
        {
            name: (dims, x.values.reshape(values.shape), x.attrs)
            for name, x in flat.data_vars.items()
        },
        {"parameter": list(ranges), "value": (dims, values)},
        provenance(model, base, {"points": points}),
    )


def elasticities(
    model: Model, params: Values | None = None, *, free: Sequence[str] | None = None
) -> xr.Dataset:
    """Each probe's derivative by each parameter, and the elasticity d ln probe / d ln parameter.

    Returns `gradient` and `elasticity` over `probe` and `parameter`. The step is halved and the run
    lengthened until two in a row agree to 1e-3; what never does is NaN, with a warning.
    """
    model, base = _baseline(model, params)
    names, found = _names(model, free), measure(model, base, details=True)
    if found["regime"] in ("irregular", "unsettled", "failed") or (
        np.isfinite(found["period"]) and np.isnan(found["repeat"])
    ):
        raise InputError(
            f"The orbit is {found['regime']} here, so its probes have no reliable derivatives. "
            "Use one-at-a-time changes or Sobol indices."
        )
    probes = [name for name in probe_names(model) if name not in ("regime", "repeat")]
    levels = np.array([[found[name]] for name in probes])
    values = np.array([base[name] for name in names])
    scale = np.abs(levels) / np.where(values == 0, 1, np.abs(values))
    last = np.full(scale.shape, np.inf)
    for halvings in range(7):
        step = found["solver_step"] / 2**halvings
        steps = int(found["solver_duration"] / step * (1.5 + halvings / 2))
        slopes = probe_gradients(
            model, base, names, step=np.array([step]), min_steps=steps, max_steps=2 * steps
        )[1]
        gradient = np.array([slopes[name][0] for name in probes])
        doubtful = ~(
            np.abs(gradient - last)
            <= 1e-3 * np.maximum(np.abs(gradient), scale / 10) + 1e-9 * (scale == 0)
        )
        last, doubtful = gradient, doubtful & np.isfinite(levels)
        if not doubtful.any():
            break
    else:
        warnings.warn(
            f"{doubtful.sum()} derivatives did not converge, and are NaN.",
            AccuracyWarning,
            stacklevel=2,
        )
    gradient = np.where(doubtful | np.isnan(levels), np.nan, gradient)
    dims, elasticity = (
        ("probe", "parameter"),
        gradient * values / np.where(levels == 0, np.nan, levels),
    )
    return xr.Dataset(
        {"gradient": (dims, gradient), "elasticity": (dims, elasticity)},
        {"probe": probes, "parameter": names},
        provenance(model, base, {}),
    )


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
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    model, base = _baseline(model, params)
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
            result = analyze(problem, values.astype(float), calc_second_order=False, seed=seed)
            indices[:, i] = np.nan_to_num(
                [result[key] for key in ("S1", "S1_conf", "ST", "ST_conf")]
            )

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


def _baseline(model: Model, params: Values | None) -> tuple[Model, dict[str, float]]:
    model, values = resolve_one(model, params)
    return model, {name: float(value) for name, value in values.items()}


def _names(model: Model, free: Sequence[str] | None) -> list[str]:
    """`free`, or by default every parameter but the starting values."""
    names = list(by_name(free or "all"))
    if names == ["all"]:
        names = list(model.params)[: -len(model.states)] or list(model.params)
    require_known("parameter", names, model.params)
    return names
