"""Whether each output's last cycles repeat, and after how many main peaks."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backends._compile import once
from ._criteria import Criteria
from ._peaks import PROMINENCE, Cycle
from ._record import Record

MAX_REPEAT = 16
DEPTH = 2 * MAX_REPEAT + 2  # the cycles that it takes to see the longest repeat twice
_LAGS = np.arange(1, MAX_REPEAT + 1, dtype=np.int32)[:, None, None]


class Repeats(NamedTuple):
    """Arrays have shape (output, member)."""

    repeat: Array  # 0 if the output does not repeat yet
    span: Array  # how many of the last cycles are settled
    orbit: Array  # the time that `repeat` cycles take
    mismatch: Array  # how far the best repeat is from exact
    jitter: Array  # (2, ...): how much the settled cycles differ, in level and in time
    scatter: Array  # of the recent peaks
    stuck: Array  # not getting any closer to a repeat


def find_repeats(
    recent: Cycle, record: Record, positive: np.ndarray, noise: Array, rules: Criteria
) -> Repeats:
    """Compare the last cycle with the one a lag before, and that with the one a lag before it.

    Steps fall at other phases in each cycle, so even settled cycles differ by some `noise`.
    """
    heights = recent.peak - recent.trough
    height = jnp.where(heights[0] > 0, heights[0], 1)
    unit = jnp.where(positive, jnp.minimum(height, jnp.maximum(1, height / 20)), height)
    times = cycle_times(recent)
    lengths = times[:-1] - times[1:]
    length = jnp.where(lengths[0] > 0, lengths[0], 1)

    newer, older, drifting = jnp.zeros_like(unit), jnp.zeros_like(unit), jnp.zeros_like(unit, bool)
    changes = []
    for signal, size in ((recent.peak, unit), (recent.trough, unit), (lengths, length / 3)):
        before, long_before = signal[1 : MAX_REPEAT + 1], signal[2 : 2 * MAX_REPEAT + 1 : 2]
        new, old = (signal[0] - before) * (1 / size), (before - long_before) * (1 / size)
        changes.append(jnp.abs(new))
        newer, older = jnp.maximum(newer, jnp.abs(new)), jnp.maximum(older, jnp.abs(old))
        drifting |= (jnp.abs(new - old) < jnp.abs(old) / 2) & (jnp.abs(new) > rules.creep * _LAGS)
    newer, older, drifting = once((newer, older, drifting))

    known = record.peaks >= 2 * _LAGS + 2
    # A change that halves over the lag leaves less than itself to come.
    closing = (newer <= rules.settled) & (newer <= older / 2)
    still = jnp.maximum(newer, older) <= rules.creep * _LAGS
    # Noise can hide a slow approach, but not from a lag that is a fair share of the whole run.
    long_lag = (5 * _LAGS >= record.peaks) | (_LAGS == MAX_REPEAT)
    within_noise = (newer <= rules.settled + noise) & ~drifting & long_lag
    lag = jnp.where(known & (closing | still | within_noise), _LAGS, MAX_REPEAT + 1).min(axis=0)

    same = _divides(_LAGS, lag) & (newer <= rules.same + 4 * noise)
    repeat = once(jnp.where(same, _LAGS, lag).min(axis=0))
    alike = (record.peaks >= _LAGS + 2) & (newer <= rules.settled + noise)
    span = jnp.where(alike & _divides(repeat, _LAGS), _LAGS, lag).max(axis=0)

    in_level, in_time = jnp.maximum(*changes[:2]), changes[2] * (length / 3)
    compared = _divides(repeat, _LAGS) & (2 * _LAGS <= jnp.maximum(2 * repeat, lag))
    jitter = jnp.stack([jnp.where(compared, x, 0).max(axis=0) for x in (in_level, in_time)])

    def over_orbit(values: Array) -> Array:
        return jnp.where(_LAGS <= repeat, values[:MAX_REPEAT], -jnp.inf).max(axis=0)

    # The search's threshold came from a swing that may have held a transient. Check it.
    threshold = PROMINENCE * (over_orbit(recent.peak) + over_orbit(-recent.trough))
    least = -over_orbit(-jnp.minimum(heights[:-1], recent.peak[1:] - recent.trough[:-1]))
    main = (over_orbit(recent.ripple) <= threshold) & (least >= 0.999 * threshold)
    orbit = jnp.where(_LAGS <= repeat, lengths[:MAX_REPEAT], 0).sum(axis=0)
    current = record.time - recent.peak_time[0] <= 2 * orbit
    return Repeats(
        repeat=jnp.where((lag <= MAX_REPEAT) & main & current, repeat, 0),
        span=span,
        orbit=orbit,
        mismatch=jnp.where(known, jnp.maximum(newer, older), jnp.inf).min(axis=0),
        jitter=jitter,
        scatter=(recent.peak.max(axis=0) - recent.peak.min(axis=0)) / unit,
        stuck=known[-1] & (newer[-1] >= 0.99 * older[-1]),
    )


def blur(level: Array, speed: Array) -> Array:
    """By how many steps rounding can move a peak or trough."""
    return 16 * jnp.finfo(level.dtype).eps * jnp.maximum(jnp.abs(level), 1) / speed


def cycle_times(cycles: Cycle) -> Array:
    """The times that cycles are measured between: of peaks, unless those are too flat to place."""
    peak = blur(cycles.peak[0], cycles.peak_speed[0])
    trough = blur(cycles.trough[0], cycles.trough_speed[0])
    return jnp.where(peak > jnp.maximum(trough, 1e-4), cycles.trough_time, cycles.peak_time)


def _divides(part: Array | np.ndarray, whole: Array | np.ndarray) -> Array:
    # In floats, because integer division does not vectorise.
    return jnp.floor(jnp.asarray(whole, np.float32) / part + 1e-3) * part == whole
