"""`posterior`: draws of the parameters, given the counts."""

import dataclasses
import functools
import numbers
import timeit
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from scipy.special import expit, logit

from ensemble import AccuracyWarning, InputError, Model
from ensemble.definition import Values, whole_number
from ensemble.sweeps import Free, PathLike, Workers, check_output

from .._documents import Document
from .._estimates import inverted
from .._progress import Progress, Search, tracked
from ..to_counts import Observe, freed, series_problem
from ._chains import Chains, Sampling, run_chains
from ._diagnosis import as_tree, doubts, require_extra, save_posterior
from ._exact import least_squares_start, sloped, summit
from ._filter import Effort, run_filters, terms
from ._loglik import likelihood_at
from ._pointwise import pointwise
from ._priors import Density, Priors, sampled
from ._search import LikelihoodProblem, highest, rounds_for
from ._stepwise import stepwise

if TYPE_CHECKING:
    import xarray as xr

_MOST_NUMBERS = 10**7
_QUICK = 0.01  # seconds, for work that gains nothing from threads
_EDGE = 12.0  # a logit that is as good as the end of the range
_SLACK = 0.05  # by which the solver's error in the log likelihood may vary among the draws


@dataclasses.dataclass(frozen=True)
class _Job:
    """What is saved until the chains have ended."""

    about: Document
    unfinished: Search | None = None

    def document(self) -> Document:
        return self.about | ({"unfinished": self.unfinished.document()} if self.unfinished else {})


def posterior(
    model: Model,
    table: Any,
    *,
    free: Free,
    priors: Priors | None = None,
    params: Values | None = None,
    observe: Observe = None,
    error: Any = "lognormal",
    start: float | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    acceptance: float | None = None,
    particles: int | None = None,
    starts: int = 8,
    seed: int = 0,
    progress: bool | None = None,
    out: PathLike | None = None,
    threads: int | None = None,
    backend: str | None = None,
    device: str | None = None,
    client: Any = None,
) -> "xr.DataTree":
    """Draw from the posterior: by NUTS, or for a random model by particle MCMC.

    Returns a tree with the groups `posterior`, `sample_stats`, `observed_data` and, for a model
    without noise, `log_likelihood`. `to_arviz` readies it for any release of ArviZ.
    The chains begin around the best fit, and will not find a distant second mode.
    Chains that disagree, are too short or diverge give an `AccuracyWarning` with a remedy.

    Keywords:
        priors: For any free parameter, a function that gives the log density of its value. Each is
            cut to the range. The default is flat over that, in logs if it spans a factor of 100.
        draws, warmup: In each chain. By default 500 and 200; for a random model, 3,000 and 600.
        acceptance: The rate to which the step is tuned: 0.85, or for a random model 0.15.
        particles: By default, enough for the log likelihood to scatter by under 1 at the best fit.
        starts: Of the search for that fit.
        out: A `.nc` file for the result. Until then the chains are saved beside it, and the same
            call continues them.
        table, free, params, observe, error, start: As in `fit_data`.
        seed, progress, threads, backend, device, client: As in `fit_jointly`.
    """
    require_extra()
    workers = Workers().changed(client, threads=threads, backend=backend, device=device)
    counting = {"observe": observe, "error": error, "start": start}
    plain = series_problem(model, table, params, **counting, workers=workers)
    plain, place = freed(plain, free, params, spreads=True)
    problem = LikelihoodProblem.of(plain, 1000 if particles is None else particles, [])
    sampling = _sampling(problem, chains, draws, warmup, acceptance)
    search, priors = Search(seed, starts, first=place.tolist()), dict(priors or {})
    own = {"kind": "posterior", "priors": sampled(problem.space, priors), "particles": particles}
    job = _Job(problem.document() | own | {"sampling": sampling})
    out = out and check_output(out, [".nc"])
    saved = Path(f"{out}.unfinished.json") if out else None

    rounds = rounds_for(problem, search) + sum(sampling.blocks)
    with tracked(job, search, lambda _: job, rounds=rounds, out=saved, show=progress) as tracker:
        tracker.best = job
        if problem.model.random:
            found, about = _by_particles(problem, priors, sampling, search, tracker, particles)
        else:
            found, about = _by_nuts(problem, priors, sampling, search, tracker)
    tree = as_tree(problem, found, about | {"seed": search.seed})
    note = " ".join([*doubts(tree), about["note"]]).strip()
    tree["posterior"].attrs["note"] = tree["sample_stats"].attrs["note"] = note
    if out and saved:
        save_posterior(tree, out)
        saved.unlink(missing_ok=True)
    if note:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return tree


def _sampling(
    problem: LikelihoodProblem, chains: Any, draws: Any, warmup: Any, rate: Any
) -> Sampling:
    usual = (3000, 600, 0.15) if problem.model.random else (500, 200, 0.85)
    draws, warmup, rate = (
        y if x is None else x for x, y in zip((draws, warmup, rate), usual, strict=True)
    )
    if not (isinstance(rate, numbers.Real) and 0 < float(rate) < 1):
        raise InputError(f"`acceptance` must lie between 0 and 1, not {rate!r}.")
    least = {"chains": (chains, 2), "draws": (draws, 10), "warmup": (warmup, 10)}
    chains, draws, warmup = (whole_number(name, *x) for name, x in least.items())
    if chains * (draws + warmup) * (len(problem.space.names) + 5) > _MOST_NUMBERS:
        raise InputError(f"The chains may hold {_MOST_NUMBERS:,} numbers. Ask for fewer draws.")
    return Sampling(chains, draws, warmup, float(rate), not problem.model.random)


def _by_nuts(
    problem: LikelihoodProblem,
    priors: Priors,
    sampling: Sampling,
    search: Search,
    progress: Progress,
) -> tuple[Chains, dict[str, Any]]:
    place, splits = least_squares_start(problem, search, progress), 1
    around = (place + 0.002 * (problem.space.spread(8, 0) - 0.5)).clip(0, 1)
    while splits < 16 and not _is_fine(problem, around, splits, _SLACK / 5):
        splits *= 2
    took = timeit.timeit(lambda: sloped(problem, around, splits), number=3) / 3
    if took < _QUICK and problem.workers.client is None:
        problem = dataclasses.replace(problem, workers=problem.workers.changed(threads=1))
    density = Density(problem.space, priors, functools.partial(sloped, problem, splits=splits))
    with jax.enable_x64(True):
        height = stepwise(jax.value_and_grad(density), place)

        def heights(points: np.ndarray) -> Any:
            # One at a time, so that it compiles once.
            return tuple(map(np.array, zip(*map(height, points), strict=True)))

        mode, curvature = summit(heights, logit(place.clip(1e-3, 1 - 1e-3)), (-_EDGE, _EDGE))
        found = run_chains(density, sampling, mode, inverted(curvature, 2), search.seed, progress)
    points = found.points.reshape(-1, len(mode))
    fine = _is_fine(problem, expit(points[:: -(-len(points) // 32)]), splits, _SLACK)
    by_count = pointwise(problem, expit(points), splits)
    found = found._replace(pointwise=by_count.reshape(*found.points.shape[:2], *by_count.shape[1:]))
    note = "The solver's error varies among the draws, so the model may be chaotic there."
    return found, {"sampler": "NUTS", "note": "" if fine else note}


def _is_fine(problem: LikelihoodProblem, places: np.ndarray, splits: int, slack: float) -> bool:
    coarse, fine = (sloped(problem, places, x)[0] for x in (splits, 4 * splits))
    return bool(np.isfinite(coarse + fine).all() and np.std(coarse - fine) < slack)


def _by_particles(
    problem: LikelihoodProblem,
    priors: Priors,
    sampling: Sampling,
    search: Search,
    progress: Progress,
    particles: int | None,
) -> tuple[Chains, dict[str, Any]]:
    best = highest(problem, search, progress)
    if particles is None:
        variance = 8192 * likelihood_at(problem, best.place, 8192, search.seed).error ** 2
        particles = 2 ** int(np.ceil(np.log2(np.clip(1.5 * variance, 64, 2**14))))
    effort = Effort(particles, best.splits)

    def estimated(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """No place is proposed twice, so each can seed its own filter."""
        seeds = np.ascontiguousarray(places).view(np.uint64)
        return run_filters(terms, problem, effort, seeds, places).sum(axis=1), 0 * places

    place = best.place.clip(0.01, 0.99)
    stretch = 1 / (place * (1 - place))
    covariance = inverted(np.linalg.pinv(best.covariance * np.outer(stretch, stretch)), 1.5)
    density = Density(problem.space, priors, estimated)
    with jax.enable_x64(True):
        found = run_chains(density, sampling, logit(place), covariance, search.seed, progress)
    return found, {"sampler": "particle MCMC", "particles": particles, "note": best.note}
