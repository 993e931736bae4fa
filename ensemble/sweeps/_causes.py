"""Why a run failed or did not settle, told from where it ended, and what to do about it."""

import dataclasses
import enum
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..backends import rows
from ..definition import Model, table_ends, table_remedy, traits
from ..integration import SLOTS, Ending, Equations, Status
from ..measurement import Job, Outcome, Regime, criteria
from ._settings import MAX_STEPS, Settings

_STIFF_STEPS = 2**14  # to a main peak, from which the implicit solver pays
_BATCH = 16  # members whose Jacobians are worked out at a time


class Fault(enum.Enum):
    """Each has its remedy."""

    NEGATIVE = (
        "Its losses outrun what there is: make them fade as it does. If it may be negative, leave "
        "it out of `positive`."
    )
    BLOW_UP = "Nothing in the equations holds it back at these parameters."
    UNBOUNDED = (
        "Nothing holds it back at these parameters. A running total must have a name of its own, "
        "which no equation reads; and a clock is `t`."
    )
    UNDEFINED = (
        "Look for a division by 0; the root, power or logarithm of a negative number; or a "
        "while_loop that does not end within a million turns."
    )
    NEGATIVE_DELAY = "Keep it at 0 or more, as with jnp.maximum."
    LONG_DELAY = "Shorten the delay. If it is the steps that are short, use solver='implicit'."
    DEEP_TROUGH = "Such a population is lost. With a little immigration, it has a cycle to measure."
    SENSITIVE = "It may be chaotic for a while, or on the edge between two outcomes."
    STIFF = "Use solver='implicit' (--solver implicit)."
    CHATTER = (
        "Write each switch on a state as a plain comparison outside lax.cond and loops, with up to "
        "32 in all, or smooth it."
    )
    SHORT_STEPS = "Its fastest rates need very short steps. End the run sooner, or slow them."
    TABLE = ""  # see `remedy`
    EVENT = "Allow more steps with `max_steps`, or start the model's clock nearer to that time."
    UNTIL = "Give a later `until`, or none."
    STEPS = (
        "Near a bifurcation a run is slow to settle: allow more with `max_steps` or a late "
        "`until`. A state that grows for ever never settles."
    )


@dataclasses.dataclass(frozen=True)
class Cause:
    fault: Fault
    text: str

    def remedy(self, model: Model) -> str:
        return table_remedy(model) if self.fault is Fault.TABLE else self.fault.value


def may_have_broken_a_trait(model: Model, causes: np.ndarray) -> np.ndarray:
    """For each `Cause` or None, whether the member is to run again `as_written`."""
    faults = (Fault.NEGATIVE, Fault.UNDEFINED, Fault.CHATTER, Fault.SENSITIVE)
    suspect = np.zeros(len(causes), bool)
    if traits(model).provisional:
        for i in np.flatnonzero(causes.astype(bool)):
            suspect[i] = causes[i].fault in faults
    return suspect


def causes_of(model: Model, settings: Settings, jobs: Job, last: Outcome) -> list[Cause]:
    """For members that failed or are unsettled."""
    ends, causes = table_ends(model, jobs.params), []
    for i, end in enumerate(ends.astype(jobs.until.dtype)):
        ending = rows(last.ending, i)
        if last.status[i] != Status.SOUND:
            causes.append(broken(model, jobs.params[i], last.status[i], ending))
        elif last.probes[i, 0] == Regime.FAILED and last.coarse[i]:
            causes.append(Cause(Fault.SENSITIVE, "even the finest runs do not agree"))
        elif last.probes[i, 0] == Regime.FAILED:
            causes.append(_out_of_range(model, ending))
        elif last.time[i] >= end:
            causes.append(
                Cause(Fault.TABLE, f"it is still changing at time {end:g}, where a table ends")
            )
        elif last.time[i] >= jobs.until[i]:
            causes.append(Cause(Fault.UNTIL, f"it is still changing at time {last.time[i]:g}"))
        elif 2 * jobs.schedule.last_change[i] > last.time[i]:
            when = f"time {jobs.schedule.last_change[i]:.6g}"
            causes.append(Cause(Fault.EVENT, f"its equations still change at {when}"))
        else:
            causes.append(out_of_steps(model, ending, last.usual_step[i]))
    # Where the caller has cut the steps short, running out of them shows nothing.
    if settings.solver != "implicit" and settings.max_steps >= MAX_STEPS and not model.discrete:
        faults = (Fault.STEPS, Fault.EVENT, Fault.CHATTER, Fault.SENSITIVE, Fault.LONG_DELAY)
        suspect = np.array([cause.fault in faults for cause in causes])
        each = last.steps / np.maximum(last.peaks, 0.5)
        # Peaks a few steps apart are the jitter of an explicit method at its limit.
        suspect = np.flatnonzero(suspect & ((each > _STIFF_STEPS) | (each < 6)))
        # Fixed steps are chosen well inside that limit.
        endings = (
            last.ending._replace(step=4 * last.usual_step)
            if settings.solver == "fixed"
            else last.ending
        )
        for i in suspect[are_stiff(model, *rows((jobs.params, endings), suspect))]:
            causes[i] = Cause(Fault.STIFF, f"it is too stiff for the solver {settings.solver}")
    return causes


def broken(model: Model, params: np.ndarray, status: int, ending: Ending) -> Cause:
    """For one member whose `status` is not sound."""
    when = f"at time {float(ending.time):.6g}"
    if status == Status.OVERFLOWED:
        return Cause(Fault.LONG_DELAY, f"a delay spans over {SLOTS[-1]:,} steps {when}")
    if status == Status.NEGATIVE_DELAY:
        delay = model.delays[_local(model, *rows((params, ending), None))[1][0].argmin()]
        words = "is not a whole number of 0 or more" if model.discrete else "goes below 0"
        return Cause(Fault.NEGATIVE_DELAY, f"the delay {delay} {words} {when}")
    kinds, u, slope = traits(model), ending.u.astype(float), ending.slope.astype(float)
    logged, positive = kinds.logged[: len(u)], kinds.positive[: len(u)]
    soon = max(2 * float(ending.step), 1e3 * np.finfo(ending.u.dtype).eps ** 0.75 * ending.time)
    with np.errstate(all="ignore"):
        size, change = np.where(logged, np.exp(u), np.abs(u)), slope * soon / np.where(logged, 1, u)
        soaring = (size > criteria(ending.u.dtype, "auto").huge) | ((change > 0.1) & (size > 1))
        falling = positive & np.where(logged, change < -0.1, (u + slope * soon < 0) & (slope < 0))
        if model.discrete:  # `slope` is the change that it could not make
            soaring, falling = np.isinf(slope) | (size > 1e100), positive & (u + slope < 0)
    for found, weights, fault, words in (
        (positive & np.isnan(u) & (ending.time > 0), 1, Fault.NEGATIVE, "{} goes below 0"),
        (soaring, size, Fault.BLOW_UP, "{} blows up"),
        (~np.isfinite(slope), 1, Fault.UNDEFINED, "the rate of {} is not a number"),
        (falling, np.abs(slope), Fault.NEGATIVE, "{} goes below 0"),
        (positive & ~logged & (u < 0), -u, Fault.NEGATIVE, "{} goes below 0"),
    ):
        if found.any():
            state = model.states[np.where(found, weights, -1).argmax()]
            return Cause(fault, f"{words.format(state)} {when}")
    return Cause(Fault.UNDEFINED, f"the rates cease to be finite {when}")


def _out_of_range(model: Model, ending: Ending) -> Cause:
    """For one member whose run was sound, but went beyond the numbers that can be measured."""
    logged, huge = traits(model).logged[: len(ending.u)], criteria(ending.u.dtype, "auto").huge
    with np.errstate(all="ignore"):
        size = np.where(logged, np.exp(ending.u.astype(float)), np.abs(ending.u))
    if size.max() > huge**0.5:
        state = model.states[size.argmax()]
        return Cause(Fault.UNBOUNDED, f"{state} grows without bound")
    return Cause(Fault.DEEP_TROUGH, f"a trough is too deep for {ending.u.dtype.name}")


def out_of_steps(model: Model, ending: Ending, usual_step: float) -> Cause:
    """For one member that is not stiff."""
    when = f"at time {float(ending.time):.6g}"
    if not (traits(model).smooth or model.discrete) and ending.step < 1e-4 * usual_step:
        return Cause(Fault.CHATTER, f"the steps are stuck at a switch {when}")
    return Cause(Fault.STEPS, f"it is still changing {when}, where the steps run out")


def are_stiff(model: Model, params: np.ndarray, endings: Ending) -> np.ndarray:
    """For each member, whether a fast decay, and not accuracy, was what kept its steps short."""
    if not len(params) or model.discrete:
        return np.zeros(len(params), bool)
    jacobians = np.nan_to_num(_local(model, params, endings)[0], posinf=0, neginf=0)
    return -np.linalg.eigvals(jacobians).real.min(axis=1) * endings.step > 1


def _local(model: Model, params: np.ndarray, endings: Ending) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobians and the delays where the members ended."""
    parts = []
    with jax.enable_x64(True):
        for first in range(0, len(params), _BATCH):
            which = np.minimum(first + np.arange(_BATCH), len(params) - 1)
            given = jax.tree.map(lambda x: x.astype(float), rows((params, endings), which))
            parts.append(_linearised(model, *given))
    jacobians, delays = (np.concatenate(x)[: len(params)] for x in zip(*parts, strict=True))
    return jacobians, delays


@functools.partial(jax.jit, static_argnums=0)
def _linearised(model: Model, params: Any, endings: Ending) -> Any:
    def one(params: Any, end: Ending) -> Any:
        equations = Equations(model, params)
        past = jnp.tile(equations.natural(end.u), (len(model.delays), 1))
        jacobian = jax.jacfwd(lambda u: equations.slope(end.time, u, past, end.conditions)[0])
        return jacobian(end.u), equations.delays_at(end.time, end.u, end.conditions)

    return jax.vmap(one)(params, endings)
