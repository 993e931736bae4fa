"""`fit_data`: a fit to counts through time, by whichever method suits the model and its errors."""

from collections.abc import Sequence
from typing import Any

from ensemble import Model
from ensemble.definition import Values, require_known
from ensemble.sweeps import Free, PathLike, Workers, by_name

from ._progress import Search
from .likelihood import LikelihoodProblem, search_likelihood
from .to_counts import SQUARES, Observe, freed, search_counts, series_problem


def fit_data(
    model: Model,
    data: Any,
    *,
    free: Free,
    params: Values | None = None,
    observe: Observe = None,
    error: Any = "lognormal",
    start: float | None = None,
    starts: int | None = None,
    particles: int = 1000,
    intervals: Sequence[str] | None = None,
    seed: int = 0,
    progress: bool | None = None,
    out: PathLike | None = None,
    threads: int | None = None,
    backend: str | None = None,
    device: str | None = None,
    client: Any = None,
) -> Any:
    """Fit the model to counts, by maximum likelihood.

    A model without noise, whose columns share one lognormal, normal or Poisson error, is fitted by
    least squares and gives a `DataFit`. Any other gives a `LikelihoodFit`. A random model is fitted
    by iterated filtering.

    Keywords:
        data: A table indexed by time in the model's unit, or what `series.load` takes. Gaps may be
            left.
        free: As in `fit`. "all" includes the starting values. `<column>_share` is the share of the
            animals that a column counts, 1 unless freed or set. `<column>_error` is its spread, as
            in `loglik`, and is fitted unless set. A parameter with no range is searched within a
            factor of 100 of its value.
        observe: For each column, the state or derived quantity that it counts, or a function
            `f(t, y, p)`. By default, columns are matched by name.
        error: "lognormal", "normal", "poisson" or "negative-binomial"; or a dict by column.
        start: The table's time at which the model's clock reads 0. By default the first count's,
            or for a seasonal model the start of its year.
        starts: How many starts to optimise. By default 16, and for a random model 8.
        particles: In each filter of a random model.
        intervals: The free parameters of a random model to profile. By default all, which takes
            most of the time.
        seed, progress, out, threads, backend, device, client: As in `fit_jointly`.
    """
    workers = Workers().changed(client, threads=threads, backend=backend, device=device)
    counting = {"observe": observe, "error": error, "start": start}
    problem = series_problem(model, data, params, **counting, workers=workers)
    named = {*(params or {}), *by_name(free)} - set(problem.model.params)
    squares = error in SQUARES and not problem.model.random
    squares = squares and named.isdisjoint(problem.observations.spreads)
    problem, place = freed(problem, free, params, spreads=not squares)
    search = Search(seed, problem.usual_starts if starts is None else starts, first=place.tolist())
    if squares:
        return search_counts(problem, search, out, progress)
    names = problem.space.names
    require_known(
        "free parameter", wanted := by_name(names if intervals is None else intervals), names
    )
    return search_likelihood(
        LikelihoodProblem.of(problem, particles, list(wanted)), search, out, progress
    )
