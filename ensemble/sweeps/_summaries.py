"""What replicates say together."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition import InputError

if TYPE_CHECKING:
    import xarray as xr

STATISTICS = ("mean", "sd", "low", "median", "high")


def replicated(result: "xr.Dataset") -> bool:
    """Whether it has replicates, and not just a parameter of that name."""
    return "replicate" in result.dims and "replicate" not in result.coords


def summarise(result: "xr.Dataset") -> "xr.Dataset":
    """Each variable of a sweep or a simulation over its replicates, along a dimension `statistic`.

    `low` and `high` enclose 95 % of them. A replicate in which a probe is NaN is left out, so
    `extinction_time` is that of those that were lost. A sweep also gets `extinction_chance`, among
    the replicates that did not fail, and `failed`, the share that did.
    """
    import xarray as xr

    if not replicated(result):
        raise InputError("The result has no replicates. Run a random model with replicates=...")
    found: dict[Any, Any] = {}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for name, x in result.data_vars.items():
            if "replicate" in x.dims and x.dtype.kind == "f":
                values = (x := x.transpose("replicate", ...)).values
                quantile = np.nanquantile if np.isnan(values).any() else np.quantile
                rows = [np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)]
                rows += list(quantile(values, [0.025, 0.5, 0.975], axis=0))
                found[name] = (("statistic", *x.dims[1:]), np.stack(rows), x.attrs)
        if "regime" in result:
            failed = (result.regime == "failed").mean("replicate")
            chance = (result.regime == "extinct").mean("replicate") / (1 - failed)
            found |= {"extinction_chance": chance, "failed": failed}
    return xr.Dataset(found, {**result.coords, "statistic": list(STATISTICS)}, result.attrs)


def synchrony(run: "xr.Dataset") -> "xr.DataArray":
    """The correlation through time of each pair of a simulation's outputs, in logs if positive.

    It has the dimensions `output` and `other`, after any `member` and `replicate`.
    """
    import xarray as xr

    if "time" not in run.dims:
        raise InputError("Give a result of `simulate`. A sweep has each output's `_synchrony`.")
    levels = run.map(lambda x: np.log(x.where(x > 0)) if x.min() >= 0 else x)
    found = xr.corr(levels.to_dataarray("output"), levels.to_dataarray("other"), "time")
    return found.transpose(..., "output", "other")
