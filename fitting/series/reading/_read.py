"""`read`: a file of counts as a table with a row for each time and a column for each series."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import require_known, unknown
from ensemble.sweeps import PathLike

from ._cells import MAX_CELLS, read_cells
from ._sheet import TIME_NAME, Sheet, find_sheet
from ._times import decimal_years
from ._values import is_missing

_KEY_NAME = re.compile(
    r"species|taxon|site|region|series|variable|plot|grid|.*[ _]id|id", re.IGNORECASE
)


def read(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    time: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read counts from CSV, text, Excel or R, wide or long. docs/field-data.md lists what it takes.

    Returns a DataFrame of floats, indexed by time in increasing order. `attrs["notes"]` lists what
    had to be assumed. The keywords are needed only where the file is ambiguous.

    Keywords:
        columns: The series to read, in any letter case. By default, all.
        time: The column of times, or "rows" to count the rows instead.
        sheet: The sheet of a workbook, or the object of an R file.
        decimal: "." or ",".
        dates: "dmy" or "mdy".
    """
    require_known("order of dates", [dates] if dates else [], ["dmy", "mdy"])
    notes: list[str] = []
    table = _open(path, sheet, decimal, encoding, notes)
    times, used = _times(table, time, None if dates is None else dates == "dmy", notes)
    others = [name for name in table.columns if name not in used]
    keys = _keys(table, others, times)
    counted = [name for name in others if name not in keys and table.is_numeric(name)]
    if not counted:
        raise InputError(f"{table.path} has no column of counts.")
    labels = _labels(table, keys)
    series = {
        " ".join(filter(None, [label, name if len(counted) > 1 or not label else ""])): (
            name,
            label,
        )
        for label in dict.fromkeys(labels)
        for name in counted
    }
    if len(series) * len(np.unique(times)) > 4 * MAX_CELLS:
        raise InputError(f"{table.path} has too many series and times for one table.")
    wanted = {name: series[name] for name in matching(columns, series)}
    values = {name: table.numbers(name) for name in {name for name, _ in wanted.values()}}
    found = {}
    for title, (name, label) in wanted.items():
        rows = np.flatnonzero(labels == label)
        found[title] = _one_for_each_time(table, name, rows, times[rows], values[name][rows])
    frame = pd.DataFrame(found).sort_index().rename_axis("time")
    frame.attrs = {"name": table.path.name, "notes": notes}
    return frame


def read_table(
    path: PathLike, *, sheet: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read columns of numbers with no time and no gaps, such as the members of a sweep."""
    table = _open(path, sheet, decimal, None, [])
    columns = {name: table.numbers(name) for name in table.columns}
    for name, values in columns.items():
        if np.isnan(values).any():
            raise table.refuse(
                name, int(np.isnan(values).argmax()), "is missing, and every row needs a value"
            )
    return pd.DataFrame(columns)


def matching(wanted: Sequence[str] | None, names: Iterable[str]) -> list[str]:
    """The `wanted` among `names`, in any letter case and with or without a bracketed unit."""
    names, found = list(names), []
    for name in [wanted] if isinstance(wanted, str) else wanted or names:
        alike = [n for n in names if n == name] or [
            n for n in names if n.casefold() == name.casefold()
        ]
        alike = alike or [
            n for n in names if re.split(r" ?[(\[]", n)[0].casefold() == name.casefold()
        ]
        if len(alike) != 1:
            raise InputError(unknown("column", name, alike or names))
        found.append(alike[0])
    return found


def _open(
    path: PathLike, sheet: str | None, decimal: str | None, encoding: str | None, notes: list[str]
) -> Sheet:
    require_known("decimal mark", [decimal] if decimal else [], [".", ","])
    path = Path(path).expanduser()
    return find_sheet(read_cells(path, sheet, encoding, decimal, notes), path, decimal)


def _times(
    table: Sheet, name: str | None, dayfirst: bool | None, notes: list[str]
) -> tuple[np.ndarray, list[str]]:
    """The time of each row, and the columns that it comes from."""
    rows = np.arange(1.0, len(table.lines) + 1)
    if name == "rows":
        return rows, []
    chosen = matching([name], table.columns)[0] if name else _time_column(table)
    if chosen is None:
        notes.append("No column holds times, so the rows count as times 1, 2, 3, ...")
        return rows, []
    for row, cell in enumerate(table.columns[chosen]):
        if is_missing(cell):
            raise table.refuse(chosen, row, "is missing, and every row needs a time")
    cells, used = table.columns[chosen], [chosen]
    parts = {n.casefold(): n for n in table.columns if n != chosen}
    if all(re.fullmatch(r"\d{4}", cell) for cell in cells):  # a year, with the rest beside it
        for part in [parts[p] for p in ("month", "day") if p in parts and "month" in parts] or [
            parts[p] for p in ("season",) if p in parts
        ]:
            used.append(part)
        cells = [_joined(*row) for row in zip(*(table.columns[n] for n in used), strict=True)]
    if packed := _packed_dates(chosen, cells):
        notes.append(f"The numbers in {chosen!r} are read as dates, the first as {packed[0]}.")
    if packed or len(used) > 1 or table.is_dated(chosen):
        cells = packed or cells
        return decimal_years(
            cells, dayfirst, lambda row, cause: table.refuse(used[-1], row, cause)
        ), used
    times = table.numbers(chosen)
    steps = np.diff(np.unique(times))
    even = (times % 1 == 0).all() or np.allclose(steps, steps[:1], rtol=1e-3)
    if (
        not name
        and table.row_names
        and not even
        and len(set(np.sign(np.diff(times)))) > 1
        and len(steps) == len(times) - 1
    ):
        notes.append(
            f"The rows are numbered but {chosen!r} is out of order, so it is not taken for "
            "the time, and the rows count as times 1, 2, 3, ... If it is the time, pass "
            f"--time {chosen}."
        )
        return rows, []
    return times, used


def _packed_dates(name: str, cells: list[str]) -> list[str]:
    """Dates that were saved as numbers: 19870615, or a spreadsheet's count of days."""
    if all(re.fullmatch(r"(1[5-9]|20)\d\d[01]\d[0-3]\d", cell) for cell in cells):
        return [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    if "dat" in name.lower() and all(re.fullmatch(r"[1-5]\d{4}(\.\d+)?", cell) for cell in cells):
        days = pd.to_timedelta(np.array(cells, float), unit="D").round("s")
        return list((pd.Timestamp("1899-12-30") + days).astype(str))
    return []


def _joined(year: str, part: str | None = None, day: str | None = None) -> str:
    if part is None:
        return year
    if part.isdigit():
        return f"{year}-{part}-{day or 1}"
    return f"{day} {part} {year}" if day else f"{part} {year}"


def _time_column(table: Sheet) -> str | None:
    usable = [name for name in table.columns if table.is_numeric(name) or table.is_dated(name)]

    def years(name: str) -> bool:
        return all(re.fullmatch(r"(1[5-9]|20)\d\d([.,]\d+)?", cell) for cell in table.columns[name])

    named = [name for name in usable if TIME_NAME.match(name)]
    dated = [name for name in usable if table.is_dated(name)]
    likely = [n for n in named if n in dated] + list(filter(years, named)) + dated + named
    if likely or len(usable) < 2:
        return next(iter(likely), None)
    steps = np.diff(table.numbers(usable[0]))
    in_order = (steps > 0).all() or (steps < 0).all()
    return next(filter(years, usable), usable[0] if in_order else None)


def _keys(table: Sheet, names: list[str], times: np.ndarray) -> list[str]:
    """In a long file, the columns that tell the rows of one time apart."""
    rows = (
        pd.DataFrame({name: table.columns[name] for name in names})
        .assign(**{"\0": times})
        .drop_duplicates()
    )
    rows = rows.apply(lambda column: column if column.name == "\0" else column.map(_plain))
    words = [
        n for n in names if _KEY_NAME.fullmatch(n) or not (table.is_numeric(n) or table.is_dated(n))
    ]
    keys: list[str] = []
    for name in sorted(words, key=lambda n: (not _KEY_NAME.fullmatch(n), rows[n].nunique())):
        fewer = rows.duplicated(["\0", *keys, name]).sum() < rows.duplicated(["\0", *keys]).sum()
        if fewer and not any(map(is_missing, table.columns[name])):
            keys.append(name)
    return [name for name in names if name in keys]


def _labels(table: Sheet, keys: list[str]) -> np.ndarray:
    """Each row's series, spelt as it first appears."""
    labels = [" ".join(table.columns[key][i] for key in keys) for i in range(len(table.lines))]
    spelling: dict[str, str] = {}
    return np.array([spelling.setdefault(_plain(label), label) for label in labels], object)


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def _one_for_each_time(
    table: Sheet, name: str, rows: np.ndarray, times: np.ndarray, values: np.ndarray
) -> pd.Series:
    known = pd.DataFrame({"time": times, "value": values}, rows).dropna().drop_duplicates()
    if (repeated := known.time.duplicated()).any():
        row = known.index[repeated][0]
        first = known.index[known.time == known.time[row]][0]
        raise table.refuse(
            name,
            row,
            f"differs from line {table.lines[first]}, which has the same time. Keep one, or "
            f"add a column that tells them apart",
        )
    return known.set_index("time").value.reindex(np.unique(times))
