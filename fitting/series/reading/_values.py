"""Numbers and missing values, as people write them."""

import math
import re
from collections.abc import Iterable

from ._times import looks_like_time

_MISSING = re.compile(
    r"(?:|n\.?/?a\.?(?: yet)?|n\.?/?d\.?|nan|null|none|nil|missing|unknown|no data"
    r"|not available|k\.a\.|<na>"
    r"|#n/a|#nv|#value!|#div/0!|#num!|#ref!|[-\N{EN DASH}\N{EM DASH}.?*]+)",
    re.IGNORECASE,
)
# Missing too, though not so plainly that it should go without a word. R writes log(0) as -Inf.
ODD_GAPS = frozenset(["x", "X", "-Inf", "Inf", "-inf"])
SENTINELS = (-99.0, -999.0, -9999.0, -99999.0, -99.9, -999.9)
_GROUPS = (
    "[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}]"
)
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:{other}|{_GROUPS})\d{{3}})+)(?:{own}\d*)?"
        rf"|{own}\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, own, other in ((".", r"\.", ","), (",", ",", r"\."))
}


def is_missing(cell: str) -> bool:
    return cell in ODD_GAPS or bool(_MISSING.fullmatch(cell))


def number(cell: str, decimal: str) -> float | None:
    """The number in `cell`, if it holds one with this decimal mark."""
    if len(cell) < 16 and cell.isascii() and cell.isdecimal():  # most cells, so spare the patterns
        return float(cell)
    # A spreadsheet's marks for text, a per cent sign, or an error in brackets: 0.72 (0.05).
    cell = re.sub(r"^'|^=\"|\"$| ?%$| \([\d.,]+\)$", "", cell).replace("\N{MINUS SIGN}", "-")
    if not _FORMS[decimal].fullmatch(cell):
        return None
    value = float(
        re.sub(f"{_GROUPS}|[{',' if decimal == '.' else '.'}]", "", cell).replace(",", ".")
    )
    return value if math.isfinite(value) else None


def marks_of(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells leave no doubt of."""
    readings = (
        [m for m in ".," if number(cell, m) is not None]
        for cell in set(cells)
        if not cell.isdigit()
    )
    return {found[0] for found in readings if len(found) == 1}


def is_number(cell: str) -> bool:
    return cell.isdecimal() or any(number(cell, mark) is not None for mark in ".,")


def is_almost_number(cell: str) -> bool:
    """Such as 12kg or <1, which must be refused and not passed over."""
    return bool(re.match(r"[<>~]? ?[-+.]?\d\S*$", cell)) and not looks_like_time(cell)


def is_value(cell: str) -> bool:
    return is_number(cell) or looks_like_time(cell)


def looks_like_value(cell: str) -> bool:
    return is_value(cell) or is_missing(cell)
