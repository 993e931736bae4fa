"""`--covariate NAME=FILE[:COLUMN][:step][:repeat]`: a table through time, from a file."""

import dataclasses
import math
from pathlib import Path

import fitting
from ensemble import Covariate, InputError, Model
from ensemble.definition import require_known

from .printing import note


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
    columns = [word for word in words if word not in ("step", "repeat")]
    table = fitting.series.read(file, [":".join(columns[::-1])] if columns else None)
    named = [column for column in table if column.casefold() == name.casefold()]
    if table.shape[1] > 1 and len(named) != 1:
        raise InputError(
            f"Say which column of {file} is {name}, as {name}={file}:{table.columns[0]}. Choose "
            f"from: {', '.join(table.columns[:40])}."
        )
    values = table[(named or table.columns)[0]]
    notes = [*table.attrs.get("notes", [])]
    if gaps := int(values.isna().sum()):
        notes.append(f"{gaps:,} missing values of {name} are left out, and any gaps bridged.")
    values = values.dropna()
    between, repeat = "step" if "step" in words else "line", "repeat" in words
    found = Covariate.of(name, values)
    for line in notes:
        note(f"Note: {line}")
    return Covariate(found.times, found.values, between, repeat)
