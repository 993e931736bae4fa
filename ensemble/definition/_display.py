"""How results show themselves in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any


def as_html(title: str, rows: Sequence[Mapping[str, Any]], notes: Iterable[str] = ()) -> str:
    """A title, a table and some notes, in which no text is taken for markup or for a formula."""
    import pandas as pd

    table = pd.DataFrame(rows).to_html(index=False, na_rep="", float_format="{:.6g}".format)
    lines = "".join(f'<p style="white-space: pre-wrap">{escape(x)}</p>' for x in notes if x)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>'
        f"{table if rows else ''}{lines}</div>"
    )


def low_and_high(ends: Sequence[float] | None) -> dict[str, float]:
    """A range as two columns."""
    return dict(zip(("low", "high"), ends or [float("nan")] * 2, strict=True))
