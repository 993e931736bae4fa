"""Carries what `replace` has changed over to the model that `build` makes for another choice."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import ModelError
from ._parts import Param, entry_names

if TYPE_CHECKING:
    from ._model import Model

Shapes = Mapping[str, tuple[int, ...]]


def carried_over(
    keywords: dict[str, Any], model: "Model", before: "Model", after: "Model"
) -> dict[str, Any]:
    """The `keywords` that turn `before` into `model`, fitted to `after`.

    Another choice may have other states and parameters, so only the changed entries are kept.
    """
    keywords = dict(keywords)
    if "params" in keywords:
        entries = _merged(_params(model), _params(before), _params(after))
        keywords["params"] = _as_arrays(entries, model.param_shapes, after.param_shapes)
    if "initial" in keywords:
        entries = _merged(_starts(model), _starts(before), _starts(after))
        keywords["initial"] = _as_arrays(entries, model.state_shapes, after.state_shapes)
    return keywords


def _params(model: "Model") -> dict[str, Param]:
    starts = {f"{state}_0" for state in model.states}
    return {name: param for name, param in model.params.items() if name not in starts}


def _starts(model: "Model") -> dict[str, Param]:
    return {state: model.params[f"{state}_0"] for state in model.states}


def _merged(
    own: dict[str, Param], before: dict[str, Param], after: dict[str, Param]
) -> dict[str, Param]:
    """The entries `after` the choice, with those of the user's `own` that differ from `before`."""
    changed = {name: value for name, value in own.items() if value != before.get(name)}
    if lost := [name for name in changed if name in before and name not in after]:
        raise ModelError(
            f"`replace` has changed {lost[0]}, which this choice does not have. "
            "Call `choose` first, and `replace` after it."
        )
    return after | changed


def _as_arrays(entries: dict[str, Param], own: Shapes, built: Shapes) -> dict[str, Any]:
    """The `entries` in the arrays of the `built` model, and then in the user's `own` others."""
    left, found = dict(entries), {}
    for name, shape in [*built.items(), *own.items()]:
        names = entry_names(name, shape)
        if name not in found and all(entry in left for entry in names):
            found[name] = (
                np.array([left.pop(entry) for entry in names], object).reshape(shape).tolist()
            )
    return found
