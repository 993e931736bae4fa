"""`Covariate`: a table of values through time, such as the weather."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._errors import ModelError, unknown

MAX_ROWS = 10**6


class Line(NamedTuple):
    """A covariate from one of its times to the next."""

    start: Array
    value: Array  # at the start
    slope: Array
    end: Array


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Covariate:
    """`values` at `times`. A model reads the value at `t` as `p[name]`.

    Keywords:
        between: "line" joins the values, and "step" holds each until the next time.
        repeat: Whether the table begins again after its end; or the time after which it does.
        origin: The table's time at which the model's clock reads 0. By default 0, or in a fit to
            counts whose times the table shares, their own origin.
    """

    times: Any
    values: Any
    between: str = "line"
    repeat: bool | float = False
    origin: float | None = None

    def __post_init__(self) -> None:
        times, values = (_column(name, getattr(self, name)) for name in ("times", "values"))
        if len(times) != len(values) or not 2 <= len(times) <= MAX_ROWS:
            raise ModelError(
                f"A covariate needs as many values as times, from 2 to {MAX_ROWS:,}. This one has "
                f"{len(values):,} and {len(times):,}."
            )
        if not np.isfinite(times).all() or (np.diff(times) <= 0).any():
            raise ModelError("A covariate's times must be finite, and each later than the last.")
        if (missing := ~np.isfinite(values)).any():
            raise ModelError(
                f"A covariate has no value at time {times[missing][0]:g}. Fill it in, or drop "
                "that time to bridge the gap."
            )
        if self.between not in ("line", "step"):
            raise ModelError(unknown("`between`", self.between, ["line", "step"]))
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)
        if self.repeat and not np.ptp(times) * (1 - 1e-12) <= self.period < np.inf:
            raise ModelError(f"A covariate that spans {np.ptp(times):g} cannot repeat sooner.")

    @classmethod
    def of(cls, name: str, given: Any) -> "Covariate":
        """From a covariate, a pandas Series or a pair of arrays."""
        if isinstance(given, Covariate):
            return given
        try:
            if hasattr(given, "index") and hasattr(given, "to_numpy"):
                return cls(given.index, given)
            if isinstance(given, tuple | list) and len(given) == 2:
                return cls(*given)
        except ModelError as error:
            raise ModelError(f"{name}: {error}") from None
        raise ModelError(f"{name} must be (times, values), a pandas Series or a Covariate.")

    @property
    def period(self) -> float:
        """Of a table that repeats: one row longer than it spans, unless its last row is its first.

        A year of months, weeks or days is never taken for the latter.
        """
        if not isinstance(self.repeat, bool | np.bool_):
            return float(self.repeat)
        rows, span = len(self.times), float(np.ptp(self.times))
        closed = abs(self.values[-1] - self.values[0]) <= 1e-9 * np.abs(self.values).max()
        calendar = rows in (12, 52) or rows % 365 == 0
        return span if closed and not calendar else span * rows / (rows - 1)

    @property
    def span(self) -> tuple[float, float]:
        """The model's times that it covers. The first value reaches one row back."""
        if self.repeat:
            return -np.inf, np.inf
        times = self.times - (self.origin or 0)
        last = times[-1] + (times[-1] - times[-2]) * (self.between == "step")
        return float(2 * times[0] - times[1]), float(last)

    def covers(self, time: float) -> bool:
        """Whether this is one of the table's own times, or lies among them."""
        return bool(2 * self.times[0] - self.times[1] <= time <= self.times[-1])

    def line(self, t: Array) -> Line:
        """The one that holds from `t` on. Beyond the table, its nearest value is held."""
        edges, rows = (jnp.asarray(x, t.dtype) for x in self._lines)
        passed = 0 * t
        if self.repeat:
            passed = jnp.floor((t - edges[0]) / self.period) * self.period
        row = jnp.searchsorted(edges, t - passed, side="right")
        start, value, slope, end = rows[row.clip(1, len(edges) - 1) if self.repeat else row]
        return Line(start + passed, value, slope, end + passed)

    def rows_within(self, span: float) -> int:
        """No `span` of time holds more of its times than this."""
        if self.repeat:
            return len(self.times) * (int(span / self.period) + 1)
        ahead = np.searchsorted(self.times, self.times + span, side="right")
        return int((ahead - np.arange(len(self.times))).max())

    @functools.cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The times on the model's clock, and a `Line` before, between and after them."""
        times, values = self.times - (self.origin or 0), self.values
        if self.repeat and self.period > np.ptp(times) * (1 + 1e-12):
            times, values = np.append(times, times[0] + self.period), np.append(values, values[0])
        slopes = np.diff(values) / np.diff(times) * (self.between == "line")
        starts, levels = np.append(times[0], times), np.append(values[0], values)
        return times, np.column_stack([starts, levels, np.pad(slopes, 1), np.append(times, np.inf)])

    def __repr__(self) -> str:
        return (
            f"<Covariate: {len(self.times):,} values from {self.times[0]:g} to {self.times[-1]:g}>"
        )


def _column(name: str, given: Any) -> np.ndarray:
    if getattr(getattr(given, "dtype", None), "kind", "") in ("M", "m"):
        raise ModelError(f"A covariate's {name} must be numbers in the model's unit, not dates.")
    try:
        column = np.array(given, float)
    except (TypeError, ValueError):
        column = np.zeros(())
    if column.ndim != 1:
        raise ModelError(f"A covariate's {name} must be a flat list of numbers.")
    column.flags.writeable = False
    return column
