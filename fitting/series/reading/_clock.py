"""Which columns hold the times, and the time of each row."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ensemble import InputError

from ._calendar import parts_as_given, parts_by_content, parts_by_name, within_years
from ._names import KEY_NAME, TIME_NAME, listed, matching, time_word
from ._records import are_records
from ._request import Request
from ._series import key_columns, labels_of
from ._sheet import Sheet
from ._times import decimal_years, is_year, whole_years
from ._values import is_missing


class Clock(NamedTuple):
    times: np.ndarray
    columns: list[str]  # that they come from; none if the rows are counted


def clock_of(table: Sheet, request: Request, dayfirst: bool | None, notes: list[str]) -> Clock:
    rows = Clock(np.array(table.places, float), [])
    if list(request.time) == ["rows"]:
        return rows
    reserved = request.reserved(table)
    given = matching(request.time, table.columns) if request.time else []
    chosen = given[0] if given else time_column(table, reserved)
    if chosen is None:
        _refuse_unread_times(table, request)
        notes.append("No column holds times, so the rows count as times 1, 2, 3, ...")
        return rows
    for row, cell in enumerate(table.columns[chosen]):
        if is_missing(cell):
            raise table.refuse(chosen, row, "is missing, and every row needs a time")
    written = table.plain(chosen)
    cells = _years(chosen, written, notes)
    if all(re.fullmatch(r"\d{4}", cell) for cell in cells):
        if clock := _with_parts(table, chosen, cells, request, notes):
            return clock
    elif len(given) > 1:
        raise InputError(
            f"{table.path}: of several columns for --time, the first must hold years of four "
            f"digits, and {chosen!r} does not."
        )
    if packed := _packed(chosen, cells):
        notes.append(f"The numbers in {chosen!r} are read as dates, the first as {packed[0]}.")
    if packed or table.is_dated(chosen) or cells != written:
        times = decimal_years(packed or cells, dayfirst, lambda *x: table.refuse(chosen, *x), notes)
        return Clock(times, [chosen])
    times = table.numbers(chosen, "Mend it, or count the rows as times with --time rows")
    steps = np.diff(np.unique(times))
    even = (times % 1 == 0).all() or np.allclose(steps, steps[:1], rtol=1e-3)
    jumbled = len(set(np.sign(np.diff(times)))) > 1 and len(steps) == len(times) - 1
    if not given and table.row_names and jumbled and not even:
        notes.append(
            f"The rows are numbered but {chosen!r} is out of order, so it is not taken for "
            "the time, and the rows count as times 1, 2, 3, ... If it is the time, pass "
            f"--time {chosen}."
        )
        return rows
    return Clock(times, [chosen])


def time_column(table: Sheet, reserved: Sequence[str]) -> str | None:
    """The likeliest column of times, apart from those `reserved` for counts or labels."""
    if table.times:
        return table.times
    valued = [name for name in table.columns if table.is_numeric(name) or table.is_dated(name)]
    usable = [name for name in valued if name not in reserved]

    def years(name: str) -> bool:
        return all(map(is_year, table.columns[name]))

    named = [name for name in usable if TIME_NAME.match(name)]
    # Of a winter and a date, the date says more. A site called Spring 12 is no date.
    dated = sorted(filter(table.is_dated, usable), key=lambda n: -len(set(table.columns[n])))
    if named:
        dated = [name for name in dated if not KEY_NAME.fullmatch(name)]
    likely = [n for n in dated if n in named or n == dated[0]] + list(filter(years, named)) + named
    if likely or len(valued) < 2:
        return next(iter(likely), None)
    first = next((name for name in valued if not KEY_NAME.fullmatch(name)), valued[0])
    first = valued[0] if first == valued[-1] else first
    likely = list(filter(years, usable))
    if first in usable and not likely:
        table.numbers(first, "Mend it, or say where the times are with --time")
        if table.is_in_order(first):
            return first
    likely += [
        name for name in usable if time_word(name) and table.filled([name]).is_in_order(name)
    ]
    return next(iter(likely), None)


def _refuse_unread_times(table: Sheet, request: Request) -> None:
    """Counting the rows would give a period in the wrong unit, if a column does hold times."""
    counts, reserved = request.count_columns(table), request.reserved(table)
    for name in filter(TIME_NAME.match, table.columns):
        filled = table.filled_rows([name])
        if name in counts and (table.is_dated(name) or all(map(is_year, table.columns[name]))):
            raise InputError(
                f"{table.path}: {name!r} is asked for as counts, but seems to hold the times. "
                "Leave it out of --column, or count the rows as times with --time rows."
            )
        if filled and name not in reserved:
            raise table.refuse(
                name,
                filled[0],
                "is not a time, though the column is named like one. Write a year, a date, "
                "1987/88 or Fall 2013, or count the rows as times with --time rows",
            )


def _with_parts(
    table: Sheet, year: str, years: list[str], request: Request, notes: list[str]
) -> Clock | None:
    """The times, if other columns say when in the `years` each row falls."""
    reserved = request.reserved(table)
    free = [name for name in table.columns if name != year and name not in reserved]
    if len(request.time) == 1:
        return (
            None if request.add_up else _if_years_repeat(table, year, years, free, request, notes)
        )
    if request.time:
        parts = parts_as_given(table, matching(request.time[1:], table.columns))
    else:
        parts = parts_by_name(table, free) or parts_by_content(table, free)
    if not parts:
        return None
    return Clock(within_years(table, year, years, parts, notes), [year, *parts.values()])


def _if_years_repeat(
    table: Sheet, year: str, years: list[str], free: list[str], request: Request, notes: list[str]
) -> Clock | None:
    """Years that the caller named stand alone, unless a series has several counts in one."""
    parts, own_notes = parts_by_name(table, free), list[str]()
    if not parts:
        return None
    try:
        times = within_years(table, year, years, parts, own_notes)
    except InputError:
        return None
    others = [name for name in free if name not in parts.values()]
    if request.by:
        keys = matching(request.by, table.columns)
    else:
        counts, whole = request.count_columns(table), np.floor(times)
        keys = key_columns(table, others, whole, counts)
        if are_records(table, keys, whole):
            keys = key_columns(table, others, times, counts)
    if pd.Series(times).groupby([labels_of(table, keys), np.array(years)]).nunique().max() == 1:
        return None
    notes += own_notes
    notes.append(
        f"A series has several counts in one {year!r}, so the times also use "
        f"{listed(list(parts.values()))}. For yearly series, pass --add-up, or name that "
        "column with --by."
    )
    return Clock(times, [year, *parts.values()])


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
