"""Tables whose rows are single records, such as one catch each, which must be added up."""

import dataclasses

import numpy as np
import pandas as pd

from ensemble import InputError

from ._names import TOTAL_NAME, listed
from ._series import labels_of
from ._sheet import Sheet

TALLY = "records"


def are_records(table: Sheet, keys: list[str], times: np.ndarray) -> bool:
    """Whether guessed `keys` leave most rows as a series of one count."""
    if not keys or len(np.unique(times)) == 1:
        return False
    lengths = pd.Series(times).groupby(labels_of(table, keys)).transform("nunique")
    return bool((lengths == 1).mean() > 0.5)


def refuse_records(table: Sheet, keys: list[str], times: np.ndarray) -> None:
    if are_records(table, keys, times):
        raise InputError(
            f"{table.path}: the rows seem to be single records, and not series, since only "
            f"{listed(keys)} can tell the rows of one time apart. Add up the records of each time "
            "with --add-up. To keep species or places apart, name their column with --by."
        )


def without_totals(table: Sheet, keys: list[str], notes: list[str]) -> Sheet:
    """The table without its own rows of totals, which a sum would count twice."""
    totals = {
        row
        for name, cells in table.columns.items()
        if name not in keys
        for row, cell in enumerate(cells)
        if TOTAL_NAME.fullmatch(cell)
    }
    if len(totals) in (0, len(table.lines)):
        return table
    notes.append(
        f"Rows of totals ({len(totals):,}) are not added, from line {table.lines[min(totals)]}."
    )
    records = [row for row in range(len(table.lines)) if row not in totals]
    return table.part(list(table.columns), records)


def note_totals_among_labels(table: Sheet, keys: list[str], notes: list[str]) -> None:
    """In a long table, a site that is called Total becomes a series like any other."""
    for name in keys:
        for label in sorted(filter(TOTAL_NAME.fullmatch, set(table.columns[name]))):
            notes.append(
                f"The rows with {label!r} under {name!r} are read as a series of their own. If "
                "they are totals of the others, leave that series out."
            )


def with_tally(table: Sheet, notes: list[str]) -> Sheet:
    """The table with a column in which each record counts as one."""
    notes.append("No column holds counts, so each record counts as one.")
    return dataclasses.replace(table, columns=table.columns | {TALLY: ["1"] * len(table.lines)})


def note_adding_up(table: Sheet, keys: list[str], times: np.ndarray, unread: list[str]) -> str:
    """What the sums hide: unequal numbers of records, and the columns in which they differ."""
    groups = pd.DataFrame(table.columns).groupby([labels_of(table, keys), times])
    fewest, most = groups.size().min(), groups.size().max()
    amount = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    note = (
        f"Records are added up, {amount} for each count, with no allowance for effort. A time "
        "with no record is a gap, and not 0."
    )
    if mixed := [name for name in unread if groups[name].nunique().max() > 1]:
        note += f" The sums mix records that differ in {listed(mixed)}. Keep them apart with --by."
    return note


def added_up(name: str, times: np.ndarray, values: np.ndarray, notes: list[str]) -> pd.Series:
    """The sum at each time. One that lacks a record's count would be too low, so it is a gap."""
    groups = pd.Series(values).groupby(times)
    incomplete = groups.count() < groups.size()
    if (incomplete & (groups.count() > 0)).any():
        notes.append(f"Where a record has no count in {name!r}, the sum for its time is a gap.")
    return groups.sum().mask(incomplete)
