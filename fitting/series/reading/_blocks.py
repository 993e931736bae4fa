"""Tables that stand side by side in one file, each with its own column of times."""

import re

from ensemble import InputError

from ._clock import time_column
from ._names import KEY_NAME, TIME_NAME, matching, time_word, words_of
from ._request import Request
from ._sheet import Sheet
from ._values import is_missing


def blocks_of(table: Sheet, request: Request, notes: list[str]) -> list[Sheet]:
    """Each of the tables, without the rows in which it holds nothing. Most files have one."""
    whole = table.filled(list(table.columns))
    if not whole.lines:
        raise InputError(f"{table.path} holds no numbers.")
    if table.across or list(request.time) == ["rows"]:
        return [whole]
    reserved = request.reserved(whole)
    if request.time:
        return [_with_given_times(whole, request, notes)]
    first = time_column(whole, reserved)
    if first is None:
        return [whole]
    groups = _grouped_by_name(whole, first, reserved) or _grouped_by_place(whole, first, reserved)
    blocks = [whole] if len(groups) == 1 else [_block(table, names, groups) for names in groups]
    for block in blocks:
        own = time_column(block, reserved)
        if own and (rival := _rival_times(block, own, reserved)):
            raise InputError(
                f"{table.path}: both {own!r} and {rival!r} may hold times. Name one with --time, "
                "and the counts that go with it with --column."
            )
    return blocks


def _block(table: Sheet, names: list[str], groups: list[list[str]]) -> Sheet:
    """A shared label or a remark does not make a row part of the shorter table."""
    own = [name for name in names if not all(name in group for group in groups)]
    return table.part(names, table.filled_rows(list(filter(table.holds_values, own)) or own))


def _with_given_times(table: Sheet, request: Request, notes: list[str]) -> Sheet:
    """The one table, without the rows that belong only to a longer table beside it."""
    times, counts = matching(request.time, table.columns), request.count_columns(table)
    if not counts:
        if rival := _rival_times(table, times[0], [*times, *request.reserved(table)]):
            notes.append(
                f"Every column takes its times from {times[0]!r}, though {rival!r} may hold "
                "times too."
            )
        return table
    rows = table.filled_rows([*times, *counts])
    return table.part(list(table.columns), rows) if rows else table


def _owner(name: str) -> set[str]:
    """The words that say whose times a column holds: "alga" in "alga_time (days)"."""
    return {word for word in words_of(re.split(r"[(\[]", name)[0]) if not TIME_NAME.fullmatch(word)}


def _grouped_by_name(table: Sheet, first: str, reserved: list[str]) -> list[list[str]]:
    """The columns of each table, if each bears its table's name: alga_time, alga_pop, ..."""
    clocks = [
        name
        for name in table.columns
        if name not in reserved and time_word(name) and _owner(name) and table.holds_values(name)
    ]
    if first not in clocks or len(clocks) < 2:
        return []
    groups = {clock: [clock] for clock in clocks}
    shared = []
    for name in table.columns:
        if name in clocks:
            continue
        owners = [clock for clock in clocks if _owner(clock) <= set(words_of(name))]
        if len(owners) == 1:
            groups[owners[0]].append(name)
        elif KEY_NAME.fullmatch(name) or not table.is_numeric(name):
            shared.append(name)
        else:
            return []
    if any(len(names) == 1 for names in groups.values()):
        return []
    return [[*names, *shared] for names in groups.values()]


def _grouped_by_place(table: Sheet, first: str, reserved: list[str]) -> list[list[str]]:
    """The columns of each table, where each begins with a column named like the `first` times."""
    names = list(table.columns)
    starts = [names.index(first)]
    for place, name in enumerate(names[:-1]):
        if place > starts[-1] + 1 and name not in reserved:
            repeated = re.fullmatch(rf"{re.escape(first)} \(\d+\)", name)
            if repeated or _begins_a_table(table, name, first, following=names[place + 1]):
                starts.append(place)
    shared, ends = names[: starts[0]], [*starts[1:], len(names)]
    return [[*shared, *names[start:end]] for start, end in zip(starts, ends, strict=True)]


def _begins_a_table(table: Sheet, name: str, first: str, following: str) -> bool:
    word = TIME_NAME.match(first)
    if word and name.casefold().startswith(word[0].casefold()):
        rest = name[word.end() :].strip("_. ()").casefold()
        return bool(re.fullmatch(r"\d*", rest)) or rest in following.casefold()
    owner = _owner(name)
    named_for_next = bool(owner) and all(word in following.casefold() for word in owner)
    return named_for_next and _may_hold_times(table, name, like=first)


def _may_hold_times(table: Sheet, name: str, like: str) -> bool:
    word = time_word(name)
    if word is None or word != time_word(like):
        return False
    own = table.filled([name])
    return len(own.lines) > 2 and (own.is_dated(name) or own.is_in_order(name))


def _rival_times(table: Sheet, chosen: str, reserved: list[str]) -> str | None:
    """Another column that may hold the times of some of the counts."""
    names = list(table.columns)
    counts = [name for name in names if table.is_numeric(name) and not time_word(name)]
    for name in names:
        # A start with its end beside it, or a date beside its year, describes one survey.
        beside = abs(names.index(name) - names.index(chosen)) <= 1
        if beside or name in reserved or len(counts) < 2:
            continue
        pairs = zip(table.columns[name], table.columns[chosen], strict=True)
        differs = any(cell != time and not is_missing(cell) for cell, time in pairs)
        if differs and _may_hold_times(table, name, like=chosen):
            return name
    return None
