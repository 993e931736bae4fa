"""Finds the table among a file's rows: its header, its data, and the numbers in each column."""

import dataclasses
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ensemble import InputError

from ._cells import Cells, Row
from ._times import looks_like_time
from ._values import SENTINELS, is_missing, is_number, marks_of, number

TIME_NAME = re.compile(
    r"(?:sample|census|survey)?[ _.]?(?:years?|yr|date|datetime|times?|timestamp|t|days?"
    r"|weeks?|winter|season|month"
    r"|jahr|datum|ann[ée]e|a[ñn]o|vuosi|år|rok)(?![^\W\d_])",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|mean|average|median|min|max|s\.?d\.?)\b", re.IGNORECASE
)


@dataclasses.dataclass
class Sheet:
    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str
    decimal: str | None
    row_names: bool  # the file had a nameless first column that counts the rows

    def refuse(self, name: str, row: int, cause: str) -> InputError:
        cell = self.columns[name][row]
        return InputError(
            f"{self.path}, line {self.lines[row]}, column {name!r}: {cell[:40]!r} {cause}."
        )

    def is_numeric(self, name: str) -> bool:
        cells = [cell for cell in self.columns[name] if not is_missing(cell)]
        # One that starts like a number, such as 12kg, counts, so it is refused and not dropped.
        like = sum(
            is_number(c) or bool(re.match(r"[<>~]? ?\d", c) and not looks_like_time(c))
            for c in cells[:500]
        )
        return 2 * like > len(cells[:500])

    def is_dated(self, name: str) -> bool:
        cells = self.columns[name][:500]
        return 2 * sum(map(looks_like_time, cells)) > len(cells)

    def numbers(self, name: str) -> np.ndarray:
        mark, values = self._decimal_mark(name), dict[str, float]()
        for row, cell in enumerate(self.columns[name]):
            if cell not in values:
                value = np.nan if is_missing(cell) else number(cell, mark)
                if value is None:
                    raise self.refuse(
                        name,
                        row,
                        "is not a number. Mend it, empty it, or choose other columns with --column",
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


def find_sheet(found: Cells, path: Path, decimal: str | None) -> Sheet:
    rows = [row for row in found.rows if any(row.cells) and not row.comment]
    rows = _turned(rows)
    valued = [row for row in rows if any(map(_is_value, row.cells))]
    if not valued:
        raise InputError(f"{path} holds no numbers.")
    width = Counter(len(row.cells) for row in valued).most_common(1)[0][0]
    sample = [row.cells for row in valued[-400:]]
    kinds = [
        [_is_value(c[i]) for c in sample if i < len(c) and not is_missing(c[i])]
        for i in range(width)
    ]
    numeric = [i for i, kind in enumerate(kinds) if 2 * sum(kind) > len(kind)]

    def tally(row: Row) -> tuple[int, int]:
        """How many values, and how many words, stand where values should."""
        cells = [
            row.cells[i] for i in numeric if i < len(row.cells) and not is_missing(row.cells[i])
        ]
        return sum(map(_is_value, cells)), sum(not _is_value(cell) for cell in cells)

    # A title may hold a date or a number too, so the header is the wordiest row before the data.
    tallies = [tally(row) for row in rows[:500]]
    first = next(
        (
            i
            for i in range(len(tallies))
            if _starts_data(rows[i : i + 2], tallies[i : i + 8], len(numeric))
        ),
        None,
    )
    if first is None:
        raise InputError(f"{path} holds no table of numbers.")
    above = [
        row
        for row in rows[:first]
        if 2 * tally(row)[1] >= len(numeric) or len(row.cells) == width > 1
    ]
    above = [
        row for row in above if width == 1 or sum(map(bool, row.cells)) > 1 or len(numeric) == 1
    ]
    above = (
        above
        or [
            r
            for r in found.rows
            if r.comment and r.line < rows[first].line and len(r.cells) == width
        ][-1:]
    )
    header = max(above, default=None, key=lambda r: (_header_rank(r, width), r.line))
    body = [row for row in rows[first:] if header is None or row.cells != header.cells]
    body = [row for row in body if not _SUMMARY.match(next(filter(None, row.cells)))]
    while body and (
        not tally(body[-1])[0] or (tally(body[-1])[1] and re.match(r"\D.*:", body[-1].cells[0]))
    ):
        body.pop()  # notes below the table
    body = [row for row in body if not all(map(is_missing, row.cells))]
    return _sheet(path, header, body, width, found.separator, decimal)


def _is_value(cell: str) -> bool:
    return is_number(cell) or looks_like_time(cell)


def _starts_data(rows: list[Row], tallies: list[tuple[int, int]], columns: int) -> bool:
    """Whether the first of `rows` is data, given the tallies of it and the next few."""
    (values, words), label = tallies[0], rows[0].cells[0]
    headers = [v == 0 and 2 * w > columns for v, w in tallies[1:]]
    is_title = label.endswith(":") or any(headers if words else headers[: 2 * (values < columns)])
    is_header = (
        bool(TIME_NAME.match(label)) and not _is_value(label) and _is_value(rows[-1].cells[0])
    )
    return values > 0 and values >= words and not is_title and not is_header


def _header_rank(row: Row, width: int) -> tuple[bool, bool, int]:
    names = [cell for cell in row.cells if cell and not re.fullmatch(r"[(\[].*[)\]]|[-=_]+", cell)]
    return (
        len(names) >= width - 1 and len(row.cells) <= width + 1,
        any(TIME_NAME.fullmatch(name) for name in names),
        min(len(names), width),
    )


def _turned(rows: list[Row]) -> list[Row]:
    """A table with a row for each species and a column for each year, turned on its side."""
    for i, row in enumerate(rows[:20]):
        cells = list(filter(None, row.cells[1:]))
        years = len(cells) > 3 and all(
            re.fullmatch(r"(1[5-9]|20)\d\d", c) or looks_like_time(c) for c in cells
        )
        if years and rows[i + 1 :] and not any(_is_value(r.cells[0]) for r in rows[i:]):
            table = [r.cells + [""] * len(row.cells) for r in rows[i:]]
            table[0][0] = "time"
            return [
                Row(row.line, [r[j] for r in table]) for j in range(len(row.cells)) if table[0][j]
            ]
    return rows


def _sheet(
    path: Path, header: Row | None, body: list[Row], width: int, separator: str, decimal: str | None
) -> Sheet:
    if not body:
        raise InputError(f"{path} holds no table of numbers.")
    names = list(header.cells) if header else [""] * width
    if len(names) == width - 1 and [row.cells[0] for row in body] == [
        str(i + 1) for i in range(len(body))
    ]:
        names.insert(0, "")  # R's write.table gives row names no heading
    for row in body:
        short = separator == " " and len(row.cells) < len(names)
        if any(row.cells[len(names) :]) or short:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} fields, where {len(names)} are "
                f"expected. "
                + (
                    "Write NA for a missing value."
                    if short
                    else "Look for a stray separator or a decimal comma."
                )
            )
    cells = [
        [row.cells[i] if i < len(row.cells) else "" for row in body] for i in range(len(names))
    ]
    nameless = header is not None and names[0].lower() in ("", "unnamed: 0", "x", "index")
    counting = all(cell.isdecimal() for cell in cells[0]) and min(map(int, cells[0])) <= 1
    row_names = (
        nameless and counting and (names[0].lower() != "x" or any(map(TIME_NAME.match, names)))
    )
    columns: dict[str, list[str]] = {}
    for i, (name, column) in enumerate(zip(names, cells, strict=True)):
        if (i or not row_names) and (name or any(column)):
            columns[f"{name} ({i + 1})" if name in columns else name or f"column {i + 1}"] = column
    return Sheet(path, columns, [row.line for row in body], separator, decimal, row_names)
