"""A file's own codes for a missing count: those that the caller names, and likely others."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ._cells import Cells
from ._values import number

Missing = Sequence[float | str] | float | str | None


class Codes(NamedTuple):
    numbers: Sequence[float] = ()  # only among counts: a time or a site may well be 999
    words: frozenset[str] = frozenset()

    @classmethod
    def of(cls, missing: Missing, decimal: str | None) -> "Codes":
        numbers, words = [], set()
        for code in [] if missing is None else np.atleast_1d(np.array(missing, object)):
            text = str(code).strip()
            marks = [decimal or ".", ".", ","] if isinstance(code, str) else ["."]
            if values := [value for mark in marks if (value := number(text, mark)) is not None]:
                numbers.append(values[0])
            else:
                words.add(text.casefold())
        return cls(numbers=numbers, words=frozenset(words))

    def without_words(self, cells: Cells) -> Cells:
        """The cells with NA for each word, which could otherwise pass for part of a header."""
        if not self.words:
            return cells
        rows = [
            row._replace(cells=["NA" if x.casefold() in self.words else x for x in row.cells])
            for row in cells.rows
        ]
        return cells._replace(rows=rows)


def note_likely_codes(name: str, values: np.ndarray) -> list[str]:
    """A note for each end of a column's range at which a number looks like a code."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2:
        return []
    lowest, highest, suspects = distinct[0], distinct[-1], []
    if _is_nines(highest) and (highest > 2 * distinct[-2] or (values == highest).sum() > 2):
        suspects.append(highest)
    only_negative = lowest in (-1, -9) and distinct[1] >= 0
    if only_negative or (_is_nines(-lowest) and lowest < 2 * distinct[1]):
        suspects.append(lowest)
    return [
        f"In {name!r}, {code:.12g} is read as a count, but it looks like a code for a missing "
        f"one. If it is, pass --missing {code:.12g}."
        for code in suspects
    ]


def _is_nines(value: float) -> bool:
    return bool(re.fullmatch(r"99+(\.9+)?", f"{value:.12g}"))
