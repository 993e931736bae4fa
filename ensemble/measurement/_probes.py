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

from ..definition._model import Model
from ..definition._params import longest_delay, positive, resolve_one
from ..definition._parts import Values
from ..definition._traits import traits
from ..integration._pace import guess_step
from ..integration._solve import count_steps, fits_ring, pure_ring
from ..integration._stepper import Stepper
from ._criteria import criteria
from ._guards import long_enough, nudged
from ._jacobian import with_jacobian
from ._levels import column
from ._measure import measure, probe_names
from ._record import STAGE, advance, keep, no_cycles, start_run
from ._regime import Regime, judge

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
    step = (model.step or _default_pace(model) / 8) if step is None else positive("step", step)
    until = (model.until or 2000 * _default_pace(model)) if until is None else until
    run = _Run(model, step, positive("until", until), longest_delay(model, max_delay))
    found = _measured(run, [jnp.asarray(value, float) for value in values.values()])
    named = dict(zip(probe_names(model), found, strict=True))
    return named | {"regime": lax.stop_gradient(named["regime"]).astype(np.int32)}


@functools.lru_cache(maxsize=256)
def _default_pace(model: Model) -> float:
    with jax.core.eval_context():
        return guess_step(model, np.array([*model.defaults.values()])[:, None]).item()


@dataclasses.dataclass(frozen=True)
class _Run:
    model: Model
    step: float
    until: float
    max_delay: float

    def __call__(self, params: Array, step: Array) -> Array:
        """`step` is `self.step` again, as an array that can be differentiated by."""
        model, steps = self.model, count_steps(self.model, self.until, self.step)
        per_stage = min(STAGE, 8 * math.ceil(steps / _FEWEST_STAGES / 8))
        until = jnp.full(1, self.until, params.dtype)
        params = jnp.where(fits_ring(model, params, self.max_delay), params, jnp.nan)
        stepper = Stepper(model, nudged(model, params, step), step, jnp.ones(1, np.int32))

        def stage(carry: Any, _: None) -> tuple[Any, Array]:
            run, ring, ended = advance(stepper, carry[0], carry[1], until, per_stage, stretch=8)
            return (run, ring, keep(carry[2], ended)), run.record.windows.roughness[0]

        ring = pure_ring(model, self.step, self.max_delay, params.dtype)
        start = (start_run(stepper), ring, no_cycles(model, 1, params.dtype))
        (run, _, cycles), roughness = lax.scan(stage, start, length=math.ceil(steps / per_stage))
        rules = criteria(params.dtype, single_run=True)
        evidence = (run.record, cycles, long_enough(stepper, run), jnp.ones(1, bool))
        found = judge(model, *lax.stop_gradient(evidence), rules=rules)
        # One wild step can throw a log down so far that it looks like an extinction.
        wild = column(traits(model).logged) & ~(roughness.max(axis=0) <= rules.rough)
        thrown = (found.dying & wild).any(axis=0)
        found = found._replace(regime=jnp.where(thrown, Regime.FAILED, found.regime))
        return measure(model, run.record, cycles, found, step)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _measured(run: _Run, values: list[Array]) -> Array:
    return _values(run, jnp.stack(values)[:, None])[:, 0]


def _measured_with_slopes(run: _Run, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Reverse mode goes through the same Jacobian, so its memory does not grow with the run."""
    moved = {i: x for i, x in enumerate(tangents[0]) if not isinstance(x, SymbolicZero)}
    found, slopes = _slopes(run, tuple(moved), jnp.stack(primals[0])[:, None])
    return found[:, 0], (jnp.stack(list(moved.values()))[:, None] * slopes[..., 0]).sum(axis=0)


_measured.defjvp(_measured_with_slopes, symbolic_zeros=True)


@functools.partial(jax.jit, static_argnums=0)
def _values(run: _Run, params: Array) -> Array:
    return run(params, jnp.full(1, run.step, params.dtype))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _slopes(run: _Run, rows: tuple[int, ...], params: Array) -> tuple[Array, Array]:
    return with_jacobian(run.model, run, params, jnp.full(1, run.step, params.dtype), rows)
