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
    r"(?:[ _.]?(?:no\.?|number|code))?|(?:.*[ _.])?id|(?-i:.*[a-z]ID)",
    re.IGNORECASE,
)
TOTAL_NAME = re.compile(r"(?:grand |sub-?)?(?:totals?|sum|summe)\b[:.]?", re.IGNORECASE)
SUMMARY_NAME = re.compile(
    r"\b(?:grand |sub)?(?:totals?|sum|summe|mean|average|median|min|max|s\.?d)\b\.?", re.IGNORECASE
)
PLACE_NAME = re.compile(
    r"lat|lon|long|row|no\.?|.*(?:latitude|longitude|easting|northing|coordinate).*"
    r"|(?:.*[ _.])?(?:gps|utm)(?:[ _.].*)?",
    re.IGNORECASE,
)


def words_of(name: str) -> list[str]:
    """The words and numbers of a name such as algaTime or alga_time_2, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def time_word(name: str) -> str | None:
    """The word for a time with which a name begins or ends, apart from a number or a unit."""
    words = [word for word in words_of(re.split(r"[(\[]", name)[0]) if not word.isdecimal()]
    if "per" in words or "/" in name.split("(")[0]:  # a rate
        return None
    return next((word for word in [*words[:1], *words[-1:]] if TIME_NAME.fullmatch(word)), None)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 6} more" if len(names) > 6 else ""
    return ", ".join(map(repr, names[:6])) + more


def matching(wanted: Sequence[str] | None, names: Iterable[str]) -> list[str]:
    """The `wanted` among `names`, in any letter case and with or without a bracketed unit."""
    names, found = list(names), []
    for name in [wanted] if isinstance(wanted, str) else wanted or names:
        alike = _alike(name, names)
        if len(alike) != 1:
            raise InputError(unknown("column", name, alike or names))
        found.append(alike[0])
    return found


def present(wanted: Sequence[str], names: Iterable[str]) -> list[str]:
    """As `matching`, but it passes over a name that has no single match."""
    names = list(names)
    return [alike[0] for name in wanted if len(alike := _alike(name, names)) == 1]


def _alike(name: str, names: list[str]) -> list[str]:
    return (
        [n for n in names if n == name]
        or [n for n in names if n.casefold() == name.casefold()]
        or [n for n in names if re.split(r" ?[(\[]", n)[0].casefold() == name.casefold()]
    )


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
