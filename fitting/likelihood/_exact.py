"""The likelihood of a model without noise, with its gradient; and its maximum."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ensemble import InputError
from ensemble.definition import as_rows
from ensemble.sweeps import Space, shoot

from .._progress import Progress, Search
from ..to_counts import SeriesProblem, search_series
from ._errors import log_weights

# From points (point, axis) to their values and their gradients.
Sloped = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
_NUDGE = 1e-6


def sloped(
    problem: SeriesProblem, places: np.ndarray, splits: int
) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood at each place, or -inf, and its gradient."""
    model, space, seen = problem.model, problem.space, problem.observations
    values = problem.at(places)
    moving = [i for i, name in enumerate(space.names) if name in model.params]
    shots = shoot(
        model,
        as_rows({k: np.broadcast_to(values[k], len(places)) for k in model.params}),
        [space.names[i] for i in moving],
        seen.times,
        np.zeros(0, int),
        np.zeros((len(places), 0, len(model.states))),
        splits=splits,
        workers=problem.workers,
    )
    # The run has exact slopes. The density is cheap and smooth, so differences serve for that.
    size = len(space.names)
    nudges = _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    changes = space.slopes(places)[:, None] * nudges
    around = np.moveaxis(space.values(places)[:, None] + changes, -1, 0)[..., None]
    outputs = shots.outputs[:, None] + np.einsum(
        "pton,pdn->pdto", shots.by_param, changes[..., moving]
    )
    values = problem.params | dict(zip(space.names, around, strict=True))
    found = log_weights(problem, seen.counts, outputs, values).sum(axis=-1)
    sound = np.isfinite(found).all(axis=1)
    ups, downs = np.split(np.where(sound[:, None], found[:, 1:], 0), 2, axis=1)
    return np.where(sound, found[:, 0], -np.inf), (ups - downs) / (2 * _NUDGE)


def least_squares_start(problem: SeriesProblem, search: Search, progress: Progress) -> np.ndarray:
    """The best place under one kind of error for all columns, with the best spreads for that."""
    seen, names, place = problem.observations, problem.space.names, np.array(search.first)
    counts, own = seen.counts[np.isfinite(seen.counts)], ~np.isin(names, seen.spreads)
    kinds = set(seen.errors.values())
    kind = "normal" if counts.min() < 0 or kinds == {"normal"} else "poisson"
    kind = "lognormal" if counts.min() > 0 and kinds not in ({"normal"}, {"poisson"}) else kind
    if own.any():
        space = Space({k: v for k, v in problem.space.ranges.items() if k not in seen.spreads})
        plain = SeriesProblem(
            problem.model,
            dataclasses.replace(seen, error=kind),
            problem.params,
            space,
            problem.workers,
        )
        found = search_series(
            plain, dataclasses.replace(search, first=place[own].tolist()), progress.unseen()
        )
        place[own] = found.place
    for axis in np.flatnonzero(~own):
        tried = np.where(np.arange(len(names)) == axis, np.linspace(0.02, 0.98, 16)[:, None], place)
        place = tried[sloped(problem, tried, 1)[0].argmax()]
    return place


def summit(
    function: Sloped, point: np.ndarray, box: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest maximum inside the `box`, and the curvature there."""
    from scipy.optimize import minimize

    def curvature(point: np.ndarray) -> np.ndarray:
        moves = np.diag(np.where(point > np.mean(box), -1e-5, 1e-5))
        gradients = function(np.vstack([point, point + moves]))[1]
        bends = (gradients[0] - gradients[1:]) / moves.diagonal()[:, None]
        return (bends + bends.T) / 2

    if not np.isfinite(first := function(point[None])[0][0]):
        raise InputError(
            "The best trajectory that was found cannot give the counts, or the priors rule it out. "
            "Check the kind of error, the ranges and any priors."
        )
    scales = np.sqrt(np.abs(curvature(point).diagonal())) + 1

    def cost(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        (value,), (gradient,) = function(scaled[None] / scales)
        return (-value if np.isfinite(value) else 1e3 - first), -gradient / scales

    options = {"ftol": 1e-12, "maxiter": 500, "maxcor": 30}
    found = minimize(
        cost,
        point * scales,
        jac=True,
        method="L-BFGS-B",
        bounds=np.outer(scales, box),
        options=options,
    )
    point = np.clip(found.x / scales, *box)
    return point, curvature(point)
