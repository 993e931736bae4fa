"""Results on standard output, and notes on standard error."""

import dataclasses
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

# The causes, and their remedies, come in a warning.
DOUBTS = {
    "irregular": "The orbit never repeats, so its probes are statistics of one long run.",
    "unsettled": "The orbit was still drifting at the end of the run, so its probes are not final.",
}


def print_json(result: Mapping[str, Any]) -> None:
    """Strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_plain(result), indent=2, allow_nan=False))


def print_table(rows: Iterable[Sequence[Any]], indent: str = "") -> None:
    cells = [[shown(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print((indent + "  ".join(map(str.ljust, row, widths))).rstrip())


def print_fallback(reason: str | None, stream: TextIO | None = None) -> None:
    """Tell why runs left the kernel, if any did."""
    if reason:
        print(f"{reason} Such runs use vmap, which is slower.", file=stream)


def note(message: str) -> None:
    print(message, file=sys.stderr)


def shown(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    text = f"{value:.6g}" if isinstance(value, float | complex) else str(value)
    return "".join(c if c.isprintable() else " " for c in text)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    return None if isinstance(value, float) and not math.isfinite(value) else value
