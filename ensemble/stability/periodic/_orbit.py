"""`Orbit`: what is reported of one periodic orbit."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from ...definition import Model
from ...sweeps import unit_of, units
from ._equations import Equations
from ._floquet import Multipliers, in_order
from ._mesh import basis

if TYPE_CHECKING:
    import xarray as xr

NEUTRAL = 1e-7  # how near the unit circle a multiplier must be to count as on it
TRUSTED = 1e-4  # the error that a multiplier may have, or that share of it if it is above 1
_POSITIONS = np.linspace(0, 1, 17)
_LISTED = 6  # multipliers of a delay equation, at the least


@dataclasses.dataclass(frozen=True, eq=False)
class Orbit:
    """A periodic orbit. `period` is that of the whole, which may hold several peaks.

    `multipliers` are the largest non-trivial Floquet multipliers, and `multiplier` is the modulus
    of the first. `trivial` is the one that should be 1. `extremes` has each output's `_max` and
    `_min`. An orbit that is not `accurate` changed by more than 1e-4 on a finer mesh.
    """

    period: float
    stable: bool
    multiplier: float
    multipliers: np.ndarray
    trivial: float
    extremes: dict[str, float]
    absent: tuple[str, ...]
    accurate: bool
    _model: Model = dataclasses.field(repr=False)
    _path: tuple[np.ndarray, np.ndarray] = dataclasses.field(repr=False)

    @classmethod
    def of(cls, equations: Equations, found: Multipliers) -> "Orbit":
        flow, model = equations.flow, equations.flow.model
        times = equations.edges[:-1, None] + equations.lengths[:, None] * _POSITIONS
        now = equations.moments(times, basis(_POSITIONS) @ equations.u)
        outputs = flow.outputs(equations.setting.params, now).reshape(*times.shape, -1)
        lasting = equations.lengths > 1e-12 * equations.period
        times, outputs = times[lasting], outputs[lasting]
        ends = {"max": _highest(outputs), "min": -_highest(-outputs)}
        # As in a sweep, a stage that empties is at 0 once only rounding is left of it.
        plain = np.isin(model.outputs, np.array(model.states)[~flow.logs])
        empty = plain & np.isin(model.outputs, model.positive) & (ends["min"] < 1e-6 * ends["max"])
        ends["min"][empty] = 0
        every = in_order(np.append(found.within, found.invading))
        largest = float(np.abs(every).max(initial=0))
        listed = max(_LISTED, len(model.states), (np.abs(every) > 1).sum())
        listed += len(every) > listed and every[listed].imag < 0  # both of a pair
        return cls(
            period=equations.period,
            stable=largest < 1 - NEUTRAL,
            multiplier=largest,
            multipliers=every[:listed],
            trivial=found.trivial,
            extremes={
                f"{name}_{kind}": float(values[i])
                for i, name in enumerate(model.outputs)
                for kind, values in ends.items()
            },
            absent=flow.absent,
            accurate=abs(found.trivial - 1) < TRUSTED,
            _model=model,
            _path=(times[:, :-1:2].ravel(), outputs[:, :-1:2].reshape(-1, outputs.shape[-1])),
        )

    @property
    def trajectory(self) -> "xr.Dataset":
        """Each output through one period, as `simulate` would give it."""
        import xarray as xr

        model, (times, outputs) = self._model, self._path
        variables = {
            name: ("time", np.append(values, values[0]), units(unit_of(model, name)))
            for name, values in zip(model.outputs, outputs.T, strict=True)
        }
        time = ("time", np.append(times, self.period), units(model.time_unit))
        return xr.Dataset(variables, {"time": time}, {"model": model.name})

    @property
    def at_peak(self) -> dict[str, float]:
        """The states, about where the focus is highest."""
        model, outputs = self._model, self._path[1]
        row = outputs[np.nan_to_num(outputs[:, model.outputs.index(model.focus)]).argmax()]
        return dict(zip(model.states, row.tolist(), strict=False))

    def resembles(self, period: float, extremes: Any, tolerance: float) -> bool:
        """Whether it has this `period`, and its states these `extremes`."""
        own, other = (
            np.array([[x[f"{s}_{kind}"] for s in self._model.states] for kind in ("max", "min")])
            for x in (self.extremes, extremes)
        )
        scale = np.where(own[1] > 0, own, np.abs(own).max(axis=0))
        apart = np.abs(own - other) > 10 * tolerance * scale + 1e-30
        return abs(period - self.period) < tolerance * period and not apart.any()


def _highest(outputs: np.ndarray) -> np.ndarray:
    """Of each output, from (interval, position, output): the top of a parabola in each interval."""
    middle = np.nan_to_num(outputs).argmax(axis=1, keepdims=True).clip(1, outputs.shape[1] - 2)
    a, b, c = (np.take_along_axis(outputs, middle + i, axis=1)[:, 0] for i in (-1, 0, 1))
    slope, bend = (c - a) / 2, a - 2 * b + c
    with np.errstate(all="ignore"):
        x = np.where(bend < 0, -slope / bend, 0).clip(-1, 1)
    # Where values span orders of magnitude a parabola may overshoot, but not beside the extreme.
    near = np.ptp([a, b, c], axis=0) <= 0.2 * np.abs(b)
    near |= (np.sign(outputs).min(axis=(0, 1)) < 0) & (np.sign(outputs).max(axis=(0, 1)) > 0)
    tops = np.where(near, b + slope * x + bend * x**2 / 2, b)
    return np.maximum(tops, outputs.max(axis=1)).max(axis=0)
