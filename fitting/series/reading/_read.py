"""`read`: a file of counts as a table with a row for each time and a column for each series."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import require_known
from ensemble.sweeps import PathLike

from ._blocks import blocks_of
from ._calendar import kind_of_part
from ._cells import read_cells
from ._clock import Clock, clock_of
from ._codes import Codes, Missing, note_likely_codes
from ._layout import find_sheet
from ._names import listed, matching
from ._records import (
    added_up,
    note_adding_up,
    note_totals_among_labels,
    refuse_records,
    with_tally,
    without_totals,
)
from ._request import Request
from ._series import key_columns, note_mixed_series, one_for_each_time
from ._sheet import Sheet
from ._sources import Source, count_columns, selected, sources_of


class _Block(NamedTuple):
    """One table of a file, with the columns that give its times and tell its series apart."""

    table: Sheet
    clock: Clock
    keys: list[str]

    def unread(self, counts: list[str]) -> list[str]:
        used = {*self.clock.columns, *self.keys, *counts}
        return [name for name in self.table.columns if name not in used]


def read(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    time: str | Sequence[str] | None = None,
    by: Sequence[str] | None = None,
    missing: Missing = None,
    add_up: bool = False,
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
        columns: The series to read, in any letter case. By default, all. In a long table, the
            name of a column of counts stands for all of its series.
        time: The column of times, or "rows" to count the rows instead. A list names a column of
            years and then those that say when in the year, as in `["year", "month"]`.
        by: In a long table, the columns that tell the series apart.
        missing: The file's own codes for a missing count, such as `[999, "lost"]`.
        add_up: If true, the rows are single records, and those of one time are added up. Only
            the columns in `by` then keep series apart.
        sheet: The sheet of a workbook, or the object of an R file.
        decimal: "." or ",".
        dates: "dmy" or "mdy".
        strict: If false, a later column that cannot be read is left out with a note.
    """
    require_known("order of dates", [dates] if dates else [], ["dmy", "mdy"])
    notes: list[str] = []
    request = Request(columns=_names(columns), time=_names(time), by=_names(by), add_up=add_up)
    codes = Codes.of(missing, decimal)
    whole = _open(path, sheet, decimal, encoding, request, codes, notes)
    if whole.across:
        if add_up:
            raise InputError(
                f"{whole.path} has a column for each time, and so no records for --add-up."
            )
        request = request._replace(by=())  # the rows have been labelled with it
    dayfirst = None if dates is None else dates == "dmy"
    blocks = [_block(table, request, dayfirst, notes) for table in blocks_of(whole, request, notes)]
    offered = [
        source
        for table, clock, keys in blocks
        for source in sources_of(table, clock, keys, request, notes)
    ]
    if not offered:
        raise InputError(f"{whole.path} has no column of counts.")
    sources = selected(offered, request.columns)
    found = _values(sources, codes, add_up, strict or bool(request.columns), notes)
    frame = pd.DataFrame(found).sort_index().rename_axis("time")
    if not blocks[-1].clock.columns:
        frame = frame.reindex(pd.Index(np.arange(1.0, whole.length + 1), name="time"))
    told = []
    for block in blocks:
        own = [source.column for source in sources.values() if source.table is block.table]
        if counts := list(dict.fromkeys(own)):
            told.append(_told(block, counts))
            if add_up:
                unread = block.unread(counts)
                notes.append(note_adding_up(block.table, block.keys, block.clock.times, unread))
    frame.attrs = {
        "name": whole.path.name,
        "notes": list(dict.fromkeys(notes)),
        "reading": " ".join(told),
    }
    return frame


def read_table(
    path: PathLike, *, sheet: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read columns with no time and no gaps, such as the members of a sweep. Words stay words."""
    notes: list[str] = []
    table = _open(path, sheet, decimal, None, Request(), Codes(), notes)
    numbers = {name: table.numbers(name) for name in table.columns if table.is_numeric(name)}
    for name, values in numbers.items():
        if np.isnan(values).any():
            raise table.refuse(
                name, int(np.isnan(values).argmax()), "is missing, and every row needs a value"
            )
    frame = pd.DataFrame(table.columns | numbers)
    frame.attrs = {"notes": notes}
    return frame


def _names(given: str | Sequence[str] | None) -> list[str]:
    if isinstance(given, str):
        return [given] if given else []
    return [] if given is None else list(given)


def _open(
    path: PathLike,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
    request: Request,
    codes: Codes,
    notes: list[str],
) -> Sheet:
    require_known("decimal mark", [decimal] if decimal else [], [".", ","])
    path = Path(path).expanduser()
    cells = codes.without_words(read_cells(path, sheet, encoding, decimal, notes))
    return find_sheet(cells, path, decimal, request, notes)


def _block(table: Sheet, request: Request, dayfirst: bool | None, notes: list[str]) -> _Block:
    keys = matching(request.by, table.columns) if request.by else []
    if request.add_up:
        table = without_totals(table, keys, notes)
    clock = clock_of(table, request, dayfirst, notes)
    if twice := [name for name in keys if name in clock.columns]:
        raise InputError(f"{twice[0]!r} cannot serve for both --time and --by.")
    counts = request.count_columns(table)
    if request.add_up:
        if not clock.columns:
            raise InputError(
                f"{table.path}: --add-up needs a column of times. Name it with --time."
            )
        if not (counts or count_columns(table, clock, keys)):
            table = with_tally(table, notes)
    elif not keys:
        # Numbered months or days that the times leave out are no replicates.
        dates = [name for name in table.columns if kind_of_part(name) and table.is_numeric(name)]
        others = [name for name in table.columns if name not in (*clock.columns, *dates)]
        keys = key_columns(table, others, clock.times, counts)
        refuse_records(table, keys, clock.times)
        if not table.across:
            note_mixed_series(table, [name for name in others if name not in counts], keys, notes)
    if not table.across:
        note_totals_among_labels(table, keys, notes)
    return _Block(table=table, clock=clock, keys=keys)


def _values(
    sources: dict[str, Source], codes: Codes, add_up: bool, strict: bool, notes: list[str]
) -> dict[str, pd.Series]:
    found, numbers = dict[str, pd.Series](), dict[str, np.ndarray]()
    for title, source in sources.items():
        name = source.column
        try:
            if name not in numbers:
                numbers[name] = _counts(source.table, name, codes, notes)
        except InputError as fault:
            if strict or not found:
                raise
            notes.append(f"The column {name!r} is left out. {fault}")
            continue
        values = numbers[name][source.rows]
        if add_up:
            found[title] = added_up(name, source.times, values, notes)
        else:
            found[title] = one_for_each_time(
                source.table, name, source.rows, source.times, values, notes
            )
    return found


def _counts(table: Sheet, name: str, codes: Codes, notes: list[str]) -> np.ndarray:
    remedy = "Mend it, name it as a gap with --missing, or choose other columns with --column"
    if not table.across:
        remedy += ". If this column tells series apart, name it with --by"
    values = table.numbers(name, remedy)
    values = np.where(np.isin(values, codes.numbers), np.nan, values)
    if np.isnan(values).all() and not table.is_numeric(name):
        raise InputError(f"{table.path}: the column {name!r} holds no counts.")
    notes += table.odd_gaps(name) + note_likely_codes(name, values)
    return values


def _told(block: _Block, counts: list[str]) -> str:
    if block.table.across:
        return (
            f"Times run across the header, and each row is a series: {listed(counts)} (--column)."
        )
    parts = [f"Times from {listed(block.clock.columns) or 'the rows'} (--time)"]
    if block.keys:
        parts.append(f"a series for each {listed(block.keys)} (--by)")
    parts.append(f"counts from {listed(counts)} (--column)")
    if unread := block.unread(counts):
        parts.append(f"not read: {listed(unread)}")
    return "; ".join(parts) + "."
