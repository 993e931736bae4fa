"""`verify`: a sample of a sweep, solved again by diffrax."""

import dataclasses
import json
from typing import TYPE_CHECKING

import numpy as np

from ..definition import InputError, Model, as_written, whole_number
from ..measurement import Regime, probe_names
from ._accuracy import errors, excess
from ._labels import label_of
from ._plan import make_plan
from ._sweep import in_memory
from ._workers import Workers

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True, repr=False)
class Verification:
    """How a sweep compares with a second solver. Irregular members compare by regime alone."""

    checked: int
    inconclusive: int  # members that the second solver could not settle
    mismatched: int  # members that differ in regime, or in which probes apply
    largest: float  # the largest relative disagreement among the others
    probe: str  # that has it
    params: dict[str, float]  # of the member that disagrees most
    agrees: bool  # at least one was checked, and all within the promised accuracy

    def __str__(self) -> str:
        if not self.checked:
            return "Nothing was verified: no member of the sample settled under both solvers."
        where = ", ".join(f"{name} = {value:.6g}" for name, value in self.params.items())
        text = f"diffrax solved {self.checked} members again."
        if self.checked > self.mismatched:
            text += f" The largest disagreement is {self.largest:.1e}, in {self.probe}."
        if self.mismatched:
            text += f" {self.mismatched} differ in their regime, or in which probes apply."
        if self.inconclusive:
            text += f" It could not settle {self.inconclusive} more."
        verdict = "within the promised accuracy" if self.agrees else f"NOT as promised, at {where}"
        return f"{text} That is {verdict}."

    __repr__ = __str__


def verify(
    model: Model,
    result: "xr.Dataset",
    *,
    members: int = 16,
    solver: str = "adaptive",
    seed: int = 0,
) -> Verification:
    """Solve a random sample of a sweep's trusted members with diffrax, and compare the probes.

    diffrax gets the equations as they are written: no state is in logs, and nothing is assumed of
    what supplies or empties a population.
    """
    if result.attrs.get("model") != model.name or "regime" not in result:
        raise InputError(f"The result is not a sweep of {model.name}.")
    settings = json.loads(result.attrs.get("settings", "{}"))
    if settings.get("census") is not None or model.discrete:
        raise InputError(
            "Only the probes of equations, without noise or a census, can be verified."
        )
    model = model.choose(**json.loads(result.choices))
    names, regimes = probe_names(model), result.regime.values.astype(object)
    trusted = np.flatnonzero(np.isin(regimes, [str(r) for r in Regime if r < Regime.UNSETTLED]))
    if not len(trusted):
        return Verification(0, 0, 0, np.nan, "", {}, False)
    size = min(whole_number("members", members, 1), len(trusted))
    rows = np.random.default_rng(seed).choice(trusted, size, replace=False)

    def column(name: str) -> np.ndarray:
        values = result[name].broadcast_like(result.regime).transpose(*result.regime.dims)
        return values.values.ravel()[rows]

    fixed = json.loads(result.params)
    varied = {name: column(label_of(model, name)) for name in model.params if name not in fixed}
    design = varied | {name: np.full(size, value) for name, value in fixed.items()}
    step = settings.get("step")  # which may be all that keeps a brief event in sight
    plan = make_plan(as_written(model), design, None, solver=solver, step=step, max_steps=2**18)
    values = in_memory(plan, Workers())[1]
    second = np.column_stack([values[name] for name in names])
    codes = [Regime[word.upper()] for word in column("regime")]
    first = np.column_stack([codes, *map(column, names[1:])]).astype(result.period.dtype)

    settled = second[:, 0] < Regime.UNSETTLED
    if not settled.any():
        return Verification(0, size, 0, np.nan, "", {}, False)
    first, second = first[settled], second[settled]
    statistics = (first[:, 0] == second[:, 0]) & np.isnan(first[:, 2]) & np.isfinite(first[:, 1])
    second[statistics] = first[statistics]
    found, over = errors(model, first, second), excess(model, first, second)
    finite = np.where(np.isfinite(over)[:, None], found, 0).max(axis=0)
    return Verification(
        checked=int(settled.sum()),
        inconclusive=int((~settled).sum()),
        mismatched=int(np.isinf(over).sum()),
        largest=float(finite.max()),
        probe=names[1:][finite[1:].argmax()],
        params={name: float(values[settled][over.argmax()]) for name, values in varied.items()},
        agrees=bool(over.max() <= 1),
    )
