"""A member that runs until it has settled, and is then measured."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model
from ..integration import Resolution, Status, Stepper, choose, resolution_for
from ._criteria import Criteria, criteria
from ._guards import forcing_seen, long_enough, nudged
from ._measure import measure
from ._record import Run, follow
from ._regime import Regime, Verdict, judge
from ._rest import Approach, at_rest, can_foresee, foresee

STAGE = 32  # steps
_VISITS = 10  # of each output's turning points, in a stage
_SPANS = 16  # verdicts, before the span between two doubles


class Job(NamedTuple):
    params: Any
    longest: Any  # step, before it is split
    splits: Any
    until: Any
    least_time: Any  # before which it is not judged, unless it is sure to come to rest
    most_stages: Any
    shortcut: Any  # whether it may end as soon as it is sure of that


class Outcome(NamedTuple):
    probes: Any
    status: Any
    coarse: Any  # this and the next four are the verdict's
    irregular: Any
    error: Any
    mismatch: Any
    jitter: Any
    usual_step: Any  # before it was split; see `Resolution`
    time: Any
    steps: Any  # that were taken
    stages: Any
    peaks: Any


class _State(NamedTuple):
    job: Job
    resolution: Resolution
    run: Run
    verdict: Verdict
    stages: Array
    span: Array  # the stages between two verdicts, which doubles as the run goes on
    approach: Approach
    done: Array


@dataclasses.dataclass(frozen=True)
class Measurement:
    """A `single_run` is judged more leniently, because no finer one will follow."""

    model: Model
    solver: str
    slots: int
    single_run: bool = False

    def start(self, job: Job) -> _State:
        resolution = resolution_for(self.model, job.params, job.longest, job.splits)
        job = job._replace(params=nudged(self.model, job.params, resolution.step))
        stepper = Stepper(self.model, self.solver, job.params, resolution)
        run, zero = Run.new(stepper, *stepper.start(self.slots)), jnp.int32(0)
        return _State(
            job,
            resolution,
            run,
            Verdict.none(run.record),
            zero,
            zero + 1,
            Approach.new(run),
            np.False_,
        )

    def advance(self, state: _State) -> _State:
        job, resolution, run, verdict, stages, span, approach, done = state
        stepper = Stepper(self.model, self.solver, job.params, resolution)
        rules = criteria(job.params.dtype, self.solver, single_run=self.single_run)
        run, stages = follow(stepper, run, STAGE, _VISITS, job.until, ~done), stages + ~done
        last = (run.record.time >= job.until) | (stages >= job.most_stages)
        due = stages & (span - 1) == 0
        ready = (due | last) & long_enough(stepper, run) & (run.record.time >= job.least_time)
        if can_foresee(self.model):
            # Fixed steps are followed exactly, so that their own error is no departure.
            parts = STAGE if self.solver == "fixed" else 8 * STAGE
            approach, bound, rest = foresee(
                stepper.equations, run, approach, span * due, parts, rules
            )
            bound &= job.shortcut & ~done & (run.record.time < job.until)
            windows = at_rest(run.record.windows, bound, rest)
            run, ready = run._replace(record=run.record._replace(windows=windows)), ready | bound
        verdict = choose(done, verdict, assess(stepper, run, ready & ~done, last & ~done, rules))
        span = jnp.where(stages >= _SPANS * span, 2 * span, span)
        done = last | (verdict.regime != Regime.UNSETTLED)
        return _State(job, resolution, run, verdict, stages, span, approach, done)

    def finish(self, state: _State) -> Outcome:
        run, verdict, record = state.run, state.verdict, state.run.record
        return Outcome(
            *(measure(self.model, record, verdict), run.position.status, *verdict[1:6]),
            *(state.resolution.step, record.time, run.steps, state.stages),
            peaks=record.cycles.count.max(),
        )


def assess(stepper: Stepper, run: Run, ready: Array, last: Array, rules: Criteria) -> Verdict:
    """The verdict on a run that is `ready` for one, unless its forcing has more to show."""
    run, equations = lax.stop_gradient(run), stepper.equations
    verdict = judge(equations.model, run.record, ready, last, rules)
    if equations.traits.forced:
        final = verdict.regime < Regime.UNSETTLED
        seen = lax.cond(final, lambda: forcing_seen(stepper, run), lambda: np.True_)
        regime = jnp.where(seen, verdict.regime, jnp.int32(Regime.UNSETTLED))
        verdict = verdict._replace(regime=regime)
    return verdict.failed(run.position.status != Status.SOUND)
