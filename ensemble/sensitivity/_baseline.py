"""The point that an analysis starts from, and the parameters that it moves."""

from collections.abc import Sequence

from ..definition import Model, Values, require_known, resolve_one
from ..sweeps import by_name


def baseline(model: Model, params: Values | None) -> tuple[Model, dict[str, float]]:
    model, values = resolve_one(model, params)
    return model, {name: float(value) for name, value in values.items()}


def free_names(model: Model, free: Sequence[str] | None) -> list[str]:
    """`free`, or by default every parameter but the starting values."""
    names = list(by_name(free or "all"))
    if names == ["all"]:
        names = list(model.params)[: -len(model.states)] or list(model.params)
    require_known("parameter", names, model.params)
    return names
