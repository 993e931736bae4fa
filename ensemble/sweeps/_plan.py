"""A sweep that has been checked and is ready to run, and the shape of its result."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition._errors import InputError, require_known
from ..definition._model import Model
from ..definition._params import positive, resolve_one
from ..definition._parts import Values
from ..measurement._measure import probe_names
from ..measurement._regime import WORDS
from ._accuracy import checked_precision
from ._design import Design, Grid, Table, whole_number
from ._labels import label_of, provenance, unit_of, units
from ._ladder import MAX_STEPS, MAX_STEPS_UNTIL, Results, Settings, Source

if TYPE_CHECKING:
    import xarray as xr

DETAILS = ("solver_step", "solver_duration", "solver_steps")


@dataclasses.dataclass(frozen=True)
class Plan:
    model: Model
    design: Design
    fixed: dict[str, float]  # the parameters that the design leaves alone
    settings: Settings
    details: bool

    @property
    def variables(self) -> tuple[str, ...]:
        return (
            probe_names(self.model)
            + ("lyapunov",) * self.settings.lyapunov
            + DETAILS * self.details
        )

    @property
    def attributes(self) -> dict[str, Any]:
        design = {"design": json.dumps(self.design.describe())}
        return provenance(self.model, self.fixed, dataclasses.asdict(self.settings)) | design

    def params(self, start: int, stop: int) -> np.ndarray:
        """Every parameter of some members: (parameter, member)."""
        values = self.fixed | self.design.values(start, stop)
        return np.array([np.broadcast_to(values[name], stop - start) for name in self.model.params])

    def source(self, pending: Iterable[np.ndarray], share: int) -> Source:
        """The members in `pending`, which are sorted arrays, at most `share` at a time."""
        pieces = (piece for piece in pending if len(piece))
        members: np.ndarray = np.zeros(0, np.int64)
        params: np.ndarray = np.zeros((len(self.model.params), 0))

        def take(most: int) -> tuple[np.ndarray, np.ndarray]:
            nonlocal members, params
            if not len(members) and len(members := next(pieces, members)):
                params = self.params(int(members[0]), int(members[-1]) + 1)[:, members - members[0]]
            (some, members), (theirs, params) = (
                np.split(x, [min(most, share)], axis=-1) for x in (members, params)
            )
            return some, theirs

        return take

    def rows(self, results: Results) -> np.ndarray:
        """A row for each of `variables`."""
        rows = [results.probes, *[results.lyapunov] * self.settings.lyapunov]
        return np.vstack(rows + [results.step, results.duration, results.steps] * self.details)

    def dataset(self, values: Mapping[str, np.ndarray]) -> "xr.Dataset":
        """The result, from a flat array for each of `variables`."""
        import xarray as xr

        design = self.design
        values = {**values, "regime": WORDS[values["regime"].astype(int)]}
        shape = tuple(design.dims.values())
        return xr.Dataset(
            {
                k: (self.dims, v.reshape(shape), self.variable_attributes(k))
                for k, v in values.items()
            },
            self.coordinates(),
            self.attributes,
        )

    @property
    def dims(self) -> tuple[str, ...]:
        grid = isinstance(self.design, Grid)
        return tuple(label_of(self.model, name) if grid else name for name in self.design.dims)

    def variable_attributes(self, name: str) -> dict[str, str]:
        return units(unit_of(self.model, name))

    def coordinates(self, columns: Values | None = None) -> dict[str, tuple[str, Any, Any]]:
        """For each varied parameter: its dimension, its values and its attributes."""
        found, design = {}, self.design
        columns = (
            design.axes if isinstance(design, Grid) else columns or design.values(0, design.size)
        )
        for name in self.design.names:
            label, param = label_of(self.model, name), self.model.params[name]
            about = units(param.unit) | ({"meaning": param.meaning} if param.meaning else {})
            dim = label if isinstance(self.design, Grid) else "member"
            found[label] = (dim, columns[name], about)
        return found


def make_plan(
    model: Model,
    design: Any,
    params: Values | None,
    *,
    precision: str = "float64",
    step: float | None = None,
    until: float | None = None,
    max_steps: int | None = None,
    solver: str = "fixed",
    lyapunov: bool = False,
    details: bool = False,
) -> Plan:
    """Check everything about a sweep that can be checked before it runs."""
    model, values = resolve_one(model, params)
    if not isinstance(design, Design):
        if not hasattr(design, "keys"):
            raise InputError("The design must come from ensemble.grid, sample or table.")
        design = Table(design)
    require_known("parameter", design.names, model.params)
    if both := [name for name in design.names if name in (params or {})]:
        raise InputError(f"{both[0]} is both set and varied. Choose one.")
    model.check(design.limits())
    settings = Settings(
        checked_precision(precision, solver).name,
        None if step is None else positive("step", step),
        None if until is None else positive("until", until),
        min(
            whole_number("max_steps", max_steps or (MAX_STEPS_UNTIL if until else MAX_STEPS), 1),
            2**30,
        ),
        solver,
        lyapunov,
    )
    if lyapunov and solver != "fixed":
        raise InputError("The Lyapunov exponent needs the fixed-step solver.")
    fixed = {name: float(value) for name, value in values.items() if name not in design.names}
    return Plan(model, design, fixed, settings, details)
