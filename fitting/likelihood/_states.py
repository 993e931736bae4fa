"""What a filter knows at each time: the states given the counts so far, and the next counts."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble import InputError

from ..to_counts import SeriesProblem
from ._errors import columns_of, drawn
from ._filter import Effort, Filters, run_filters, values_at

if TYPE_CHECKING:
    import xarray as xr

_LEVELS = {"low": 0.025, "median": 0.5, "high": 0.975}


def filtered(
    problem: SeriesProblem, place: np.ndarray, effort: Effort, seed: int, ahead: int
) -> "xr.Dataset":
    import xarray as xr

    if not problem.model.random:
        raise InputError(f"{problem.model.name} is not random, so `predict` gives its states.")
    seen = problem.observations
    later = seen.table.index[-1] + np.median(np.diff(seen.times)) * np.arange(1, ahead + 1)
    seen = dataclasses.replace(seen, table=seen.table.reindex([*seen.table.index, *later]))
    longer = dataclasses.replace(problem, observations=seen)
    (states,), (forecasts,) = run_filters(_quantiles, longer, effort, (seed, 7), place[None])
    values, outputs = problem.at(place), list(problem.model.outputs)
    shares = [values[f"{column}_share"] for column in seen.observe]
    expected = states[..., [outputs.index(x) for x in seen.observe.values()]] * shares
    return xr.Dataset(
        {
            "states": (("time", "statistic", "output"), states),
            "expected": (("time", "statistic", "column"), expected),
            "forecast": (("time", "statistic", "column"), forecasts),
            "counts": (("time", "column"), seen.table.to_numpy()),
        },
        {"time": seen.table.index.to_numpy(float), "statistic": list(_LEVELS), "output": outputs}
        | {"column": list(seen.observe)},
    )


def _quantiles(filters: Filters, places: np.ndarray) -> Any:
    """For one filter."""
    values, levels, found = values_at(filters.problem, places), list(_LEVELS.values()), []
    for number in range(len(filters.times)):
        outputs, weights, _ = filters.weighed(number, values)
        columns = columns_of(filters.problem, outputs, values)
        counts = np.column_stack([drawn(*x, filters.randoms[0])[0] for x in columns])
        kept = outputs[0, filters.resampled(number, weights)]
        found.append([np.nanquantile(x, levels, axis=0) for x in (kept, counts)])
    return tuple(np.array(x)[None] for x in zip(*found, strict=True))
