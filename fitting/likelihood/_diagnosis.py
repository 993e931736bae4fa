"""Draws as ArviZ keeps them, and what it finds wrong with them."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

import ensemble
from ensemble import InputError
from ensemble.sweeps import PathLike, check_output, replacing

from ..to_counts import SeriesProblem
from ._chains import DEEPEST, STATISTICS, Chains

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_R_HAT, _EFFECTIVE = 1.01, 400  # Vehtari et al. (2021)


def require_extra() -> Any:
    """ArviZ, once blackjax is known to be there too."""
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            import arviz
            import blackjax  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"A posterior needs {error.name or 'blackjax and ArviZ'}. Install the extra: "
            'pip install "popcycles[bayes]", or in a clone pip install ".[bayes]".'
        ) from None
    return arviz


def as_tree(problem: SeriesProblem, chains: Chains, about: dict[str, Any]) -> "xr.DataTree":
    import xarray as xr

    seen, dims = problem.observations, ("chain", "draw")
    coords = dict(zip(dims, map(np.arange, chains.points.shape), strict=False))
    values = np.moveaxis(problem.space.values(expit(chains.points)), -1, 0)
    statistics = dict(zip(STATISTICS, np.moveaxis(chains.statistics, -1, 0), strict=True))
    if problem.model.random:
        statistics = {name: statistics[name] for name in STATISTICS[:2]}
    else:
        statistics |= {"diverging": statistics["diverging"] > 0}
    groups: dict[str, Any] = {
        "posterior": {
            f"param_{name}" if name in dims else name: (dims, x, {"range": list(ends)})
            for (name, ends), x in zip(problem.space.ranges.items(), values, strict=True)
        },
        "sample_stats": {name: (dims, x) for name, x in statistics.items()},
    }
    attrs = {"model": problem.model.name, "version": ensemble.__version__} | about
    found = {name: xr.Dataset(group, coords, attrs) for name, group in groups.items()}
    counts = {"time": seen.table.index.to_numpy(float), "column": list(seen.observe)}
    found["observed_data"] = xr.Dataset({"counts": (tuple(counts), seen.table.to_numpy())}, counts)
    if chains.pointwise is not None:
        # ArviZ takes every entry for an observation, so the gaps in the table must go.
        columns, rows = np.nonzero(np.isfinite(seen.counts))
        labels = {
            "time": ("observation", seen.table.index.to_numpy(float)[rows]),
            "column": ("observation", np.array(list(seen.observe))[columns]),
        }
        terms = ((*dims, "observation"), chains.pointwise[..., columns, rows])
        found["log_likelihood"] = xr.Dataset({"counts": terms}, coords | labels, attrs)
    return xr.DataTree.from_dict(found)


def to_arviz(posterior: "xr.DataTree") -> Any:
    """The result of `posterior`, in the form that the installed ArviZ takes.

    From release 1.0 on that is the tree itself. Earlier ones need an `InferenceData`.
    """
    arviz = require_extra()
    return arviz.from_datatree(posterior) if arviz.__version__.startswith("0.") else posterior


def save_posterior(tree: "xr.DataTree", path: PathLike) -> None:
    with replacing(check_output(path, [".nc"])) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")


def read_tree(path: PathLike) -> "xr.DataTree":
    import xarray as xr

    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as NetCDF ({error}).") from None


def posterior_summary(posterior: "xr.DataTree") -> "pd.DataFrame":
    """Each parameter's mean, sd, 95 % interval, effective draws and R-hat."""
    import pandas as pd

    arviz, rows = require_extra(), {}
    with np.errstate(all="ignore"):
        for name, draws in posterior["posterior"].data_vars.items():
            x = draws.values
            low, high = np.quantile(x, [0.025, 0.975])
            rows[name] = {"mean": x.mean(), "sd": x.std(ddof=1), "low": low, "high": high}
            rows[name] |= {"effective": float(arviz.ess(x)), "r_hat": float(arviz.rhat(x))}
    return pd.DataFrame(rows).T


def doubts(posterior: "xr.DataTree") -> list[str]:
    """Each with its remedy."""
    table, stats, found = (
        posterior_summary(posterior).fillna({"r_hat": np.inf, "effective": 0}),
        posterior["sample_stats"],
        [],
    )
    if table.r_hat.max() > _R_HAT:
        found.append(
            f"The chains disagree: R-hat is {table.r_hat.max():.3f} for {table.r_hat.idxmax()}. "
            "Raise `warmup` and `draws`; if that fails, free fewer parameters or give priors."
        )
    if table.effective.min() < _EFFECTIVE:
        more = "`draws`" if "diverging" in stats else "`draws`, or `particles` if a chain sticks"
        found.append(
            f"The draws of {table.effective.idxmin()} are worth only {table.effective.min():.0f} "
            f"independent ones, and {_EFFECTIVE} are needed. Raise {more}."
        )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        found.append(
            f"{count} draws diverged, so the chains may miss part of the posterior. Raise "
            "`acceptance` towards 1, or give priors that keep the model from breaking down."
        )
    if "n_steps" in stats and (stats["n_steps"] >= 2**DEEPEST - 1).mean() > 0.2:
        found.append("Many paths were cut short: the counts hardly tell some parameters apart.")
    return found
