"""`simulate`: trajectories, checked against a run at another step."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends import Hardware, noting_fallbacks
from ..definition import (
    AccuracyWarning,
    InputError,
    Model,
    Values,
    as_rows,
    positive,
    require_covered,
    resolve,
    warn_before_run,
)
from ..integration import MAX_STEPS, checked_times, guess_steps
from ..measurement import PROMISES
from ._accuracy import checked_precision, require_solver
from ._checked_run import Checked, Runs
from ._labels import provenance, unit_of, units
from ._random_runs import random_runs
from ._replicates import checked_draws

if TYPE_CHECKING:
    import xarray as xr

MAX_VALUES = 10**8
_DEFAULT_ROWS = (1000, 100_000)


def simulate(
    model: Model,
    params: Values | None = None,
    *,
    until: float | None = None,
    step: float | None = None,
    every: float | None = None,
    times: Any = None,
    precision: str = "float64",
    solver: str = "auto",
    backend: str | None = None,
    warn: bool = True,
    replicates: int | None = None,
    seed: int = 0,
) -> "xr.Dataset":
    """Follow the model from time 0 to `until`.

    Returns a Dataset over `time`, with each state and derived quantity. Parameters given as flat
    arrays add the dimension `member`. Every value is right to 1e-4, or an `AccuracyWarning` says
    from when it is not; the attribute `reliable_until` holds that time.

    Keywords:
        step: A fixed step to take. By default the run is refined until two agree.
        every: The time between outputs. The last output is at `until` in any case.
        times: The output times, in place of `until` and `every`.
        precision: "float64" or "float32".
        solver: "auto" or "fixed"; or diffrax's "adaptive", or its "implicit". Under "auto" a stiff
            member moves to that, and the result then has a coordinate `solver`.
        backend: "kernel" or "vmap", as in `sweep`.
        warn: Whether to give that warning.
        replicates: Run a random model so many times, along a dimension `replicate`. Its step is
            checked on the mean and spread of such runs, and not value by value.
        seed: With the member, the replicate and the time, it decides every draw.
    """
    model, values = resolve(model, params)
    dtype = checked_precision(precision, solver)
    require_solver(model, solver)
    replicates, seed = checked_draws(model, replicates, seed)
    step = None if step is None else positive("step", step)
    if model.discrete and step not in (None, 1):
        raise InputError(f"{model.name} is a map, so its step is 1. Leave `step` out.")
    step, count = 1.0 if model.discrete else step, replicates or 1
    solver, hardware = "fixed" if step and solver == "auto" else solver, Hardware(backend)
    if step and solver != "fixed":
        raise InputError(f"The {solver} solver chooses its own steps. Leave `step` out.")
    varied = {name: value for name, value in values.items() if np.ndim(value)}
    if len(shapes := {value.shape for value in varied.values()}) > 1 or any(
        len(shape) > 1 or shape == (0,) for shape in shapes
    ):
        raise InputError(f"Arrays of parameters must be flat and of one length, not {shapes}.")
    if warn:
        warn_before_run(model, values, step)
    members = as_rows(values)
    if len(members) * count == 1:
        hardware = Hardware.for_one_run(backend)
    usual = step or guess_steps(model, members).min()
    columns = len(members) * count * len(model.outputs)
    times = _output_times(until, every, times, step, usual, columns)
    # Error control takes longer steps than the usual fixed one, but not without bound.
    limit = MAX_STEPS // 2 if solver == "fixed" else 8 * MAX_STEPS
    too_long = None
    if solver in ("auto", "fixed") and (needed := times[-1] / usual) > limit:
        remedy = " or a longer step." if step else ". If the model is stiff, use solver='implicit'."
        too_long = InputError(
            f"Reaching {times[-1]:g} at step {usual:.3g} takes {needed:.3g} steps, and the limit "
            f"is {limit:,}. Use a shorter run{remedy if solver == 'fixed' else '.'}"
        )
        if solver == "fixed":
            raise too_long
    covered = np.searchsorted(
        times, require_covered(model, members, times[-1]) * (1 + 1e-9), "right"
    )
    if model.random and too_long:
        raise InputError(f"Reaching {times[-1]:g} takes over {limit:,} steps. Use a shorter run.")
    members = members.astype(dtype)
    with noting_fallbacks() as fallbacks:
        if model.random:
            found = random_runs(model, members, times, step, hardware, (count, seed))
            solver = "fixed"
        else:
            found = Runs(model, members, times, solver, step, hardware).checked(too_long)
    if warn and found.reliable.min() < covered:
        _warn(model, times, found, step)
    shape = {"member": len(members)} | ({"replicate": count} if replicates else {})
    outputs = found.outputs.reshape(*shape.values(), len(times), -1)
    first = min(found.reliable.min(), covered)

    import xarray as xr

    fixed = {name: value for name, value in values.items() if name not in varied}
    settings = {
        "precision": precision,
        "solver": "implicit" if found.moved.all() else solver,
        "step": step or float(found.step.min()) if solver == "fixed" else None,
        "until": times[-1],
    } | ({"seed": seed} if model.random else {})
    result = xr.Dataset(
        {
            name: ((*shape, "time"), outputs[..., i], units(unit_of(model, name)))
            for i, name in enumerate(model.outputs)
        },
        {"time": ("time", times, units(model.time_unit))}
        | {
            f"param_{k}" if k in (*model.outputs, "time") else k: ("member", v)
            for k, v in varied.items()
        },
        provenance(model, fixed, settings)
        | {"backend": found.backend, "reliable_until": times[max(first - 1, 0)]}
        | ({"fallback": fallbacks.text} if fallbacks.text else {}),
    )
    if found.moved.any() and "solver" not in result:
        result = result.assign_coords(solver=("member", np.where(found.moved, "implicit", solver)))
    return result if varied else result.isel(member=0)


def _output_times(
    until: Any, every: Any, times: Any, step: float | None, usual: float, columns: int
) -> np.ndarray:
    if (times is None) == (until is None):
        raise InputError("Say how far to simulate, with either `until` or `times`.")
    if times is not None:
        times = checked_times(times)
        if times.ndim != 1 or (np.diff(times) <= 0).any():
            raise InputError("`times` must be a flat list in increasing order.")
        return times
    until = positive("until", until)
    if every is None:
        fewest, most = _DEFAULT_ROWS
        every = step or _round_down(min(max(usual / 2, until / most), until / fewest))
        every *= math.ceil(until / every / most - 1e-9)
    rows = math.ceil(until / positive("every", every) - 1e-6)
    if rows * columns > MAX_VALUES:
        raise InputError(
            f"That makes {rows * columns:.3g} values, and the limit is {MAX_VALUES:,}. "
            "Ask for fewer outputs with `every`."
        )
    # Dividing keeps round times round: 3 / 10 is 0.3, but 3 * 0.1 is not.
    return np.append(np.arange(max(rows, 1)) / (1 / every), until)


def _round_down(x: float) -> float:
    decade = 10.0 ** math.floor(math.log10(x))
    return decade * max(digit for digit in (1, 2, 5) if digit * decade <= x * (1 + 1e-9))


def _warn(model: Model, times: np.ndarray, found: Checked, step: float | None) -> None:
    member, doubtful = found.reliable.argmin(), found.reliable < len(times)
    first, cause, sentences = found.reliable[member], found.cause[member], []
    # Runs that part well before they break have a second fault.
    if (
        cause is None
        or np.isfinite(found.outputs[member, first:]).all(axis=1).sum() > len(times) / 50
    ):
        sentences.append(
            f"Step {step:g} is too coarse; leave it out, and it is chosen for you."
            if step
            else "No allowed step is fine enough: the model is chaotic or very sensitive."
        )
    if cause is not None:
        sentences += [f"The run ends because {cause.text}.", cause.remedy(model)]
        if step and len(sentences) == 2 and not model.discrete:
            sentences.append(f"Or step {step:g} is too coarse.")
    kind = "runs" if model.random else "members"
    who = f" in {doubtful.sum()} of {len(doubtful)} {kind}" if len(doubtful) > 1 else ""
    promise = PROMISES[found.outputs.dtype.name].trajectory
    head = f"From time {times[first]:g} the solution is not right to {promise:g}{who}."
    if model.random:
        head = f"From time {times[first]:g} the solution cannot be trusted{who}."
    warnings.warn(" ".join([head, *sentences]), AccuracyWarning, stacklevel=3)
