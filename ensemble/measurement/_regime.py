"""Reads a run's record and decides what the member has settled into, if anything."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model, traits
from ..integration import Equations, log_floor, smallest
from ._criteria import Criteria
from ._levels import from_level
from ._peaks import Cycle
from ._record import Record
from ._repeats import Comparison, Match, Repeats
from ._totals import AT_REST, TALLIED, UNKNOWN, clock, total_states


class Regime(enum.IntEnum):
    """What a member does in the long run. docs/probes.md defines each."""

    STEADY = 0
    CYCLE = 1
    IRREGULAR = 2
    EXTINCT = 3
    UNSETTLED = 4
    FAILED = 5
    NOISY = 6

    def __str__(self) -> str:
        return self.name.lower()


WORDS = np.array([str(regime) for regime in Regime])


class Verdict(NamedTuple):
    """From `quiet` on, each field has an entry for each output."""

    regime: Array  # an integer of `Regime`; UNSETTLED means that the run should go on
    coarse: Array  # failed in a way that a finer step may mend
    irregular: Array  # also where the regime is EXTINCT
    error: Array  # the largest of a recent step, relative to the state
    mismatch: Array  # how far the best repeat is from exact
    jitter: Array  # how much settled cycles differ, in level and in time
    tallied: Array  # the cycles over which the totals' rates are taken
    quiet: Array
    growing: Array  # a total that will never settle
    dying: Array
    repeat: Array  # 0 if the output does not repeat
    span: Array  # how many of the last cycles are settled

    @classmethod
    def none(cls, record: Record) -> "Verdict":
        zero, none = jnp.zeros_like(record.time), jnp.zeros_like(record.cycles.peaks)
        regime, no = jnp.int32(Regime.UNSETTLED), jnp.bool(False)
        overall = (regime, no, no, zero, zero, jnp.stack([zero] * 2), jnp.int32(UNKNOWN))
        return cls._make([*overall, none > 0, none > 0, none > 0, none, none])

    def failed(self, where: Array) -> "Verdict":
        return self._replace(regime=jnp.where(where, np.int32(Regime.FAILED), self.regime))


def judge(
    equations: Equations,
    record: Record,
    ready: Array,
    last: Array,
    rules: Criteria,
    forcing_period: Array | None,
) -> Verdict:
    """Judge a member that is `ready` for it. On its `last` stage there is no more waiting."""
    model, kinds, windows = equations.model, equations.traits, record.windows
    states = slice(len(model.states))
    high, low, positive = windows.recent_high, windows.recent_low, kinds.positive
    ready &= record.time > windows.opened[0]
    size = jnp.maximum(jnp.abs(from_level(high, kinds)), jnp.abs(from_level(low, kinds)))
    scale = jnp.where(positive, 1, record.largest)
    dying = _dying(equations, record, rules)

    # The steps' error relative to each output's size, and then to its swing.
    units = jnp.maximum(size, jnp.where(positive, smallest(size.dtype), 1e-3 * scale))
    units = jnp.where(kinds.logged | (units == 0), 1, units)
    error = jnp.where(dying, 0, windows.error[:2].max(axis=0) / units)
    jitter = jnp.append(error[states], jnp.full(len(model.derived), error[states].max()))
    quiet = _quiet(record, positive, scale, jitter * scale, rules) & ~dying
    swinging = ~quiet & ~dying
    relative = error * jnp.maximum(jnp.where(positive, 1, units) / (high - low), 1)
    relative, error = (
        jnp.where(swinging & ~kinds.totals, relative, 0)[states].max(),
        error[states].max(),
    )

    # With two events a year, cycles that are alike in a row are alike throughout.
    uneven = kinds.forced or bool(model.derived) or len(model.seasons) + len(model.pulses) > 2
    comparison = Comparison(record, positive, rules.noise * relative, rules, forcing_period, uneven)
    match = comparison.match(swinging & (ready | last))
    unmatched = swinging & ~match.found & ~kinds.totals
    waited = record.cycles.peaks[states].max() >= jnp.where(last, 24, rules.patience)
    repeats = comparison.repeats(match, ~unmatched[states].any() | waited | last)
    restless = swinging & _restless(match, comparison.newest, record)
    # A cycle that creeps no more than the method's own error could make it, wants a finer step.
    slight = (match.highest - match.lowest)[0] / comparison.unit < rules.slight * relative
    suspect = (unmatched & match.stuck & slight).any() & (slight | ~unmatched)[states].all()

    done, extinct = quiet | dying | (repeats.repeat > 0), (dying & ~kinds.totals)[states].any()
    tallied, growing = jnp.int32(UNKNOWN), jnp.zeros_like(done)
    if kinds.totals.any():
        tallied = _tallied(model, record, repeats, quiet | dying, restless)
        growing = _growing(model, record, tallied) & ~done
        done, swinging = done | growing, swinging & ~growing
    # A derived ratio may grow for ever once a state is gone.
    settled = ready & done[states].all() & (done.all() | extinct)
    irregular = ready & waited & (done | restless)[states].all() & ~done[states].all()
    periodic = settled & _commensurate(repeats.orbit[states], repeats.repeat[states] > 0)

    blown = ((size > rules.huge) & (high > -jnp.inf))[states].any()
    # A cycle whose troughs are too deep for the precision has been cut short by the floor.
    floor = np.where(kinds.logged, log_floor(low.dtype), np.log(smallest(low.dtype)) + 1)
    too_deep = (
        positive
        & (kinds.logged | ~kinds.supplied)
        & ~kinds.empties
        & swinging
        & (low < floor.astype(low.dtype))
        & (low > -1e20)
    )
    blown |= too_deep[states].any() & (settled | irregular)
    rough = error > rules.coarse
    coarse = rough | (suspect & ~last)
    regime = jnp.int32(Regime.UNSETTLED)
    for applies, candidate in (  # the last that applies counts
        (settled | irregular, Regime.IRREGULAR),
        (periodic, Regime.CYCLE),
        (settled & (quiet | growing | dying)[states].all(), Regime.STEADY),
        ((settled | irregular) & extinct, Regime.EXTINCT),
        (coarse | blown, Regime.FAILED),
    ):
        regime = jnp.where(applies, np.int32(candidate), regime)
    return Verdict(
        *(regime, coarse & (~blown | rough), ~periodic & (settled | irregular), error),
        mismatch=jnp.where(swinging, match.mismatch, 0)[states].max(),
        jitter=jnp.where(repeats.repeat > 0, repeats.jitter, 0).max(axis=1),
        tallied=tallied,
        quiet=quiet,
        growing=growing,
        dying=dying,
        repeat=repeats.repeat,
        span=repeats.span,
    )


def _quiet(
    record: Record, positive: np.ndarray, scale: Array, error: Array, rules: Criteria
) -> Array:
    """Still, and no less so than before: a slow escape from an equilibrium starts quietly too."""
    windows = record.windows
    swings = windows.high - windows.low
    recent = windows.recent_high - windows.recent_low
    rounding = 64 * jnp.finfo(scale.dtype).eps * jnp.maximum(scale, jnp.abs(windows.high[0]))
    calming = (swings[1] < 0.9 * swings[2]) | (recent <= rounding + 8 * error)
    # A signed output that comes to rest near 0 must be stiller, to be right relative to itself.
    size = jnp.where(positive, 1, jnp.clip(10 * jnp.abs(windows.high[0]), 1e-4 * scale, scale))
    return (recent <= jnp.maximum(rules.quiet * size, 0.1 * rounding)) & calming


def _dying(equations: Equations, record: Record, rules: Criteria) -> Array:
    """Far down and falling as fast as ever, or gone."""
    kinds, windows = equations.traits, record.windows
    high, opened = windows.high, windows.opened
    drop, earlier = high[1] - high[0], high[2] - high[1]
    speedup = drop * (opened[1] - opened[2]) / (earlier * (opened[0] - opened[1]))
    lasting = (earlier > 0) & (speedup > 0.8) & (speedup < 2) & (windows.low[0] < windows.low[1])
    falling = lasting & (record.largest - high[0] >= rules.fall)
    floor = float(np.log(smallest(high.dtype)))
    # Held at the floor, it would climb back if it could.
    at_floor = (jnp.abs(high[:2] - floor) < 5).all(axis=0) & (high[0] <= high[1] + 1e-3)
    gone = jnp.where(kinds.logged, windows.recent_high < -1e20, at_floor)
    # A supply, however small, ends a decline, unless it comes from something that is dying too.
    sunk = kinds.logged & (windows.recent_high < log_floor(high.dtype))
    dying = (gone | (falling & (sunk | ~kinds.supplied))) & kinds.positive
    if not (kinds.positive & kinds.supplied & ~kinds.totals).any():
        return dying
    doubtful = falling & ~dying & kinds.positive
    return dying | _unsupplied(equations, dying, doubtful, record.time)


def _unsupplied(equations: Equations, dying: Array, doubtful: Array, now: Array) -> Array:
    """Those of the `doubtful` outputs that would get nothing if they and the `dying` were all 0."""
    states = len(equations.logged)

    def drop_supplied(search: tuple[Array, Array]) -> tuple[Array, Array]:
        left, _ = search
        unsupplied = equations.stay_zero((dying | left)[:states], now)
        kept = left & jnp.pad(unsupplied, (0, len(left) - states))
        return kept, kept.any() & (kept != left).any()

    return lax.while_loop(lambda search: search[1], drop_supplied, (doubtful, doubtful.any()))[0]


def _tallied(
    model: Model, record: Record, repeats: Repeats, still: Array, restless: Array
) -> Array:
    """How many of the clock's cycles make a whole orbit."""
    kinds, ticks = traits(model), clock(model)
    own = ~kinds.totals & (np.arange(len(still)) < len(model.states))
    longest = jnp.where(own & (repeats.repeat > 0), repeats.orbit, 0).max()
    cycles = jnp.round(longest / repeats.orbit[ticks] * repeats.repeat[ticks]).astype(np.int32)
    cycles = jnp.where(
        repeats.repeat[ticks] > 0, jnp.maximum(cycles, repeats.repeat[ticks]), TALLIED
    )
    known = (repeats.repeat > 0) | restless
    known = known[ticks] & (cycles <= TALLIED) & (cycles < record.cycles.peaks[ticks])
    at_rest = (still | ~own).all() & (not model.seasonal and not kinds.forced)
    return jnp.where(known, cycles, jnp.where(at_rest, np.int32(AT_REST), np.int32(UNKNOWN)))


def _growing(model: Model, record: Record, tallied: Array) -> Array:
    """Whether a total's swing is all down to its mean rate, and so will widen for ever."""
    kinds, windows, totals = traits(model), record.windows, total_states(model)
    high, low = (from_level(x, kinds)[:, totals] for x in windows[:2])
    swing = high[:2].max(axis=0) - low[:2].min(axis=0)
    gain = jnp.abs(record.tally.rates(tallied)) * (record.time - windows.opened[1])
    speeds = (high - low)[1:3] / -jnp.diff(windows.opened[:3])[:, None]
    widening = (speeds[0] > 0.9 * speeds[1]) & (speeds[1] > 0)
    by_rate = gain > jnp.where(tallied == AT_REST, 0.999, 0.5) * swing
    found = jnp.where(tallied == UNKNOWN, widening, by_rate)
    derived = kinds.totals[len(model.states) :] & found.any()
    return jnp.append(jnp.zeros(len(model.states), bool).at[totals].set(found), derived)


def _restless(match: Match, newest: Cycle, record: Record) -> Array:
    """Still swinging, within bounds that do not drift."""
    bounds = jnp.stack([record.windows.high, record.windows.low], axis=1)
    newer, older, scatter = (
        bounds[1] - bounds[2],
        bounds[2] - bounds[3],
        match.highest - match.lowest,
    )
    one_way = (newer * older > 0) & (jnp.minimum(abs(newer), abs(older)) > 0.005 * scatter)
    pinned = scatter < 1e-6 * (newest.peak - newest.trough)
    far = one_way & (abs(newer + older) > scatter / 2)
    lately = newest.peak_time - newest.since_peak > record.windows.opened[1]
    active = (record.cycles.peaks >= 12) & lately & ~match.nearing
    return active & ~((one_way | pinned).all(axis=0) | far.any(axis=0))


def _commensurate(orbits: Array, cycling: Array) -> Array:
    """Whether every state's orbit fits a whole number of times into the longest."""
    times = jnp.where(cycling, orbits, 0).max() / orbits
    return (~cycling | (jnp.abs(times - jnp.floor(times + 0.5)) < 2e-3 * times)).all()
