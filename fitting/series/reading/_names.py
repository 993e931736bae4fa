"""What the name of a column says about it."""

import re
from collections.abc import Iterable, Mapping, Sequence

from ensemble import InputError
from ensemble.definition import require_known, unknown

TIME_NAME = re.compile(
    r"(?:sample|census|survey)?[ _.]?(?:years?|yr|date|datetime|times?|timestamp|t|days?"
    r"|weeks?|winter|season|month"
    r"|jahr|datum|ann[ée]e|a[ñn]o|vuosi|år|rok)(?![^\W\d_])",
    re.IGNORECASE,
)
# Tells series apart, or names a row, and counts nothing.
KEY_NAME = re.compile(
    r"(?:species|taxon|site|region|series|variable|plot|grid|set|rep|replicate|block|station|tank"
    r"|cage|jar|flask|transect|quadrat|treatment|run)"
    r"(?:[ _.]?(?:no\.?|number|code))?|(?:.*[ _.])?id",
    re.IGNORECASE,
)
PLACE_NAME = re.compile(
    r"lat|latitude|lon|long|longitude|easting|northing|row|no\.?", re.IGNORECASE
)


def matching(wanted: Sequence[str] | None, names: Iterable[str]) -> list[str]:
    """The `wanted` among `names`, in any letter case and with or without a bracketed unit."""
    names, found = list(names), []
    for name in [wanted] if isinstance(wanted, str) else wanted or names:
        alike = [n for n in names if n == name] or [
            n for n in names if n.casefold() == name.casefold()
        ]
        alike = alike or [
            n for n in names if re.split(r" ?[(\[]", n)[0].casefold() == name.casefold()
        ]
        if len(alike) != 1:
            raise InputError(unknown("column", name, alike or names))
        found.append(alike[0])
    return found


def paired(
    columns: list[str], outputs: Sequence[str], observe: Mapping[str, str] | None
) -> Mapping[str, str]:
    """What each column counts. Without `observe`, the output of its name, singular or plural."""
    if observe is None:
        observe = {c: o for c in columns for o in outputs if _stem(c) == _stem(o)}
        if not observe and len(outputs) == len(columns) == 1:
            observe = {columns[0]: outputs[0]}
        if not observe:
            raise InputError(
                f"No column ({', '.join(columns[:12])}) is named like a state "
                f"({', '.join(outputs)}). Pair them with --observe COLUMN=STATE."
            )
    require_known("column", observe, columns)
    require_known("state", list(observe.values()), outputs)
    return observe


def _stem(name: str) -> str:
    name = name.casefold().split("(")[0].strip()
    return name[:-3] + "f" if name.endswith("ves") else name.removesuffix("s") or name
