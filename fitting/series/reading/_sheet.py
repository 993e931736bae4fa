"""A table of text with named columns, and the numbers in each."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ensemble import InputError

from ._times import looks_like_time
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

    def filled(self, names: Sequence[str]) -> "Sheet":
        """These columns, without the rows in which they hold nothing."""
        columns = [self.columns[name] for name in names]
        rows = [
            i for i, row in enumerate(zip(*columns, strict=True)) if not all(map(is_missing, row))
        ]
        lines, places = ([x[i] for i in rows] for x in (self.lines, self.places))
        kept = {name: [x[i] for i in rows] for name, x in zip(names, columns, strict=True)}
        return dataclasses.replace(self, columns=kept, lines=lines, places=places)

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
        return 2 * sum(map(looks_like_time, cells)) > len(cells)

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
