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

    The hash of the traced operations catches any edit, but holds only within one release of JAX
    and of popcycles. Across releases, the functions' values at fixed points decide.
    """
    return {
        "outline": _outline(model),
        "release": f"{__version__}, jax {jax.__version__}",
        "operations": _operations(model),
        "values": _values(model),
    }


def _outline(model: Model) -> str:
    names = (model.outputs, list(model.params), model.delays, model.positive, model.focus)
    tables = [(name, _digest(table)) for name, table in model.covariates.items()]
    kinds = ["discrete"] * model.discrete + ["random"] * model.random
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
    traced = trace_functions(model, np.dtype(np.float64))
    programs = [*traced[:4], *traced.jumps, *[traced.delays] * _has_delay_functions(model)]
    programs += [traced.noise] if traced.noise else []
    text = repr([program.describe() for program in programs])
    return hashlib.sha256(text.encode()).hexdigest()


def same_model(stored: dict[str, Any], now: dict[str, Any]) -> bool:
    if stored["outline"] != now["outline"] or len(stored["values"]) != len(now["values"]):
        return False
    if stored["release"] == now["release"]:
        return stored["operations"] == now["operations"]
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
        functions, seasons = Functions(model, columns), len(model.seasons)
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
