"""A table of text with named columns, and the numbers in each."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ensemble import InputError

from ._times import are_months_of_short_years, looks_like_time
from ._values import ODD_GAPS, SENTINELS, is_almost_number, is_missing, is_number, marks_of, number


@dataclasses.dataclass
class Sheet:
    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str
    decimal: str | None
    row_names: bool  # the file had a nameless first column that counts the rows
    places: list[int]  # of the rows among all, from 1, those that hold nothing included
    length: int  # of all
    across: dict[str, int] = dataclasses.field(default_factory=dict)  # a turned column's line
    summaries: list[str] = dataclasses.field(default_factory=list)  # turned rows such as Total
    times: str | None = None  # the column of times, where the layout has settled it

    def filled(self, names: Sequence[str]) -> "Sheet":
        """These columns, without the rows in which they hold nothing."""
        return self.part(names, self.filled_rows(names))

    def filled_rows(self, names: Sequence[str]) -> list[int]:
        rows = zip(*(self.columns[name] for name in names), strict=True)
        return [i for i, row in enumerate(rows) if not all(map(is_missing, row))]

    def part(self, names: Sequence[str], rows: Sequence[int]) -> "Sheet":
        return dataclasses.replace(
            self,
            columns={name: [self.columns[name][i] for i in rows] for name in names},
            lines=[self.lines[i] for i in rows],
            places=[self.places[i] for i in rows],
        )

    def odd_gaps(self, name: str) -> list[str]:
        """A note, if the column has any."""
        rows = [i for i, cell in enumerate(self.columns[name]) if cell in ODD_GAPS]
        if not rows:
            return []
        more = f", as are {len(rows) - 1:,} more" * (len(rows) > 1)
        cell, line = self.columns[name][rows[0]], self._line(name, rows[0])
        return [f"In {name!r}, {cell!r} on line {line} is taken as missing{more}."]

    def _line(self, name: str, row: int) -> int:
        return self.across.get(name, self.lines[row])

    def refuse(self, name: str, row: int, cause: str) -> InputError:
        cell = self.columns[name][row]
        return InputError(
            f"{self.path}, line {self._line(name, row)}, column {name!r}: {cell[:40]!r} {cause}."
        )

    def is_numeric(self, name: str) -> bool:
        cells = [cell for cell in self.columns[name] if not is_missing(cell)]
        like = sum(is_number(cell) or is_almost_number(cell) for cell in cells[:500])
        return 2 * like > len(cells[:500])

    def is_dated(self, name: str) -> bool:
        cells = self.columns[name][:500]
        if 2 * sum(map(looks_like_time, cells)) > len(cells):
            return True
        return are_months_of_short_years(self.columns[name])

    def holds_values(self, name: str) -> bool:
        """Whether the cells that are filled hold numbers or dates."""
        return self.is_numeric(name) or self.filled([name]).is_dated(name)

    def plain(self, name: str) -> list[str]:
        """The cells, with whole numbers such as 2001.0 or 2,001 as digits, if all are whole."""
        try:
            values = self.numbers(name)
        except InputError:
            return self.columns[name]
        if not (values % 1 == 0).all():
            return self.columns[name]
        cells = zip(self.columns[name], values, strict=True)
        return [cell if cell.isdecimal() else f"{value:.0f}" for cell, value in cells]

    def is_in_order(self, name: str) -> bool:
        """Whether the column holds numbers that only rise, or only fall."""
        try:
            steps = np.diff(self.numbers(name))
        except InputError:
            return False
        return bool((steps > 0).all() or (steps < 0).all())

    def numbers(self, name: str, remedy: str = "Mend it") -> np.ndarray:
        mark, values = self._decimal_mark(name), dict[str, float]()
        for row, cell in enumerate(self.columns[name]):
            if cell not in values:
                value = np.nan if is_missing(cell) else number(cell, mark)
                if value is None:
                    raise self.refuse(
                        name,
                        row,
                        f"is not a number. {remedy}",
                    )
                values[cell] = value
        found = np.array([values[cell] for cell in self.columns[name]])
        marked = np.isin(found, SENTINELS)
        return found if (found[~marked] < -50).any() else np.where(marked, np.nan, found)

    def _decimal_mark(self, name: str) -> str:
        cells = self.columns[name]
        if self.decimal:
            return self.decimal
        if own := marks_of(cells):  # if they conflict, the rarer is refused at its line
            return max(
                sorted(own), key=lambda mark: sum(number(c, mark) is not None for c in cells)
            )
        doubtful = [
            i
            for i, cell in enumerate(cells)
            if is_number(cell) and number(cell, ".") != number(cell, ",")
        ]
        if not doubtful:
            return "."
        if len(others := set().union(*map(marks_of, self.columns.values()))) == 1:
            return others.pop()
        # Only forms such as 1,234 or 1.234 are left.
        everywhere = all(not cell.isdigit() for cell in cells)
        if self.separator in ("", ",") or (
            "." in cells[doubtful[0]] and (everywhere or self.separator != ";")
        ):
            return "."
        raise self.refuse(
            name,
            doubtful[0],
            "may hold thousands or decimals. Say which with --decimal . or --decimal ,",
        )
