"""Wang and Kuang's (2007) test of whether a seasonal parameter may be replaced by its average."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from ..definition import Model, Values, resolve_one
from ..sweeps import grid, ranges_of, sweep
from ._along import along

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True)
class Averaging:
    """`sweep` holds the amplitude and period diagrams that the verdict rests on."""

    allowed: bool
    reason: str
    sweep: "xr.Dataset" = dataclasses.field(repr=False)


def may_average(
    model: Model, name: str, span: tuple[float, float] | None = None, params: Values | None = None
) -> Averaging:
    """Whether a parameter that varies over `span` in the year may be held at its average.

    Give the model without seasons. The answer is yes if it has no bifurcation across the span, and
    its period is continuous. That is the paper's rule of thumb, and no proof.
    """
    model = resolve_one(model, params)[0]
    points = [p for p in along(model, name, span, params).points if p.changes_stability]
    values = np.linspace(*ranges_of(model, {name: span})[name], 101)
    found = sweep(model, grid(**{name: values}), params)
    if points:
        where = ", ".join(f"{point.kind} at {point.value:.6g}" for point in points)
        return Averaging(False, f"There is a bifurcation: {where}.", found)
    if len(regimes := np.unique(found.regime.values)) > 1 or regimes[0] not in ("cycle", "steady"):
        return Averaging(False, f"The orbit is {' or '.join(regimes)} across the range.", found)
    if regimes[0] == "cycle":
        # A jump keeps its size however closely it is approached.
        steepest = np.abs(np.diff(np.log(found.period.values))).argmax()
        closer = sweep(
            model, grid(**{name: np.linspace(values[steepest], values[steepest + 1], 33)}), params
        )
        changes = np.abs(np.diff(np.log(closer.period.values)))
        if not changes.max() < max(changes.sum() / 2, 1e-3):
            return Averaging(False, f"The period jumps near {values[steepest]:.4g}.", found)
    return Averaging(True, "There is no bifurcation, and the period does not jump.", found)
