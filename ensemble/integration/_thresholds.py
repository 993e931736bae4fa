"""Switches on a state or the time, such as a harvest that is taken only above a limit.

Throughout a step each threshold is held on one *side*, so the equations stay smooth, and the step
is cut short where the state crosses it. A state that is pushed to a threshold from both sides
*slides* along it, under the mixture of the two sides' rates that keeps it there (Filippov's rule).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._equations import Equations

_SWEEPS = 12  # to find the mixture, where several thresholds act on each other
_LEEWAY = 1e-3  # that the steps' error may take a sliding state from its threshold, in one step


class Sides(NamedTuple):
    """A *gap* is how far a threshold is exceeded. Each array has an entry for each threshold."""

    side: Array  # 1 or -1; or 0 for a state that lies on it by chance, and is compared as written
    # A row for each threshold that is slid along, with 1 for it and any other that is the same
    # limit written again, and -1 for any that is its opposite. `side` has them all below the limit.
    sliding: Array
    low: Array  # the gaps at which the step must end
    high: Array

    @classmethod
    def none(cls, count: int, dtype: Any) -> "Sides":
        zero = jnp.zeros(count, dtype)
        return cls(zero, jnp.zeros((count, count), dtype), zero, zero)

    @property
    def unsettled(self) -> Array:
        """Whether they must be chosen again at every step."""
        return (self.side == 0).any() | (self.sliding != 0).any()


class Moment(NamedTuple):
    """The equations at one time, where the past is changing by `trend`."""

    equations: Equations
    time: Array
    past: Array
    trend: Array
    conditions: Array

    def slope(self, u: Array, sides: Sides) -> Array:
        below = self._slope(u, sides.side)

        def mixed() -> Array:
            pushes, _, shares = self._mixture(u, below, sides.side, sides.sliding)
            return below + (shares[:, None] * pushes).sum(axis=0)

        return lax.cond((sides.sliding != 0).any(), mixed, lambda: below)

    def margins(self, u: Array, sides: Sides) -> Array:
        """Each is below 0 where its side no longer holds."""
        gaps = self._gaps(self.time, u, self.past, sides.side)
        return jnp.minimum(gaps - sides.low, sides.high - gaps)

    def choose(self, u: Array, slid: Array, step: Array, blur: Array) -> tuple[Array, Sides]:
        """The sides for a `step` from `u`, and `u` put back on the thresholds where it `slid`.

        Times are known only to within the `blur`.
        """
        eps, (moment, still, step) = jnp.finfo(u.dtype).eps, self._still(u, step)
        terms = self.equations.compared(moment.time, still, moment.past, moment.conditions, None)
        gaps, size = terms[0] - terms[1], jnp.abs(terms).sum(axis=0)
        speed = moment._speed(still, moment._slope(still, None), None, 1)
        near = slid | (
            jnp.abs(gaps) <= eps**0.66 * size + (eps**0.66 * step + 4 * blur) * jnp.abs(speed)
        )
        side = jnp.sign(jnp.where(gaps == 0, speed, gaps))

        twins = moment._twins(still, near)
        grouped = (twins != 0).any(axis=0)
        lower = jnp.where(grouped, -twins.sum(axis=0), side)
        pushes, effects, shares = moment._mixture(still, moment._slope(still, lower), lower, twins)
        opposed = effects < 0
        slides = opposed & (shares > 0) & (shares < 1)
        chosen = jnp.where(opposed, jnp.where(shares >= 1, 1, -1), side)
        side = jnp.where(grouped, (chosen[:, None] * twins).sum(axis=0), side)
        sliding = jnp.where(slides[:, None], twins, 0)

        off = jnp.where(slides, self._gaps(self.time, u, self.past, lower), 0)
        u -= ((off / jnp.where(slides, effects, 1))[:, None] * pushes).sum(axis=0)
        leeway = _LEEWAY * (size + step * jnp.abs(effects).max())
        on, slack = (sliding != 0).any(axis=0), 4 * eps * size
        low = jnp.where(side > 0, jnp.minimum(gaps, 0) - slack, -jnp.inf)
        high = jnp.where(side < 0, jnp.maximum(gaps, 0) + slack, jnp.inf)
        sides = Sides(side, sliding, jnp.where(on, -leeway, low), jnp.where(on, leeway, high))
        return u, lax.stop_gradient(sides)

    def _still(self, *others: Array) -> tuple[Any, ...]:
        """Itself and the `others`, without derivatives."""
        return Moment(self.equations, *lax.stop_gradient(self[1:])), *lax.stop_gradient(others)

    def _slope(self, u: Array, side: Any) -> Array:
        def slope(side: Any) -> Array:
            return self.equations.slope(self.time, u, self.past, self.conditions, side)[0]

        if side is None:
            return slope(None)
        # A side's formula may have no meaning beyond its threshold, as a root has none below 0.
        held = slope(side)
        return lax.cond(jnp.isnan(held).any(), lambda: slope(None), lambda: held)

    def _gaps(self, time: Array, u: Array, past: Array, side: Any) -> Array:
        terms = self.equations.compared(time, u, past, self.conditions, side)
        return terms[0] - terms[1]

    def _speed(self, u: Array, slope: Array, side: Any, clock: float) -> Array:
        """Of the gaps, as `u` moves at `slope` and time passes at the rate `clock`."""
        push = (jnp.full_like(self.time, clock), slope, clock * self.trend)
        gaps = functools.partial(self._gaps, side=side)
        return jax.jvp(gaps, (self.time, u, self.past), push)[1]

    def _twins(self, u: Array, near: Array) -> Array:
        """As `Sides.sliding`, for every threshold that is `near`."""
        normals = jax.jacfwd(lambda u: self._gaps(self.time, u, self.past, None))(u)
        largest = jnp.abs(normals).max(axis=1, keepdims=True)
        near &= largest[:, 0] > 0
        normals = jnp.where(near[:, None], normals / jnp.where(largest > 0, largest, 1), 0)
        same, opposite = (
            (jnp.abs(normals[:, None] - sign * normals).max(axis=2) < 1e-4) & near
            for sign in (1, -1)
        )
        first = near & ~((same | opposite) & np.tri(len(near), k=-1, dtype=bool)).any(axis=1)
        return jnp.where(first[:, None], same.astype(u.dtype) - opposite, 0)

    def _mixture(self, u: Array, below: Array, side: Array, sliding: Array) -> tuple[Array, ...]:
        """What crossing each limit adds to the slope and to its own gap's speed, and its share."""
        flipped = jnp.where(sliding != 0, sliding, side)
        pushes = jax.vmap(lambda side: self._slope(u, side))(flipped) - below
        pushes = jnp.where((sliding != 0).any(axis=1, keepdims=True), pushes, 0)
        effects = jax.vmap(lambda push: self._speed(u, push, side, 0))(pushes)  # (of, on)
        speeds, own = (
            self._speed(u, below, side, 1),
            jnp.stack([x[i] for i, x in enumerate(effects)]),
        )

        def sweep(_: Array, shares: Array) -> Array:
            for i in range(len(side)):
                speed = speeds[i] + (shares * effects[:, i]).sum()
                share = shares[i] - speed / jnp.where(own[i] < 0, own[i], -1)
                share = jnp.where(own[i] < 0, jnp.clip(share, 0, 1), speed > 0)
                shares = shares.at[i].set(share)
            return shares

        sweeps = _SWEEPS if len(side) > 1 else 1
        return pushes, own, lax.fori_loop(0, sweeps, sweep, jnp.zeros_like(speeds))
