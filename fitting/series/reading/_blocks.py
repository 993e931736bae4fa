"""Tables that stand side by side in one file, each with its own column of times."""

import dataclasses
import re

from ensemble import InputError

from ._clock import time_column
from ._names import KEY_NAME, TIME_NAME, matching, time_word, words_of
from ._request import Request
from ._sheet import Sheet
from ._values import is_missing

Groups = dict[str, list[str]]  # from each column of times to all the columns of its table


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
    by_name = _grouped_by_name(whole, reserved)
    if first is None:
        if by_name:
            raise _unsure(table, *list(by_name)[:2])
        return [whole]
    groups = by_name if first in by_name else _grouped_by_place(whole, first, reserved)
    blocks = {times: _block(whole, times, groups) for times in groups}
    for times, block in blocks.items():
        if rival := _rival_times(block, times, reserved):
            raise _unsure(table, times, rival)
    return list(blocks.values())


def _unsure(table: Sheet, times: str, rival: str) -> InputError:
    return InputError(
        f"{table.path}: both {times!r} and {rival!r} may hold times. Name one with --time, and "
        "the counts that go with it with --column."
    )


def _block(table: Sheet, times: str, groups: Groups) -> Sheet:
    if len(groups) > 1:
        # A shared label or a remark does not make a row part of the shorter table.
        shared = set.intersection(*map(set, groups.values()))
        own = [name for name in groups[times] if name not in shared and table.holds_values(name)]
        table = table.part(groups[times], table.filled_rows([times, *own]))
    return dataclasses.replace(table, times=times)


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


def _grouped_by_name(table: Sheet, reserved: list[str]) -> Groups:
    """The columns of each table, if each bears its table's name: alga_time, alga_pop, ..."""
    clocks = [
        name
        for name in table.columns
        if name not in reserved and time_word(name) and _owner(name) and table.holds_values(name)
    ]
    if len(clocks) < 2:
        return {}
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
            return {}
    if any(len(names) == 1 for names in groups.values()):
        return {}
    return {clock: [*names, *shared] for clock, names in groups.items()}


def _grouped_by_place(table: Sheet, first: str, reserved: list[str]) -> Groups:
    """The columns of each table, where each begins with a column named like the `first` times."""
    names = list(table.columns)
    starts = [names.index(first)]
    for place, name in enumerate(names[:-1]):
        if place > starts[-1] + 1 and name not in reserved:
            repeated = re.fullmatch(rf"{re.escape(first)} \(\d+\)", name)
            if repeated or _begins_a_table(table, name, first, following=names[place + 1]):
                starts.append(place)
    shared, ends = names[: starts[0]], [*starts[1:], len(names)]
    return {
        names[start]: [*shared, *names[start:end]] for start, end in zip(starts, ends, strict=True)
    }


def _begins_a_table(table: Sheet, name: str, first: str, following: str) -> bool:
    word = TIME_NAME.match(first)
    if word and name.casefold().startswith(word[0].casefold()):
        rest = name[word.end() :].strip("_. ()").casefold()
        return bool(re.fullmatch(r"\d*", rest)) or rest in following.casefold()
    return _is_named_for(name, following) and _may_hold_times(table, name, like=first)


def _is_named_for(times: str, counts: str) -> bool:
    owner = _owner(times)
    return bool(owner) and all(word in counts.casefold() for word in owner)


def _may_hold_times(table: Sheet, name: str, like: str) -> bool:
    word = time_word(name)
    if word is None or word != time_word(like):
        return False
    own = table.filled([name])
    return len(own.lines) > 2 and (own.is_dated(name) or own.is_in_order(name))


def _rival_times(table: Sheet, chosen: str, reserved: list[str]) -> str | None:
    """Another column that may hold the times of some of the counts."""
    names = list(table.columns)
    alike = [name for name in names if time_word(name) and time_word(name) == time_word(chosen)]
    counts = [name for name in names if not time_word(name) and table.is_numeric(name)]
    for name in alike if len(counts) > 1 else []:
        # A start with its end beside it describes one survey.
        if abs(names.index(name) - names.index(chosen)) <= 1 or name in reserved:
            continue
        pairs = zip(table.columns[name], table.columns[chosen], strict=True)
        if all(cell == time or is_missing(cell) for cell, time in pairs):
            continue
        # Where the chosen times are out of order too, only the names are evidence.
        named = any(_is_named_for(name, column) for column in counts)
        if _may_hold_times(table, name, like=chosen) or (named and not table.is_in_order(chosen)):
            return name
    return None
