"""The sources of a model's noise: which draw moves which state."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._errors import AccuracyWarning, ModelError, unknown
from ._functions import Programs, trace_functions

if TYPE_CHECKING:
    from ._model import Model

_KINDS = ("shared", "independent")


def noise_sources(model: "Model") -> NDArray[np.int_]:
    """(row, state): the number of the draw that moves it. The first row is the states' own.

    Each other row is a named source. If that is independent, it has a draw for each entry of an
    array, which it shares with the same entry of the other arrays that it moves.
    """
    sizes, rows, count = list(map(math.prod, model.state_shapes.values())), [], 0
    for name, moved in _moved_by(trace_functions(model, np.dtype(np.float64))).items():
        is_moved = np.repeat([place in moved for place in range(len(sizes))], sizes)
        if name is None:
            draws = np.cumsum(is_moved) - 1
        elif model.sources.get(name) == "independent":
            draws = np.concatenate([np.arange(size) for size in sizes])
        else:
            draws = np.zeros(len(is_moved), int)
        rows.append(np.where(is_moved, count + draws, 0))
        count += draws[is_moved].max(initial=-1) + 1
    return np.array(rows, int).reshape(-1, len(model.states))


def check_sources(model: "Model", programs: Programs) -> None:
    """Refuse `sources` that make no sense, and warn of a source on an array that they leave out."""
    named = {name: moved for name, moved in _moved_by(programs).items() if name is not None}
    shapes, states = list(model.state_shapes.values()), list(model.state_shapes)
    for name, kind in model.sources.items() if model.noise else ():
        if name not in named:
            raise ModelError(unknown("source of noise in `sources`", name, list(named)))
        if kind not in _KINDS:
            raise ModelError(unknown(f"kind of the source {name!r}:", kind, _KINDS))
        if kind == "independent" and len({shapes[place] for place in named[name]}) > 1:
            raise ModelError(
                f"The source {name!r} is independent, so the states that it moves must have one "
                f"shape. They are {', '.join(states[place] for place in named[name])}."
            )
    for name, moved in named.items():
        arrays = [states[place] for place in moved if math.prod(shapes[place]) > 1]
        if arrays and name not in model.sources:
            message = (
                f"The source of noise {name!r} is a single draw, which moves every entry of the "
                f"array {arrays[0]} together. If you mean that, say "
                f"sources={{{name!r}: 'shared'}}. To give each entry its own draw, say "
                f"sources={{{name!r}: 'independent'}}."
            )
            warnings.warn(message, AccuracyWarning, stacklevel=4)


def _moved_by(programs: Programs) -> dict[str | None, list[int]]:
    """The places of the states that each source moves. The states' own sources have no name."""
    rows: dict[str, Any] = programs.noise.users([]) if programs.noise else {}
    return {key[1:] if key else None: sorted(rows[key]) for key in sorted(rows)}
