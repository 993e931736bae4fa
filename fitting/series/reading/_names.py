"""What the name of a column says about it."""

import re
from collections.abc import Iterable, Sequence

from ensemble import InputError
from ensemble.definition import unknown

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
