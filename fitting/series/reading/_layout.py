"""Finds the table among a file's rows: its header and its data."""

import re
from collections import Counter
from pathlib import Path

from ensemble import InputError

from ._across import turned
from ._cells import Cells, Row, note_left_out
from ._names import SUMMARY_NAME, TIME_NAME, TOTAL_NAME, present
from ._request import Request
from ._sheet import Sheet
from ._times import is_year, looks_like_time
from ._values import is_almost_number, is_missing, is_value


def find_sheet(
    found: Cells, path: Path, decimal: str | None, request: Request, notes: list[str]
) -> Sheet:
    rows = [row for row in found.rows if any(row.cells) and not row.comment]
    if across := turned(rows, path, found.separator, decimal, request, notes):
        return across
    valued = [row for row in rows if any(map(is_value, row.cells))]
    if not valued:
        raise InputError(f"{path} holds no numbers.")
    width = Counter(len(row.cells) for row in valued).most_common(1)[0][0]
    sample = [row.cells for row in valued[-400:]]
    kinds = [
        [is_value(c[i]) for c in sample if i < len(c) and not is_missing(c[i])]
        for i in range(width)
    ]
    numeric = [i for i, kind in enumerate(kinds) if 2 * sum(kind) > len(kind)]

    def tally(row: Row) -> tuple[int, int]:
        """How many values, and how many words, stand where values should."""
        cells = [
            row.cells[i] for i in numeric if i < len(row.cells) and not is_missing(row.cells[i])
        ]
        return sum(map(is_value, cells)), sum(not is_value(cell) for cell in cells)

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
    below = rows[first:] if header is None else [row for row in rows if row.line > header.line]
    below = [row for row in below if header is None or row.cells != header.cells]
    body = _data_rows(below, numeric, rows[first].line, notes)
    if width == 1 and body:  # then an empty line is a missing count, unless every other one is
        empty = [
            r for r in found.rows if not any(r.cells) and body[0].line < r.line < body[-1].line
        ]
        if 0 < len(empty) < len(body) - 1:
            notes.append(
                f"Empty lines ({len(empty):,}) are taken as missing, from line {empty[0].line}."
            )
            body = sorted(body + empty)
    _refuse_foreign_header(path, header, body, width, found.separator)
    return _sheet(path, header, body, width, found.separator, decimal, request)


def _data_rows(rows: list[Row], numeric: list[int], start: int, notes: list[str]) -> list[Row]:
    """Without units before line `start`, totals and footnotes, of which it leaves a note."""

    def cells(row: Row) -> list[str]:
        return [row.cells[i] if i < len(row.cells) else "" for i in numeric]

    def is_data(row: Row) -> bool:
        if all(map(is_missing, row.cells)):
            return not any(re.fullmatch(r"--+", cell) for cell in row.cells)
        footnote = re.match(r"\D.*:", row.cells[0]) and not all(map(is_value, cells(row)))
        return not footnote and any(is_value(x) or is_almost_number(x) for x in cells(row))

    def lacks_its_year(last: Row) -> bool:
        above = [cells(row) for row in rows[:-1] if row.line >= start]
        empty = [i for i, cell in enumerate(cells(last)) if not cell]
        return any(all(is_year(row[i]) or looks_like_time(row[i]) for row in above) for i in empty)

    def is_total(row: Row) -> bool:
        """A site may be called SD, but then its row begins like any other."""
        label = next(filter(None, row.cells))
        if row is rows[-1] and TOTAL_NAME.fullmatch(label) and lacks_its_year(row):
            return True
        return bool(SUMMARY_NAME.match(label)) and not any(map(is_value, cells(row)[:1]))

    end = max((row.line for row in rows if is_data(row) and not is_total(row)), default=0)
    kept = [r for r in rows if not is_total(r) and (start <= r.line <= end or is_data(r))]
    lines = {row.line for row in kept}
    note_left_out([row for row in rows if row.line not in lines], notes)
    return kept


def _starts_data(rows: list[Row], tallies: list[tuple[int, int]], columns: int) -> bool:
    """Whether the first of `rows` is data, given the tallies of it and the next few."""
    (values, words), label = tallies[0], rows[0].cells[0]
    headers = [v == 0 and 2 * w > columns for v, w in tallies[1:]]
    is_title = label.endswith(":") or any(headers if words else headers[: 2 * (values < columns)])
    is_header = bool(TIME_NAME.match(label)) and not is_value(label) and is_value(rows[-1].cells[0])
    return values > 0 and values >= words and not is_title and not is_header


def _header_rank(row: Row, width: int) -> tuple[bool, bool, int]:
    names = [cell for cell in row.cells if cell and not re.fullmatch(r"[(\[].*[)\]]|[-=_]+", cell)]
    return (
        len(names) >= width - 1 and len(row.cells) <= width + 1,
        any(TIME_NAME.fullmatch(name) for name in names),
        min(len(names), width),
    )


def _refuse_foreign_header(
    path: Path, header: Row | None, body: list[Row], width: int, separator: str
) -> None:
    """Refuse lines of numbers above the table that give its size, its years or the like."""
    odd = [row for row in body if len(row.cells) != width]
    if not odd or odd[-1] not in body[:-2][:10]:
        return
    ragged = len({len(row.cells) for row in odd}) > 1
    if separator == " ":
        foreign = ragged or (header is not None and len(header.cells) not in (width - 1, width))
    else:  # a row may leave out its last empty cells, but then the header names them
        foreign = ragged and (header is None or len(header.cells) < width - 1)
    if foreign:
        raise InputError(
            f"{path}: the first lines, up to line {odd[-1].line}, seem to be a header in a format "
            f"that popcycles does not read, since they do not have the {width} fields of the rows "
            "below. Replace them with one line of column names, and give each row its time. If "
            "they are counts, write NA for each missing value."
        )


def _sheet(
    path: Path,
    header: Row | None,
    body: list[Row],
    width: int,
    separator: str,
    decimal: str | None,
    request: Request,
) -> Sheet:
    if not body:
        raise InputError(f"{path} holds no table of numbers.")
    names = list(header.cells) if header else [""] * width
    if len(names) == width - 1 and [row.cells[0] for row in body] == [
        str(i + 1) for i in range(len(body))
    ]:
        names.insert(0, "")  # R's write.table gives row names no heading
    for row in body:
        short = (
            separator == " " and len(row.cells) < len(names) and not all(map(is_missing, row.cells))
        )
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
    if present([*request.time, *request.by, *request.columns], names[:1]):
        nameless = False
    counting = all(cell.isdecimal() for cell in cells[0]) and min(map(int, cells[0])) <= 1
    row_names = (
        nameless and counting and (names[0].lower() != "x" or any(map(TIME_NAME.match, names)))
    )
    columns: dict[str, list[str]] = {}
    for i, (name, column) in enumerate(zip(names, cells, strict=True)):
        if (i or not row_names) and (name or any(column)):
            columns[f"{name} ({i + 1})" if name in columns else name or f"column {i + 1}"] = column
    return Sheet(
        path=path,
        columns=columns,
        lines=[row.line for row in body],
        separator=separator,
        decimal=decimal,
        row_names=row_names,
        places=list(range(1, len(body) + 1)),
        length=len(body),
    )
