"""`read`: a file of counts as a table with a row for each time and a column for each series."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import require_known
from ensemble.sweeps import PathLike

from ._cells import MAX_CELLS, read_cells
from ._clock import Clock, clock_of, time_column
from ._layout import find_sheet
from ._names import KEY_NAME, PLACE_NAME, TIME_NAME, matching
from ._series import key_columns, labels_of, one_for_each_time
from ._sheet import Sheet


class _Source(NamedTuple):
    """Where one series is."""

    table: Sheet
    column: str
    rows: np.ndarray
    times: np.ndarray
    usual: bool  # it is read unless others are asked for


def read(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    time: str | None = None,
    by: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    strict: bool = True,
) -> pd.DataFrame:
    """Read counts from CSV, text, Excel or R, wide or long. docs/field-data.md lists what it takes.

    Returns a DataFrame of floats, indexed by time in increasing order. `attrs["reading"]` says what
    was taken for the times, series and counts, and `attrs["notes"]` what was assumed or left out.
    The keywords are needed only where the file is ambiguous.

    Keywords:
        columns: The series to read, in any letter case. By default, all.
        time: The column of times, or "rows" to count the rows instead.
        by: In a long table, the columns that tell the series apart.
        sheet: The sheet of a workbook, or the object of an R file.
        decimal: "." or ",".
        dates: "dmy" or "mdy".
        strict: If false, a later column that cannot be read is left out with a note.
    """
    require_known("order of dates", [dates] if dates else [], ["dmy", "mdy"])
    notes: list[str] = []
    whole, sources, told = _open(path, sheet, decimal, encoding, notes), dict[str, _Source](), []
    for table in _blocks(whole, time):
        clock = clock_of(table, time, None if dates is None else dates == "dmy", notes)
        others = [name for name in table.columns if name not in clock.columns]
        keys = matching(by, others) if by else key_columns(table, others, clock.times)
        own = _sources(table, clock, keys, [name for name in others if name not in keys])
        sources |= own
        told.append(_told(table, clock, keys, own))
    usual = [name for name, source in sources.items() if source.usual]
    if not (usual or (columns and sources)):
        raise InputError(f"{whole.path} has no column of counts.")
    found = _values(
        {name: sources[name] for name in matching(columns or usual, sources)},
        strict or bool(columns),
        notes,
    )
    frame = pd.DataFrame(found).sort_index().rename_axis("time")
    if not clock.columns:
        frame = frame.reindex(pd.Index(np.arange(1.0, whole.length + 1), name="time"))
    frame.attrs = {"name": whole.path.name, "notes": list(dict.fromkeys(notes))}
    frame.attrs["reading"] = " ".join(told)
    return frame


def read_table(
    path: PathLike, *, sheet: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read columns with no time and no gaps, such as the members of a sweep. Words stay words."""
    notes: list[str] = []
    table = _open(path, sheet, decimal, None, notes)
    numbers = {name: table.numbers(name) for name in table.columns if table.is_numeric(name)}
    for name, values in numbers.items():
        if np.isnan(values).any():
            raise table.refuse(
                name, int(np.isnan(values).argmax()), "is missing, and every row needs a value"
            )
    frame = pd.DataFrame(table.columns | numbers)
    frame.attrs = {"notes": notes}
    return frame


def _open(
    path: PathLike, sheet: str | None, decimal: str | None, encoding: str | None, notes: list[str]
) -> Sheet:
    require_known("decimal mark", [decimal] if decimal else [], [".", ","])
    path = Path(path).expanduser()
    return find_sheet(read_cells(path, sheet, encoding, decimal, notes), path, decimal, notes)


def _blocks(table: Sheet, time: str | None) -> list[Sheet]:
    """Tables side by side, each of which begins with a column of times like the first's."""
    names, whole = list(table.columns), table.filled(list(table.columns))
    if not whole.lines:
        raise InputError(f"{table.path} holds no numbers.")
    first = None if time or table.across else time_column(whole)
    if first is None or not (word := TIME_NAME.match(first)):
        return [whole]
    starts = [names.index(first)]
    for i, name in enumerate(names[:-1]):
        rest = name[word.end() :].strip("_. ()").casefold()
        alike = name.casefold().startswith(word[0].casefold())
        if (
            i > starts[-1] + 1
            and alike
            and (re.fullmatch(r"\d*", rest) or rest in names[i + 1].casefold())
        ):
            starts.append(i)
    if len(starts) == 1:
        return [whole]
    shared, ends = names[: starts[0]], [*starts[1:], len(names)]
    return [table.filled([*shared, *names[a:b]]) for a, b in zip(starts, ends, strict=True)]


def _sources(table: Sheet, clock: Clock, keys: list[str], names: list[str]) -> dict[str, _Source]:
    numeric = [name for name in names if table.is_numeric(name)]
    counts = [
        n for n in numeric if table.across or not (KEY_NAME.fullmatch(n) or PLACE_NAME.fullmatch(n))
    ]
    counts, labels = counts or numeric[-1:], labels_of(table, keys)
    groups = pd.Series(labels).groupby(labels, sort=False).indices
    if len(groups) * len(numeric) * len(np.unique(clock.times)) > 4 * MAX_CELLS:
        raise InputError(f"{table.path} has too many series and times for one table.")
    return {
        name if not label else label if counts == [name] else f"{label} {name}": _Source(
            table, name, groups[label], clock.times[groups[label]], name in counts
        )
        for label in dict.fromkeys(labels)
        for name in numeric
    }


def _values(sources: dict[str, _Source], strict: bool, notes: list[str]) -> dict[str, pd.Series]:
    found, numbers = dict[str, pd.Series](), dict[str, np.ndarray]()
    for title, (table, name, rows, times, _) in sources.items():
        try:
            if name not in numbers:
                numbers[name] = table.numbers(
                    name, "Mend it, empty it, or choose other columns with --column"
                )
                notes += table.odd_gaps(name)
        except InputError as fault:
            if strict or not found:
                raise
            notes.append(f"The column {name!r} is left out. {fault}")
            continue
        found[title] = one_for_each_time(table, name, rows, times, numbers[name][rows])
    return found


def _told(table: Sheet, clock: Clock, keys: list[str], sources: dict[str, _Source]) -> str:
    def listed(names: Sequence[str]) -> str:
        return ", ".join(map(repr, names[:6])) + f" and {len(names) - 6} more" * (len(names) > 6)

    counts = list(dict.fromkeys(source.column for source in sources.values() if source.usual))
    if table.across:
        return (
            f"Times run across the header, and each row is a series: {listed(counts)} (--column)."
        )
    parts = [f"Times from {listed(clock.columns) or 'the rows'} (--time)"]
    parts += [f"a series for each {listed(keys)} (--by)"] * bool(keys)
    parts += [f"counts from {listed(counts)} (--column)"]
    others = [name for name in table.columns if name not in (*clock.columns, *keys, *counts)]
    return "; ".join(parts + [f"not read: {listed(others)}"] * bool(others)) + "."
