"""Probes and their derivatives for a batch of members, by forward differentiation of the run."""

import functools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import compiled, one_kernel, tunable
from ..backends._kept import kept
from ..backends._pool import slots_needed
from ..definition._model import Model
from ..definition._params import resolve
from ..definition._parts import Values
from ..integration._mesh import group_for
from ..integration._past import empty_ring, ring_size
from ..integration._stepper import Stepper
from ..measurement._criteria import criteria
from ..measurement._guards import long_enough, nudged
from ..measurement._jacobian import with_jacobian
from ..measurement._measure import measure, probe_names
from ..measurement._peaks import choose
from ..measurement._record import STAGE, advance, keep, no_cycles, start_run
from ..measurement._regime import Regime, judge, no_verdict
from ..measurement._rest import can_foresee, foresee
from ._threads import thread_count

_LANES = 16


def probe_gradients(
    model: Model,
    params: Values,
    names: Sequence[str],
    *,
    step: np.ndarray,
    max_steps: int,
    min_steps: int = 0,
    threads: int | None = None,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each member's probes, and their derivatives (member, name) by the parameters in `names`.

    Each member runs once, at its own `step`, until it has settled. Nothing checks that step, so
    take it from the `details` of a sweep nearby.
    """
    model, values = resolve(model, params)
    members = len(step)
    order = np.resize(np.arange(members), math.ceil(members / _LANES) * _LANES)
    columns = np.array([np.broadcast_to(value, members)[order] for value in values.values()], float)
    step = np.asarray(step, float)[order]
    slots = int(ring_size(max(slots_needed(model, columns, step, 1).max(), 512)))
    rows = tuple(list(model.params).index(name) for name in names)
    kernel = _kernel(model, rows, slots)

    def run(lanes: np.ndarray) -> Any:
        with jax.enable_x64(True):
            found = kernel(
                columns[:, lanes], step[lanes], np.ceil(np.array([min_steps, max_steps]) / STAGE)
            )
        return jax.tree.map(np.asarray, found)

    with ThreadPoolExecutor(thread_count(threads)) as pool:
        groups = list(pool.map(run, np.arange(len(order)).reshape(-1, _LANES)))
    probes, slopes = (
        np.concatenate(part, axis=1)[:, :members] for part in zip(*groups, strict=True)
    )
    slopes = np.where(np.isnan(probes)[..., None], np.nan, slopes)
    return tuple(dict(zip(probe_names(model), x, strict=True)) for x in (probes, slopes))  # type: ignore[return-value]


@functools.lru_cache(maxsize=64)
def _kernel(model: Model, rows: tuple[int, ...], slots: int) -> Any:
    tuned, rules = tunable(model), criteria(np.float64, single_run=True)

    def probes(params: Array, step: Array, stages: Array) -> Array:
        start = nudged(model, params, step)
        stepper = Stepper(model, start, step, jnp.ones(_LANES, np.int32), group=group_for(model))

        def stage(carry: Any) -> Any:
            run, ring, cycles, found = carry
            running = found.regime == Regime.UNSETTLED
            until, before = jnp.where(running, jnp.inf, 0.0), run.position.u
            run, ring, ended = one_kernel(functools.partial(advance, stepper), tuned)(
                run, ring, until
            )
            cycles = keep(cycles, ended)
            bound = jnp.zeros_like(running)
            if can_foresee(model):
                look_ahead = one_kernel(functools.partial(foresee, stepper), tuned)
                run, bound = look_ahead(before, run, running)
            last = run.record.stages >= stages[1]
            ready = bound | (long_enough(stepper, run) & (run.record.stages >= stages[0]))
            fixed = lax.stop_gradient((run.record, cycles, ready, last))
            new = one_kernel(functools.partial(judge, model, rules=rules), tuned)(*fixed)
            return run, ring, cycles, choose(running, new, found)

        def unsettled(carry: Any) -> Array:
            return (
                (carry[3].regime == Regime.UNSETTLED) & (carry[0].record.stages < stages[1])
            ).any()

        run, cycles = start_run(stepper), no_cycles(model, _LANES, params.dtype)
        ring = empty_ring(model, slots, _LANES, params.dtype, aligned=False)
        run, _, cycles, found = lax.while_loop(
            unsettled, stage, (run, ring, cycles, no_verdict(run.record))
        )
        finish = one_kernel(functools.partial(measure, model), tuned)
        return finish(run.record, cycles, found, stepper.mesh.longest_step)

    def with_slopes(params: Array, step: Array, stages: Array) -> tuple[Array, Array]:
        run = functools.partial(probes, stages=stages)
        found, slopes = with_jacobian(model, run, params, step, rows)
        return found, jnp.moveaxis(slopes, 0, -1)

    with jax.enable_x64(True):
        shapes = (np.zeros((len(model.params), _LANES)), np.zeros(_LANES), np.zeros(2))
        run = compiled(with_slopes, tuned)
        return kept(model, f"gradients {rows} {slots}", lambda: run.lower(*shapes).compile())
