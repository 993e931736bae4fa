"""From a file of any supported kind to rows of text cells, each with its line number."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import require_known

from ..._text import decode, read_bytes
from ._r import as_table, r_objects
from ._values import looks_like_value

MAX_BYTES = 20_000_000
MAX_UNPACKED = 200_000_000
MAX_CELLS = 5_000_000
_UNPACK: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False


class Cells(NamedTuple):
    rows: list[Row]
    separator: str = ""  # none for a file that holds its numbers as numbers


def note_left_out(rows: list[Row], notes: list[str]) -> None:
    if rows:
        some = ", ".join(f"{row.line} ({next(filter(None, row.cells))[:20]!r})" for row in rows[:5])
        notes.append(
            f"Lines left out as units, totals or remarks: {some}{', ...' * (len(rows) > 5)}."
        )


def read_cells(
    path: Path, sheet: str | None, encoding: str | None, decimal: str | None, notes: list[str]
) -> Cells:
    content = read_bytes(path, MAX_BYTES)
    try:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return Cells(_spreadsheet(content, path, sheet))
        content = _unpacked(content, path)
        if path.suffix.lower() in (".rda", ".rdata", ".rds"):
            return Cells(_r_table(content, path, sheet, notes))
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(f"{path} is damaged, or is not what its name says: {error}") from None
    return _text(decode(content, path, notes, encoding), path, decimal)


def _require_size(size: int, limit: int, what: str, path: Path) -> None:
    if size > limit:
        raise InputError(f"{path} holds more than the limit of {limit:,} {what}.")


def _unpacked(content: bytes, path: Path) -> bytes:
    for mark, opener in _UNPACK.items():
        if content.startswith(mark):
            content = opener(io.BytesIO(content)).read(MAX_UNPACKED + 1)
            _require_size(len(content), MAX_UNPACKED, "bytes when unpacked", path)
    return content


def _text(text: str, path: Path, decimal: str | None) -> Cells:
    _require_size(max(text.count("\n"), *map(text.count, ",;\t")), MAX_CELLS, "cells", path)
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        sample = [line for line in lines[:400] if line.strip() and not _is_comment(line)]
        candidates = [s for s in ("\t", ";", "|", ",", " ", "\n") if s != decimal]
        separator = max(candidates, key=lambda s: _fitness(_split(sample, s, path), s))
    count = len(text.split()) if separator == " " else text.count(separator) + len(lines) - 1
    _require_size(count if separator != "\n" else 0, MAX_CELLS, "cells", path)
    comments = [
        Row(number, _split([line.lstrip(' \t"#%/')], separator, path)[0].cells, True)
        for number, line in enumerate(lines[:400], 1)
        if _is_comment(line) and line.strip(' \t"#%/')
    ]
    remarks = {number for number, line in enumerate(lines, 1) if _is_comment(line)}
    rows = _split(["" if _is_comment(line) else line for line in lines], separator, path)
    return Cells(sorted([row for row in rows if row.line not in remarks] + comments), separator)


def _is_comment(line: str) -> bool:
    return bool(re.match(r'\s*"?(#(?!N/A|NV|VALUE|DIV|NUM|REF)|%|//)', line))


def _split(lines: list[str], separator: str, path: Path) -> list[Row]:
    if separator == "\n":
        return [Row(i, [line.strip().strip('"')]) for i, line in enumerate(lines, 1)]
    if separator == " ":  # a bracketed unit belongs to the word before it
        words = r'"([^"]*)"|(\S+(?:\s[(\[][^)\]]*[)\]])?)'
        found = (
            [a or b for a, b in re.findall(words, re.sub(r"\s#.*", "", line))] for line in lines
        )
        return [Row(i, cells) for i, cells in enumerate(found, 1)]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            if sum(cell.count("\n") for cell in cells) > 20 or (
                cells and cells[-1].endswith("\n") and reader.line_num == len(lines)
            ):
                raise csv.Error("a quotation mark is never closed")
            rows.append(Row(reader.line_num, [" ".join(cell.split()) for cell in cells]))
    except csv.Error as error:
        if len(lines) <= 400 and separator not in "".join(lines):
            return []
        raise InputError(f"{path}, line {rows[-1].line + 1 if rows else 1}: {error}.") from None
    return rows


def _fitness(rows: list[Row], separator: str) -> float:
    """The share of cells that are values, if most rows split at all."""
    rows = [row for row in rows if any(row.cells)]
    rows = rows[len(rows) // 4 :]  # past most titles
    if not rows or (separator != "\n" and np.median([len(row.cells) for row in rows]) < 2):
        return -1
    cells = [cell for row in rows for cell in row.cells]
    share = sum(map(looks_like_value, cells)) / len(cells)
    # Spaces also stand inside dates and names, so they must be clearly better.
    return share - 0.2 * (separator in " \n") + 0.5 * (separator in "\t;|" and share > 0)


def _spreadsheet(content: bytes, path: Path, sheet: str | None) -> list[Row]:
    from python_calamine import CalamineWorkbook

    if content.startswith(b"PK"):
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
        _require_size(size, MAX_UNPACKED, "bytes when unpacked", path)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    require_known("sheet", [sheet] if sheet else [], book.sheet_names)
    tables = {}
    for name in [sheet] if sheet else book.sheet_names:
        found = book.get_sheet_by_name(name)
        _require_size((found.total_height + 1) * (found.total_width + 1), MAX_CELLS, "cells", path)
        rows = [Row(i, list(map(_cell, row))) for i, row in enumerate(found.to_python(False), 1)]
        if sum(any(cell and looks_like_value(cell) for cell in row.cells) for row in rows) > 1:
            tables[name] = [
                row._replace(comment=True) if row.cells and _is_comment(row.cells[0]) else row
                for row in rows
            ]
    return _only(tables, path, "sheet")


def _r_table(content: bytes, path: Path, wanted: str | None, notes: list[str]) -> list[Row]:
    objects = r_objects(content, path)
    require_known("object", [wanted] if wanted else [], objects)
    tables = {}
    for name, value in objects.items():
        if wanted in (None, name) and (frame := as_table(name, value)) is not None:
            if {"MainID", "SeriesStep"} <= set(frame):
                raise InputError(
                    f"{path} holds a whole database. Ask for one series, as gpdd:9371."
                )
            _require_size(frame.size, MAX_CELLS, "cells", path)
            rows = [[_cell(x) or "NA" for x in row] for row in frame.itertuples(index=False)]
            tables[name] = [Row(i, x) for i, x in enumerate([list(map(_cell, frame)), *rows])]
    # A workspace's settings and other single numbers are no rivals to its table.
    tables = {name: rows for name, rows in tables.items() if len(rows) > 2} or tables
    if not wanted and len(tables) == 1 and (others := [x for x in objects if x not in tables]):
        notes.append(f"These objects are no tables, and are left out: {', '.join(others[:8])}.")
    return _only(tables, path, "object")


def _only(tables: dict[str, list[Row]], path: Path, kind: str) -> list[Row]:
    if len(tables) > 1:
        raise InputError(
            f"{path} has more than one {kind} of data: {', '.join(tables)}. Name one with --sheet."
        )
    return next(iter(tables.values()), [])


def _cell(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if value is np.ma.masked or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        if np.isinf(value):
            return "Inf" if value > 0 else "-Inf"
        return repr(float(value)).removesuffix(".0")
    return "" if value is None or value is pd.NA else " ".join(str(value).split())
