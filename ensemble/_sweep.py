"""`sweep` and `measure`: probes at the promised accuracy, with no step or duration to choose."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ._design import Design, grid
from ._errors import AccuracyWarning, InputError
from ._ladder import Results, Settings
from ._model import Model
from ._parts import Values
from ._plan import Plan, make_plan
from ._pool import LANES
from ._progress import progress_bar
from ._regime import Regime
from ._threads import run_members, thread_count

if TYPE_CHECKING:
    import xarray as xr

_PIECE = 8192  # members whose parameters are worked out at a time


def sweep(
    model: Model,
    design: Design | Values,
    params: Values | None = None,
    *,
    precision: str = "float64",
    step: float | None = None,
    until: float | None = None,
    max_steps: int | None = None,
    solver: str = "fixed",
    lyapunov: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    details: bool = False,
) -> "xr.Dataset":
    """Measure the cycle of every member of `design`, with the other parameters from `params`.

    Returns a Dataset with a variable for each probe. Each member runs until it has settled, and
    again at a finer step until two runs agree. What cannot be trusted says so in `regime`.

    Keywords:
        precision: "float64", or "float32" for more speed and a tenth of the accuracy.
        step: The longest step to use. A member that needs a finer one still gets it.
        until: The time at which a run that has not settled is given up.
        max_steps: The number of steps at which it is given up: 2**20, or 2**26 with `until`.
        solver: "fixed"; or diffrax's "adaptive", or its "implicit" for stiff models. Those run
            one member at a time, and are far slower.
        lyapunov: Add the largest Lyapunov exponent, which takes about ten times as long.
        threads: The most cores to use. By default, all that the process may.
        progress: Whether to show a progress bar. By default, only on a terminal.
        details: Add each member's step and duration, and its total number of steps.
    """
    plan = make_plan(
        model,
        design,
        params,
        precision=precision,
        step=step,
        until=until,
        max_steps=max_steps,
        solver=solver,
        lyapunov=lyapunov,
        details=details,
    )
    return plan.dataset(in_memory(plan, threads, progress))


def measure(model: Model, params: Values | None = None, **keywords: Any) -> dict[str, Any]:
    """The probes of one parameter set, as a dict. The keywords are `sweep`'s on accuracy."""
    found = in_memory(make_plan(model, grid(), params, **keywords), 1, False)
    return {k: str(Regime(int(v[0]))) if k == "regime" else v.item() for k, v in found.items()}


def in_memory(plan: Plan, threads: int | None, progress: bool | None) -> dict[str, np.ndarray]:
    """Run the plan, and return a flat array for each variable."""
    size = plan.design.size
    _require_memory(plan)
    rows = np.full((len(plan.variables), size), np.nan, plan.settings.precision)
    pieces = (np.arange(start, min(start + _PIECE, size)) for start in range(0, size, _PIECE))
    stalled = 0
    with progress_bar(plan.model.name, size, progress) as advance:

        def report(results: Results) -> None:
            nonlocal stalled
            stalled += ((results.probes[0] == Regime.UNSETTLED) & (results.peaks < 4)).sum()
            rows[:, results.member] = plan.rows(results)
            advance(len(results.member))

        run_plan(plan, pieces, size, report, threads)
    _warn_if_stiff(plan, stalled)
    return dict(zip(plan.variables, rows, strict=True))


def run_plan(
    plan: Plan,
    pending: Iterable[np.ndarray],
    members: int,
    report: Callable[[Results], None],
    threads: int | None,
) -> None:
    """Measure the `pending` members, of which there are `members`, on this machine."""
    lanes = LANES if plan.settings.solver == "fixed" else 1
    threads = max(1, min(thread_count(threads), math.ceil(members / lanes)))
    source = plan.source(pending, math.ceil(members / threads))
    run_members(plan.model, plan.settings, source, report, threads)


def _warn_if_stiff(plan: Plan, stalled: int) -> None:
    """The sign is a million steps that hardly reach the end of a cycle."""
    if stalled and plan.settings == Settings(plan.settings.precision):
        warnings.warn(
            f"{stalled:,} of {plan.design.size:,} members reached the limit on steps while still "
            "changing slowly. There the model is too stiff for fixed steps, or is close to a "
            "threshold. Use solver='implicit' (--solver implicit) for them.",
            AccuracyWarning,
            stacklevel=4,
        )


def _require_memory(plan: Plan) -> None:
    # Twice the numbers, for the copies that labelling and saving make, and the regime as a word.
    needed = plan.design.size * (16 * (len(plan.variables) + len(plan.design.names)) + 40)
    try:
        present = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return
    if needed > present / 2:
        raise InputError(
            f"The result of {plan.design.size:,} members needs about {needed / 1e9:.0f} GB, more "
            "than half of this machine's memory. Write it to a store: --out NAME.zarr, or "
            "store='NAME.zarr' in Python."
        )
