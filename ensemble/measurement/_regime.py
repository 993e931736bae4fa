"""Reads a run's record and decides what the member has settled into, if anything."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition._model import Model
from ..definition._traits import traits
from ..integration._equations import log_floor, smallest
from ._criteria import Criteria
from ._levels import column, from_level
from ._peaks import Cycle
from ._record import Record, latest
from ._repeats import DEPTH, find_repeats


class Regime(enum.IntEnum):
    """What a member does in the long run. docs/probes.md defines each."""

    STEADY = 0
    CYCLE = 1
    IRREGULAR = 2
    EXTINCT = 3
    UNSETTLED = 4
    FAILED = 5

    def __str__(self) -> str:
        return self.name.lower()


WORDS = np.array([str(regime) for regime in Regime])


class Verdict(NamedTuple):
    """Arrays have shape (member,) down to `mismatch`, and (output, member) from `quiet` on."""

    regime: Array  # an integer of `Regime`; UNSETTLED means that the run should go on
    coarse: Array  # failed in a way that a finer step may mend
    irregular: Array  # also where the regime is EXTINCT
    roughness: Array
    mismatch: Array  # how far the best repeat is from exact
    jitter: Array  # (2, member): how much settled cycles differ, in level and in time
    quiet: Array
    dying: Array
    repeat: Array  # 0 if the output does not repeat
    span: Array  # how many of the last cycles are settled


def no_verdict(record: Record) -> Verdict:
    """The verdict before any has been reached."""
    real, whole = jnp.zeros_like(record.time), jnp.zeros_like(record.peaks)
    no, regime = real > 0, jnp.full_like(record.stages, Regime.UNSETTLED)
    return Verdict(
        regime, no, no, real, real, jnp.stack([real, real]), whole > 0, whole > 0, whole, whole
    )


def judge(
    model: Model, record: Record, cycles: Array, ready: Array, last: Array, rules: Criteria
) -> Verdict:
    """Judge members that are `ready` for it. On their `last` stage there is no more waiting."""
    kinds, states = traits(model), slice(len(model.states))
    positive = column(kinds.positive)
    windows, recent = record.windows, latest(cycles, record.peaks, DEPTH)
    high, low = windows.recent_high, windows.recent_low
    scale = jnp.where(positive, 1, record.largest)
    dying = _dying(model, record, rules)
    quiet = _quiet(record, positive, scale, rules) & ~dying
    swinging = ~quiet & ~dying

    # Roughness relative to each output's size, and then to its swing.
    size = jnp.maximum(jnp.abs(from_level(high, kinds)), jnp.abs(from_level(low, kinds)))
    units = jnp.maximum(size, jnp.where(positive, smallest(size.dtype), 1e-3 * scale))
    units = jnp.where(column(kinds.logged) | (units == 0), 1, units)
    roughness = jnp.where(dying, 0, windows.roughness[:2].max(axis=0) / units)
    relative = roughness * jnp.maximum(jnp.where(positive, 1, units) / (high - low), 1)
    relative = jnp.where(swinging, relative, 0)[states].max(axis=0)
    roughness = roughness[states].max(axis=0)

    repeats = find_repeats(recent, record, positive, rules.noise * relative, rules)
    repeat = jnp.where(swinging, repeats.repeat, 0)
    restless = swinging & _restless(recent, record)
    # A cycle that creeps no more than the method's own error could make it, wants a finer step.
    unrepeated, slight = swinging & (repeat == 0), repeats.scatter < 3 * relative
    suspect = (unrepeated & repeats.stuck)[states].any(axis=0)
    suspect &= (slight | ~unrepeated)[states].all(axis=0)

    done = quiet | dying | (repeat > 0)
    extinct = dying[states].any(axis=0)
    # A derived ratio may grow for ever once a state is gone.
    done = jnp.concatenate([done[states], done[states.stop :] | extinct])
    waited = record.peaks[states].max(axis=0) >= jnp.where(last, 24, rules.patience)
    settled = ready & done.all(axis=0)
    irregular = ready & waited & (done[states] | restless[states]).all(axis=0)
    irregular &= ~done[states].all(axis=0)
    periodic = settled & _commensurate(repeats.orbit, repeat[states] > 0)

    broken = ~(jnp.isfinite(high) & jnp.isfinite(low) & jnp.isfinite(windows.roughness[0]))
    broken = broken[states].any(axis=0)
    blown = (size[states] > rules.huge).any(axis=0)
    # A cycle whose troughs are too deep for the precision has been cut short by the floor.
    floor = np.where(column(kinds.logged), log_floor(low.dtype), np.log(smallest(low.dtype)) + 1)
    too_deep = positive & ~column(kinds.supplied) & swinging & (low < floor) & (low > -1e20)
    blown |= too_deep[states].any(axis=0) & (settled | irregular)
    rough = ~(roughness <= rules.rough)
    coarse = broken | rough | (suspect & ~last)
    regime = jnp.select(
        [
            coarse | blown,
            (settled | irregular) & extinct,
            settled & quiet[states].all(axis=0),
            periodic,
            settled | irregular,
        ],
        [Regime.FAILED, Regime.EXTINCT, Regime.STEADY, Regime.CYCLE, Regime.IRREGULAR],
        Regime.UNSETTLED,
    ).astype(np.int32)
    mismatch = jnp.where(swinging, repeats.mismatch, 0)[states].max(axis=0)
    coarse &= ~blown | rough
    jitter = jnp.where(repeat > 0, repeats.jitter, 0).max(axis=1)
    irregular = ~periodic & (settled | irregular)
    return Verdict(
        regime, coarse, irregular, roughness, mismatch, jitter, quiet, dying, repeat, repeats.span
    )


def _quiet(record: Record, positive: np.ndarray, scale: Array, rules: Criteria) -> Array:
    """Still, and no less so than before: a slow escape from an equilibrium starts quietly too."""
    windows = record.windows
    swings = windows.high - windows.low
    recent = windows.recent_high - windows.recent_low
    rounding = 64 * jnp.finfo(scale.dtype).eps * jnp.maximum(scale, jnp.abs(windows.high[0]))
    calming = (swings[1] < 0.9 * swings[2]) | (recent <= rounding)
    # A signed output that comes to rest near 0 must be stiller, to be right relative to itself.
    size = jnp.where(positive, 1, jnp.clip(10 * jnp.abs(windows.high[0]), 1e-4 * scale, scale))
    return (recent <= jnp.maximum(rules.quiet * size, 0.1 * rounding)) & calming


def _dying(model: Model, record: Record, rules: Criteria) -> Array:
    """Far down and falling as fast as ever, or gone."""
    kinds, windows = traits(model), record.windows
    high, opened = windows.high, windows.opened
    drop, earlier = high[1] - high[0], high[2] - high[1]
    pace = drop * (opened[1] - opened[2]) / (earlier * (opened[0] - opened[1]))
    lasting = (earlier > 0) & (pace > 0.8) & (pace < 2) & (windows.low[0] < windows.low[1])
    falling = lasting & (record.largest - high[0] >= rules.fall)
    floor = float(np.log(smallest(high.dtype)))
    # Held at the floor, it would climb back if it could.
    at_floor = (jnp.abs(high[:2] - floor) < 5).all(axis=0) & (high[0] <= high[1] + 1e-3)
    gone = jnp.where(column(kinds.logged), windows.recent_high < -1e20, at_floor)
    # A supply, however small, ends a decline, unless it comes from something that is dying too.
    states = len(model.states)
    others = (falling | gone)[:states].sum(axis=0) > 1
    return column(kinds.positive) & (gone | (falling & (others | ~column(kinds.supplied))))


def _restless(recent: Cycle, record: Record) -> Array:
    """Still swinging, within bounds that do not drift."""
    valid = np.arange(DEPTH)[:, None, None] < record.peaks

    def trend(bounds: Array, levels: Array) -> tuple[Array, Array]:
        highest = jnp.where(valid, levels, -jnp.inf).max(axis=0)
        scatter = highest - jnp.where(valid, levels, jnp.inf).min(axis=0)
        newer, older = bounds[1] - bounds[2], bounds[2] - bounds[3]
        one_way = (newer * older > 0) & (jnp.minimum(abs(newer), abs(older)) > 0.005 * scatter)
        pinned = scatter < 1e-6 * (recent.peak[0] - recent.trough[0])
        return one_way | pinned, one_way & (abs(newer + older) > scatter / 2)

    top, top_far = trend(record.windows.high, recent.peak)
    bottom, bottom_far = trend(record.windows.low, recent.trough)
    active = (record.peaks >= 12) & (recent.peak_time[1] > record.windows.opened[1])
    return active & ~((top & bottom) | top_far | bottom_far)


def _commensurate(orbits: Array, cycling: Array) -> Array:
    """Whether every state's orbit fits a whole number of times into the longest."""
    orbits = orbits[: len(cycling)]
    times = jnp.where(cycling, orbits, 0).max(axis=0) / orbits
    return (~cycling | (jnp.abs(times - jnp.floor(times + 0.5)) < 2e-3 * times)).all(axis=0)
