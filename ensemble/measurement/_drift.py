"""Skips ahead along the slow drift of a small cycle, which near a Hopf point takes ages.

There the cycle keeps its shape, and only its height h drifts, at a rate that is nearly a straight
line in h^2. So the member is moved towards or away from the equilibrium inside the cycle, to where
that line says it is heading. No skip reaches the line's zero, so none passes a cycle at which the
member would have stayed. A verdict rests only on the cycles after the last skip.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..integration import Equations, Point, choose
from ._record import Run, Windows
from ._repeats import MAX_REPEAT
from ._rest import Rest

_MOST_SKIPS = 64
_FACTORS = (0.6, 1.25)  # the most that a skip changes the height by


class Drift(NamedTuple):
    height: Array  # of the first state's cycle at `time`, in logs; 0 just after a skip
    time: Array
    square: Array  # the h^2 at which the height last grew at `rate`; 0 before that is known
    rate: Array
    doubtful: Array  # the height at which the steps' own error could first explain the rate, or 0
    misled: Array  # it has drifted well on from there, perhaps past a cycle that the error hid
    skips: Array
    skipped: Array  # about how long the drift would have taken
    skipped_at: Array  # the time of the last skip
    peaks: Array  # by then

    @classmethod
    def none(cls, zero: Array) -> "Drift":
        none = jnp.int32(0)
        return cls(zero, zero, zero, zero, zero, none > 0, none, zero, zero - jnp.inf, none)

    def is_recent(self, run: Run) -> Array:
        """Whether a skip lies within the windows."""
        return self.skipped_at >= run.record.windows.opened[-1]

    def hides_repeats(self, run: Run) -> Array:
        since = run.record.cycles.peaks[0] - self.peaks
        return self.is_recent(run) & (since < 2 * MAX_REPEAT + 4)


def skip(
    equations: Equations, run: Run, drift: Drift, rest: Rest, wanted: Array
) -> tuple[Run, Drift]:
    """If `wanted`, look at the drift, and skip ahead if it is slow, even and clear of the noise."""
    look = functools.partial(_look, equations, run, drift, rest)
    point, windows, drift = lax.cond(
        wanted, look, lambda: (run.position.point, run.record.windows, drift)
    )
    position, record = run.position._replace(point=point), run.record._replace(windows=windows)
    return run._replace(position=position, record=record), drift


def _look(equations: Equations, run: Run, drift: Drift, rest: Rest) -> tuple[Point, Windows, Drift]:
    record, windows = run.record, run.record.windows
    cycles = [record.cycles.before(age) for age in range(3)]
    height, second, third = (cycle.peak[0] - cycle.trough[0] for cycle in cycles)
    time, period = cycles[0].peak_time[0], cycles[0].since_peak[0]
    fresh = (record.cycles.peaks[0] >= drift.peaks + 5) & (record.time - time < 2 * period)

    growth = jnp.log(height / drift.height)
    rate, square = growth / (time - drift.time), height * drift.height
    error = windows.error[0, 0] / (1 if equations.logged[0] else run.position.point.u[0]) / height
    noise = error + 64 * jnp.finfo(height.dtype).eps / height
    lately = jnp.stack([height / second, second / third]) - 1
    even = (jnp.abs(lately - rate * period) <= jnp.abs(rate * period) / 2 + 3 * noise).all()
    measured = fresh & (drift.height > 0) & (time > drift.time) & (jnp.abs(growth) > 3 * noise)

    # The secant through this rate and the last, if it meets 0 ahead.
    gap = square - rate * (square - drift.square) / (rate - drift.rate) - height**2
    ahead = jnp.sqrt(jnp.maximum(1 + 0.8 * gap / height**2, 0))
    factor = jnp.clip(jnp.where(gap * rate > 0, ahead, jnp.where(rate > 0, jnp.inf, 0)), *_FACTORS)
    same_way = (rate * drift.rate > 0) & ((square - drift.square) * rate > 0)
    predictable = even & same_way & (jnp.abs(rate) < 4 * jnp.abs(drift.rate)) & jnp.isfinite(gap)
    saved = jnp.log(factor) / rate
    skips = measured & predictable & (saved > 2 * (time - drift.time)) & (drift.skips < _MOST_SKIPS)

    doubts = measured & (drift.doubtful == 0) & (jnp.abs(rate * period) < 6 * error)
    onward = fresh & (drift.doubtful > 0) & (jnp.abs(height - drift.doubtful) > drift.doubtful / 10)
    drift = drift._replace(
        doubtful=jnp.where(doubts, height, drift.doubtful), misled=drift.misled | onward
    )
    drift = choose(measured, drift._replace(square=square, rate=rate), drift)
    noted = measured | (fresh & (drift.height == 0))
    drift = choose(noted, drift._replace(height=height, time=time), drift)
    after = drift._replace(
        height=0 * height,
        skips=drift.skips + 1,
        skipped=drift.skipped + saved,
        skipped_at=record.time,
        peaks=record.cycles.peaks[0],
    )

    u = rest.u + factor * (run.position.point.u - rest.u)
    slope, y = equations.slope(record.time, u, jnp.zeros((0, len(u))), jnp.zeros(0))
    high, low = (rest.levels + factor * (x - rest.levels) for x in windows[:2])
    moved = (Point(u, y, slope), Windows(high, low, factor * windows.error, windows.opened), after)
    return choose(skips, moved, (run.position.point, windows, drift))
