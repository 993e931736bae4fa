"""What sets maps, noise and extinction apart from plain equations, and what each allows."""

import functools
import inspect
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ._errors import InputError, ModelError, unknown
from ._parts import entry_names

if TYPE_CHECKING:
    from ._model import Model


def takes_key(function: Callable[..., Any]) -> bool:
    """Whether it has a fifth argument, other than one that only holds a default."""
    try:
        arguments = list(inspect.signature(function).parameters.values())[4:5]
    except (TypeError, ValueError):
        return False
    return any(
        x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD)
        and (x.default is x.empty or x.name == "key")
        for x in arguments
    )


def floors(model: "Model", given: Any) -> dict[str, float | str]:
    """`extinct_below`, with an entry for each of an array's."""
    if not isinstance(given or {}, Mapping):
        raise ModelError("`extinct_below` must give a level for each state: {'stoat': 1e-4}.")
    found = {}
    for name, level in (given or {}).items():
        for state in entry_names(name, model.state_shapes.get(name, ())):
            if state not in model.positive:
                raise ModelError(unknown("population in `extinct_below`", state, model.positive))
            if isinstance(level, str) and level not in model.params:
                raise ModelError(unknown("parameter in `extinct_below`", level, model.params))
            number = isinstance(level, numbers.Real) and 0 <= float(level) < float("inf")
            if not (number or isinstance(level, str)):
                raise ModelError(f"{state} cannot be extinct below {level!r}. Give 0 or more.")
            found[state] = level
    return found


def check_kind(model: "Model") -> None:
    if not (model.noise is None or callable(model.noise)):
        raise ModelError("`noise` must be a function, noise(t, y, past, p).")
    if not model.discrete:
        return
    if model.noise:
        raise ModelError(
            "A map takes no `noise`. Give its function a fifth argument, `key`, and draw from "
            "jax.random with that."
        )
    if model.seasons or model.pulses:
        raise ModelError("A map has no seasons or pulses. Let it read the time, as in t % 12.")
    for name, value in model.delay_values.items():
        if isinstance(value, int | float) and value % 1:
            raise ModelError(f"The delay {name!r} of a map must be whole, not {value:g}.")


def require_deterministic(model: "Model", purpose: str) -> None:
    if model.random:
        remedy = "Write it without its draws." if model.draws else "Use model.replace(noise=None)."
        raise InputError(f"{model.name} is random, and {purpose} needs one that is not. {remedy}")


@functools.lru_cache(maxsize=128)
def skeleton(model: "Model") -> "Model":
    """The equations alone, with no noise and no `extinct_below`."""
    if model.noise or model.extinct_below:
        model = model.replace(noise=None, extinct_below=None)
    require_deterministic(model, "an analysis of stability")
    return model
