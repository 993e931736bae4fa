"""From the words on the command line to models, parameters and designs."""

import contextlib
import math
import runpy
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import ensemble
from ensemble import InputError, Model
from ensemble.definition import checked_range, resolve_one, unknown, users_frame
from ensemble.sweeps import PICTURES, check_output, require_size

_MAX_POINTS = 10**7  # on one axis of a grid


def model_and_params(
    name: str, settings: list[str] | None, covariates: list[str] | None = None
) -> tuple[Model, dict[str, float]]:
    """The model with its choices made, and the parameters that were set."""
    model, given = driven(load_model(name), covariates), assignments(settings)
    model = model.choose(**{key: given.pop(key) for key in model.choices if key in given})
    params = {
        key: number(key, text) if key in model.params else math.nan for key, text in given.items()
    }
    resolve_one(model, params)
    return model, params


def driven(model: Model, covariates: list[str] | None, *, dated: bool = False) -> Model:
    """The model with the tables of `--covariate`."""
    if not covariates:
        return model
    from .covariates import with_covariates  # slow to import

    return with_covariates(model, assignments(covariates, "--covariate"), dated=dated)


def assignments(settings: list[str] | None, option: str = "--set") -> dict[str, str]:
    return _unique(_split(text, option, "NAME=VALUE") for text in settings or [])


def load_model(name: str) -> Model:
    """A built-in model by its name, or a user's by `file.py:name`."""
    file, _, variable = name.rpartition(":")
    if name.endswith(".py"):
        file, variable = name, ""
    if not file:
        built_in = ensemble.models.BUILT_IN
        if name.replace("_", "-") not in built_in:
            raise InputError(unknown("model", name, built_in) + " For your own, use file.py:name.")
        return built_in[name.replace("_", "-")]
    names = _run_file(Path(file).expanduser())
    found = {key: value for key, value in names.items() if isinstance(value, Model)}
    if not variable and len(found) == 1:
        return next(iter(found.values()))
    if variable in found:
        return found[variable]
    if variable in names:
        raise InputError(
            f"{variable} in {file} is a {type(names[variable]).__name__}, not a model. Make one "
            f"with ensemble.Model(function, initial=..., params=...). {_models_in(found)}"
        )
    if not variable:
        raise InputError(f"Say which model, as {file}:name. {_models_in(found)}")
    raise InputError(unknown(f"model in {file}:", variable, found))


def _models_in(found: Iterable[str]) -> str:
    return f"The file's models: {', '.join(found) or 'none'}."


def _run_file(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    sys.path.insert(0, str(path.resolve().parent))  # so that it can import its neighbours
    try:
        with contextlib.redirect_stdout(sys.stderr):  # what it prints must not spoil --json
            return runpy.run_path(str(path), run_name=path.stem.replace(".", "_") + "_model")
    except SyntaxError as error:
        raise InputError(f"{error.filename}:{error.lineno}\nSyntaxError: {error.msg}") from None
    except Exception as error:
        if isinstance(error, InputError) and str(error).startswith(str(path)):
            raise
        frame = users_frame(error)
        place = f"{frame.filename}:{frame.lineno}\n    {frame.line}\n" if frame else f"{path}\n"
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{place}{kind}{error}") from None


def number(name: str, text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"{name} must be a number, not {text!r}.") from None


def ranges(texts: Iterable[str], option: str) -> dict[str, tuple[float, float] | None]:
    """`a,b=LO:HI` as a dict of name to its range, or to None where it brings none."""
    pairs: list[tuple[str, tuple[float, float] | None]] = []
    for item in names(texts):
        name, given, ends = (part.strip() for part in item.partition("="))
        if given and ends.count(":") != 1:
            raise InputError(f"{option} takes NAME or NAME=LO:HI, not {item!r}.")
        pairs.append((name, _range(name, ends.split(":")) if given else None))
    return _unique(pairs)


def names(texts: Iterable[str]) -> list[str]:
    return [item.strip() for text in texts for item in text.split(",") if item.strip()]


def axes(texts: Iterable[str]) -> dict[str, np.ndarray]:
    """Each `NAME=LO:HI:N`, `NAME=LO:HI:N:log` or `NAME=A,B,C` as its values."""
    form = "NAME=LO:HI:N"
    found = {}
    for name, text in _unique(_split(text, "--vary", form) for text in texts).items():
        parts = text.split(":")
        if len(parts) == 1:
            found[name] = np.array([number(name, item) for item in text.split(",")])
            continue
        if len(parts) < 3 or parts[3:] not in ([], ["log"]):
            raise InputError(f"--vary takes {form} or {form}:log, not {name}={text}.")
        count = number(f"The number of values of {name}", parts[2])
        if not 1 <= count <= _MAX_POINTS or count % 1:
            raise InputError(
                f"The number of values of {name} must be a whole number from 1 to "
                f"{_MAX_POINTS:,}, not {parts[2]}."
            )
        if count == 1 and number(name, parts[0]) == number(name, parts[1]):
            found[name] = np.array([number(name, parts[0])])
            continue
        low, high = _range(name, parts[:2])
        if count == 1:
            raise InputError(f"One value of {name} cannot include both ends. Use --set, or more.")
        if parts[3:] and low <= 0:
            raise InputError(f"A logarithmic range of {name} must start above 0, not at {low:g}.")
        require_size(int(count) * math.prod(map(len, found.values())))
        found[name] = (np.geomspace if parts[3:] else np.linspace)(low, high, int(count))
    return found


def check_plot(path: Path | None) -> None:
    if path is not None:
        check_output(path, PICTURES)


def _range(name: str, ends: list[str]) -> tuple[float, float]:
    return checked_range(name, [number(f"Each end of {name}'s range", end) for end in ends])


def _split(text: str, option: str, form: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise InputError(f"{option} takes {form}, not {text!r}.")
    return name.strip(), value.strip()


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InputError(f"{name} is given twice. Give it once.")
        found[name] = value
    return found


def read_priors(texts: list[str]) -> dict[str, Any]:
    """From NAME=normal:MEAN:SD, or NAME=lognormal:MEDIAN:SD with the sd of the logs."""
    from scipy import stats

    priors = {}
    for name, text in assignments(texts, "--prior").items():
        kind, *numbers = str(text).split(":")
        try:
            centre, spread = map(float, numbers)
        except ValueError:
            centre = spread = math.nan
        if kind == "normal" and np.isfinite(centre) and 0 < spread < np.inf:
            priors[name] = stats.norm(centre, spread).logpdf
        elif kind == "lognormal" and 0 < centre < np.inf and 0 < spread < np.inf:
            priors[name] = stats.lognorm(spread, scale=centre).logpdf
        else:
            raise InputError(
                f"--prior {name}={text} should be like {name}=normal:MEAN:SD or "
                f"{name}=lognormal:MEDIAN:SD, with an SD above 0."
            )
    return priors
