"""Fits as JSON files: saved, opened again, and continued."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ensemble
from ensemble import InputError, Model
from ensemble.sweeps import PathLike, Space, check_output, fingerprint, replacing, same_model

from ._text import decode, read_bytes
from .targets import Target
from .to_counts import DataFit, Found, Observations, SeriesProblem, search_series
from .to_probes import Fit, Part, Problem, Trials, search

FORMAT, VERSION = "popcycles fit", 1
_MAX_BYTES = 200_000_000


def save(fit: Fit | DataFit, path: PathLike) -> None:
    """Write a fit as JSON. An interrupted save leaves any earlier file as it was."""
    problem = fit.problem
    document = {"format": FORMAT, "format_version": VERSION, "version": ensemble.__version__}
    document |= {"seed": fit.seed, "params": fit.params, "ranges": problem.space.ranges}
    if isinstance(fit, Fit):
        parts = [
            vars(part) | {"model": _model(part.model), "target": vars(part.target)}
            for part in fit.problem.parts
        ]
        document |= {
            "probes": fit.probes,
            "parts": parts,
            "trials": fit.trials._asdict(),
            "others": fit.others._asdict(),
        }
    else:
        seen = fit.problem.observations
        document |= {
            "model": _model(fit.problem.model),
            "values": fit.problem.params,
            "observations": vars(seen) | {"table": seen.table.to_dict("split")},
            "found": fit.found._asdict(),
        }
    # Through the lenient form, to turn what is not finite into null.
    plain = json.loads(
        json.dumps(document, default=lambda x: x.tolist()), parse_constant=lambda _: None
    )
    with replacing(check_output(path, [".json"])) as partial:
        partial.write_text(json.dumps(plain), encoding="utf-8")


def load(path: PathLike, model: Model | Sequence[Model] | None = None) -> Fit | DataFit:
    """Open a saved fit. Pass the `model`, or the models of a joint fit, unless built in."""
    path = Path(path).expanduser()
    given = [model] if isinstance(model, Model) else list(model or [])
    try:
        document = json.loads(decode(read_bytes(path, _MAX_BYTES), path, []))
        if document["format"] != FORMAT:
            raise KeyError("format")
        if document["format_version"] > VERSION:
            raise InputError(
                f"{path} has format version {document['format_version']}, and this release reads "
                f"up to {VERSION}. Upgrade popcycles."
            )
        space = Space({name: tuple(ends) for name, ends in document["ranges"].items()})
        fit = (_probe_fit if "parts" in document else _data_fit)(document, space, given)
        _require_consistent(fit, document["params"])
        return fit
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged ({type(error).__name__}: {error})."
        ) from None


def resume(
    fit: Fit | DataFit, *, starts: int | None = None, progress: bool | None = None
) -> Fit | DataFit:
    """Search on from where a fit ended, and from a new sample. The result is never worse."""
    if isinstance(fit, Fit):
        return search(
            fit.problem, fit, samples=None, starts=starts, seed=fit.seed + 1, progress=progress
        )
    found = search_series(fit.problem, fit.found.place, starts or 16, fit.seed + 1, progress)
    losses = np.sort(np.append(found.losses, fit.found.losses))
    return DataFit(
        fit.problem,
        (found if found.loss < fit.loss else fit.found)._replace(losses=losses),
        fit.seed + 1,
    )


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


def _model(model: Model) -> dict[str, Any]:
    choices = {name: choice.value for name, choice in model.choices.items()}
    return {"name": model.name, "choices": choices, "fingerprint": fingerprint(model)}


def _find(stored: dict[str, Any], given: list[Model]) -> Model:
    name = stored["name"]
    candidates = given + [
        m
        for m in ensemble.models.BUILT_IN.values()
        if m.name == name and name not in [g.name for g in given]
    ]
    for model in candidates:
        if set(model.choices) == set(stored["choices"]):
            chosen = model.choose(**stored["choices"])
            if same_model(stored["fingerprint"], fingerprint(chosen)):
                return chosen
    if not candidates:
        raise InputError(
            f"The fit was made with the model {name}, which is not built in. Pass it too."
        )
    raise InputError(
        f"The fit was made with the model {name}, whose equations differ from this one's."
    )


def _probe_fit(document: dict[str, Any], space: Space, given: list[Model]) -> Fit:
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


def _data_fit(document: dict[str, Any], space: Space, given: list[Model]) -> DataFit:
    stored, found = document["observations"], document["found"]
    seen = Observations(**stored | {"table": pd.DataFrame(**stored["table"], dtype=float)})
    problem = SeriesProblem(_find(document["model"], given), seen, document["values"], space)
    place, losses, curvature = (
        np.array(found[name], float) for name in ("place", "losses", "curvature")
    )
    loss = np.nan if found["loss"] is None else found["loss"]
    return DataFit(
        problem,
        Found(place, loss, np.nan_to_num(losses, nan=np.inf), curvature),
        document["seed"],
    )
