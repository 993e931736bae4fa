"""Fits as JSON files: saved, opened again, and continued."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ensemble
from ensemble import InputError, Model
from ensemble.sweeps import PathLike, Space, fingerprint, same_model

from ._documents import Document, read_document, write_document
from ._progress import Search, checked_stages
from .targets import Target
from .to_counts import STARTS, DataFit, Found, Observations, SeriesProblem, search_counts
from .to_probes import Fit, Part, Problem, Trials, search_probes, usual_search


def save(fit: Fit | DataFit, path: PathLike) -> None:
    """Write a fit as JSON. An interrupted save leaves any earlier file as it was."""
    write_document(fit.document(), path)


def load(path: PathLike, model: Model | Sequence[Model] | None = None) -> Fit | DataFit:
    """Open a saved fit. Pass the `model`, or the models of a joint fit, unless built in."""
    path = Path(path).expanduser()
    try:
        return _fit(read_document(path), [model] if isinstance(model, Model) else list(model or []))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged ({type(error).__name__}: {error})."
        ) from None


def resume(
    fit: Fit | DataFit,
    *,
    starts: int | None = None,
    progress: bool | None = None,
    out: PathLike | None = None,
    **where: Any,
) -> Fit | DataFit:
    """Finish a fit that was interrupted, or search on from one that was not, with a new sample.

    The result is never worse. `out`, `threads`, `backend`, `device` and `client` are as in `fit`.
    """
    if fit.unfinished and starts not in (None, fit.unfinished.starts):
        raise InputError(f"This fit is unfinished, and keeps its {fit.unfinished.starts} starts.")
    problem: Any = dataclasses.replace(fit.problem, workers=fit.problem.workers.changed(**where))
    if isinstance(fit, Fit):
        search = usual_search(problem, fit.seed + 1, starts, earlier=fit)
        return search_probes(problem, fit.unfinished or search, out, progress)
    search = Search(fit.seed + 1, starts or STARTS, first=fit.found.place.tolist(), earlier=fit)
    return search_counts(problem, fit.unfinished or search, out, progress)


def _fit(document: Document, given: list[Model]) -> Fit | DataFit:
    space = Space({name: tuple(ends) for name, ends in document["ranges"].items()})
    fit = (_probe_fit if "parts" in document else _data_fit)(document, space, given)
    _require_consistent(fit, document["params"])
    if not (stored := document.get("unfinished")):
        return fit
    earlier = stored["earlier"] and _fit(stored["earlier"], given)
    search = Search(**stored | {"earlier": earlier, "stages": checked_stages(stored["stages"])})
    if isinstance(fit, DataFit) and np.array(search.first, float).shape != fit.found.place.shape:
        raise ValueError("its search has no beginning")
    return dataclasses.replace(fit, unfinished=search)


def _require_consistent(fit: Fit | DataFit, params: dict[str, float]) -> None:
    """The arrays follow the order of the keys, which a tool that tidies JSON may have changed."""
    agree = np.allclose(list(fit.free.values()), [params[name] for name in fit.free], 1e-9, 0)
    if isinstance(fit, Fit):
        best, named = fit.trials.probes[0], [fit.probes[name] for name in fit.ranges]
        agree &= bool((np.isclose(best, named, 1e-2, 0) | np.isnan(best + named)).all())
    else:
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


def _data_fit(document: Document, space: Space, given: list[Model]) -> DataFit:
    stored, found = document["observations"], document["found"]
    seen = Observations(**stored | {"table": pd.DataFrame(**stored["table"], dtype=float)})
    problem = SeriesProblem(_find(document["model"], given), seen, document["values"], space)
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
