"""The parameters that a continuation moves, each scaled to run from 0 to 1."""

import numpy as np

from .._design import ranges_of
from .._errors import InputError
from .._model import Model
from .._params import resolve_one
from .._parts import Values
from ._linear import require_autonomous


class Axes:
    """A positive range that spans a factor of 100 or more is scaled in logs."""

    def __init__(self, model: Model, params: Values | None, ranges: Values) -> None:
        self.model, values = resolve_one(model, params)
        require_autonomous(self.model)
        self.ranges = ranges_of(self.model, ranges)
        if both := [name for name in self.ranges if name in (params or {})]:
            raise InputError(f"{both[0]} is both set and varied. Choose one.")
        self._base = np.array(list(values.values()), float)
        self._rows = [list(values).index(name) for name in self.ranges]
        low, high = np.array(list(self.ranges.values())).T
        self._logs = (low > 0) & (high >= 100 * low)
        self._low, self._high = self._warped(low), self._warped(high)

    def values(self, places: np.ndarray) -> np.ndarray:
        warped = self._low + places * (self._high - self._low)
        return np.where(self._logs, np.exp(warped * self._logs), warped)

    def places(self, values: np.ndarray) -> np.ndarray:
        return (self._warped(values) - self._low) / (self._high - self._low)

    def params(self, places: np.ndarray) -> np.ndarray:
        """Every parameter, with a row for each row of `places`."""
        params = np.tile(self._base, (len(places), 1))
        params[:, self._rows] = self.values(places)
        return params

    def _warped(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._logs, np.log(np.where(self._logs, values, 1)), values)
