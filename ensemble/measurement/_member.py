"""A member that runs until it has settled, and is then measured."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..definition import Model, Schedule
from ..integration import Ending, Resolution, Status, Stepper, choose, resolution_for
from ._criteria import Criteria, criteria
from ._drift import Drift, skip
from ._guards import forcing_period, long_enough, nudged, trend_is_over
from ._maxima import Maxima, heights
from ._measure import measure, probe_names
from ._record import Run
from ._regime import Regime, Verdict, judge
from ._rest import Approach, at_rest, can_foresee, foresee
from ._stage import STAGE, follow
from ._totals import clock

_VISITS = 10  # of each output's turning points, in a stage
_CORNER_VISITS = 3  # more where corners are searched too, or many stages would end early
_SPANS = 16  # verdicts, before the span between two doubles
_SLOW = 24  # stages, after which a drift is worth skipping along


class Job(NamedTuple):
    params: Any
    longest: Any  # step, before it is split
    splits: Any
    until: Any
    least_time: Any  # before which it is not judged, unless it is sure to come to rest
    most_stages: Any
    shortcut: Any  # whether it may end as soon as it is sure of that
    schedule: Schedule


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
    skipped: Any  # time, along a slow drift
    steps: Any  # that were taken
    stages: Any
    peaks: Any
    ending: Ending
    maxima: Any  # None unless they are asked for


class _State(NamedTuple):
    job: Job
    resolution: Resolution
    run: Run
    verdict: Verdict
    stages: Array
    span: Array  # the stages between two verdicts, which doubles as the run goes on
    approach: Approach
    drift: Drift
    done: Array


@dataclasses.dataclass(frozen=True)
class Measurement:
    """A `single_run` serves gradients. It is judged more leniently, as no finer one will follow."""

    model: Model
    solver: str
    slots: int
    single_run: bool = False
    peaks: bool = False

    def start(self, job: Job) -> _State:
        resolution = resolution_for(self.model, self.solver, job.params, job.longest, job.splits)
        job = job._replace(params=nudged(self.model, job.params, resolution.step))
        stepper = Stepper(self.model, self.solver, job.params, resolution)
        run, zero = Run.new(stepper, *stepper.start(self.slots)), jnp.int32(0)
        run = run._replace(maxima=Maxima.none(run.record.time) if self.peaks else None)
        shortcuts = (Approach.new(run), Drift.none(run.record.time))
        verdict = Verdict.none(run.record)
        return _State(job, resolution, run, verdict, zero, zero + 1, *shortcuts, jnp.bool(False))

    def advance(self, state: _State) -> _State:
        job, done = state.job, state.done
        stepper = Stepper(
            self.model, self.solver, job.params, state.resolution, in_phase=self.single_run
        )
        rules = criteria(job.params.dtype, self.solver, single_run=self.single_run)
        visits = _VISITS + _CORNER_VISITS if stepper.equations.has_corners else _VISITS
        visits = STAGE + 1 if self.model.discrete else visits
        run = follow(stepper, state.run, STAGE, visits, job.until, ~done)
        stages = state.stages + ~done
        due = (stages & (state.span - 1) == 0) & ~done
        last = (run.record.time >= job.until) | (stages >= job.most_stages)
        ready = (due | last) & long_enough(stepper, run, job.schedule)
        ready &= run.record.time >= job.least_time
        state, skipping = state._replace(run=run, stages=stages), jnp.bool(False)
        if can_foresee(self.model):
            state, bound = self._shortcuts(stepper, state, due & ~last & job.shortcut, rules)
            ready = (ready & ~state.drift.hides_repeats(run)) | bound
            skipping = state.drift.is_recent(run)

        all_seen = job.least_time >= job.until
        verdict = assess(
            stepper, state.run, ready & ~done, last & ~done, rules, job.schedule, all_seen
        )
        # Skips would pass for scatter.
        premature = skipping & (verdict.irregular | verdict.coarse) & ~verdict.dying.any()
        verdict = choose(premature, Verdict.none(run.record), verdict)
        misled, broken = state.drift.misled, run.position.status != Status.SOUND
        verdict = verdict._replace(coarse=verdict.coarse | misled).failed(misled | broken)
        verdict = choose(done, state.verdict, verdict)
        longer = due & (stages >= _SPANS * state.span) & ~skipping
        done = last | (verdict.regime != Regime.UNSETTLED)
        return state._replace(
            verdict=verdict, span=jnp.where(longer, 2 * state.span, state.span), done=done
        )

    def _shortcuts(
        self, stepper: Stepper, state: _State, due: Array, rules: Criteria
    ) -> tuple[_State, Array]:
        """For a small ODE near an equilibrium. Also returns whether it is bound for rest there."""
        equations, run, drift = stepper.equations, state.run, state.drift
        # Fixed steps are followed exactly, so that their own error is no departure.
        parts = STAGE if self.solver == "fixed" else 8 * STAGE
        approach, rest = foresee(equations, run, state.approach, state.span * due, parts, rules)
        run = run._replace(record=run.record._replace(windows=at_rest(run.record.windows, rest)))
        # Derivatives cannot be skipped along, and a given duration is run in full.
        if self.solver == "auto" and not self.single_run:
            slow = rest.found & ~rest.bound & (state.stages >= _SLOW) & jnp.isinf(state.job.until)
            run, drift = skip(equations, run, drift, rest, slow)
            linear = approach.linear + (approach.linear > 0) * (drift.skipped - state.drift.skipped)
            approach = choose(slow, Approach(run.position.point.u, approach.time, linear), approach)
        return state._replace(run=run, approach=approach, drift=drift), rest.bound

    def finish(self, state: _State) -> Outcome:
        run, verdict, record = state.run, state.verdict, state.run.record
        stepper = Stepper(self.model, self.solver, state.job.params, state.resolution)
        probes = measure(self.model, record, verdict)
        wanted = map(probe_names(self.model).index, ("period", "repeat", f"{self.model.focus}_max"))
        return Outcome(
            *(probes, run.position.status, *verdict[1:6]),
            *(state.resolution.step, record.time, state.drift.skipped, run.steps, state.stages),
            peaks=record.cycles.peaks[clock(self.model)],
            ending=stepper.ending(run.position),
            maxima=run.maxima and heights(self.model, run.maxima, *(probes[i] for i in wanted)),
        )


def assess(
    stepper: Stepper,
    run: Run,
    ready: Array,
    last: Array,
    rules: Criteria,
    schedule: Schedule,
    all_seen: Any,
) -> Verdict:
    """The verdict on a run that is `ready` for one, unless its forcing has more to show.

    At the end of a table it has been `all_seen`.
    """
    run, equations = lax.stop_gradient(run), stepper.equations
    verdict = judge(equations, run.record, ready, last, rules, forcing_period(equations, schedule))
    if equations.traits.forced:
        final = (verdict.regime < Regime.UNSETTLED) & ~jnp.asarray(all_seen)
        seen = lax.cond(final, lambda: trend_is_over(stepper, run), lambda: jnp.bool(True))
        regime = jnp.where(seen, verdict.regime, jnp.int32(Regime.UNSETTLED))
        verdict = verdict._replace(regime=regime)
    return verdict
