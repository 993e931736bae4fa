"""Claims, and the rules that turn our value into a verdict."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

import ensemble
import fitting

AGREES, DIFFERS, UNCHECKED = VERDICTS = ("agrees", "differs", "cannot be checked")
RULE = (
    "A printed number agrees if ours rounds to it or lies within 5 % of it. A printed range agrees "
    "if ours rounds into it. A claim in words shows its test beside our value."
)


class Claim(NamedTuple):
    text: str
    printed: str
    ours: str
    verdict: str
    reason: str  # why it differs, or what is missing


@dataclasses.dataclass(frozen=True)
class Findings:
    claims: Sequence[Claim]
    figures: Sequence[Figure] = ()
    remark: str = ""
    skipped: bool = False


class Paper(NamedTuple):
    title: str
    citation: str
    sections: Mapping[str, Callable[[], Findings]]


class MissingData(Exception):
    """A published series is neither on this machine nor within reach."""


def field_data(name: str) -> pd.DataFrame:
    try:
        return fitting.series.load(name)
    except ensemble.InputError as error:
        raise MissingData(str(error)) from None


def credit(table: pd.DataFrame) -> str:
    return f"Data: {table.attrs['credit']} (terms: {table.attrs['terms']})."


def holds(text: str, true: object, ours: str, why: str = "", printed: str = "") -> Claim:
    """A claim that is `true` or not. `why` is shown only if it is not."""
    if true:
        return Claim(text, printed, ours, AGREES, "")
    return Claim(text, printed, ours, DIFFERS, why or "We do not know why.")


def number(text: str, printed: str, ours: float, why: str = "") -> Claim:
    """A number as the paper prints it, or a range such as "4 to 4.9"."""
    first, _, last = printed.partition(" to ")
    if last:
        agrees = (
            float(first) - _rounding(first, last) <= ours < float(last) + _rounding(first, last)
        )
    else:
        agrees = abs(ours - float(first)) <= max(_rounding(first), 0.05 * abs(float(first)))
    return holds(text, agrees, f"{ours:.4g}" if math.isfinite(ours) else "none", why, printed)


def unchecked(text: str, missing: str, printed: str = "") -> Claim:
    return Claim(text, printed, "", UNCHECKED, missing)


def _rounding(*printed: str) -> float:
    """Half a unit in the finest place that is printed."""
    return 0.5 * 10.0 ** -max(len(text.partition(".")[2]) for text in printed)
