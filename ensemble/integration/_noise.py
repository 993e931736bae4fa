"""Noise: a Brownian path, and how it moves the states in one step.

A step is a kick, a step of the equations, and another kick. Noise that is in proportion to a
population, or that moves a signed state, also acts as a steady force in between. That scheme is of
the kind of Foster, dos Reis and Strange (2024), and has weak order 2 if g or g / y is constant. Any
other noise comes as two halves, each a lognormal factor with the right mean and variance. A *flow*,
which moves animals between states, adds to one what it takes from another, and keeps their total.

The path is Levy's. Each interval of the calendar has one normal draw for its whole increment, and
then one to split each part in two, down to any depth. The draws are numbered as the *nodes* of a
binary tree, from 1. So a shorter step, or an output within a step, follows the very same path.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry_2x32

from ..definition import noise_sources
from ._equations import ABSENT, Equations
from ._methods import Field, Method, Point
from ._past import Past, Reading
from ._polynomial import Polynomial

# The share of the increment in each kick, and of the lead of the first half. With these the mean
# square of the path is right, and a linear model's variance is right to the fourth order.
_SHARE, _LEAD = 1 - 5**0.5 / 2, ((2 * 5**0.5 - 3) / 12) ** 0.5
_RESOLVED = 2e-4  # the share of a step's variance that an output within it may lack
# A path dips below a level between two looks at it as if that were higher by this many standard
# deviations of a step (Broadie, Glasserman and Kou 1997).
_UNSEEN_DIP = 0.5826


def folded(key: Array, *words: Any) -> Array:
    """Two random words, from the two of a `key` and two others."""
    return threefry_2x32(key, jnp.stack([jnp.asarray(x).astype(np.uint32) for x in words]))


class Path(NamedTuple):
    """How far a member has come."""

    intervals: Array
    roughest: Array  # see `Ending`


class Bridge(NamedTuple):
    """What it takes to give the path within one step."""

    interval: Array
    node: Array
    strengths: Array  # as `Noise._strengths` gives them


class Noise:
    def __init__(self, equations: Equations, key: Array) -> None:
        self._equations, self._sources = equations, noise_sources(equations.model)
        self._flows = equations.traits.transfers[:, None]  # (row, 1)
        self._forced = (
            equations.traits.proportional | ~equations.positive
        ) & ~equations.traits.transferred
        self._keys = [folded(key, pair, 0) for pair in range(self._sources.max() // 2 + 1)]

    def no_bridge(self, zero: Array) -> Bridge:
        return Bridge(jnp.int32(0), jnp.int32(1), jnp.zeros(self._sources.shape, zero.dtype))

    def step(
        self,
        method: Method,
        field: Field,
        past: Past,
        start: Point,
        reading: Reading,
        place: tuple[Array, Array],
        alive: Any,
        drained: Array,
    ) -> tuple[Point, Polynomial, Array, Reading, Bridge]:
        """The end, the polynomial and the error of the step at this `place`: (interval, node)."""
        equations, h = self._equations, past.size
        increments = self._increments(*place, h)
        strengths = self._strengths(past, 0, start.u, reading.cursors, alive)
        force = self._force(strengths, increments[0], h)

        def forced(fraction: Array, u: Array, reading: Reading) -> tuple[Array, Array, Reading]:
            slope, y, reading = field(fraction, u, reading)
            return slope + force(u), y, reading

        u = self._kicked(start.u, strengths, increments, h, 1)
        slope, y, _ = forced(0 * h, u, reading)
        end, bulge, _, error, reading = method.step(forced, Point(u, y, slope), h, reading, 0)
        before = equations.as_population(u, end.u, 0, drained)
        curve, later = Polynomial.joining(u, before, h * slope, h * end.slope, bulge), strengths
        if not self._forced.all():  # only a half of its own may know of the first
            now = self._strengths(past, 1, before, reading.cursors, alive)
            later = jnp.where(self._forced, strengths, now)
        after = self._kicked(before, later, increments, h, -1)
        curve = curve.tilted(start.u, (u - start.u) + (after - before))
        end = Point(after, equations.natural(after), end.slope)
        return end, curve, error, reading, Bridge(*place, strengths)

    def _strengths(self, past: Past, end: int, u: Array, cursors: Array, alive: Any) -> Array:
        """(row, state): g at a step's start (0) or `end` (1). It is per head, but not in a flow."""
        equations, y = self._equations, self._equations.natural(u)
        then = jnp.zeros((len(cursors), len(u)), u.dtype)
        if equations.traits.noise_looks_back:
            then = past.at(jnp.asarray(end, u.dtype), u, cursors)[0]
        g = equations.noise(past.time(0.5), y, then, past.interval.conditions)
        present = (
            (y > 0) | ~equations.positive
            if alive is None
            else alive & ((y > 0) | ~equations.positive)
        )
        per_head = jnp.clip(g / jnp.where(equations.positive, y, 1), -1e15, 1e15)
        strengths = jnp.where(present, per_head, 0)
        return jnp.where(self._flows, g, strengths) if self._flows.any() else strengths

    def _increments(self, interval: Array, node: Array, h: Array) -> tuple[Array, Array]:
        """The path's in the step that is this `node`, and by how much its first half leads."""

        def split(carry: Any) -> Any:
            depth, whole = carry
            sign = 1 - 2 * ((node >> (depth - 1)) & 1).astype(h.dtype)
            return depth - 1, (whole + sign * self._draw(interval, node >> depth, h)) * 0.5**0.5

        first = (levels_below(node), self._draw(interval, 0 * node, h))
        whole = lax.while_loop(lambda carry: carry[0] > 0, split, first)[1]
        return jnp.sqrt(h) * whole, jnp.sqrt(h) * self._draw(interval, node, h)

    def _kicked(self, u: Array, strengths: Array, increments: Any, h: Array, side: int) -> Array:
        """By the kick at the start of a step, where `side` is 1, or at its end, where it is -1."""
        whole, lead = (x[self._sources] for x in increments)
        share, leads = (np.where(self._forced, x, 0.5).astype(h.dtype) for x in (_SHARE, _LEAD))
        span = (~self._forced).astype(h.dtype) * (h / 2)  # the force has all of Ito's term
        return self._moved(u, strengths, share * whole + side * leads * lead, span)

    def _force(self, strengths: Array, whole: Array, h: Array) -> Callable[[Array], Array]:
        """From `u` to what the noise adds to its slope between the kicks."""
        equations, speed = self._equations, (1 - 2 * _SHARE) / jnp.where(h > 0, h, 1)
        rate = speed * (strengths * whole[self._sources]).sum(axis=0)
        rate -= jnp.where(equations.positive, (strengths**2).sum(axis=0) / 2, 0)
        rate = jnp.where(self._forced, rate, 0)
        return lambda u: jnp.where(equations.positive & ~equations.logged, u * rate, rate)

    def _moved(self, u: Array, strengths: Array, increments: Array, span: Array) -> Array:
        """By `increments`, shaped as the `strengths`, that have the variance `span`."""
        if self._flows.any():
            u = self._transferred(u, jnp.where(self._flows, strengths * increments, 0))
            strengths = jnp.where(self._flows, 0, strengths)
        equations, push = self._equations, (strengths * increments).sum(axis=0)
        variance = (strengths**2).sum(axis=0) * span
        factor = push - variance / 2
        if not self._forced.all():  # or a rare population would leap up
            share = jnp.log1p(variance + 1e-30) / (variance + 1e-30)
            factor = jnp.where(self._forced, factor, push * jnp.sqrt(share) - share * variance / 2)
        plain = equations.positive & ~equations.logged
        after = jnp.where(equations.logged, jnp.maximum(u + factor, ABSENT), u + push)
        return jnp.where(plain, u * jnp.exp(factor), after) if plain.any() else after

    def _transferred(self, u: Array, amounts: Array) -> Array:
        """`u` after flows of these `amounts` (row, state), cut down to what the populations hold.

        A flow is cut down as much in one direction as in the other, so its mean stays 0.
        """
        populations, gross = self._equations.positive, jnp.abs(amounts).sum(axis=0)
        is_short = populations & (gross > jnp.maximum(u, 0))
        room = jnp.where(is_short, jnp.maximum(u, 0) / jnp.where(is_short, gross, 1), 1)
        shares = jnp.ones(self._sources.max() + 1, u.dtype)
        shares = shares.at[self._sources].min(jnp.where(amounts != 0, room, 1))
        after = u + (amounts * shares[self._sources]).sum(axis=0)
        return jnp.where(is_short & (u >= 0), jnp.maximum(after, 0), after)

    def dip(self, bridge: Bridge, h: Array, y: Array) -> Array:
        """In logs: how much lower than at its ends a population may well have been in a step."""
        per_head = bridge.strengths
        if self._flows.any():
            per_head = jnp.where(self._flows, per_head / jnp.where(y > 0, y, 1), per_head)
        return jnp.minimum(_UNSEEN_DIP * jnp.sqrt((per_head**2).sum(axis=0) * h), 1)

    def within(self, u: Array, bridge: Bridge, position: Array, h: Array) -> Array:
        """`u`, which took the path for straight from end to end of its step, with its detours."""

        def halve(carry: Any) -> Any:
            node, x, share, detour = carry
            draw, late = self._draw(bridge.interval, node, h), x >= 0.5
            detour += jnp.sqrt(share * h) * jnp.minimum(x, 1 - x) * draw
            return 2 * node + late, 2 * x - late, share / 2, detour

        def between_nodes(carry: Any) -> Array:
            return carry[2] * jnp.minimum(carry[1], 1 - carry[1]) > _RESOLVED

        first = (bridge.node, position, jnp.ones_like(h), jnp.zeros(2 * len(self._keys), h.dtype))
        detour = lax.while_loop(between_nodes, halve, first)[3]
        # In logs the straight line has Ito's term already.
        span = jnp.where(self._equations.logged, 0, h * position * (1 - position))
        return self._moved(u, bridge.strengths, detour[self._sources], span)

    def _draw(self, interval: Array, node: Array, like: Array) -> Array:
        """A standard normal for each source, two at a time by Box and Muller's method."""
        found = []
        for key in self._keys:
            first, second = (folded(key, interval, node).view(np.int32).astype(like.dtype)) * 2**-32
            radius = jnp.sqrt(-2 * jnp.log(jnp.clip(first + 0.5 + 2**-33, 2**-33, 1)))
            across = jnp.cos(math.tau * second)
            found += [
                radius * across,
                radius * jnp.sign(second) * jnp.sqrt(1 - jnp.minimum(across**2, 1)),
            ]
        return jnp.stack(found)


def levels_below(node: Array) -> Array:
    """How often it can be halved before it is 1."""
    for shift in (1, 2, 4, 8, 16):
        node |= node >> shift
    return lax.population_count(node) - 1
