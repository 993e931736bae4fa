"""Derivatives for a batch of members, by forward differentiation of their runs.

A job is one member and one direction. No finer run checks it.
"""

from collections.abc import Sequence

import numpy as np

from ..backends import Differentiated, Dual, begin_compiling, zero_tangent
from ..definition import Model, Values, as_rows, require_deterministic, resolve
from ..integration import SLOTS
from ..measurement import Measurement, probe_names
from ._buffers import run_with_room
from ._settings import Settings
from ._workers import Workers


def probe_gradients(
    model: Model,
    params: Values,
    names: Sequence[str],
    *,
    max_steps: int,
    splits: int = 2,
    least_time: float = 0.0,
    workers: Workers | None = None,
    among: int | None = None,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each member's probes, and their derivatives (member, name) by the parameters in `names`.

    Each member runs once, until it has settled but for `least_time` at least. Twice the `splits`
    give a sixteenth of the tolerance. Calls that are `among` as many members share their code.
    """
    model, values = resolve(model, params)
    require_deterministic(model, "a gradient")
    members = as_rows(values)
    ways = max(len(names), 1)
    jobs = Settings(max_steps=max_steps).first_jobs(model, np.repeat(members, ways, axis=0))
    jobs.splits[:], jobs.least_time[:] = splits, np.clip(least_time, jobs.least_time, jobs.until)
    directions = zero_tangent(jobs)
    for way, name in enumerate(names):
        directions.params[way::ways, list(model.params).index(name)] = 1
    found, change = run_with_room(
        *(_differentiated, model, Dual(jobs, directions), workers or Workers()),
        among=among and among * ways,
    )
    probes = found.probes[::ways].T
    slopes = change.probes.T.reshape(len(probes), len(members), ways)[..., : len(names)]
    slopes = np.where(np.isnan(probes)[..., None], np.nan, slopes)
    return dict(zip(probe_names(model), probes, strict=True)), dict(
        zip(probe_names(model), slopes, strict=True)
    )


def compile_ahead(model: Model, workers: Workers) -> None:
    """Begin to compile the model's sweep and its gradients, so that neither waits for the other."""
    if workers.client is None:
        jobs = Settings().first_jobs(model, as_rows(model.defaults))
        begin_compiling(Measurement(model, "auto", SLOTS[0]), jobs, workers.hardware)
        duals = Dual(jobs, zero_tangent(jobs))
        begin_compiling(_differentiated(model, SLOTS[0]), duals, workers.hardware)


def _differentiated(model: Model, slots: int) -> Differentiated:
    return Differentiated(Measurement(model, "auto", slots, single_run=True))
