"""Times that are not plain numbers: dates, winters and seasons, as decimal years."""

import calendar
import datetime
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

_FULL = "january february march april may june july august september october november december"
_MONTHS = [name[:3] for name in _FULL.split()]
_SEASONS = {"winter": 0.0, "spring": 0.25, "summer": 0.5, "fall": 0.75, "autumn": 0.75}
_PARTS = _SEASONS | {f"q{i + 1}": i / 4 for i in range(4)} | {"sept": 8 / 12}
_PARTS |= {name: i / 12 for names in (_MONTHS, _FULL.split()) for i, name in enumerate(names)}

_CLOCK = r"(?:[t ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)?(?:z|[+-]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}|\d\d){_CLOCK}")
_NAMED = re.compile(
    r"(?:(\d\d?)(?:st|nd|rd|th|\.)?[- ]([a-z]+)\.?|([a-z]+)\.? (\d\d?)(?:st|nd|rd"
    r"|th)?),?[- ](\d{4}|\d\d)"
)
_SPLIT = re.compile(r"(?:winter[ _])?(\d{4}) ?[-/\N{EN DASH}] ?(\d\d?|\d{4})")
_SHORT_WINTER = re.compile(r"(?:winter[ _])?(\d\d)[-/\N{EN DASH}](\d\d)")
_MONTH_FIRST = re.compile(r"(\d\d?)[-/](\d{4})")
_PART = re.compile(r"([a-z]+|q\d)\.?[-_ ]?(\d{4})|(\d{4})[-_ ]?([a-z]+|q\d)")
_SHORT_PART = re.compile(r"([a-z]+|q\d)\.?(?:[-_ ]| ?['\N{RIGHT SINGLE QUOTATION MARK}])(\d\d)")

Refuse = Callable[[int, str], Exception]  # from a cell's place and the cause


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"(1[5-9]|20)\d\d([.,]\d+)?", cell))


def is_part_of_year(word: str) -> bool:
    return _folded(word).removesuffix(".") in _PARTS


def _folded(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).lower()


def are_months_of_short_years(cells: Sequence[str]) -> bool:
    """Whether all are like Jan-05, and one such as Dec-99 shows that the numbers are no days."""
    for cell in cells:
        if not ((part := _SHORT_PART.fullmatch(cell.lower())) and part[1] in _PARTS):
            return False
    return any(map(looks_like_time, cells))


def looks_like_time(cell: str) -> bool:
    cell = cell.lower()
    if part := _SHORT_PART.fullmatch(cell):
        may_be_a_day = part[1][:3] in _MONTHS and 1 <= int(part[2]) <= 31
        return part[1] in _PARTS and not may_be_a_day
    if winter := _SHORT_WINTER.fullmatch(cell):
        return (int(winter[1]) + 1) % 100 == int(winter[2])
    if part := _PART.fullmatch(cell):
        return (part[1] or part[4]) in _PARTS
    return any(
        form.fullmatch(cell) for form in (_YEAR_FIRST, _YEAR_LAST, _NAMED, _SPLIT, _MONTH_FIRST)
    )


def decimal_years(
    cells: Sequence[str], dayfirst: bool | None, refuse: Refuse, notes: list[str]
) -> np.ndarray:
    """A column of times. What one cell leaves open, the others may settle.

    A winter, 1987/88, is its first year. Among other seasons it is the January that it holds.
    """
    cells = _with_centuries([_folded(cell) for cell in cells], notes)
    late = _winter_ends_the_year(cells)
    if late:
        notes.append("Winter comes last in each year, so it is the one that ends that year.")
    splits = [m for cell in cells if (m := _SPLIT.fullmatch(cell))]
    winters = all(
        int(m[2]) in (int(m[1]) + 1, (int(m[1]) + 1) % 100) or m[2] == str(int(m[1]) + 1)[-1]
        for m in splits
    )
    seasons = any(_PART.fullmatch(cell) for cell in cells)
    dayfirst = _day_order(cells, refuse) if dayfirst is None else dayfirst
    times: list[float | datetime.datetime] = []
    for i, cell in enumerate(cells):
        try:
            if (m := _SPLIT.fullmatch(cell)) and winters:
                times.append(int(m[1]) + seasons)
            elif (m := _PART.fullmatch(cell)) and (m[1] or m[4]) in _PARTS:
                times.append(int(m[2] or m[3]) + _PARTS[m[1] or m[4]] + (late and "winter" in cell))
            elif re.fullmatch(r"\d{4}", cell):
                times.append(int(cell))
            else:
                times.append(_date(cell, dayfirst))
        except (ValueError, KeyError) as error:
            raise refuse(i, f"is not a time: {error}") from None
    dates = sorted({t for t in times if isinstance(t, datetime.datetime)})
    gaps = [(b - a).days for a, b in itertools.pairwise(dates)]
    by_month = not gaps or min(gaps) >= 28
    return np.array(
        [_fraction(t, by_month) if isinstance(t, datetime.datetime) else t for t in times], float
    )


def whole_years(short: Sequence[int], notes: list[str], full: Sequence[int] = ()) -> dict[int, int]:
    """For years of two digits: those that lie closest together, and are the latest to be past.

    If the column also holds `full` years of four digits, those settle the century.
    """
    known = sorted(set(short))
    last = known[int(np.argmax(np.diff([*known, known[0] + 100])))]
    today = datetime.date.today().year
    end = today - (today - last) % 100
    if full:
        length = max((last - year) % 100 for year in known)
        ends = range(end, 1400, -100)
        end = min(ends, key=lambda end: max(end, *full) - min(end - length, *full))
    found = {year: end - (last - year) % 100 for year in known}
    notes.append(
        f"Years have two digits, and are taken as {min(found.values())} to {end}. If that is the "
        "wrong century, write them with four."
    )
    return found


def _with_centuries(cells: list[str], notes: list[str]) -> list[str]:
    places = {}
    months = are_months_of_short_years(cells)
    for i, cell in enumerate(cells):
        for form, group in ((_YEAR_LAST, 3), (_NAMED, 5), (_SHORT_WINTER, 1), (_SHORT_PART, 2)):
            match = form.fullmatch(cell)
            if match and len(match[group]) == 2 and (months or looks_like_time(cell)):
                places[i] = match.span(group)
    if places:
        full = {int(year) for cell in cells for year in re.findall(r"\d{4}", cell) if is_year(year)}
        years = whole_years([int(cells[i][a:b]) for i, (a, b) in places.items()], notes, [*full])
        for i, (a, b) in places.items():
            before = cells[i][:a].rstrip("'\N{RIGHT SINGLE QUOTATION MARK}")
            cells[i] = f"{before}{years[int(cells[i][a:b])]}{cells[i][b:]}"
    return cells


def _winter_ends_the_year(cells: Sequence[str]) -> bool:
    """Whether the file is in the order of time only if "winter 2001" follows "autumn 2001"."""
    parts = (m for cell in dict.fromkeys(cells) if (m := _PART.fullmatch(cell)))
    named = [(int(m[2] or m[3]), m[1] or m[4]) for m in parts if (m[1] or m[4]) in _SEASONS]

    def in_order(late: bool) -> bool:
        steps = np.diff(
            [year + _SEASONS[name] + (late and name == "winter") for year, name in named]
        )
        return bool((steps > 0).all() or (steps < 0).all())

    return in_order(True) and not in_order(False)


def _day_order(cells: Sequence[str], refuse: Refuse) -> bool:
    found = [
        (i, int(m[1]), int(m[2]))
        for i, cell in enumerate(cells)
        if (m := _YEAR_LAST.fullmatch(cell))
    ]
    if any(first > 12 for _, first, _ in found):
        return True
    if any(second > 12 for *_, second in found):
        return False
    for i, first, second in found:
        if first != second and "." not in cells[i][:3]:  # with dots, the day always comes first
            raise refuse(
                i, "may have the day or the month first. Say which with --dates dmy or --dates mdy"
            )
    return True


def _date(cell: str, dayfirst: bool) -> datetime.datetime:
    clock: Sequence[str | None] = (None,) * 4
    if m := _YEAR_FIRST.fullmatch(cell):
        (year, month, day), clock = m.groups()[:3], m.groups()[3:]
    elif m := _YEAR_LAST.fullmatch(cell):
        (day, month), year, clock = (m[1], m[2]) if dayfirst else (m[2], m[1]), m[3], m.groups()[3:]
    elif m := _NAMED.fullmatch(cell):
        year, month, day = m[5], str(_MONTHS.index((m[2] or m[3])[:3]) + 1), m[1] or m[4]
    elif m := _SPLIT.fullmatch(cell):
        year, month, day = m[1], m[2], "1"
    elif m := _MONTH_FIRST.fullmatch(cell):
        year, month, day = m[2], m[1], "1"
    else:
        raise ValueError("write a year, a date, 1987/88 or Fall 2013")
    hour, minute, second = (int(part or 0) for part in clock[:3])
    hour = hour % 12 + 12 * (clock[3] == "pm") if clock[3] else hour
    return datetime.datetime(int(year), int(month), int(day), hour, minute, second)


def _fraction(date: datetime.datetime, by_month: bool) -> float:
    """Counting in months keeps monthly and yearly dates evenly spaced, as days do the rest."""
    if by_month:
        return date.year + (date.month - 1 + (date.day - 1) / 31) / 12
    days = (date - datetime.datetime(date.year, 1, 1)).total_seconds() / 86400
    return date.year + days / (365 + calendar.isleap(date.year))
