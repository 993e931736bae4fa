"""Fits as JSON files: saved, opened again, and continued."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import ensemble
from ensemble import InputError, Model
from ensemble.sweeps import PathLike, Space, fingerprint, same_model

from ._documents import Document, read_document, write_document
from ._progress import Search, checked_stages
from .likelihood import (
    LikelihoodFit,
    LikelihoodProblem,
    Profiles,
    Summit,
    read_tree,
    save_posterior,
    search_likelihood,
)
from .synthetic import Best, Observed, SyntheticFit, SyntheticProblem, search_synthetic
from .targets import Target
from .to_counts import DataFit, Found, Observations, SeriesProblem, search_counts
from .to_probes import Fit, Part, Problem, Trials, search_probes, usual_search

if TYPE_CHECKING:
    import xarray as xr

AnyFit = Fit | DataFit | LikelihoodFit | SyntheticFit


def save(fit: "AnyFit | xr.DataTree", path: PathLike) -> None:
    """Write a fit as `.json`, or a posterior as `.nc`. If interrupted, it harms no earlier file."""
    if isinstance(fit, AnyFit):
        write_document(fit.document(), path)
    elif "posterior" in getattr(fit, "children", ()):
        save_posterior(fit, path)
    else:
        raise InputError(f"A {type(fit).__name__} is no result that can be saved.")


def load(path: PathLike, model: Model | Sequence[Model] | None = None) -> Any:
    """Open a saved fit or posterior. Pass a fit's `model`, or its models, unless built in."""
    path = Path(path).expanduser()
    if path.suffix == ".nc":
        if "posterior" not in (tree := read_tree(path)).children:
            raise InputError(f"{path} holds no posterior.")
        return tree
    try:
        return _fit(read_document(path), [model] if isinstance(model, Model) else list(model or []))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged ({type(error).__name__}: {error})."
        ) from None


def resume(
    fit: AnyFit,
    *,
    starts: int | None = None,
    progress: bool | None = None,
    out: PathLike | None = None,
    **where: Any,
) -> Any:
    """Finish a fit that was interrupted, or search on from one that was not, with a new sample.

    The result is never worse. `out`, `threads`, `backend`, `device` and `client` are as in `fit`.
    """
    if not isinstance(fit, AnyFit):
        raise InputError("Only a fit can be resumed. The call that began a posterior continues it.")
    if fit.unfinished and starts not in (None, fit.unfinished.starts):
        raise InputError(f"This fit is unfinished, and keeps its {fit.unfinished.starts} starts.")
    problem: Any = dataclasses.replace(fit.problem, workers=fit.problem.workers.changed(**where))
    if isinstance(fit, Fit):
        search = usual_search(problem, fit.seed + 1, starts, earlier=fit)
        return search_probes(problem, fit.unfinished or search, out, progress)
    first, starts = fit.found.place.tolist(), problem.usual_starts if starts is None else starts
    search = fit.unfinished or Search(fit.seed + 1, starts, first=first, earlier=fit)
    if isinstance(fit, SyntheticFit):
        return search_synthetic(problem, search, out, progress)
    return (search_counts if isinstance(fit, DataFit) else search_likelihood)(
        problem, search, out, progress
    )


def _fit(document: Document, given: list[Model]) -> AnyFit:
    space = Space({name: tuple(ends) for name, ends in document["ranges"].items()})
    kind = document.get("kind", "probes" if "parts" in document else "squares")
    if kind == "posterior":
        raise InputError("These chains are unfinished. The call that began them continues them.")
    fit: AnyFit = _READERS[kind](document, space, given)
    _require_consistent(fit, document["params"])
    if not (stored := document.get("unfinished")):
        return fit
    earlier = stored["earlier"] and _fit(stored["earlier"], given)
    search = Search(**stored | {"earlier": earlier, "stages": checked_stages(stored["stages"])})
    if not isinstance(fit, Fit) and np.array(search.first, float).shape != fit.found.place.shape:
        raise ValueError("its search has no beginning")
    return dataclasses.replace(fit, unfinished=search)


def _require_consistent(fit: AnyFit, params: dict[str, float]) -> None:
    """The arrays follow the order of the keys, which a tool that tidies JSON may have changed."""
    agree = np.allclose(list(fit.free.values()), [params[name] for name in fit.free], 1e-9, 0)
    if isinstance(fit, Fit):
        best, named = fit.trials.probes[0], [fit.probes[name] for name in fit.ranges]
        agree &= bool((np.isclose(best, named, 1e-2, 0) | np.isnan(best + named)).all())
    elif not isinstance(fit, SyntheticFit):
        seen = fit.problem.observations
        agree &= list(seen.observe) == list(seen.table)
    if not agree:
        raise ValueError("its parts disagree, as they do once its keys have been reordered")


def _find(stored: Document, given: list[Model]) -> Model:
    name = stored["name"]
    candidates = given + [
        m
        for m in ensemble.models.BUILT_IN.values()
        if m.name == name and name not in [g.name for g in given]
    ]
    for model in candidates:
        if set(model.choices) == set(stored["choices"]):
            chosen = model.choose(**stored["choices"])
            if origins := stored.get("origins"):
                tables = chosen.covariates.items()
                chosen = chosen.replace(
                    covariates={k: dataclasses.replace(x, origin=origins.get(k)) for k, x in tables}
                )
            if same_model(stored["fingerprint"], fingerprint(chosen)):
                return chosen
    if not candidates:
        raise InputError(
            f"The fit was made with the model {name}, which is not built in. Pass it too."
        )
    raise InputError(
        f"The fit was made with the model {name}, whose equations differ from this one's."
    )


def _probe_fit(document: Document, space: Space, given: list[Model]) -> Fit:
    parts = tuple(
        Part(
            **part
            | {
                "model": _find(part["model"], given),
                "target": Target(**part["target"] | {"species": tuple(part["target"]["species"])}),
            }
        )
        for part in document["parts"]
    )
    trials = Trials(**{name: np.array(x, float) for name, x in document["trials"].items()})
    others = Trials(
        *(
            np.array(document["others"][name], float).reshape(-1, x.shape[1])
            for name, x in trials._asdict().items()
        )
    )
    probes = {
        name: np.nan if value is None else value for name, value in document["probes"].items()
    }
    return Fit(Problem(parts, space), trials, others, probes, document["seed"])


def _series_problem(document: Document, space: Space, given: list[Model]) -> SeriesProblem:
    stored = document["observations"]
    seen = Observations(**stored | {"table": pd.DataFrame(**stored["table"], dtype=float)})
    return SeriesProblem(_find(document["model"], given), seen, document["values"], space)


def _data_fit(document: Document, space: Space, given: list[Model]) -> DataFit:
    problem, found = _series_problem(document, space, given), document["found"]
    place, losses, curvature = (
        np.array(found[name], float) for name in ("place", "losses", "curvature")
    )
    loss = np.nan if found["loss"] is None else found["loss"]
    return DataFit(
        problem,
        Found(
            place, loss, np.nan_to_num(losses, nan=np.inf), curvature, str(found.get("note", ""))
        ),
        document["seed"],
    )


def _likelihood_fit(document: Document, space: Space, given: list[Model]) -> LikelihoodFit:
    plain, found = _series_problem(document, space, given), document["found"]
    problem = LikelihoodProblem.of(plain, document["particles"], document["profiled"])
    (axes, places, logliks), size = found["profiles"], len(space.names)
    profiles = Profiles(
        np.array(axes, int), np.array(places, float).reshape(-1, size), np.array(logliks, float)
    )
    arrays = {name: np.array(found[name], float) for name in ("place", "ends", "covariance")}
    numbers = {name: float(np.array(found[name], float)) for name in ("loglik", "error")}
    return LikelihoodFit(
        problem, Summit(**found | arrays | numbers | {"profiles": profiles}), document["seed"]
    )


def _synthetic_fit(document: Document, space: Space, given: list[Model]) -> SyntheticFit:
    stored, found = document["observed"], document["found"]
    ranges = {name: (low, high) for name, (low, high) in stored["ranges"]}
    model, observed = _find(document["model"], given), Observed(**stored | {"ranges": ranges})
    problem = SyntheticProblem(
        model, observed, document["values"], space, document["replicates"], document["samples"]
    )
    place, covariance, runs = (np.array(found[name], float) for name in Best._fields)
    return SyntheticFit(
        problem, Best(place, covariance, runs.reshape(-1, len(ranges))), document["seed"]
    )


_READERS: dict[str, Any] = {
    "probes": _probe_fit,
    "squares": _data_fit,
    "likelihood": _likelihood_fit,
    "synthetic": _synthetic_fit,
}
