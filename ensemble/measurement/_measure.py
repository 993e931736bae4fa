"""The definition of every probe, from the record of a finished run."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..definition import Model, traits
from ..integration import choose
from ._criteria import PROMISES
from ._levels import from_level
from ._peaks import REMEMBERED, Cycles
from ._record import Record
from ._regime import Regime, Verdict
from ._repeats import cycle_length
from ._totals import total_states

_LAGS = 32  # the most main peaks that a lag is averaged over


def probe_names(model: Model) -> tuple[str, ...]:
    """The names of the model's probes, in the order in which results list them."""
    names = ["regime", "period", "repeat", "amplitude", "rise", "fall"]
    for output in model.outputs:
        names += [f"{output}_{kind}" for kind in ("max", "min", "mean")]
        names += [] if output == model.focus else [f"{output}_lag"]
    return (*names, *(f"{model.states[i]}_rate" for i in total_states(model)))


def measure(model: Model, record: Record, verdict: Verdict) -> Array:
    """The probes, in the order of `probe_names`."""
    kinds, focus, regime = traits(model), model.outputs.index(model.focus), verdict.regime
    cycles, windows, repeating = record.cycles, record.windows, verdict.repeat > 0
    newest = cycles.before(0)

    # An unsettled member is described by its last cycle, an irregular one by all that it remembers.
    settled = (regime != Regime.UNSETTLED) & (regime != Regime.FAILED)
    many = jnp.minimum(cycles.peaks - (cycles.peaks >> 2), REMEMBERED) - 1
    span = jnp.where(repeating, verdict.span, jnp.where(settled, many, 1))
    # Peaks that fade fast slip under the threshold, and the gaps between the rest mean nothing.
    last, before = newest.since_peak, cycles.before(1).since_peak
    current = (record.time - newest.peak_time < 3 * last) & (last < 3 * before)
    current |= settled & (newest.peak_time >= windows.opened[2]) | repeating
    cycling = (cycles.peaks >= 2) & current & ~verdict.quiet & ~verdict.dying & ~verdict.growing
    span = jnp.where(cycling, span, 1)

    total = _sums(cycles, span, jnp.where(repeating, verdict.repeat, span))
    duration = jnp.where(cycling, total.length, 1)
    period, rise = duration / span, total.rise / span
    # Areas run from peak to peak, even where the period had to come from the troughs.
    mean = (total.area - (total.since_peak - duration) * from_level(newest.peak, kinds)) / duration

    rest = (windows.high[0] + windows.low[0]) / 2
    doubt = 10 * (windows.recent_high - windows.recent_low)
    at_zero = ~kinds.positive & (
        jnp.abs(rest) <= doubt + jnp.finfo(rest.dtype).eps * record.largest
    )
    rest -= lax.stop_gradient(jnp.where(at_zero, rest, 0))
    high = jnp.where(cycling, total.high, jnp.where(verdict.quiet, rest, windows.recent_high))
    low = jnp.where(cycling, total.low, jnp.where(verdict.quiet, rest, windows.recent_low))
    largest, least = from_level(high, kinds), from_level(low, kinds)
    mean = jnp.where(cycling, mean, jnp.where(verdict.quiet, largest, jnp.nan))
    largest, least, mean = (jnp.where(verdict.dying, 0, x) for x in (largest, least, mean))
    if kinds.totals.any():
        largest, least, mean = (_only(~verdict.growing, x) for x in (largest, least, mean))

    in_logs = kinds.positive & (kinds.logged | (least > 0))
    ratio = jnp.where(least > 0, largest, 1) / jnp.where(in_logs | (least <= 0), 1, least)
    amplitude = jnp.where(in_logs, high - low, jnp.log(jnp.where(in_logs, 1, ratio))) / math.log(10)
    amplitude = _only((in_logs | (least > 0)) & ~verdict.dying & ~verdict.growing, amplitude)

    # A turning point that is too flat has no time to give.
    allowed = 3 * PROMISES[period.dtype.name].period * period
    peak_placed = cycling & (newest.peak_blur < allowed)
    both_placed = peak_placed & (newest.trough_blur < allowed)
    whole_orbit = jnp.where(repeating, verdict.repeat * period, 0)[: len(model.states)].max()
    repeat = jnp.round(lax.stop_gradient(whole_orbit / period[focus]))
    repeat = jnp.maximum(repeat, verdict.repeat[focus])
    repeats = repeating[focus] & settled & (regime != Regime.IRREGULAR)
    averaged = jnp.where(repeats, repeat.astype(np.int32), jnp.minimum(span[focus], _LAGS))
    lags = _only(peak_placed[focus] & peak_placed, _lags(cycles, focus, period[focus], averaged))

    own = [_only(cycling, period), _only(repeats, repeat + 0 * span), amplitude]
    own += [_only(both_placed, rise), _only(both_placed, period - rise)]
    each = jnp.stack([largest, least, mean, lags], axis=1).ravel()
    values = jnp.concatenate(
        [jnp.stack(own)[:, focus], each[: 4 * focus + 3], each[4 * focus + 4 :]]
    )
    if len(totals := total_states(model)):
        rates = jnp.where(verdict.growing[totals], record.tally.rates(verdict.tallied), 0)
        values = jnp.append(values, _only(settled, rates))
    values = _only((regime != Regime.FAILED) & jnp.isfinite(values), values)
    return jnp.append(regime.astype(period.dtype), values)


def _only(applies: Any, value: Array) -> Array:
    return jnp.where(applies, value, jnp.nan)


class _Sums(NamedTuple):
    length: Array
    since_peak: Array
    rise: Array
    area: Array
    high: Array
    low: Array


def _sums(cycles: Cycles, span: Array, orbit: Array) -> _Sums:
    """Sums over the last `span` cycles, and the extremes of the last `orbit`."""
    newest = cycles.before(0)

    def add(age: Array, total: _Sums) -> _Sums:
        cycle = cycles.before(age)
        terms = (cycle_length(cycle, newest), cycle.since_peak, cycle.rise, cycle.area)
        sums = (x + jnp.where(age < span, term, 0) for x, term in zip(total, terms, strict=False))
        extremes = (jnp.maximum(total.high, cycle.peak), jnp.minimum(total.low, cycle.trough))
        return _Sums(*sums, *choose(age < orbit, extremes, total[-2:]))

    zero = jnp.zeros_like(newest.peak)
    none = _Sums(zero, zero, zero, zero, zero - jnp.inf, zero + jnp.inf)
    return lax.fori_loop(np.int32(0), span.max(), add, none)


def _lags(cycles: Cycles, focus: int, period: Array, number: Array) -> Array:
    """The mean time from `number` of the focus's latest peaks to each output's next."""
    oldest = jnp.minimum(cycles.peaks, REMEMBERED) - 1
    # Peaks that coincide must not flip to a whole period apart by rounding.
    slack = -1e-4 * period

    def add(carry: Any) -> Any:
        """`answer` is the age of each output's first peak after the focus's at `age`."""
        age, answer, total, used = carry
        own = cycles.before(age).peak_time[focus]

        def earlier(answer: Array) -> Array:
            return (answer < oldest) & (cycles.before(answer + 1).peak_time - own >= slack)

        answer = lax.while_loop(lambda x: earlier(x).any(), lambda x: x + earlier(x), answer)
        lag = cycles.before(answer).peak_time - own
        # The newest peaks may not have been answered yet, and the oldest answers are forgotten.
        known = (answer >= 0) & ((answer < oldest) | (cycles.peaks <= REMEMBERED)) & (used < number)
        return age + 1, answer, total + jnp.where(known, jnp.maximum(lag, 0), 0), used + known

    def wanted(carry: Any) -> Array:
        lacking = (carry[3] < number) & (cycles.peaks > 0)
        return (carry[0] < jnp.minimum(cycles.peaks[focus], _LAGS)) & lacking.any()

    none = jnp.zeros_like(cycles.peaks)
    first = (jnp.int32(0), none - 1, jnp.zeros(len(none), period.dtype), none)
    *_, total, used = lax.while_loop(wanted, add, first)
    return _only(used > 0, total / jnp.maximum(used, 1))
