"""`sweep` and `measure`: probes at the promised accuracy, with no step or duration to choose."""

import dataclasses
import functools
import json
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends import Hardware, in_threads, noting_fallbacks, usable_memory
from ..definition import InputError, Model, Values
from ..measurement import WORDS
from ._census import checker_for
from ._checking import Results
from ._design import Design, grid
from ._faults import Faults
from ._files import PathLike
from ._plan import NOTES, Plan, make_plan
from ._progress import progress_bar
from ._settings import backend_for
from ._store_format import continuing, load
from ._summaries import replicated
from ._workers import Workers

if TYPE_CHECKING:
    import xarray as xr

_PIECE = 32_768  # members whose parameters are worked out at a time
_LISTED = 1000  # causes, in the attribute


def sweep(
    model: Model,
    design: Design | Values,
    params: Values | None = None,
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
    store: PathLike | None = None,
    threads: int | None = None,
    device: str | None = None,
    backend: str | None = None,
    client: Any = None,
    progress: bool | None = None,
    details: bool = False,
    warn: bool = True,
    causes: bool = False,
) -> "xr.Dataset":
    """Measure the cycle of every member of `design`, with the other parameters from `params`.

    Returns a Dataset with a variable for each probe. Each member runs until it has settled, and
    again more finely until two runs agree. What cannot be trusted says so in `regime`, and the
    attribute `causes` tells why. If stiff members move to the implicit solver, it has a `solver`.

    Keywords:
        precision: "float64", or "float32" for more speed and a tenth of the accuracy.
        step: The longest step to use. A member that needs a finer one still gets it.
        until: The time at which a run that has not settled is given up.
        max_steps: The number of steps at which it is given up: 2**20, or 2**26 with `until`.
        solver: "auto" chooses each step by its error, and "fixed" takes equal steps. diffrax's
            "adaptive", and its "implicit" for stiff models, run one member at a time, far slower.
        lyapunov: Add the largest Lyapunov exponent, which takes about ten times as long.
        peaks: Add the heights of the focus's last 64 local maxima, along a dimension `peak`.
        census: Count each member once a year at this time of year, and measure those counts as a
            field series is measured. A random model always is, by default at 0, up to `until`.
        replicates: Run a random model so many times, along a dimension `replicate`.
        seed: With the member, the replicate and the time, it decides every draw.
        store: A `.zarr` folder to fill as members finish. The same call continues it after an
            interruption. The result is then read from it as needed, and not held in memory.
        threads: The most cores to use. By default, all that the process may.
        device: "cpu" or "gpu". Members are spread over all local devices of that kind.
        backend: "kernel", the default on a CPU, or "vmap", the default on a GPU. A model that the
            kernel cannot take runs on "vmap" in any case. The attribute `backend` tells which ran,
            and `fallback` why any runs left the kernel.
        client: A Dask distributed Client, whose workers then do the work.
        progress: Whether to show a progress bar. By default, only on a terminal.
        details: Add each member's mean step and its duration, and its total number of steps.
        warn: Whether to sum up, in a `MemberWarning`, the members that fail or do not settle.
        causes: Add the variable `cause`. The attribute holds only the first thousand.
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
        peaks=peaks,
        census=census,
        replicates=replicates,
        seed=seed,
        details=details,
    )
    workers = Workers(Hardware(backend, device, threads), client)
    if store is not None:
        result = _in_store(plan, store, workers, progress, warn)
    else:
        plan, values = in_memory(plan, workers, progress, warn)
        result = plan.dataset(values)
    return result if "cause" in plan.design.names else _with_causes(result, causes)


def _with_causes(result: "xr.Dataset", as_variable: bool) -> "xr.Dataset":
    if "cause" not in result.data_vars:
        like = result.regime.isel(replicate=0) if replicated(result) else result.regime
        blank = np.broadcast_to(np.array("", object), like.shape)
        return result.assign(cause=(like.dims, blank)) if as_variable else result
    # Piece by piece, because a store's need not fit in memory.
    words, first = result.cause, dict[int, str]()
    across = words.size // len(words) if words.ndim else 1
    words, rows = words if words.ndim else words.expand_dims("member"), max(_PIECE // across, 1)
    for row in range(0, len(words), rows):
        piece = words[row : row + rows].values.ravel()
        first |= {
            row * across + i: str(piece[i])
            for i in np.flatnonzero(piece != "")[: _LISTED - len(first)].tolist()
        }
        if len(first) == _LISTED:
            break
    return (result if as_variable else result.drop_vars("cause")).assign_attrs(
        causes=json.dumps(first)
    )


def measure(
    model: Model,
    params: Values | None = None,
    *,
    backend: str | None = None,
    warn: bool = True,
    **keywords: Any,
) -> dict[str, Any]:
    """The probes of one parameter set, as a dict. The keywords are `sweep`'s on accuracy.

    With `details`, the entry `backend` tells which back end ran, and any `fallback` why.
    """
    plan = make_plan(model, grid(), params, **keywords)
    plan, values = in_memory(plan, Workers(Hardware.for_one_run(backend)), False, warn)
    found = {name: x[0] if plan.own_dims(name) else x.item() for name, x in values.items()}
    found["regime"] = WORDS[np.asarray(found["regime"], int)].tolist()
    return found | (_where_it_ran(plan) if plan.details else {})


def _where_it_ran(plan: Plan) -> dict[str, str | None]:
    return {"backend": plan.backend} | ({"fallback": plan.fallback} if plan.fallback else {})


def in_memory(
    plan: Plan, workers: Workers, progress: bool | None = False, warn: bool = False
) -> tuple[Plan, dict[str, np.ndarray]]:
    """Run the plan. Returns it with its back end, and a flat array for each variable."""
    size = plan.design.size
    require_memory(plan)
    plan, workers = _with_backend(plan, workers)
    values = {
        name: np.full((size, *plan.own_dims(name).values()), np.nan, plan.settings.precision)
        for name in plan.variables
    }
    notes: dict[str, np.ndarray] = {}

    def keep(results: Results) -> None:
        for name, column in plan.columns(results).items():
            values[name][results.member] = column
        for name, words in plan.notes(results).items():
            if name not in notes:
                notes[name] = np.full(size, NOTES[name], object)
            notes[name][results.member] = words

    pieces = (np.arange(start, min(start + _PIECE, size)) for start in range(0, size, _PIECE))
    plan = _run(plan, pieces, size, keep, workers, progress, warn)
    return plan, values | dict(sorted(notes.items()))


def _in_store(
    plan: Plan, path: PathLike, workers: Workers, progress: bool | None, warn: bool
) -> "xr.Dataset":
    from ._store import open_store  # slow to import

    plan, workers = _with_backend(continuing(path, plan), workers)
    with open_store(path, plan) as store:
        pending = sum(map(len, store.pending()))
        plan = _run(plan, store.pending(), pending, store.add, workers, progress, warn)
    result = load(path)
    result = result[[*plan.variables, *(name for name in NOTES if name in result.data_vars)]]
    if pending:  # the stored ones are those of the run that began it
        result.attrs.pop("fallback", None)
        result.attrs.update(_where_it_ran(plan))
    return result


def _with_backend(plan: Plan, workers: Workers) -> tuple[Plan, Workers]:
    with noting_fallbacks() as fallbacks:
        if workers.client is None:
            hardware = backend_for(plan.model, plan.settings, workers.hardware)
        else:
            from ._cluster_sweep import backend_on_cluster

            hardware = backend_on_cluster(workers.client, plan, workers.hardware)
    plan = dataclasses.replace(plan, backend=hardware.backend, fallback=fallbacks.text)
    return plan, Workers(hardware, workers.client)


def _run(
    plan: Plan,
    pending: Iterable[np.ndarray],
    members: int,
    keep: Callable[[Results], None],
    workers: Workers,
    progress: bool | None,
    warn: bool,
) -> Plan:
    """Measure the `pending` members, of which there are `members`. Adds any fallback to `plan`."""
    size, faults, hardware = plan.design.size, Faults(plan), workers.hardware
    with (
        progress_bar(plan.model.name, size, progress, size - members) as advance,
        noting_fallbacks() as fallbacks,
    ):

        def report(results: Results) -> None:
            faults.add(results)
            keep(results)
            advance(len(results.member))

        if workers.client is not None:
            from ._cluster_sweep import run_on_cluster

            threads = max(sum(workers.client.nthreads().values()), 1)
            source = plan.source(pending, max(math.ceil(members / (4 * threads)), 128))
            run_on_cluster(workers.client, plan, hardware, source, report)
        elif members:
            threads = hardware.threads_for(members)
            source = plan.source(pending, math.ceil(members / threads))
            # A census with few members shares out their replicates instead.
            each = hardware if threads == 1 else dataclasses.replace(hardware, threads=1)
            checker = functools.partial(checker_for, plan.model, plan.settings, each, size)
            in_threads(threads, lambda: checker().run(source), report)
    if warn:
        faults.warn()
    return dataclasses.replace(plan, fallback=plan.fallback or fallbacks.text)


def require_memory(plan: Plan) -> None:
    # Twice the numbers, for the copies that labelling and saving make, and the regime as a word.
    numbers = sum(math.prod(plan.own_dims(name).values()) for name in plan.variables)
    needed = plan.design.size * (16 * (numbers + len(plan.design.names)) + 40)
    present = usable_memory()
    if needed > present / 2:
        raise InputError(
            f"The result of {plan.design.size:,} members needs about {needed / 1e9:.0f} GB, more "
            "than half of the memory here. Write it to a store: --out NAME.zarr, or "
            "store='NAME.zarr' in Python."
        )
