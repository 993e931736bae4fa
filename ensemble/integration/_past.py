"""The ring buffer of recent steps, and the two ways to read a delayed state from it.

All members write to the same slot, `head`, and each reads as far back as its own delay needs.
Slots from before a member's start are never used, so a new member can take over a ring as it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import once, stacked, take
from ..definition._model import Model
from ._equations import Equations, State
from ._hermite import Cubic
from ._mesh import Clock, Mesh, row


class Ring(NamedTuple):
    slots: Array  # (slot, entry and state and member): XLA copies a short row number by number
    head: Array  # the number of steps written
    used: Array  # the slots in use: a power of two, kept small so that they stay in the cache

    def read(self, age: Array, entries: int, entry: int | None = None) -> Array:
        """What each member wrote `age` steps ago: one entry of its `entries`, or all."""
        within = np.arange(self.slots.shape[1], dtype=np.int32).reshape(entries, -1, len(age))
        slot = (self.head - age) & (self.used - 1)
        index = slot * within.size + (within if entry is None else within[entry])
        return once(take(self.slots, once(index)))

    def latest(self, entries: int, members: int) -> Array:
        slot = (self.head - 1) & (self.used - 1)
        return lax.dynamic_index_in_dim(self.slots, slot, 0, False).reshape(entries, -1, members)

    def write(self, entries: list[State]) -> "Ring":
        if len(self.slots) == 1:  # a model without delays
            return self
        new = stacked(entries).ravel()
        slots = lax.dynamic_update_index_in_dim(self.slots, new, self.head & (self.used - 1), 0)
        return Ring(slots, self.head + 1, self.used)


def empty_ring(model: Model, slots: int, members: int, dtype: np.dtype, aligned: bool) -> Ring:
    width = (2 if aligned else 4) * len(model.states) * members
    shape = (max(slots, 2) if model.delays else 1, width)
    return Ring(jnp.zeros(shape, dtype), jnp.int32(0), jnp.int32(slots))


def ring_size(steps: np.ndarray | int) -> np.ndarray:
    """The power of two that holds `steps`."""
    return (2 ** np.ceil(np.log2(np.maximum(steps, 1)))).astype(np.int64)


def can_align(model: Model) -> bool:
    """Whether the only breaks are the echoes of time 0 by a single delay."""
    return len(model.delays) == 1 and not (model.seasons or model.pulses or model.history)


class LastStep(NamedTuple):
    size: Array
    slopes: State  # at its end


# Given the state now, the state one of each delay ago.
Recall = Callable[[State], list[State]]


class AlignedPast:
    """The fast way, for a step that is the delay divided by a whole number, `lag`.

    Every echo then falls between two steps, and each step needs only the middle and the end of
    the step `lag` before it. So those are what the ring holds, in natural units.
    """

    def __init__(self, equations: Equations, lag: Array) -> None:
        self._equations, self._lag = equations, lag

    def recall(self, ring: Ring, clock: Clock, fraction: float, last: LastStep) -> Recall:
        stored = ring.read(self._lag, 2, entry=int(fraction == 1))
        pairs = zip(self._equations.initial, stored, strict=True)
        past = [jnp.where(clock.step < self._lag, *pair) for pair in pairs]
        return lambda _: [past]

    def entries(self, cubics: list[Cubic], end_y: State) -> list[State]:
        return [as_past(self._equations, [cubic.at(0.5) for cubic in cubics]), end_y]


class InterpolatedPast:
    """The general way: the ring holds each step's cubic, and the mesh finds the moment in it."""

    def __init__(self, equations: Equations, mesh: Mesh) -> None:
        self._equations, self._mesh = equations, mesh

    def recall(self, ring: Ring, clock: Clock, fraction: float, last: LastStep) -> Recall:
        """What the delays show at `fraction` of this step."""
        equations, mesh = self._equations, self._mesh
        if not equations.delays:
            return lambda _: []
        size = mesh.step_size(clock)

        def find(delay: Array, after_jump: Array) -> tuple[Array, Array, Array, State]:
            # Lean into the step, so that its ends see the side of a jump that its middle sees.
            side = jnp.where(row(after_jump, clock.interval), 2, -2)
            lean = mesh.rounding * jnp.where(size > 2 * mesh.rounding, 1 - 2 * fraction, side)
            age, position, early = mesh.look_back(clock, fraction, delay, lean)
            short = (delay < size - mesh.rounding / 2) | (delay <= 4 * mesh.rounding)
            early &= ~short
            stored = Cubic(*ring.read(age, 4)).at(jnp.where(early | short, 0, position))
            stored = jnp.where((age > ring.used) & ~early, jnp.nan, stored)
            change = _change_over(jnp.where(short, delay, 0), ring, last, fraction, size)
            before = equations.history(jnp.where(early, mesh.time(clock, fraction) - delay, 0))
            return short, early, jnp.where(short, change, stored), before

        found = jax.vmap(find)(jnp.stack(equations.delays), jnp.stack(mesh.after_jump))
        short, early, known, before = found

        def past(u: State) -> list[State]:
            then = [known[:, i] + jnp.where(short, x, 0) for i, x in enumerate(u)]
            pairs = zip(before, as_past(equations, then), strict=True)
            by_state = [jnp.where(early, *pair) for pair in pairs]
            return [list(state) for state in zip(*by_state, strict=True)]

        return past

    def entries(self, cubics: list[Cubic], end_y: State) -> list[State]:
        return [list(entry) for entry in zip(*cubics, strict=True)]


def _change_over(delay: Array, ring: Ring, last: LastStep, fraction: float, size: Array) -> Array:
    """How the state one short `delay` ago differs from the state at `fraction` of this step.

    It is extrapolated from the step before. Extrapolating the difference, and not the state, keeps
    the order, and makes a delay of 0 the plain Runge-Kutta method.
    """
    # Rounding would swamp the cubic of a far shorter step.
    usable = last.size > size * jnp.finfo(size.dtype).eps ** 0.25
    scale = jnp.where(usable, 1, 0) / jnp.where(usable, last.size, 1)
    cubic, now = (
        Cubic(*jnp.where(usable, ring.latest(4, len(size)), 0)),
        1 + fraction * size * scale,
    )
    curved = cubic.gain(now - delay * scale) - cubic.gain(now)
    return jnp.where(usable, curved, -delay * jnp.stack(last.slopes))


def as_past(equations: Equations, u: State) -> State:
    """`u` in natural units. A cubic can dip below 0 where a population does not."""
    return [
        jnp.where(x < 0, 0, x) if positive and not logged else x
        for x, positive, logged in zip(
            equations.natural(u), equations.traits.positive, equations.logged, strict=False
        )
    ]
