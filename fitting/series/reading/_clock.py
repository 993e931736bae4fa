"""Which columns hold the times, and the time of each row."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._names import KEY_NAME, TIME_NAME, matching
from ._sheet import Sheet
from ._times import decimal_years, is_year, whole_years
from ._values import is_missing

_WITHIN_YEAR = {
    "month": r"month|mon|mo",
    "week": r"week|wk",
    "day": r"day|doy|yday|julian|(?:day.of.year|julian.day)",
    "season": r"season|quarter|semester|half",
}


class Clock(NamedTuple):
    times: np.ndarray
    columns: list[str]  # that they come from; none if the rows are counted


def clock_of(table: Sheet, name: str | None, dayfirst: bool | None, notes: list[str]) -> Clock:
    rows = Clock(np.array(table.places, float), [])
    if name == "rows":
        return rows
    chosen = matching([name], table.columns)[0] if name else time_column(table)
    if chosen is None:
        notes.append("No column holds times, so the rows count as times 1, 2, 3, ...")
        return rows
    for row, cell in enumerate(table.columns[chosen]):
        if is_missing(cell):
            raise table.refuse(chosen, row, "is missing, and every row needs a time")
    cells, used = _years(chosen, table.columns[chosen], notes), [chosen]
    if all(re.fullmatch(r"\d{4}", cell) for cell in cells) and (parts := _parts(table, chosen)):
        return Clock(_within_years(table, cells, parts, notes), [chosen, *parts.values()])
    if packed := _packed(chosen, cells):
        notes.append(f"The numbers in {chosen!r} are read as dates, the first as {packed[0]}.")
    if packed or table.is_dated(chosen) or cells is not table.columns[chosen]:
        cells = packed or cells
        return Clock(
            decimal_years(cells, dayfirst, lambda *x: table.refuse(chosen, *x), notes), used
        )
    times = table.numbers(chosen)
    steps = np.diff(np.unique(times))
    even = (times % 1 == 0).all() or np.allclose(steps, steps[:1], rtol=1e-3)
    jumbled = len(set(np.sign(np.diff(times)))) > 1 and len(steps) == len(times) - 1
    if not name and table.row_names and jumbled and not even:
        notes.append(
            f"The rows are numbered but {chosen!r} is out of order, so it is not taken for "
            "the time, and the rows count as times 1, 2, 3, ... If it is the time, pass "
            f"--time {chosen}."
        )
        return rows
    return Clock(times, used)


def time_column(table: Sheet) -> str | None:
    usable = [name for name in table.columns if table.is_numeric(name) or table.is_dated(name)]

    def years(name: str) -> bool:
        return all(map(is_year, table.columns[name]))

    named = [name for name in usable if TIME_NAME.match(name)]
    # Of a winter and a date, the date says more.
    dated = sorted(filter(table.is_dated, usable), key=lambda n: -len(set(table.columns[n])))
    likely = [n for n in dated if n in named or n == dated[0]] + list(filter(years, named)) + named
    if likely or len(usable) < 2:
        return next(iter(likely), None)
    first = next((name for name in usable if not KEY_NAME.fullmatch(name)), usable[0])
    first = usable[0] if first == usable[-1] else first
    steps = np.diff(table.numbers(first))
    in_order = (steps > 0).all() or (steps < 0).all()
    return next(filter(years, usable), first if in_order else None)


def _years(name: str, cells: list[str], notes: list[str]) -> list[str]:
    """`cells` itself, unless they are years such as 98, 99, 00."""
    if not name.lower().startswith(("year", "yr")) or not all(
        re.fullmatch(r"\d\d?", x) for x in cells
    ):
        return cells
    short = list(map(int, cells))
    if np.diff(np.unique(short)).max(initial=0) <= 50:  # they may be years of the study
        return cells
    whole = whole_years(short, notes)
    return [str(whole[year]) for year in short]


def _parts(table: Sheet, year: str) -> dict[str, str]:
    """The columns that say when in the year."""
    found = {
        kind: name
        for kind, form in _WITHIN_YEAR.items()
        for name in table.columns
        if name != year and re.fullmatch(rf"(?:{form})(?:[ _.]?(?:no\.?|number|code))?", name, re.I)
    }
    if "month" in found:
        return {kind: found[kind] for kind in ("month", "day") if kind in found}
    finest = next((kind for kind in ("day", "week", "season") if kind in found), None)
    return {finest: found[finest]} if finest else {}


def _within_years(
    table: Sheet, years: list[str], parts: dict[str, str], notes: list[str]
) -> np.ndarray:
    (kind, name), columns = next(iter(parts.items())), [table.columns[x] for x in parts.values()]
    if kind == "month" or not table.is_numeric(name):
        cells = [_joined(*row) for row in zip(years, *columns, strict=True)]
        last = list(parts.values())[-1]
        return decimal_years(cells, None, lambda *x: table.refuse(last, *x), notes)
    codes = table.numbers(name)
    first, most = min(np.nanmin(codes), 1), {"day": 366, "week": 53, "season": 12}[kind]
    if len(wrong := np.flatnonzero(~((codes >= 0) & (codes <= most) & (codes % 1 == 0)))):
        raise table.refuse(
            name,
            wrong[0],
            f"is no {kind} of a year. If this column alone is the time, pass --time {name}",
        )
    whole, count = np.array(years, float), codes.max() - first + 1
    if kind == "season":
        count = 4 if name.lower() == "quarter" else count
        notes.append(f"The codes in {name!r} are taken as {count:g} equal parts of the year.")
    else:
        days = np.where((whole % 4 == 0) & ((whole % 100 > 0) | (whole % 400 == 0)), 366, 365)
        count = np.maximum(days, count) if kind == "day" else max(52, count)
    return whole + (codes - first) / count


def _joined(year: str, part: str, day: str | None = None) -> str:
    if part.isdigit():
        return f"{year}-{part}-{day or 1}"
    return f"{day} {part} {year}" if day else f"{part} {year}"


def _packed(name: str, cells: list[str]) -> list[str]:
    """Dates that were saved as numbers: 19870615, 198706, or a spreadsheet's count of days."""

    def all_like(form: str) -> bool:
        return all(re.fullmatch(form, cell) for cell in cells)

    year = r"(1[5-9]|20)\d\d"
    if all_like(rf"{year}[01]\d[0-3]\d"):
        return [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    if "week" in name.lower() and all_like(rf"{year}(0[1-9]|[1-4]\d|5[0-3])"):
        days = [pd.Timestamp(int(x[:4]), 1, 1) + pd.Timedelta(weeks=int(x[4:]) - 1) for x in cells]
        return [f"{day:%Y-%m-%d}" for day in days]
    point = r"\.?" if "month" in name.lower() else ""
    if all_like(rf"{year}{point}(0[1-9]|1[0-2])"):
        return [f"{cell[:4]}-{cell[-2:]}-01" for cell in cells]
    if "dat" in name.lower() and all_like(r"[1-5]\d{4}(\.\d+)?"):
        elapsed = pd.to_timedelta(np.array(cells, float), unit="D").round("s")
        return list((pd.Timestamp("1899-12-30") + elapsed).astype(str))
    return []
