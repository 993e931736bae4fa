"""Whether each output's last cycles repeat, and after how many main peaks."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._criteria import Criteria
from ._peaks import PROMINENCE, Cycle
from ._record import Record

MAX_REPEAT = 16
_NONE = np.int32(MAX_REPEAT + 1)


class Match(NamedTuple):
    """The search for a lag at which the cycles have settled. Arrays run over the outputs."""

    lag: Array  # the shortest, if there is one
    mismatch: Array  # how far the best is from exact
    nearing: Array  # close to a repeat at some lag, and getting closer
    stuck: Array  # not getting any closer at the longest
    highest: Array  # (peak or trough, output): the bounds of the cycles that were looked at
    lowest: Array
    duration: Array | None  # of the cycles in the longest lag tried, if events are `uneven`

    @property
    def found(self) -> Array:
        return self.lag < _NONE


class Repeats(NamedTuple):
    repeat: Array  # 0 if the output does not repeat
    span: Array  # how many of the last cycles are settled
    orbit: Array  # the time that `repeat` cycles take
    jitter: Array  # (2, output): how much the settled cycles differ, in level and in time


class Comparison:
    """The newest cycle beside those before it.

    Steps fall at other phases in each cycle, so even settled cycles differ by some `noise`. Where
    the forcing's events may be `uneven`ly spaced, a few cycles in a row may be alike by chance, so
    the comparison spans the `forcing_period`.
    """

    def __init__(
        self,
        record: Record,
        positive: np.ndarray,
        noise: Array,
        rules: Criteria,
        forcing_period: Array | None,
        uneven: bool,
    ) -> None:
        self._forcing_period, self._uneven = forcing_period, uneven and forcing_period is not None
        self._record, self._cycles, self._rules = record, record.cycles, rules
        self.newest = newest = record.cycles.before(0)
        height = jnp.where(newest.peak > newest.trough, newest.peak - newest.trough, 1)
        self.unit = jnp.where(positive, jnp.minimum(height, jnp.maximum(1, height / 20)), height)
        length = cycle_length(newest, newest)
        self._length = length = jnp.where(length > 0, length, 1)
        self._per_unit = jnp.stack([1 / self.unit, 1 / self.unit, 3 / length])
        blur = jnp.where(by_troughs(newest), newest.trough_blur, newest.peak_blur)
        self._noise = noise + rules.noise * jnp.minimum(blur / length, 1e-3)

    def match(self, wanted: Array) -> Match:
        """Compare the newest cycle with the one a lag before, and that with one a lag before it."""
        rules, count = self._rules, self._cycles.peaks

        def searching(lag: Array, match: Match) -> Array:
            return wanted & ~match.found & (count >= 2 * lag + 2) & (lag <= MAX_REPEAT)

        def try_lag(carry: tuple[Array, Match]) -> tuple[Array, Match]:
            lag, match = carry
            before, long_before = self._cycles.before(lag), self._cycles.before(2 * lag)
            new, old = self._change(self.newest, before), self._change(before, long_before)
            newer, older = jnp.abs(new).max(axis=0), jnp.abs(old).max(axis=0)
            creep = rules.creep * lag.astype(new.dtype)
            even = jnp.abs(new - old) < jnp.abs(old) / 2
            faster = (new * old > old * old) & (jnp.abs(new) > self._noise)
            drifting = ((even | faster) & (jnp.abs(new) > creep)).any(axis=0)
            # A change that halves over the lag leaves less than itself to come.
            closing = (newer <= rules.settled) & (newer <= older / 2)
            # Noise can hide a slow approach, but not from a lag that is a fair share of the run.
            long_lag = (5 * lag >= count) | (lag == MAX_REPEAT)
            within_noise = (newer <= rules.settled + self._noise) & ~drifting & long_lag
            most, known = jnp.maximum(newer, older), searching(lag, match)
            levels = jnp.stack([jnp.stack(x[:2]) for x in (before, long_before)])
            settled, duration = closing | (most <= creep) | within_noise, match.duration
            if duration is not None and self._forcing_period is not None:
                duration += jnp.where(known, cycle_length(before, self.newest), 0)
                settled &= (duration > 0.99 * self._forcing_period) | (lag == MAX_REPEAT)
            return lag + 1, Match(
                jnp.where(known & settled, lag, match.lag),
                jnp.where(known, jnp.minimum(match.mismatch, most), match.mismatch),
                match.nearing | (known & (most < 1e-2) & (newer < 0.99 * older)),
                known & (lag == MAX_REPEAT) & (newer >= 0.99 * older),
                jnp.where(known, jnp.maximum(match.highest, levels.max(axis=0)), match.highest),
                jnp.where(known, jnp.minimum(match.lowest, levels.min(axis=0)), match.lowest),
                duration,
            )

        levels = jnp.stack(self.newest[:2])
        none = Match(
            0 * count + _NONE,
            jnp.full_like(self.unit, jnp.inf),
            count < 0,
            count < 0,
            levels,
            levels,
            jnp.zeros_like(self.unit) if self._uneven else None,
        )
        return lax.while_loop(lambda x: searching(*x).any(), try_lag, (jnp.int32(1), none))[1]

    def repeats(self, match: Match, wanted: Array) -> Repeats:
        """The shortest repeat within each settled lag, where that is `wanted`."""
        rules, count, found = self._rules, self._cycles.peaks, match.found & wanted
        forcing_period = self._forcing_period

        def known(lag: Array) -> Array:
            return found & (count >= lag + 2) & (lag <= MAX_REPEAT)

        def try_lag(carry: Any) -> Any:
            lag, (repeat, span, orbit, jitter), bounds, disturbed = carry
            cycle, before = self._cycles.before(lag - 1), self._cycles.before(lag)
            change = jnp.abs(self._change(self.newest, before))
            same = _divides(lag, match.lag) & (change.max(axis=0) <= rules.same + 4 * self._noise)
            if self._uneven:
                same &= self._fits_the_forcing(
                    orbit + cycle_length(cycle, self.newest), match, same
                )
            repeat = jnp.where(same, jnp.minimum(repeat, lag), repeat)
            whole = known(lag) & _divides(repeat, lag)
            # Cycles from before a disturbance may be alike too, but are no part of the settled run.
            disturbed |= whole & (change.max(axis=0) > rules.same + 4 * self._noise)
            alike = whole & ~disturbed & (change.max(axis=0) <= rules.settled + self._noise)
            compared = whole & (2 * lag <= jnp.maximum(2 * repeat, match.lag))
            differences = jnp.stack([change[:2].max(axis=0), change[2] * (self._length / 3)])
            shallowest = cycle.trough - jnp.minimum(cycle.peak, before.peak)
            own = jnp.stack([cycle.peak, -cycle.trough, shallowest, cycle.ripple])
            repeats = Repeats(
                repeat,
                jnp.where(alike, jnp.maximum(span, lag), span),
                orbit + jnp.where(lag <= repeat, cycle_length(cycle, self.newest), 0),
                jnp.where(compared, jnp.maximum(jitter, differences), jitter),
            )
            bounds = jnp.where(lag <= repeat, jnp.maximum(bounds, own), bounds)
            return lag + 1, repeats, bounds, disturbed

        zero = jnp.zeros_like(self.unit)
        first = Repeats(match.lag, match.lag, zero, jnp.stack([zero] * 2))
        _, repeats, (peak, depth, shallowest, ripple), _ = lax.while_loop(
            lambda x: known(x[0]).any(),
            try_lag,
            (jnp.int32(1), first, jnp.stack([zero - jnp.inf] * 4), count < 0),
        )
        # The search's threshold came from a swing that may have held a transient. Check it.
        threshold = PROMINENCE * (peak + depth)
        main = (ripple <= threshold) & (-shallowest >= 0.999 * threshold)
        current = self._record.time - self.newest.peak_time <= 2 * repeats.orbit
        if forcing_period is not None:
            # Cycles may repeat exactly between two rare events, which only the windows have seen.
            windows, slack = self._record.windows, (rules.same + 4 * self._noise) * self.unit
            undisturbed = (windows.recent_high <= peak + slack) & (
                windows.recent_low >= -depth - slack
            )
            current &= undisturbed | (repeats.orbit > 0.99 * forcing_period)
        return repeats._replace(repeat=jnp.where(found & main & current, repeats.repeat, 0))

    def _fits_the_forcing(self, orbit: Array, match: Match, wanted: Array) -> Array:
        """An orbit that is locked to the forcing must fit a whole number of times into it."""
        period, duration = jnp.asarray(self._forcing_period), jnp.asarray(match.duration)
        is_long = orbit > 0.99 * period

        def fits() -> Array:
            return is_long | _is_whole(period / orbit) | ~_is_whole(duration / period)

        return lax.cond((wanted & ~is_long).any(), fits, lambda: is_long)

    def _change(self, cycle: Cycle, before: Cycle) -> Array:
        """In the peak, the trough and the length, each in its own unit."""
        new, old = (jnp.stack([*x[:2], cycle_length(x, self.newest)]) for x in (cycle, before))
        return (new - old) * self._per_unit


def by_troughs(newest: Cycle) -> Array:
    """Whether cycles are timed by their troughs, because their peaks are too flat to place."""
    return newest.peak_blur > jnp.maximum(newest.trough_blur, 1e-5 * newest.since_peak)


def cycle_length(cycle: Cycle, newest: Cycle) -> Array:
    return jnp.where(by_troughs(newest), cycle.since_trough, cycle.since_peak)


def _is_whole(ratio: Array) -> Array:
    return jnp.abs(ratio - jnp.floor(ratio + 0.5)) < 1e-3 * ratio


def _divides(part: Array, whole: Array) -> Array:
    # In floats, because integer division does not vectorise.
    part, whole = (jnp.asarray(x, np.float32) for x in (part, whole))
    return jnp.floor(whole / part + 1e-3) * part == whole
