"""Tells whether a model is still the one that a stored result was made with."""

import hashlib
from typing import Any

import jax
import numpy as np

from ..definition import Covariate, Functions, Model, trace_functions
from ._labels import __version__

_POINTS = 24


def fingerprint(model: Model) -> dict[str, Any]:
    """Plain data about the equations, which their defaults, comments and layout do not change.

    The hashes of the traced operations and their constants catch any edit, but hold only within
    one release of JAX and of popcycles. Across releases, the values at fixed points decide.
    """
    return {
        "outline": _outline(model),
        "release": f"{__version__}, jax {jax.__version__}",
        "operations": _operations(model),
        "constants": _constants(model),
        "values": _values(model),
    }


def _outline(model: Model) -> str:
    names = (model.outputs, list(model.params), model.delays, model.positive, model.focus)
    tables = [(name, _digest(table)) for name, table in model.covariates.items()]
    kinds = ["discrete"] * model.discrete + ["random"] * model.random
    kinds += [f"independent {x}" for x, kind in sorted(model.sources.items()) if kind != "shared"]
    return repr(
        (*names, [x.once for x in model.pulses], *tables, *kinds, *model.extinct_below.items())
    )


def _digest(table: Covariate) -> str:
    text = repr((table.between, table.repeat and table.period, float(table.origin or 0)))
    return hashlib.sha256(
        text.encode() + table.times.tobytes() + table.values.tobytes()
    ).hexdigest()


def _has_delay_functions(model: Model) -> bool:
    return model.delay_params != list(model.delays)


def _operations(model: Model) -> str:
    texts = [program.describe() for program in _programs(model)]
    if any("pure_callback" in text for text in texts):  # a trace does not show what that does
        texts += [f"{value:.8g}" for value in _values(model) if value is not None]
    return _hashed(texts)


def _constants(model: Model) -> str:
    return _hashed([program.describe_nested_constants() for program in _programs(model)])


def _programs(model: Model) -> list[Any]:
    traced = trace_functions(model, np.dtype(np.float64))
    programs = [traced.rates, traced.history, traced.derived, traced.calendar, *traced.jumps]
    if _has_delay_functions(model):
        programs.append(traced.delays)
    return [*programs, traced.noise] if traced.noise else programs


def _hashed(texts: list[str]) -> str:
    return hashlib.sha256(repr(texts).encode()).hexdigest()


def same_model(stored: dict[str, Any], now: dict[str, Any]) -> bool:
    if stored["outline"] != now["outline"] or len(stored["values"]) != len(now["values"]):
        return False
    if stored["release"] == now["release"]:
        if stored["operations"] != now["operations"]:
            return False
        if "constants" in stored:  # which the fingerprints of 0.2 and before lack
            return bool(stored["constants"] == now["constants"])
    old, new = (np.array(x["values"], float) for x in (stored, now))
    return bool(np.allclose(old, new, rtol=1e-9, atol=0, equal_nan=True))


def _values(model: Model) -> list[float | None]:
    """Each function at fixed points. Stores hold these, so they must never change."""
    params, states, delays = len(model.params), len(model.states), len(model.delays)

    def points(numbers: Any) -> np.ndarray:
        # From 0.001 to 1000, by a formula and not a generator, whose stream a release may change.
        angles = np.multiply.outer(np.arange(1, _POINTS + 1) ** 1.5, np.asarray(numbers) + 1.5)
        return 10 ** (3 * np.sin(angles) ** 3)

    def evaluate(columns: Any, arguments: Any) -> list[Any]:
        functions, seasons = Functions(model, columns, plain_rounding=True), len(model.seasons)
        t, y, rest = arguments[0], arguments[1 : 1 + states], arguments[1 + states :]
        past = rest[: delays * states].reshape(delays, states)
        first, last = (
            functions.conditions(t, x) for x in (rest[:seasons], rest[delays * states :])
        )
        found = [functions.rates(t, y, past, last), functions.history(t)]
        found += [functions.derived(t, y, first), functions.calendar()]
        found += [functions.delays(t, y, first)] * _has_delay_functions(model)
        found += [functions.noise(t, y, past, last).ravel()] if model.noise else []
        jumps = (functions.jump(i, t, y, first) for i in range(len(model.pulses)))
        return found + [after[changes] for after, changes in jumps]

    arguments = params + np.arange(1 + (1 + delays) * states + len(model.seasons))
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(evaluate))(points(-2 - np.arange(params)), points(arguments))
    return [float(x) if np.isfinite(x) else None for x in np.hstack(found).T.ravel()]
