"""A table with a row for each series and a column for each time, turned on its side."""

import re
from pathlib import Path

import numpy as np

from ensemble import InputError

from ._cells import Row, note_left_out
from ._names import KEY_NAME, SUMMARY_NAME, TOTAL_NAME, listed, matching, present
from ._request import Request
from ._sheet import Sheet
from ._times import is_year, looks_like_time
from ._values import is_almost_number, is_number, is_value

_AVERAGE_NAME = re.compile(r"(?:mean|average|median)[:.]?", re.IGNORECASE)


def turned(
    rows: list[Row],
    path: Path,
    separator: str,
    decimal: str | None,
    request: Request,
    notes: list[str],
) -> Sheet | None:
    """The table with its times down the page, or None if they do not run across it."""
    place = _header_place(rows)
    if place is None:
        return None
    header = rows[place]
    names = _names(header)
    dated = _dated(names)
    body = [row._replace(cells=row.cells + [""] * len(names)) for row in rows[place + 1 :]]
    data = [row for row in body if any(_is_count(row.cells[j]) for j in dated)]
    if not body:
        raise InputError(f"{path} holds no counts below its header.")
    if not data or any(looks_like_time(body[0].cells[j]) for j in dated):
        return None
    if any(is_value(data[0].cells[names.index(name)]) for name in present(request.time, names)):
        return None  # the times are in that column, so the header's numbers name the series
    lines = {row.line for row in data}
    note_left_out([row for row in body if row.line not in lines], notes)
    for row in data:
        if any(row.cells[len(names) :]):
            raise InputError(
                f"{path}, line {row.line}: more fields than the {len(names)} of the header."
            )
    undated = [j for j in range(len(names)) if j not in dated]
    if request.by:
        keys = [names.index(name) for name in matching(request.by, [names[j] for j in undated])]
    else:
        keys = _label_columns(names[: dated[0]], data) if dated[0] else undated[:1]
    if others := [names[j] for j in undated if names[j] and j not in keys]:
        notes.append(f"These columns are left out: {', '.join(others[:8])}.")
    series: dict[str, Row] = {}
    for row in data:
        label = " ".join(filter(None, (row.cells[j] for j in keys)))
        if label in ("", "time") or label in series:
            label = f"{label} (line {row.line})".strip()
        series[label] = row
    counts = {label: [row.cells[j] for j in dated] for label, row in series.items()}
    table = Sheet(
        path=path,
        columns={"time": [names[j] for j in dated]} | counts,
        lines=[header.line] * len(dated),
        separator=separator,
        decimal=decimal,
        row_names=False,
        places=list(range(1, len(dated) + 1)),
        length=len(dated),
        times="time",
        across={label: row.line for label, row in series.items()},
    )
    label_places = sorted({*range(dated[0]), *keys})
    words = {label: [row.cells[j] for j in label_places] for label, row in series.items()}
    table.summaries = _summaries(table, words, [] if request.columns else notes)
    return table


def _is_count(cell: str) -> bool:
    return is_value(cell) or is_almost_number(cell)


def _names(header: Row) -> list[str]:
    """R puts an X before a name that begins with a digit."""
    return [re.sub(r"^(?:[xy]|yr|year)[ _.]?(?=\d{4})", "", x, flags=re.I) for x in header.cells]


def _dated(names: list[str]) -> list[int]:
    return [j for j, name in enumerate(names) if is_year(name) or looks_like_time(name)]


def _header_place(rows: list[Row]) -> int | None:
    for place, row in enumerate(rows[:20]):
        if _is_header_of_times(_names(row)):
            return place
        like_the_last = place > 0 and len(row.cells) == len(rows[place - 1].cells)
        if like_the_last and sum(map(is_value, row.cells)) > 1:
            return None  # the data have begun
    return None


def _is_header_of_times(names: list[str]) -> bool:
    dated = _dated(names)
    if len(dated) < 3 or dated[-1] - dated[0] >= len(dated):
        return False
    years = [names[j] for j in dated if is_year(names[j])]
    # With no labels before them, years could be a first row of counts, unless they run in steps.
    in_steps = len(years) == len(dated) and all(year.isdecimal() for year in years)
    in_steps = in_steps and set(np.diff(np.array(years, int))) in ({1}, {-1})
    key_follows = any(map(KEY_NAME.fullmatch, names[dated[-1] + 1 :][:1]))
    in_order = years in (sorted(set(years)), sorted(set(years), reverse=True))
    is_header = dated[0] > 0 or key_follows or in_steps
    return is_header and in_order and sum(map(is_value, names)) <= len(dated)


def _label_columns(names: list[str], body: list[Row]) -> list[int]:
    """As few as tell the rows apart: keys by their names first, then words, then numbers."""

    def distinct(keys: list[int]) -> int:
        return len({tuple(row.cells[j] for j in keys) for row in body})

    def rank(j: int) -> tuple[bool, bool]:
        return not KEY_NAME.fullmatch(names[j]), is_number(body[0].cells[j])

    keys: list[int] = []
    for j in sorted(range(len(names)), key=rank):
        if distinct([*keys, j]) > distinct(keys):
            keys.append(j)
    return sorted(keys) or [0]


def _summaries(table: Sheet, words: dict[str, list[str]], notes: list[str]) -> list[str]:
    """The rows that sum up the others, given the `words` that stand before each row's counts.

    A site may be called SD or Total Pond, so such a name needs more evidence than Total does.
    """

    def named(form: re.Pattern[str]) -> set[str]:
        return {label for label, cells in words.items() if any(map(form.fullmatch, cells))}

    found = named(TOTAL_NAME) | named(_AVERAGE_NAME)
    if found:
        found |= named(SUMMARY_NAME)
    others = [label for label in words if label not in found]
    total = _sum_of_the_rest(table, others)
    for label in others:
        if label == total and (SUMMARY_NAME.search(label) or not any(words[label])):
            found.add(label)
        elif label == total or TOTAL_NAME.match(label):
            notes.append(
                f"The row {label!r} is read as a series, but it may be a total of other rows. "
                "Choose the series with --column."
            )
    summaries = [label for label in words if label in found] if others else []
    if summaries:
        notes.append(
            f"These rows sum up the others, and are no series: {listed(summaries)}. To read one, "
            "name it with --column."
        )
    return summaries


def _sum_of_the_rest(table: Sheet, labels: list[str]) -> str | None:
    """The row among `labels` that is the sum of two or more others at every time, if any."""
    try:
        counts = np.nan_to_num([table.numbers(label) for label in labels])
    except InputError:  # it is raised again if that row is read
        return None
    if sum(row.any() for row in counts) < 3:
        return None
    is_sum = np.isclose(2 * counts, counts.sum(axis=0), rtol=1e-3).all(axis=1)
    return labels[is_sum.argmax()] if is_sum.any() else None
