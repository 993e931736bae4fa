"""Finds the table among a file's rows: its header and its data, down the page or across it."""

import re
from collections import Counter
from pathlib import Path

from ensemble import InputError

from ._cells import Cells, Row
from ._names import KEY_NAME, TIME_NAME
from ._sheet import Sheet
from ._times import is_year, looks_like_time
from ._values import is_almost_number, is_missing, is_number

_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|mean|average|median|min|max|s\.?d\.?)\b", re.IGNORECASE
)


def find_sheet(found: Cells, path: Path, decimal: str | None, notes: list[str]) -> Sheet:
    rows = [row for row in found.rows if any(row.cells) and not row.comment]
    if turned := _turned(rows, path, found.separator, decimal, notes):
        return turned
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
    return _sheet(path, header, body, width, found.separator, decimal)


def _data_rows(rows: list[Row], numeric: list[int], start: int, notes: list[str]) -> list[Row]:
    """Without units before line `start`, totals and footnotes, of which it leaves a note."""

    def cells(row: Row) -> list[str]:
        return [row.cells[i] if i < len(row.cells) else "" for i in numeric]

    def is_data(row: Row) -> bool:
        if all(map(is_missing, row.cells)):
            return not any(re.fullmatch(r"--+", cell) for cell in row.cells)
        footnote = re.match(r"\D.*:", row.cells[0]) and not all(map(_is_value, cells(row)))
        return not footnote and any(_is_value(x) or is_almost_number(x) for x in cells(row))

    def is_total(row: Row) -> bool:
        """A site may be called SD, but then its row begins like any other."""
        label = next(filter(None, row.cells))
        return bool(_SUMMARY.match(label)) and not any(map(_is_value, cells(row)[:1]))

    end = max((row.line for row in rows if is_data(row) and not is_total(row)), default=0)
    kept = [r for r in rows if not is_total(r) and (start <= r.line <= end or is_data(r))]
    lines = {row.line for row in kept}
    _note_left_out([row for row in rows if row.line not in lines], notes)
    return kept


def _note_left_out(rows: list[Row], notes: list[str]) -> None:
    if rows:
        some = ", ".join(f"{row.line} ({next(filter(None, row.cells))[:20]!r})" for row in rows[:5])
        notes.append(
            f"Lines left out as units, totals or remarks: {some}{', ...' * (len(rows) > 5)}."
        )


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


def _turned(
    rows: list[Row], path: Path, separator: str, decimal: str | None, notes: list[str]
) -> Sheet | None:
    """A table with a row for each series and a column for each time, turned on its side."""
    for i, head in enumerate(rows[:20]):
        # R puts an X before a name that begins with a digit.
        names = [re.sub(r"^(?:[xy]|yr|year)[ _.]?(?=\d{4})", "", x, flags=re.I) for x in head.cells]
        dated = [j for j, name in enumerate(names) if is_year(name) or looks_like_time(name)]
        years = [names[j] for j in dated if is_year(names[j])]
        together = 2 < len(dated) < len(names) and dated[-1] - dated[0] < len(dated)
        together = together and (dated[0] > 0 or bool(KEY_NAME.fullmatch(names[dated[-1] + 1])))
        if (
            not together
            or sum(map(_is_value, names)) > len(dated)
            or years not in (sorted(set(years)), sorted(set(years))[::-1])
        ):
            if (
                sum(map(_is_value, head.cells)) > 1
                and i
                and len(head.cells) == len(rows[i - 1].cells)
            ):
                return None  # the data have begun
            continue
        body = [row._replace(cells=row.cells + [""] * len(names)) for row in rows[i + 1 :]]
        counts = [[row.cells[j] for j in dated] for row in body]
        data = [any(_is_value(x) or is_almost_number(x) for x in row) for row in counts]
        if not any(data) or any(map(looks_like_time, counts[0])):
            return None
        _note_left_out([row for row, kept in zip(body, data, strict=True) if not kept], notes)
        body = [row for row, kept in zip(body, data, strict=True) if kept]
        for row in (row for row in body if any(row.cells[len(names) :])):
            raise InputError(
                f"{path}, line {row.line}: more fields than the {len(names)} of the header."
            )
        keys = _label_columns(names[: dated[0]], body) if dated[0] else [dated[-1] + 1]
        if others := [x for j, x in enumerate(names) if x and j not in (*keys, *dated)]:
            notes.append(f"These columns are left out: {', '.join(others[:8])}.")
        columns, across = {"time": [names[j] for j in dated]}, {}
        for row in body:
            label = " ".join(filter(None, (row.cells[j] for j in keys)))
            label = (
                label if label and label not in columns else f"{label} (line {row.line})".strip()
            )
            columns[label], across[label] = [row.cells[j] for j in dated], row.line
        places = list(range(1, len(dated) + 1))
        return Sheet(
            path,
            columns,
            [head.line] * len(dated),
            separator,
            decimal,
            False,
            places,
            len(dated),
            across,
        )
    return None


def _label_columns(names: list[str], body: list[Row]) -> list[int]:
    """As few as tell the rows apart: keys by their names first, then words, then numbers."""

    def distinct(keys: list[int]) -> int:
        return len({tuple(row.cells[j] for j in keys) for row in body})

    keys: list[int] = []
    for j in sorted(
        range(len(names)),
        key=lambda j: (not KEY_NAME.fullmatch(names[j]), is_number(body[0].cells[j])),
    ):
        keys += [j] * (distinct([*keys, j]) > distinct(keys))
    return sorted(keys) or [0]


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
    counting = all(cell.isdecimal() for cell in cells[0]) and min(map(int, cells[0])) <= 1
    row_names = (
        nameless and counting and (names[0].lower() != "x" or any(map(TIME_NAME.match, names)))
    )
    columns: dict[str, list[str]] = {}
    for i, (name, column) in enumerate(zip(names, cells, strict=True)):
        if (i or not row_names) and (name or any(column)):
            columns[f"{name} ({i + 1})" if name in columns else name or f"column {i + 1}"] = column
    lines, places = [row.line for row in body], list(range(1, len(body) + 1))
    return Sheet(path, columns, lines, separator, decimal, row_names, places, len(body))
