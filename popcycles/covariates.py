"""`--covariate NAME=FILE[:COLUMN][:step][:repeat][:OPTION]`: a table through time, from a file."""

import dataclasses
import math
import re
from pathlib import Path
from typing import Any

import fitting
from ensemble import Covariate, InputError, Model
from ensemble.definition import require_known

from .printing import note

_REPEATING_OPTIONS = ("time", "by", "missing")
_SINGLE_OPTIONS = ("sheet", "decimal", "dates", "encoding")


def with_covariates(model: Model, given: dict[str, str], *, dated: bool = False) -> Model:
    """In a fit to counts the tables are `dated`: they keep their times, as the counts do."""
    require_known("covariate or parameter", given, [*model.covariates, *model.param_shapes])
    tables = {name: _read(name, text) for name, text in given.items()}
    late = {name: table for name, table in tables.items() if not dated and not table.covers(0)}
    if late:  # they share one clock, which starts once all have begun
        origin = max(float(table.times[0]) for table in late.values())
        if model.seasonal:  # seasons must keep their place in the calendar
            year = model.year_at(model.defaults)
            origin = math.floor(origin / year) * year
            origin += year * (not all(table.covers(origin) for table in late.values()))
        note(f"Note: The model's time 0 is {origin:g} in the table of {', '.join(late)}.")
        tables |= {name: dataclasses.replace(x, origin=origin) for name, x in late.items()}
    return model.replace(covariates=dict(model.covariates) | tables)


def _read(name: str, text: str) -> Covariate:
    file, words = text, []
    while not Path(file).expanduser().is_file() and ":" in file:
        file, _, word = file.rpartition(":")
        words.append(word)
    if not Path(file).expanduser().is_file():
        raise InputError(f"There is no file {text}, for the covariate {name}.")
    column, options = _column_and_options(words[::-1])
    try:
        table = fitting.series.read(file, column, **options)
    except InputError as fault:
        raise InputError(_with_spelling(str(fault), name, file)) from None
    named = [column for column in table if column.casefold() == name.casefold()]
    if table.shape[1] > 1 and len(named) != 1:
        raise InputError(
            f"Say which column of {file} is {name}, as {name}={file}:{table.columns[0]}. Choose "
            f"from: {', '.join(table.columns[:40])}."
        )
    values = table[(named or table.columns)[0]]
    notes = [_with_spelling(line, name, file) for line in table.attrs["notes"]]
    if gaps := int(values.isna().sum()):
        notes.append(f"{gaps:,} missing values of {name} are left out, and any gaps bridged.")
    values = values.dropna()
    between, repeat = "step" if "step" in words else "line", "repeat" in words
    found = Covariate.of(name, values)
    for line in notes:
        note(f"Note: {line}")
    return Covariate(found.times, found.values, between, repeat)


def _column_and_options(words: list[str]) -> tuple[str, dict[str, Any]]:
    """The column that the words after a file name, if any, and their keywords for `read`."""
    column: list[str] = []
    options: dict[str, Any] = {}
    for word in words:
        option, _, value = word.partition("=")
        if value and option in _REPEATING_OPTIONS:
            options.setdefault(option, []).append(value)
        elif value and option in _SINGLE_OPTIONS:
            options[option] = value
        elif word == "add-up":
            options["add_up"] = True
        elif word not in ("step", "repeat"):
            column.append(word)
    return ":".join(column), options


def _with_spelling(message: str, name: str, file: str) -> str:
    """The reader's advice names flags, which a covariate takes after its file instead."""
    flags = "|".join([*_REPEATING_OPTIONS, *_SINGLE_OPTIONS, "add-up", "column"])
    flag = re.search(rf"--({flags})\b", message)
    if flag is None:
        return message
    word = {"add-up": "add-up", "column": "COLUMN"}.get(flag[1], f"{flag[1]}=VALUE")
    return f"{message} For a covariate, write the option after the file, as {name}={file}:{word}."
