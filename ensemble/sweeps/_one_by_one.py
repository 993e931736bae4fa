"""Measures members with an adaptive solver, where `Ladder` measures them with fixed steps."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition._model import Model
from ..integration._adaptive import AdaptiveStepper
from ..integration._pace import first_step
from ..measurement._criteria import criteria
from ..measurement._guards import long_enough, nudged
from ..measurement._measure import measure
from ..measurement._record import STAGE, advance, keep, no_cycles, start_run
from ..measurement._regime import Regime, judge
from ._ladder import Results, Settings, Source

_TOLERANCE = 1e-8


class OneByOne:
    """One thread's members."""

    def __init__(
        self, model: Model, settings: Settings, report: Callable[[Results], None], _devices: Any
    ) -> None:
        self._model, self._settings, self._report = model, settings, report

    def run(self, source: Source) -> None:
        with jax.enable_x64(True):
            while len((taken := source(1))[0]):
                self._measure(*taken)

    def _measure(self, member: np.ndarray, params: np.ndarray) -> None:
        settings = self._settings
        start, stage = _kernels(self._model, settings.solver)
        until = np.full(1, settings.until or np.inf)
        begun, carry = start(params, until)
        while True:
            carry, probes = stage(*begun, carry, until, settings.max_steps)
            probes, record = np.asarray(probes), carry[0].record
            time, steps = np.asarray(record.time), np.asarray(record.stages, np.int64) * STAGE
            results = Results(
                member,
                probes,
                time / steps,
                time,
                steps,
                np.asarray(record.peaks).max(axis=0),
                np.nan * time,
            )
            if probes[0] != Regime.UNSETTLED or time >= until or steps >= settings.max_steps:
                return self._report(results)
            self._report(Results(*(x[..., :0] for x in results)))  # a chance to be interrupted


@functools.lru_cache(maxsize=64)
def _kernels(model: Model, solver: str) -> tuple[Any, Any]:
    def stepper_for(params: Array, step: Array) -> AdaptiveStepper:
        return AdaptiveStepper(model, params, step, jnp.asarray(_TOLERANCE), solver)

    def start(params: Array, until: Array) -> Any:
        step = first_step(model, params)
        begun = (nudged(model, params, step), jnp.minimum(step, until / (8 * STAGE)))
        stepper = stepper_for(*begun)
        return begun, (start_run(stepper), stepper.empty_ring(), no_cycles(model, 1, params.dtype))

    def stage(params: Array, step: Array, carry: Any, until: Array, max_steps: Array) -> Any:
        stepper = stepper_for(params, step)
        run, ring, ended = advance(stepper, carry[0], carry[1], until)
        cycles, record = keep(carry[2], ended), run.record
        last = (record.time >= until) | (record.stages * STAGE >= max_steps)
        found = judge(model, record, cycles, long_enough(stepper, run), last, criteria(np.float64))
        probes = measure(model, record, cycles, found, record.time / (record.stages * STAGE))
        return (run, ring, cycles), probes

    return jax.jit(start), jax.jit(stage, donate_argnums=2)
