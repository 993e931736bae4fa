"""The polynomial that describes the inside of a step. Positions run from 0 to 1."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Polynomial(NamedTuple):
    terms: Array  # (power, state), from the constant up

    @classmethod
    def joining(
        cls, start: Array, end: Array, start_slope: Array, end_slope: Array, bulge: Any = None
    ) -> "Polynomial":
        """Hermite's cubic, plus `bulge` x^2 (1 - x)^2. The slopes are per step."""
        third = start_slope + end_slope - 2 * (end - start)
        second = end - start - start_slope - third
        if bulge is None:
            return cls(jnp.stack([start, start_slope, second, third]))
        return cls(jnp.stack([start, start_slope, second + bulge, third - 2 * bulge, bulge]))

    def at(self, position: Array | float) -> Array:
        return _horner(list(self.terms), position)

    def change(self, begin: Array | float, end: Array | float) -> Array:
        """From one position to another, without the rounding that the constant would bring."""
        terms = list(self.terms)[1:]
        return end * _horner(terms, end) - begin * _horner(terms, begin)

    def slope(self, position: Array) -> Array:
        """Per step."""
        return _horner(_derivative(list(self.terms)), position)

    def tilted(self, start: Array, rise: Array) -> "Polynomial":
        """Moved to begin at `start`, and with a further `rise` from end to end."""
        return Polynomial(jnp.stack([start, self.terms[1] + rise, *self.terms[2:]]))

    def until(self, position: Array) -> "Polynomial":
        """That of a step which ends at `position`."""
        return Polynomial(
            jnp.stack([x * position**k if k else x for k, x in enumerate(self.terms)])
        )

    def turning_point(self, turns: Array) -> Array:
        """Where the slope is 0, in the states whose slope changes sign, or `turns`."""
        slope = _derivative(list(self.terms))
        first, last, middle = (lax.stop_gradient(_horner(slope, x)) for x in (0, 1, 0.5))
        # The root of a parabola through those, scaled against underflow and cancellation.
        scale = 1 / jnp.where(turns, first - last, 1)
        c, a = first * scale, 2 * (first + last - 2 * middle) * scale
        root = jnp.sqrt(jnp.maximum((1 + a) ** 2 - 4 * a * c, 0)) + 1 + a
        position = jnp.where(turns, 2 * c, 0) / jnp.where(turns & (root > 0), root, 1)
        # A step of Newton's method takes in the bulge, and carries the gradient.
        bend = _horner(_derivative(slope), position)
        usable = turns & (bend * scale < 0)
        error = jnp.where(usable, _horner(slope, position), 0) / jnp.where(usable, bend, 1)
        return jnp.clip(position - error, 0, 1)


def _horner(terms: list[Array], x: Array | float) -> Array:
    return functools.reduce(lambda total, term: total * x + term, terms[::-1])


def _derivative(terms: list[Array]) -> list[Array]:
    return [power * term for power, term in enumerate(terms)][1:]
