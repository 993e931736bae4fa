"""Noise: a Brownian path, and the kicks by which it moves the states.

A step is half a kick, a step without noise, and the other half (Strang's splitting).
Populations are kicked by a lognormal factor, so they stay positive. That is exact if g is in
proportion to them, and otherwise has the right mean and variance.

The path is Levy's. Each interval of the calendar has one normal draw for its whole increment, and
then one to split each part in two, down to any depth. The draws are numbered as the *nodes* of a
binary tree, from 1. So a shorter step, or an output within a step, follows the very same path.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry_2x32

from ..definition import noise_sources
from ._equations import ABSENT, Equations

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
    strengths: Array  # as `Noise.strengths`


class Noise:
    def __init__(self, equations: Equations, key: Array) -> None:
        self._equations, self._sources = equations, noise_sources(equations.model)
        self._keys = [folded(key, pair, 0) for pair in range(self._sources.max() // 2 + 1)]

    def no_bridge(self, zero: Array) -> Bridge:
        return Bridge(jnp.int32(0), jnp.int32(1), jnp.zeros(self._sources.shape, zero.dtype))

    def strengths(self, t: Array, u: Array, past: Array, conditions: Array) -> Array:
        """g, per head for a population: (row, state)."""
        equations, y = self._equations, self._equations.natural(u)
        size = jnp.where(equations.positive, jnp.where(y > 0, y, jnp.inf), 1)
        return jnp.clip(equations.noise(t, y, past, conditions) / size, -1e15, 1e15)

    def halves(self, interval: Array, node: Array, h: Array) -> tuple[Array, Array]:
        """The path's increments over both halves of the step that is this `node`."""

        def split(carry: Any) -> Any:
            depth, whole = carry
            sign = 1 - 2 * ((node >> (depth - 1)) & 1).astype(h.dtype)
            return depth - 1, (whole + sign * self._draw(interval, node >> depth, h)) * 0.5**0.5

        first = (levels_below(node), self._draw(interval, 0 * node, h))
        whole = lax.while_loop(lambda carry: carry[0] > 0, split, first)[1]
        lead, size = self._draw(interval, node, h), jnp.sqrt(h) / 2
        return size * (whole + lead), size * (whole - lead)

    def kicked(self, u: Array, strengths: Array, increments: Array, span: Array) -> Array:
        """By `increments` of the path that have the variance `span`."""
        equations, push = self._equations, (strengths * increments[self._sources]).sum(axis=0)
        variance, exact = (strengths**2).sum(axis=0) * span, equations.traits.proportional
        factor = push - variance / 2
        if not (exact | ~equations.positive).all():  # or a rare population would leap up
            share = jnp.log1p(variance + 1e-30) / (variance + 1e-30)
            factor = jnp.where(exact, factor, push * jnp.sqrt(share) - share * variance / 2)
        plain = equations.positive & ~equations.logged
        after = jnp.where(equations.logged, jnp.maximum(u + factor, ABSENT), u + push)
        return jnp.where(plain, u * jnp.exp(factor), after) if plain.any() else after

    def dip(self, bridge: Bridge, h: Array) -> Array:
        """In logs: how much lower than at its ends a population may well have been in a step."""
        return jnp.minimum(_UNSEEN_DIP * jnp.sqrt((bridge.strengths**2).sum(axis=0) * h), 1)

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
        return self.kicked(u, bridge.strengths, detour, span)

    def _draw(self, interval: Array, node: Array, like: Array) -> Array:
        """A standard normal for each source, two at a time by Box and Muller's method."""
        found = []
        for key in self._keys:
            first, second = (folded(key, interval, node).view(np.int32).astype(like.dtype)) * 2**-32
            radius = jnp.sqrt(-2 * jnp.log(jnp.clip(first + 0.5 + 2**-33, 2**-33, 1)))
            found += [radius * f(math.tau * second) for f in (jnp.cos, jnp.sin)]
        return jnp.stack(found)


def levels_below(node: Array) -> Array:
    """How often it can be halved before it is 1."""
    for shift in (1, 2, 4, 8, 16):
        node |= node >> shift
    return lax.population_count(node) - 1
