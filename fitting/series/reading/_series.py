"""In a long table, which rows belong to which series."""

import unicodedata

import numpy as np
import pandas as pd

from ._names import KEY_NAME, listed
from ._sheet import Sheet


def key_columns(table: Sheet, names: list[str], times: np.ndarray, counts: list[str]) -> list[str]:
    """Those among `names` that tell the rows of one time apart. The `counts` never do."""
    if len(np.unique(times)) == len(times):
        return []
    rows = pd.DataFrame({name: table.columns[name] for name in [*names, *counts]} | {"\0": times})
    rows = rows.drop_duplicates().apply(lambda x: x if x.name == "\0" else x.map(_plain))

    def clashes(keys: list[str]) -> int:
        return int(rows.duplicated(["\0", *keys]).sum())

    def rank(name: str) -> tuple[bool, bool, int]:
        """A column that differs in nearly every row names samples, and not series."""
        return (
            2 * rows[name].nunique() > len(rows),
            not KEY_NAME.fullmatch(name),
            rows[name].nunique(),
        )

    names = [name for name in names if name not in counts]
    numeric = [name for name in names if table.is_numeric(name) and not KEY_NAME.fullmatch(name)]
    words = [
        name
        for name in names
        if name not in numeric and (KEY_NAME.fullmatch(name) or not table.is_dated(name))
    ]
    # A label may be lacking here and there, but a column that is often empty holds remarks.
    gappy = [name for name in words if 0 < table.columns[name].count("") < len(times) / 5]
    words = [name for name in words if all(table.columns[name])]
    keys: list[str] = []

    def add(candidates: list[str]) -> None:
        for name in sorted(candidates, key=rank):
            if clashes([*keys, name]) < clashes(keys):
                keys.append(name)

    add([name for name in words if not rank(name)[0]])
    # Replicates may be numbered under any name. Then each time has each number about once.
    repeats = len(rows) / (len(rows) - clashes(keys))
    may_be_numbered = repeats >= 1.5 and len(numeric) + len(counts) > 1
    for name in sorted(numeric, key=rank) if may_be_numbered else ():
        few = rows[name].nunique() <= min(1.5 * repeats, len(rows) / 2)
        if (
            few
            and rows[name].str.fullmatch(r"\d+(?:\.0|[a-z]*)").all()
            and not clashes([*keys, name])
        ):
            add([name])
    for name in sorted(gappy, key=rank):
        if not rank(name)[0] and repeats >= 1.5 and not clashes([*keys, name]):
            add([name])
    add(words)
    return [name for name in names if name in keys]


def note_mixed_series(table: Sheet, names: list[str], keys: list[str], notes: list[str]) -> None:
    """Species or sites that were never counted at the same time show no clash, and so no key."""
    for name in names:
        if name in keys or not KEY_NAME.fullmatch(name):
            continue
        own = pd.Series(table.columns[name]).map(_plain)
        mixed = own.groupby(labels_of(table, keys)).nunique().max() > 1
        if mixed and 2 * own.nunique() <= len(own):
            notes.append(
                f"Rows that differ in {name!r} are read as one series, since they share no time. "
                f"To keep them apart, pass --by {name}."
            )


def labels_of(table: Sheet, keys: list[str]) -> np.ndarray:
    """Each row's series, spelt as it first appears."""
    labels = [" ".join(table.columns[key][i] for key in keys) for i in range(len(table.lines))]
    spelling: dict[str, str] = {}
    return np.array([spelling.setdefault(_plain(label), label) for label in labels], object)


def rows_of_each_series(table: Sheet, keys: list[str], notes: list[str]) -> dict[str, np.ndarray]:
    """The rows of each label. A row with no label belongs to no series, and is left out."""
    for key in keys:
        _refuse_merged_cells(table, key)
    labels = labels_of(table, keys)
    rows = pd.Series(labels).groupby(labels, sort=False).indices
    groups = {label: rows[label] for label in dict.fromkeys(labels)}
    if keys and (blank := " " * (len(keys) - 1)) in groups:
        lines = [str(table.lines[row]) for row in groups.pop(blank)]
        more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
        notes.append(
            f"Rows with nothing in {listed(keys)} belong to no series, and are left out: line "
            f"{', '.join(lines[:5])}{more}."
        )
    return groups


def _refuse_merged_cells(table: Sheet, key: str) -> None:
    """Refuse labels that stand only in the first row of each series, or in none."""
    cells = table.columns[key]
    labels = [cell for cell in cells if cell]
    if len(set(labels)) == len(labels) <= len(cells) / 2:
        raise table.refuse(
            key, cells.index(""), "is empty. Write the label of its series in every row"
        )


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def one_for_each_time(
    table: Sheet,
    name: str,
    rows: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    notes: list[str],
) -> pd.Series:
    counted = pd.DataFrame({"time": times, "value": values}, rows).dropna()
    known = counted.drop_duplicates()
    if (repeated := known.time.duplicated()).any():
        row = known.index[repeated][0]
        first = known.index[known.time == known.time[row]][0]
        raise table.refuse(
            name,
            row,
            f"differs from line {table.lines[first]}, which has the same time. Keep one, or name "
            "a column that tells them apart with --by. If the rows are single records, add them "
            "up with --add-up",
        )
    if len(known) < len(counted):
        notes.append(
            "Rows that repeat both a time and its count are read once. If they are single "
            "records, add them up with --add-up."
        )
    return known.set_index("time").value.reindex(np.unique(times))
