"""The series that a table offers, their names, and the ones that the caller asked for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble import InputError

from ._calendar import tells_the_date
from ._cells import MAX_CELLS
from ._clock import Clock
from ._names import KEY_NAME, PLACE_NAME, matching, present
from ._request import Request
from ._series import rows_of_each_series
from ._sheet import Sheet


class Source(NamedTuple):
    """Where one series is."""

    table: Sheet
    column: str
    label: str  # in a long table, of its rows
    rows: np.ndarray
    times: np.ndarray
    usual: bool  # it is read unless others are asked for

    @property
    def full_name(self) -> str:
        return f"{self.label} {self.column}" if self.label else self.column


def count_columns(table: Sheet, clock: Clock, keys: list[str]) -> list[str]:
    """The columns of numbers that are no ids, coordinates, dates or totals of other rows."""
    numeric = _numeric(table, clock, keys)
    if table.across:
        return [name for name in numeric if name not in table.summaries]
    return [
        name
        for name in numeric
        if not (KEY_NAME.fullmatch(name) or PLACE_NAME.fullmatch(name))
        and not (clock.columns and tells_the_date(table, name, clock.times))
    ]


def _numeric(table: Sheet, clock: Clock, keys: list[str]) -> list[str]:
    taken = [*clock.columns, *keys]
    return [name for name in table.columns if name not in taken and table.is_numeric(name)]


def sources_of(
    table: Sheet, clock: Clock, keys: list[str], request: Request, notes: list[str]
) -> list[Source]:
    numeric = _numeric(table, clock, keys)
    usual = count_columns(table, clock, keys) or numeric[-1:]
    asked = [name for name in request.count_columns(table) if name not in (*clock.columns, *keys)]
    offered = list(dict.fromkeys([*numeric, *asked]))
    groups = rows_of_each_series(table, keys, notes)
    if len(groups) * len(offered) * len(np.unique(clock.times)) > 4 * MAX_CELLS:
        raise InputError(f"{table.path} has too many series and times for one table.")
    return [
        Source(
            table=table,
            column=name,
            label=label,
            rows=rows,
            times=clock.times[rows],
            usual=name in usual,
        )
        for label, rows in groups.items()
        for name in offered
    ]


def selected(sources: list[Source], wanted: Sequence[str]) -> dict[str, Source]:
    """The `wanted` series by name, or the usual ones. A column stands for all of its series."""
    usual_columns = {source.column for source in sources if source.usual}
    titled = {_title(source, usual_columns): source for source in sources}
    if not wanted:
        return {title: source for title, source in titled.items() if source.usual}
    in_full = {source.full_name: source for source in sources}
    columns = list(dict.fromkeys(source.column for source in sources))
    found: dict[str, Source] = {}
    for name in wanted:
        if name not in columns and (titles := present([name], titled)):
            found[titles[0]] = titled[titles[0]]
        elif full_names := present([name], in_full):
            found[full_names[0]] = in_full[full_names[0]]
        else:
            (column,) = present([name], columns) or matching([name], titled)
            alone = {column} if len(wanted) == 1 else set()
            found |= {_title(x, alone): x for x in sources if x.column == column}
    return found


def _title(source: Source, columns_read: set[str]) -> str:
    """A series goes by its label alone, if there is only one column of counts."""
    return source.label if source.label and columns_read == {source.column} else source.full_name
