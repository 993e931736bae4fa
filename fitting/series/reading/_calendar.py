"""Times that are spread over columns: a year, with a month, week, day or season beside it."""

import re
from collections.abc import Sequence

import numpy as np

from ensemble import InputError

from ._sheet import Sheet
from ._times import decimal_years, is_part_of_year, is_year
from ._values import is_missing

Parts = dict[str, str]  # from a kind of part, such as "month", to the column that holds it

_NAMES = {
    "month": r"month|mon|mo",
    "week": r"week|wk",
    "day": r"day|doy|yday|julian|(?:day.of.year|julian.day)",
    "season": r"season|quarter|semester|half",
}
_MOST_IN_A_YEAR = {"month": 12, "week": 53, "day": 366, "season": 12, "part": 366}


def kind_of_part(name: str) -> str | None:
    """The part of a year that a column of this name holds, if any."""
    for kind, form in _NAMES.items():
        if re.fullmatch(rf"(?:{form})(?:[ _.]?(?:no\.?|number|code))?", name, re.IGNORECASE):
            return kind
    return None


def parts_by_name(table: Sheet, names: Sequence[str]) -> Parts:
    """The columns among `names` whose names say when in the year."""
    found = {
        kind: name
        for name in names
        if (kind := kind_of_part(name)) and not all(map(is_missing, table.columns[name]))
    }
    if "month" in found:
        return {kind: found[kind] for kind in ("month", "day") if kind in found}
    finest = next((kind for kind in ("day", "week", "season") if kind in found), None)
    return {finest: found[finest]} if finest else {}


def parts_by_content(table: Sheet, names: Sequence[str]) -> Parts:
    """The first column among `names` that holds mostly names of seasons or months."""
    for name in names:
        cells = table.columns[name]
        words = [cell.lower() for cell in cells if is_part_of_year(cell)]
        if len(set(words)) > 1 and 2 * len(words) > len(cells):
            return {"season": name}
    return {}


def parts_as_given(table: Sheet, names: Sequence[str]) -> Parts:
    """What the columns that the caller listed after the year hold."""
    if len(names) == 1:
        return {kind_of_part(names[0]) or "part": names[0]}
    kinds = [kind_of_part(name) for name in names]
    if kinds == ["day", "month"]:
        return {"month": names[1], "day": names[0]}
    if len(names) > 2 or kinds[0] not in (None, "month") or kinds[1] not in (None, "day"):
        raise InputError(
            f"{table.path}: after the year, --time takes a season, month, week or day of the "
            "year, or a month and then a day."
        )
    return {"month": names[0], "day": names[1]}


def within_years(
    table: Sheet, year_column: str, years: list[str], parts: Parts, notes: list[str]
) -> np.ndarray:
    """Each row's time in decimal years."""
    remedy = f"To use the years alone, pass --time {year_column}"
    for name in parts.values():
        for row, cell in enumerate(table.columns[name]):
            if is_missing(cell):
                raise table.refuse(name, row, f"is missing from this row's time. {remedy}")
    kind, name = next(iter(parts.items()))
    if kind != "month" and table.is_numeric(name):
        whole = np.array(years, float)
        return whole + _fractions(table, name, kind, whole, notes)

    def refuse(row: int, cause: str) -> InputError:
        return table.refuse(list(parts.values())[-1], row, f"{cause}. {remedy}")

    columns = [table.plain(column) for column in parts.values()]
    cells = [_joined(*row) for row in zip(years, *columns, strict=True)]
    return decimal_years(cells, None, refuse, notes)


def _fractions(
    table: Sheet, name: str, kind: str, years: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The share of its year that has passed at each numbered day, week or season."""
    codes = table.numbers(name)
    possible = (codes >= 0) & (codes <= _MOST_IN_A_YEAR[kind]) & (codes % 1 == 0)
    if not possible.all():
        raise table.refuse(
            name,
            int(possible.argmin()),
            f"is no {kind} of a year. If this column alone is the time, pass --time {name}",
        )
    first = min(codes.min(), 1)
    count = codes.max() - first + 1
    if kind == "part" and len(np.unique(codes)) < count:
        raise InputError(
            f"{table.path}: the numbers in {name!r} may be months, weeks or days. Name the column "
            "month, week or day in the file."
        )
    if kind == "day":
        leap = (years % 4 == 0) & ((years % 100 > 0) | (years % 400 == 0))
        count = np.maximum(365 + leap, count)
    elif kind == "week":
        count = max(52, count)
    else:
        count = 4 if name.lower() == "quarter" else count
        notes.append(f"The codes in {name!r} are taken as {count:g} equal parts of the year.")
    return (codes - first) / count


def _joined(year: str, part: str, day: str | None = None) -> str:
    if part.isdigit():
        return f"{year}-{part}-{day or 1}"
    return f"{day} {part} {year}" if day else f"{part} {year}"


def tells_the_date(table: Sheet, name: str, times: np.ndarray) -> bool:
    """Whether a column that the `times` do not come from holds a year, month or day as well."""
    kind = kind_of_part(name)
    if kind:
        table = table.part(list(table.columns), table.filled_rows([name]))
    cells = table.plain(name)
    if not all(cell.isdecimal() for cell in cells):
        return False
    if kind:
        return all(int(cell) <= _MOST_IN_A_YEAR[kind] for cell in cells)
    in_step = (np.abs(np.array(cells, float) - np.floor(times)) <= 1).all()
    return all(map(is_year, cells)) and (name.lower() in ("year", "yr") or bool(in_step))
