"""`probes`: one run at a given step and duration, measured."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from ..definition import (
    Model,
    Schedule,
    Values,
    as_rows,
    longest_delay,
    positive,
    require_covered,
    require_deterministic,
    resolve_one,
    schedule,
    table_ends,
    traits,
)
from ..integration import Status, count_steps, guess_steps, known_values, pure_start
from ._criteria import criteria
from ._guards import long_enough, nudged
from ._measure import measure, probe_names
from ._member import assess
from ._record import Run
from ._regime import Regime
from ._stage import STAGE, follow

_FEWEST_STAGES = 16  # so that even a short run has several windows to compare


def probes(
    model: Model,
    params: Values | None = None,
    *,
    step: float | None = None,
    until: float | None = None,
    max_delay: float | None = None,
) -> dict[str, Array]:
    """Measure the cycle from one run, at a fixed step and duration.

    Returns a number for each probe, with `regime` as its integer in `Regime`. The call is pure:
    `jax.jit`, `jax.vmap` and `jax.grad` work on it. It refines nothing, and flags only what one
    run can show. `measure` and `sweep` choose the step and duration, and check them.

    Keywords:
        step, until: By default the model's own, or else a guess from its default parameters.
        max_delay: As in `solve`. A longer delay gives NaN and the regime `failed`.
    """
    model, values = resolve_one(model, params)
    require_deterministic(model, "`probes`")
    step = 1 if model.discrete else step
    step = (model.step or _default_step(model) / 8) if step is None else positive("step", step)
    rows = as_rows(known_values(model, values))
    end = table_ends(model, rows).item()
    until = min(model.until or 2000 * _default_step(model), end) if until is None else until
    require_covered(model, rows, until := positive("until", until))
    forcing = Schedule._make(x.item() for x in schedule(model, rows))
    run = _FixedRun(model, step, until, longest_delay(model, max_delay), end, forcing)
    found = _measured(run, [jnp.asarray(value, float) for value in values.values()])
    named = dict(zip(probe_names(model), found, strict=True))
    return named | {"regime": lax.stop_gradient(named["regime"]).astype(np.int32)}


@functools.lru_cache(maxsize=256)
def _default_step(model: Model) -> float:
    with jax.core.eval_context():
        return guess_steps(model, as_rows(model.defaults)).item()


@dataclasses.dataclass(frozen=True)
class _FixedRun:
    model: Model
    step: float
    until: float
    max_delay: float
    table_end: float
    schedule: Schedule

    def __call__(self, params: Array, step: Array) -> Array:
        """`step` is `self.step` again, as an array that can be differentiated by."""
        model, steps = self.model, count_steps(self.model, self.until, self.step)
        per_stage = min(STAGE, math.ceil(steps / _FEWEST_STAGES))
        params, until = nudged(model, params, step), jnp.asarray(self.until, params.dtype)
        stepper, position, buffer = pure_start(model, params, step, (self.step, self.max_delay))

        def stage(run: Run, _: None) -> tuple[Run, Array]:
            run = follow(stepper, run, per_stage, per_stage + 1, until)
            return run, run.record.windows.error[0]

        run, errors = lax.scan(
            stage, Run.new(stepper, position, buffer), length=math.ceil(steps / per_stage)
        )
        rules = criteria(params.dtype, "fixed", single_run=True)
        forcing = Schedule._make(jnp.asarray(x, params.dtype) for x in self.schedule)
        ready = long_enough(stepper, run, forcing) & (self.until <= self.table_end * (1 + 1e-9))
        verdict = assess(
            stepper, run, ready, jnp.bool(True), rules, forcing, self.table_end < np.inf
        )
        lost = run.position.status != Status.SOUND
        # One wild step can throw a log down so far that it looks like an extinction.
        wild = traits(model).logged & ~(errors.max(axis=0) <= rules.coarse)
        return measure(model, run.record, verdict.failed(lost | (verdict.dying & wild).any()))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _measured(run: _FixedRun, values: list[Array]) -> Array:
    return _values(run, jnp.stack(values))


def _measured_with_slopes(run: _FixedRun, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Reverse mode goes through the same Jacobian, so its memory does not grow with the run."""
    moved = {i: x for i, x in enumerate(tangents[0]) if not isinstance(x, SymbolicZero)}
    found, slopes = _slopes(run, tuple(moved), jnp.stack(primals[0]))
    return found, (jnp.stack(list(moved.values()))[:, None] * slopes).sum(axis=0)


_measured.defjvp(_measured_with_slopes, symbolic_zeros=True)


@functools.partial(jax.jit, static_argnums=0)
def _values(run: _FixedRun, params: Array) -> Array:
    return run(params, jnp.asarray(run.step, params.dtype))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _slopes(run: _FixedRun, rows: tuple[int, ...], params: Array) -> tuple[Array, Array]:
    """The probes, and their slopes (row, probe), which are 0 where a probe does not apply.

    A probe's error depends on where a peak falls between two steps. The error is tiny, but a
    parameter that changes the period moves the n-th peak by n times as much, so its *derivative*
    can swamp the true one. Stretching the step along with the period holds each peak in place.
    """
    free_running = not (run.model.seasonal or traits(run.model).forced)
    step = jnp.asarray(run.step, params.dtype)

    def along(row: Array) -> tuple[Array, Array]:
        direction = (np.arange(len(params) + 1) == row).astype(params.dtype)
        return jax.jvp(run, (params, step), (direction[:-1], direction[-1] * step))

    # One direction for each row, and a last one that stretches the step.
    directions = jnp.array([*rows, *[len(params)] * free_running])
    found, slopes = jax.vmap(along, out_axes=(None, 0))(directions)
    if free_running:
        period = probe_names(run.model).index("period")
        usable = jnp.isfinite(found[period]) & (found[0] != Regime.IRREGULAR)
        stretch = slopes[:-1, period, None] / jnp.where(usable, found[period], 1)
        slopes = slopes[:-1] + jnp.where(usable, stretch * slopes[-1], 0)
    return found, jnp.where(jnp.isnan(found), 0, slopes)
