"""R's files, with dates, time series, row names and NA meaning what they mean in R."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._names import TIME_NAME
from ._times import is_year, looks_like_time

UNNAMED = "\0"  # stands for the name of the object, in that of a column


def r_objects(content: bytes, path: Path) -> dict[str, Any]:
    """By name. One that has no meaning outside R, such as a function, may be None."""
    import rdata

    own: dict[Any, Any] = {"Date": _dates, "POSIXct": _clock_times, "ts": _time_series}
    converter = rdata.conversion.SimpleConverter(
        {**rdata.conversion.DEFAULT_CLASS_MAP, **own}, default_encoding="utf8"
    )
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(content, extension=path.suffix.lower())
        if path.suffix.lower() == ".rds":
            return {path.stem: converter.convert(parsed)}
        found = {}
        for tag, entry in _entries(parsed.object):
            name = str(converter.convert(dataclasses.replace(parsed, object=tag)))
            try:
                found[name] = converter.convert(dataclasses.replace(parsed, object=entry))
            except (AssertionError, NotImplementedError, RecursionError):
                found[name] = None
        return found


def as_table(name: str, value: Any) -> pd.DataFrame | None:
    if hasattr(value, "to_pandas") and value.ndim in (1, 2):  # an array with names
        value = pd.DataFrame(value.rename(name).to_pandas())
    elif isinstance(value, np.ndarray) and value.ndim in (1, 2) and value.dtype.kind in "iuf":
        value = pd.DataFrame(_numbers(value)).rename(
            columns=lambda i: f"{name} {i + 1}" if value.ndim > 1 else name
        )
    if not isinstance(value, pd.DataFrame):
        return None
    value = value.rename(columns=lambda column: str(column).replace(UNNAMED, name))
    labels = [str(label) for label in value.index]
    timed = any(TIME_NAME.match(str(column)) for column in value)
    if not timed and all(is_year(label) or looks_like_time(label) for label in labels):
        return value.rename_axis("time").reset_index()
    if not any(label.replace(".", "").isdecimal() for label in labels):
        return value.rename_axis("row").reset_index(allow_duplicates=True)
    return value  # they only number the rows


def _entries(pairs: Any) -> Iterator[tuple[Any, Any]]:
    while pairs.tag is not None:
        yield pairs.tag, pairs.value[0]
        pairs = pairs.value[1]


def _numbers(array: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(array).astype(float), np.nan)


def _text(moments: pd.DatetimeIndex, form: str) -> np.ndarray:
    return np.array([None if pd.isna(x) else x.strftime(form) for x in moments], object)


def _dates(days: Any, _: Mapping[str, Any]) -> np.ndarray:
    seconds = (np.floor(_numbers(days)) * 86400).astype("datetime64[s]")
    return _text(pd.DatetimeIndex(seconds), "%Y-%m-%d")


def _clock_times(seconds: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    zone = str(next(iter(attributes.get("tzone", [""])))) or "UTC"
    moments = pd.DatetimeIndex(np.round(_numbers(seconds)).astype("datetime64[s]"), tz="UTC")
    return _text(moments.tz_convert(zone), "%Y-%m-%d %H:%M:%S")


def _time_series(values: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    start, _, frequency = attributes["tsp"]
    names = attributes.get("dimnames", [None])[-1]
    table = pd.DataFrame(_numbers(getattr(values, "values", values)), columns=names)
    if names is None:
        table = table.rename(
            columns=lambda i: f"{UNNAMED} {i + 1}" if table.shape[1] > 1 else UNNAMED
        )
    table.insert(0, "time", start + np.arange(len(table)) / frequency, allow_duplicates=True)
    return table
