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
    for keyword, suffix, shapes in (
        ("params", "", "param_shapes"),
        ("initial", "_0", "state_shapes"),
    ):
        if keyword in keywords:
            own, old, new = (
                _entries(x, getattr(x, shapes), suffix) for x in (model, before, after)
            )
            changed = {name: value for name, value in own.items() if value != old.get(name)}
            if lost := [name for name in changed if name in old and name not in new]:
                raise ModelError(
                    f"`replace` has changed {lost[0]}{suffix}, which this choice does not have. "
                    "Call `choose` first, and `replace` after it."
                )
            entries = new | changed
            keywords[keyword] = _as_arrays(
                entries, dict(getattr(model, shapes)), getattr(after, shapes)
            )
    return keywords


def _entries(model: "Model", shapes: Shapes, suffix: str) -> dict[str, Param]:
    names = (entry for name, shape in shapes.items() for entry in entry_names(name, shape))
    return {name: model.params[name + suffix] for name in names}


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
