"""Each count's own log likelihood at each draw, from which ArviZ cross-validates a model."""

import math

import numpy as np

from ensemble.definition import as_rows
from ensemble.sweeps import shoot

from ..to_counts import SeriesProblem
from ._errors import columns_of, log_density

_BATCH = 256  # draws that are run at a time


def pointwise(problem: SeriesProblem, places: np.ndarray, splits: int) -> np.ndarray:
    """(place, column, time), for a model without noise. It is NaN where there is no count."""
    batches = np.array_split(places, math.ceil(len(places) / _BATCH))
    return np.concatenate([_of_batch(problem, batch, splits) for batch in batches])


def _of_batch(problem: SeriesProblem, places: np.ndarray, splits: int) -> np.ndarray:
    model, seen = problem.model, problem.observations
    values = {name: np.broadcast_to(x, len(places)) for name, x in problem.at(places).items()}
    shots = shoot(
        model,
        params=as_rows({name: values[name] for name in model.params}),
        names=[],
        times=seen.times,
        restarts=np.zeros(0, int),
        nodes=np.zeros((len(places), 0, len(model.states))),
        splits=splits,
        workers=problem.workers,
    )
    columns = columns_of(problem, shots.outputs, {k: x[:, None] for k, x in values.items()})
    with np.errstate(all="ignore"):
        densities = [
            log_density(kind, counts, expected, spread)
            for counts, (kind, expected, spread) in zip(seen.counts, columns, strict=True)
        ]
    return np.stack(densities, axis=1)
