"""In a long table, which rows belong to which series."""

import unicodedata

import numpy as np
import pandas as pd

from ._names import KEY_NAME
from ._sheet import Sheet


def key_columns(table: Sheet, names: list[str], times: np.ndarray) -> list[str]:
    """Those among `names` that tell the rows of one time apart."""
    if len(np.unique(times)) == len(times):
        return []
    rows = pd.DataFrame({name: table.columns[name] for name in names}).assign(**{"\0": times})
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

    numeric = [name for name in names if table.is_numeric(name) and not KEY_NAME.fullmatch(name)]
    words = [
        n for n in names if n not in numeric and not table.is_dated(n) and all(table.columns[n])
    ]
    keys: list[str] = []

    def add(candidates: list[str]) -> None:
        for name in sorted(candidates, key=rank):
            if clashes([*keys, name]) < clashes(keys):
                keys.append(name)

    add([name for name in words if not rank(name)[0]])
    # Replicates may be numbered under any name. Then each time has each number about once.
    repeats = len(rows) / (len(rows) - clashes(keys))
    for name in sorted(numeric, key=rank) if repeats >= 1.5 and len(numeric) > 1 else ():
        few = rows[name].nunique() <= min(1.5 * repeats, len(rows) / 2)
        if few and rows[name].str.isdecimal().all() and not clashes([*keys, name]):
            add([name])
    add(words)
    return [name for name in names if name in keys]


def labels_of(table: Sheet, keys: list[str]) -> np.ndarray:
    """Each row's series, spelt as it first appears."""
    labels = [" ".join(table.columns[key][i] for key in keys) for i in range(len(table.lines))]
    spelling: dict[str, str] = {}
    return np.array([spelling.setdefault(_plain(label), label) for label in labels], object)


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def one_for_each_time(
    table: Sheet, name: str, rows: np.ndarray, times: np.ndarray, values: np.ndarray
) -> pd.Series:
    known = pd.DataFrame({"time": times, "value": values}, rows).dropna().drop_duplicates()
    if (repeated := known.time.duplicated()).any():
        row = known.index[repeated][0]
        first = known.index[known.time == known.time[row]][0]
        raise table.refuse(
            name,
            row,
            f"differs from line {table.lines[first]}, which has the same time. Keep one, or "
            f"name a column that tells them apart with --by",
        )
    return known.set_index("time").value.reindex(np.unique(times))
