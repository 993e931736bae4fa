"""Tells whether a model is still the one that a stored result was made with."""

import hashlib
from typing import Any

import jax
import numpy as np

from ..definition._functions import trace_functions
from ..definition._model import Model
from ._labels import __version__

_POINTS = 24


def fingerprint(model: Model) -> dict[str, Any]:
    """Plain data about the equations, which their defaults, comments and layout do not change.

    The hash of the traced operations catches any edit, but holds only within one release of JAX
    and of popcycles. Across releases, the functions' values at fixed points decide.
    """
    return {
        "outline": outline(model),
        "release": f"{__version__}, jax {jax.__version__}",
        "operations": operations(model),
        "values": _values(_programs(model), len(model.params)),
    }


def outline(model: Model) -> str:
    names = (model.outputs, list(model.params), model.delays, model.positive, model.focus)
    return repr((*names, [pulse.once for pulse in model.pulses]))


def operations(model: Model) -> str:
    text = repr([program.describe() for program in _programs(model)])
    return hashlib.sha256(text.encode()).hexdigest()


def _programs(model: Model) -> list[Any]:
    return trace_functions(model, np.dtype(np.float64)).programs


def same_model(stored: dict[str, Any], now: dict[str, Any]) -> bool:
    if stored["outline"] != now["outline"] or len(stored["values"]) != len(now["values"]):
        return False
    if stored["release"] == now["release"]:
        return stored["operations"] == now["operations"]
    old, new = (np.array(x["values"], float) for x in (stored, now))
    return bool(np.allclose(old, new, rtol=1e-9, atol=0, equal_nan=True))


def _values(programs: list[Any], params: int) -> list[float | None]:
    def points(number: int) -> np.ndarray:
        # From 0.001 to 1000, by a formula and not a generator, whose stream a release may change.
        return 10 ** (3 * np.sin((number + 1.5) * np.arange(1, _POINTS + 1) ** 1.5) ** 3)

    def evaluate(columns: Any) -> list[Any]:
        return [p.bind(columns)(*jax.tree.map(points, p.inputs)) for p in programs]

    with jax.enable_x64(True):
        found = jax.jit(evaluate)(np.array([points(-2 - i) for i in range(params)]))
    flat = np.concatenate([np.asarray(x) for x in jax.tree.leaves(found)])
    return [float(x) if np.isfinite(x) else None for x in flat]
