"""The small records that a model is described with."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._errors import InputError, ModelError

Values = Mapping[str, Any]

# A time of year: a number, the name of a parameter, or a function of the parameters.
Timing = float | str | Callable[[Values], Any]


@dataclasses.dataclass(frozen=True)
class Param:
    """A default value, with a plausible range, a unit, a meaning and a source.

    The range guides fits, samples and sensitivity. It does not limit what you may set.
    """

    value: Any
    range: tuple[float, float] | None = None
    unit: str = ""
    meaning: str = ""
    source: str = ""

    def __post_init__(self) -> None:
        if self.range is not None:
            object.__setattr__(self, "range", checked_range("a parameter", self.range))


@dataclasses.dataclass(frozen=True)
class Choice:
    """A switch between forms of the equations. The model reads it as `p[name]`, untraced."""

    value: str
    options: tuple[str, ...]
    meaning: str = ""


@dataclasses.dataclass(frozen=True)
class Pulse:
    """A sudden change: `jump(t, y, p)` returns the new values of the states that it changes.

    It happens at time `at`, and again every year after that unless `once` is set.
    """

    jump: Callable[..., Values]
    at: Timing
    once: bool = False


def checked_range(name: str, ends: Any) -> tuple[float, float]:
    """`ends` as (low, high), refused unless both are finite and low is below high."""
    try:
        if isinstance(ends, str) or any(isinstance(end, bool) for end in ends):
            raise TypeError
        low, high = (float(end) for end in ends)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The range of {name} must be two numbers, not {ends!r}.") from None
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"The range of {name} must be finite, not {low:g} to {high:g}.")
    if low >= high:
        fault = "empty" if low == high else "reversed"
        raise InputError(
            f"The range of {name}, {low:g} to {high:g}, is {fault}. "
            "Give the low end, then a higher one."
        )
    return low, high


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """The names of an array's entries, counted from 1: `a_1_1`, `a_1_2`, ..."""
    return ["_".join([name, *(str(i + 1) for i in index)]) for index in np.ndindex(shape)]


def flatten(given: Values) -> tuple[dict[str, Param], dict[str, tuple[int, ...]]]:
    """One `Param` for each number in `given`, and the shape that each name was given in."""
    flat: dict[str, Param] = {}
    shapes = {}
    for name, value in given.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ModelError(f"{name!r} cannot be a name. Use letters, digits and underscores.")
        shared = value if isinstance(value, Param) else Param(value)
        entries = np.asarray(shared.value, dtype=object)
        shapes[name] = entries.shape
        for entry, item in zip(entry_names(name, entries.shape), entries.flat, strict=True):
            if entry in flat:
                raise ModelError(f"The name {entry!r} is used twice. Rename one.")
            param = item if isinstance(item, Param) else dataclasses.replace(shared, value=item)
            flat[entry] = dataclasses.replace(param, value=_finite(entry, param.value))
    return flat, shapes


def _finite(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ModelError(
            f"The value of {name} must be a number, not {value!r}. "
            "For a switch between equations, use `choices`."
        ) from None
    if not math.isfinite(number):
        raise ModelError(f"The value of {name} must be finite, not {value!r}.")
    return number
