"""`sweep` and `measure`: probes at the promised accuracy, with no step or duration to choose."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..backends._devices import block_sizes, devices_for
from ..definition._errors import AccuracyWarning, InputError
from ..definition._model import Model
from ..definition._parts import Values
from ..measurement._regime import Regime
from ._design import Design, grid
from ._files import PathLike
from ._ladder import Results, Settings
from ._plan import Plan, make_plan
from ._progress import progress_bar
from ._threads import run_members, thread_count

if TYPE_CHECKING:
    import xarray as xr

_PIECE = 32_768  # members whose parameters are worked out at a time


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
    store: PathLike | None = None,
    threads: int | None = None,
    device: str | None = None,
    client: Any = None,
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
        store: A `.zarr` folder to fill as members finish. The same call continues it after an
            interruption. The result is then read from it as needed, and not held in memory.
        threads: The most cores to use. By default, all that the process may.
        device: "cpu" or "gpu". Members are spread over all local devices of that kind.
        client: A Dask distributed Client, whose workers then do the work.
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
    thread_count(threads), devices_for(device)  # refused now, before a store is made
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError("`client` must be a dask.distributed.Client.")
    workers = Workers(threads, device, client, progress)
    if store is not None:
        return _in_store(plan, store, workers)
    return plan.dataset(in_memory(plan, workers))


def measure(model: Model, params: Values | None = None, **keywords: Any) -> dict[str, Any]:
    """The probes of one parameter set, as a dict. The keywords are `sweep`'s on accuracy."""
    found = in_memory(make_plan(model, grid(), params, **keywords), Workers(progress=False))
    return {k: str(Regime(int(v[0]))) if k == "regime" else v.item() for k, v in found.items()}


class Workers(NamedTuple):
    """Where a sweep runs, none of which changes its result."""

    threads: int | None = None
    device: str | None = None
    client: Any = None
    progress: bool | None = None


def in_memory(plan: Plan, workers: Workers) -> dict[str, np.ndarray]:
    """Run the plan, and return a flat array for each variable."""
    size = plan.design.size
    require_memory(plan)
    rows = np.full((len(plan.variables), size), np.nan, plan.settings.precision)

    def keep(results: Results) -> None:
        rows[:, results.member] = plan.rows(results)

    pieces = (np.arange(start, min(start + _PIECE, size)) for start in range(0, size, _PIECE))
    _run(plan, pieces, size, keep, workers)
    return dict(zip(plan.variables, rows, strict=True))


def _in_store(plan: Plan, path: PathLike, workers: Workers) -> "xr.Dataset":
    import xarray as xr

    from ._store import open_store

    with open_store(path, plan) as store:
        _run(plan, store.pending(), sum(map(len, store.pending())), store.add, workers)
    return xr.open_zarr(os.path.expanduser(path), chunks=None)[list(plan.variables)]


def _run(
    plan: Plan,
    pending: Iterable[np.ndarray],
    members: int,
    keep: Callable[[Results], None],
    workers: Workers,
) -> None:
    """Measure the `pending` members, of which there are `members`."""
    size, stalled = plan.design.size, 0
    with progress_bar(plan.model.name, size, workers.progress, size - members) as advance:

        def report(results: Results) -> None:
            nonlocal stalled
            stalled += ((results.probes[0] == Regime.UNSETTLED) & (results.peaks < 4)).sum()
            keep(results)
            advance(len(results.member))

        if workers.client is not None:
            from ._cluster import run_on_cluster

            share = max(
                math.ceil(members / max(4 * sum(workers.client.nthreads().values()), 1)), 128
            )
            run_on_cluster(
                workers.client, plan.model, plan.settings, plan.source(pending, share), report
            )
        else:
            lanes = block_sizes("cpu").lanes if plan.settings.solver == "fixed" else 1
            threads = max(1, min(thread_count(workers.threads), math.ceil(members / lanes)))
            devices = devices_for(workers.device)
            if devices[0].platform != "cpu" or (len(devices) > 1 and lanes > 1):
                # One thread drives them all. `threads` caps CPU devices, which are threads too.
                devices, threads = (
                    devices[: workers.threads if devices[0].platform == "cpu" else None],
                    1,
                )
            source = plan.source(pending, math.ceil(members / threads))
            run_members(plan.model, plan.settings, source, report, threads, devices)
    _warn_if_stiff(plan, stalled)


def _warn_if_stiff(plan: Plan, stalled: int) -> None:
    """The sign is a million steps that hardly reach the end of a cycle."""
    if stalled and plan.settings == Settings(plan.settings.precision):
        warnings.warn(
            f"{stalled:,} of {plan.design.size:,} members reached the limit on steps while still "
            "changing slowly. There the model is too stiff for fixed steps, or is close to a "
            "threshold. Use solver='implicit' (--solver implicit) for them.",
            AccuracyWarning,
            stacklevel=5,
        )


def require_memory(plan: Plan) -> None:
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
