"""A sweep that has been checked and is ready to run, and the shape of its result."""

import dataclasses
import json
import re
import threading
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition import (
    InputError,
    Model,
    Values,
    positive,
    require_known,
    resolve_one,
    table_ends,
    warn_before_run,
)
from ..measurement import PEAKS, WORDS, probe_names
from ._accuracy import checked_precision, require_solver
from ._census import checked_census, warn_of_missed_forcing
from ._checking import Results, Source
from ._design import Design, Grid, Table, whole_number
from ._labels import census_names, label_of, provenance, unit_of, units
from ._replicates import checked_draws
from ._settings import MAX_STEPS, MAX_STEPS_UNTIL, Settings

if TYPE_CHECKING:
    import xarray as xr

DETAILS = ("solver_step", "solver_duration", "solver_steps")
# A result has these only if some member has other words in them than those given here.
NOTES = {"cause": "", "solver": "auto"}
_MOST_NUMBERS = 2**22  # of the parameters that are worked out at a time


@dataclasses.dataclass(frozen=True)
class Plan:
    model: Model
    design: Design
    fixed: dict[str, float]  # the parameters that the design leaves alone
    settings: Settings
    details: bool
    backend: str | None = None  # once it has been chosen
    omitted: tuple[str, ...] = ()  # probes that an older store has no room for
    fallback: str | None = None  # why some or all of the runs left the kernel

    @property
    def variables(self) -> tuple[str, ...]:
        return (
            tuple(name for name in probe_names(self.model) if name not in self.omitted)
            + self._counted
            + ("lyapunov",) * self.settings.lyapunov
            + ("peaks",) * self.settings.peaks
            + DETAILS * self.details
        )

    @property
    def _counted(self) -> tuple[str, ...]:
        if self.settings.census is None:
            return ("extinction_time",) * bool(self.model.extinct_below)
        return census_names(self.model)

    def own_dims(self, variable: str) -> dict[str, int]:
        """Those that it has after the design's."""
        if self.settings.replicates and variable not in (*DETAILS, *NOTES):
            return {"replicate": self.settings.replicates}
        return {"peak": PEAKS} if variable == "peaks" else {}

    @property
    def attributes(self) -> dict[str, Any]:
        more = {"design": json.dumps(self.design.describe())}
        more |= {"backend": self.backend} if self.backend else {}
        more |= {"fallback": self.fallback} if self.fallback else {}
        return provenance(self.model, self.fixed, dataclasses.asdict(self.settings)) | more

    def params(self, start: int, stop: int) -> np.ndarray:
        """Every parameter of some members: (member, parameter)."""
        rows = np.tile(
            [self.fixed.get(name, np.nan) for name in self.model.params], (stop - start, 1)
        )
        places = {name: i for i, name in enumerate(self.model.params)}
        for name, values in self.design.values(start, stop).items():
            rows[:, places[name]] = values
        return rows

    def source(self, pending: Iterable[np.ndarray], share: int) -> Source:
        """The members in `pending`, which are sorted arrays, at most `share` at a time.

        Several threads may draw from it.
        """
        most_rows = max(_MOST_NUMBERS // len(self.model.params), 1)
        pieces = (
            part
            for piece in pending
            for part in np.split(piece, np.flatnonzero(np.diff(piece // most_rows)) + 1)
            if len(part)
        )
        members: np.ndarray = np.zeros(0, np.int64)
        params, lock = np.zeros((0, len(self.model.params))), threading.Lock()

        def take(most: int) -> tuple[np.ndarray, np.ndarray]:
            nonlocal members, params
            with lock:
                if not len(members) and len(members := next(pieces, members)):
                    params = self.params(int(members[0]), int(members[-1]) + 1)[
                        members - members[0]
                    ]
                (some, members), (theirs, params) = (
                    np.split(x, [min(most, share)]) for x in (members, params)
                )
            return some, theirs

        return take

    def columns(self, results: Results) -> dict[str, np.ndarray]:
        """Each of `variables`, with a row for each of these members."""
        probes = () if results.probes is None else results.probes.T
        found: dict[str, Any] = dict(zip(probe_names(self.model), probes, strict=False))
        found |= {"lyapunov": results.lyapunov} | results.more
        found |= zip(DETAILS, (results.step, results.duration, results.steps), strict=True)
        return {name: found[name] for name in self.variables}

    def notes(self, results: Results) -> dict[str, np.ndarray]:
        """For each of `NOTES` that any of these members has something to say in, the words."""
        notes = {}
        if (flagged := results.cause.astype(bool)).any():
            notes["cause"] = np.full(len(flagged), NOTES["cause"], object)
            notes["cause"][flagged] = [cause.text for cause in results.cause[flagged]]
        if results.moved.any():
            notes["solver"] = np.where(results.moved, "implicit", NOTES["solver"]).astype(object)
        return {name: words for name, words in notes.items() if name not in self.design.names}

    def dataset(self, values: Mapping[str, np.ndarray]) -> "xr.Dataset":
        """The result, from a flat array for each of `variables`."""
        import xarray as xr

        design = self.design
        values = {**values, "regime": WORDS[values["regime"].astype(int)]}
        shape = tuple(design.dims.values())
        return xr.Dataset(
            {
                k: (
                    (*self.dims, *self.own_dims(k)),
                    v.reshape(shape + v.shape[1:]),
                    self.variable_attributes(k),
                )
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
        return units(unit_of(self.model, self.model.focus if name == "peaks" else name))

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
        return found | {name: ("member", words, {}) for name, words in self.labels.items()}

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """The columns of words in a table of members, by what they are called in the result."""
        given = self.design.labels if isinstance(self.design, Table) else {}
        taken = (*self.variables, *NOTES, "member", "start")
        names = {name: re.sub(r"[/\\]", "_", str(name)) for name in given}
        return {f"label_{x}" if x in taken else x: given[name] for name, x in names.items()}


def make_plan(
    model: Model,
    design: Any,
    params: Values | None,
    *,
    precision: str = "float64",
    step: float | None = None,
    until: float | None = None,
    max_steps: int | None = None,
    solver: str = "auto",
    lyapunov: bool = False,
    peaks: bool = False,
    census: float | None = None,
    replicates: int | None = None,
    seed: int = 0,
    details: bool = False,
) -> Plan:
    """Check everything about a sweep that can be checked before it runs."""
    model, values = resolve_one(model, params)
    if not isinstance(design, Design):
        if not hasattr(design, "keys"):
            raise InputError("The design must come from ensemble.grid, sample or table.")
        design = Table(design)
    for name in design.labels if isinstance(design, Table) else ():
        if str(name).casefold() in map(str.casefold, [*model.params, *model.choices]):
            raise InputError(f"The values of {name} must be numbers, and cannot vary a choice.")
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
        peaks,
        0.0 if model.random and census is None else census,
        *checked_draws(model, replicates, seed),
    )
    require_solver(model, solver)
    if model.random and (lyapunov or peaks):
        raise InputError(
            "A random model is measured by a census, and has no `lyapunov` or `peaks`."
        )
    if settings.census is not None:
        years = design.limits().get(str(model.year), values.get(str(model.year), model.year))
        settings = checked_census(model, settings, np.asarray(years, float))
    if lyapunov and solver not in ("auto", "fixed"):
        raise InputError("The Lyapunov exponent needs the solver 'auto' or 'fixed'.")
    table_ends(model, np.zeros((0, len(model.params))))  # checks that the tables begin in time
    warn_before_run(model, values | design.limits(), step)
    fixed = {name: float(value) for name, value in values.items() if name not in design.names}
    plan = Plan(model, design, fixed, settings, details)
    needed = {*plan.variables, *["peak"] * peaks} - {*DETAILS}
    if taken := needed & {label_of(model, name) for name in design.names}:
        raise InputError(f"The result needs the name {taken.pop()!r}. Rename that parameter.")
    if model.random and design.size:
        ends = (plan.params(0, min(design.size, 512)), plan.params(design.size - 1, design.size))
        warn_of_missed_forcing(model, settings, np.vstack(ends))
    return plan
