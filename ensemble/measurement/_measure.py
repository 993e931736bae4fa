"""The definition of every probe, from the record of a finished run."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import once
from ..definition._model import Model
from ..definition._traits import traits
from ._criteria import PROMISES
from ._levels import column, from_level
from ._peaks import Cycle
from ._record import KEPT, Record, latest
from ._regime import Regime, Verdict
from ._repeats import blur, cycle_times

_LAGS = 32  # the most main peaks that a lag is averaged over


def probe_names(model: Model) -> tuple[str, ...]:
    """The names of the model's probes, in the order in which results list them."""
    names = ["regime", "period", "repeat", "amplitude", "rise", "fall"]
    for output in model.outputs:
        names += [f"{output}_{kind}" for kind in ("max", "min", "mean")]
        names += [] if output == model.focus else [f"{output}_lag"]
    return tuple(names)


def measure(model: Model, record: Record, cycles: Array, verdict: Verdict, step: Array) -> Array:
    """The probes, in the order of `probe_names`: (probe, member)."""
    kinds, focus = traits(model), model.outputs.index(model.focus)
    recent, regime = latest(cycles, record.peaks, KEPT), verdict.regime
    age = np.arange(KEPT, dtype=np.int32)[:, None, None]

    # An unsettled member is described by its last cycle, an irregular one by all that are kept.
    settled = (regime != Regime.UNSETTLED) & (regime != Regime.FAILED)
    kept = jnp.minimum(record.peaks - record.peaks // 4, KEPT) - 1
    span = jnp.where(verdict.repeat > 0, verdict.span, jnp.where(settled, kept, 1))
    # Peaks that fade fast slip under the threshold, and the gaps between the rest mean nothing.
    last, before = recent.peak_time[:2] - recent.peak_time[1:3]
    current = (record.time - recent.peak_time[0] < 3 * last) & (last < 3 * before)
    current |= settled & (recent.peak_time[0] >= record.windows.opened[2]) | (verdict.repeat > 0)
    cycling = (record.peaks >= 2) & current & ~verdict.quiet & ~verdict.dying
    span = jnp.where(cycling, span, 1)

    def total(values: Array) -> Array:
        return jnp.where(age[: len(values)] < span, values, 0).sum(axis=0)

    times = cycle_times(recent)
    duration = jnp.where(cycling, total(times[:-1] - times[1:]), 1)
    period = duration / span
    rise = total(recent.peak_time - recent.trough_time) / span

    orbit = age < jnp.where(verdict.repeat > 0, verdict.repeat, span)
    high = jnp.where(orbit, recent.peak, -jnp.inf).max(axis=0)
    low = jnp.where(orbit, recent.trough, jnp.inf).min(axis=0)
    # Areas run from peak to peak, even where the period had to come from the troughs.
    surplus = total(recent.peak_time[:-1] - recent.peak_time[1:]) - duration
    mean = (total(recent.area) - surplus * from_level(recent.peak[0], kinds)) / duration

    windows = record.windows
    rest = (windows.high[0] + windows.low[0]) / 2
    doubt = (
        10 * (windows.recent_high - windows.recent_low) + jnp.finfo(rest.dtype).eps * record.largest
    )
    at_zero = ~column(kinds.positive) & (jnp.abs(rest) <= doubt)
    rest -= lax.stop_gradient(jnp.where(at_zero, rest, 0))
    high = jnp.where(cycling, high, jnp.where(verdict.quiet, rest, windows.recent_high))
    low = jnp.where(cycling, low, jnp.where(verdict.quiet, rest, windows.recent_low))
    largest, least = from_level(high, kinds), from_level(low, kinds)
    mean = jnp.where(cycling, mean, jnp.where(verdict.quiet, largest, jnp.nan))
    largest, least, mean = (jnp.where(verdict.dying, 0, x) for x in (largest, least, mean))

    in_logs = column(kinds.positive) & (column(kinds.logged) | (least > 0))
    ratio = jnp.where(least > 0, largest, 1) / jnp.where(in_logs | (least <= 0), 1, least)
    amplitude = jnp.where(in_logs, high - low, jnp.log(jnp.where(in_logs, 1, ratio))) / np.log(10)
    amplitude = _only((in_logs | (least > 0)) & ~verdict.dying, amplitude)

    # A turning point that is flat to within rounding has no time to give.
    def placed(level: Array, speed: Array) -> Array:
        steps, allowed = blur(level[0], speed[0]), 3 * PROMISES[step.dtype.name].period
        return cycling & ((steps < 1) | (jnp.sqrt(steps) * step < allowed * period))

    peak_placed = placed(recent.peak, recent.peak_speed)
    both_placed = peak_placed & placed(recent.trough, recent.trough_speed)
    whole_orbit = jnp.where(verdict.repeat > 0, verdict.repeat * period, 0)[: len(model.states)]
    repeat = jnp.round(lax.stop_gradient(whole_orbit.max(axis=0) / period[focus]))
    repeat = jnp.maximum(repeat, verdict.repeat[focus])
    repeats = (verdict.repeat[focus] > 0) & settled & (regime != Regime.IRREGULAR)
    averaged = jnp.where(repeats, repeat, jnp.minimum(span[focus], _LAGS))
    lags = _lags(recent, record.peaks, focus, period[focus], averaged)

    probes = {
        "period": _only(cycling, period)[focus],
        "repeat": _only(repeats, repeat),
        "amplitude": amplitude[focus],
        "rise": _only(both_placed, rise)[focus],
        "fall": _only(both_placed, period - rise)[focus],
    }
    for i, name in enumerate(model.outputs):
        probes |= {f"{name}_max": largest[i], f"{name}_min": least[i], f"{name}_mean": mean[i]}
        if i != focus:
            probes[f"{name}_lag"] = _only(peak_placed[focus] & peak_placed[i], lags[i])
    values = [probes[name] for name in probe_names(model)[1:]]
    values = [_only((regime != Regime.FAILED) & jnp.isfinite(value), value) for value in values]
    return jnp.stack([regime.astype(period.dtype), *values])


def _only(applies: Any, value: Array) -> Array:
    return jnp.where(applies, value, jnp.nan)


def _lags(recent: Cycle, count: Array, focus: int, period: Array, number: Array) -> Array:
    """The mean time from `number` of the focus's latest peaks to each output's next."""
    own, others = once((recent.peak_time[:_LAGS, focus], recent.peak_time[: _LAGS + 8]))
    known = np.arange(len(others), dtype=np.int32)[:, None, None] < count
    # Peaks that coincide must not flip to a whole period apart by rounding.
    slack = -1e-4 * period
    # The newest peaks may not have been answered yet.
    first = (~(others[0] - own[:, None] >= slack)).sum(axis=0, dtype=np.int32)
    stop = jnp.minimum(first + number.astype(np.int32), jnp.minimum(count[focus], _LAGS))
    stop = jnp.where(count > 0, stop, 0)

    def add(age: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        gaps = others - own[age]
        lag = once(jnp.where(known & (gaps >= slack), gaps, jnp.inf)).min(axis=0)
        used = (age >= first) & (age < stop) & ((gaps[-1] <= 0) | (count <= len(others)))
        return sums[0] + jnp.where(used, jnp.maximum(lag, 0), 0), sums[1] + used

    total, used = lax.fori_loop(0, stop.max(), add, (jnp.zeros_like(others[0]),) * 2)
    return _only(used > 0, total / jnp.maximum(used, 1))
