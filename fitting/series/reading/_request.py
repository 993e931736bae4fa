"""What the caller has said about a file. No guess may overrule it."""

from collections.abc import Sequence
from typing import NamedTuple

from ._names import present
from ._sheet import Sheet


class Request(NamedTuple):
    columns: Sequence[str] = ()
    time: Sequence[str] = ()
    by: Sequence[str] = ()
    add_up: bool = False

    def count_columns(self, table: Sheet) -> list[str]:
        """The table's columns that were asked for as counts."""
        wanted = [
            name
            for name in self.columns
            if name in table.columns or not _columns_with_label(table, name)
        ]
        return present(wanted, table.columns)

    def reserved(self, table: Sheet) -> list[str]:
        """The columns that were asked for as counts or as labels, and so hold no times."""
        labels = [
            column
            for name in self.columns
            if not present([name], table.columns)
            for column in _columns_with_label(table, name)
        ]
        return [*self.count_columns(table), *present(self.by, table.columns), *labels]


def _columns_with_label(table: Sheet, series: str) -> list[str]:
    """The columns of words that hold the label with which the name `series` begins."""
    name = f"{series.casefold()} "
    return [
        column
        for column, cells in table.columns.items()
        if any(cell[:1].isalpha() and name.startswith(f"{cell.casefold()} ") for cell in set(cells))
        and not table.is_numeric(column)
    ]
