"""The derivative of each probe by each parameter."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..definition import AccuracyWarning, InputError, Model, Values
from ..measurement import probe_names
from ..sweeps import Workers, measure, probe_gradients, provenance
from ._baseline import baseline, free_names


def elasticities(
    model: Model,
    params: Values | None = None,
    *,
    free: Sequence[str] | None = None,
    backend: str | None = None,
) -> xr.Dataset:
    """Each probe's derivative by each parameter, and the elasticity d ln probe / d ln parameter.

    Returns `gradient` and `elasticity` over `probe` and `parameter`. The run is refined and
    lengthened until two in a row agree to 1e-3; what never does is NaN, with a warning.
    """
    model, base = baseline(model, params)
    names, found = (
        free_names(model, free),
        measure(model, base, details=True, backend=backend, warn=False),
    )
    if found["regime"] in ("irregular", "unsettled", "failed") or (
        np.isfinite(found["period"]) and np.isnan(found["repeat"])
    ):
        raise InputError(
            f"The orbit is {found['regime']} here, so its probes have no reliable derivatives. "
            "Use one-at-a-time changes or Sobol indices."
        )
    if found.get("solver") == "implicit":
        raise InputError(
            "The model is too stiff here for its derivatives to be followed. Use one-at-a-time "
            "changes or Sobol indices."
        )
    probes = [name for name in probe_names(model) if name not in ("regime", "repeat")]
    levels = np.array([[found[name]] for name in probes])
    values = np.array([base[name] for name in names])
    # A signed output's mean may be 0 but for the solver's error, so it is judged by its swing.
    lows = [
        found.get(f"{name.rpartition('_')[0]}_min", 0) * name.endswith("_mean") for name in probes
    ]
    scale = np.fmax(np.abs(levels), -np.array(lows)[:, None]) / np.where(
        values == 0, 1, np.abs(values)
    )
    last = np.full(scale.shape, np.inf)
    for level in range(1, 6):
        longer = 1 + level / 2
        slopes = probe_gradients(
            *(model, base, names),
            splits=2**level,
            least_time=longer * found["solver_duration"],
            max_steps=int(2 ** (level + 1) * longer * found["solver_steps"]),
            workers=Workers().changed(backend=backend),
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
