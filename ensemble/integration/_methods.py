"""Explicit Runge-Kutta methods: the classical one for fixed steps, and Dormand and Prince's."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._past import Reading

# From a fraction of the step, `u` there and the last reading, to the slope, `y` and a new reading.
Field = Callable[[Array, Array, Reading], tuple[Array, Array, Reading]]


class Point(NamedTuple):
    """The states at one end of a step."""

    u: Array
    y: Array
    slope: Array


class Attempt(NamedTuple):
    end: Point
    bulge: Array | None  # see `Polynomial.joining`
    mean: Array  # of `y` over the step
    error: Array  # of `u`, by estimate
    reading: Reading


class Method(Protocol):
    @property
    def degree(self) -> int:
        """Of its polynomial."""

    @property
    def order(self) -> int:
        """The power of the step's length in its estimate of the error."""

    def step(self, field: Field, start: Point, h: Array, reading: Reading, allowed: Any) -> Attempt:
        """Try a step of length `h`. A method that takes steps of its own keeps to `allowed`."""


class RungeKutta(NamedTuple):
    """A Butcher tableau. The last stage is at the solution, so its slope begins the next step."""

    stages: Sequence[Sequence[float]]  # the weights of the slopes so far, for each but the first
    errors: Sequence[Sequence[float]]  # weights for the terms whose sizes add up to the estimate
    order: int
    bulge: Sequence[float] | None = None

    @property
    def degree(self) -> int:
        return 3 if self.bulge is None else 4

    def step(self, field: Field, start: Point, h: Array, reading: Reading, allowed: Any) -> Attempt:
        count, zero = len(self.stages), jnp.zeros_like(start.slope)
        # The slopes `k` are kept newest first, so each row of weights is reversed.
        a = np.array([np.pad(row[::-1], (0, count - len(row))) for row in self.stages], h.dtype)
        b, c = np.array([*self.stages[-1], 0], h.dtype), np.round(list(map(sum, self.stages)), 15)

        def combined(weights: Any, k: Sequence[Array]) -> Array:
            return h * functools.reduce(operator.add, map(operator.mul, weights, k))

        def stage(carry: Any, row: Any) -> tuple[Any, None]:
            (k, mean, _, reading), (a_i, b_i, c_i) = carry, row
            u = start.u + combined(a_i, k)
            slope, y, reading = field(c_i, u, reading)
            return ([slope, *k[:-1]], mean + b_i * y, Point(u, y, slope), reading), None

        first = ([start.slope, *[zero] * count], b[0] * start.y, start, reading)
        rows = (list(a.T), b[1:], c.astype(h.dtype))
        (k, mean, end, reading), _ = lax.scan(stage, first, rows)
        error = sum(jnp.abs(combined(weights, k[::-1])) for weights in self.errors)
        bulge = None if self.bulge is None else combined(self.bulge, k[::-1])
        return Attempt(end, bulge, mean, jnp.asarray(error), reading)


CLASSICAL = RungeKutta(
    stages=[[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    # It has no estimate of its own. These differences of the slopes are large when the step is too
    # coarse, and this share of them is about how much cycles differ by the phase of the steps.
    errors=[[0.004, -0.004, -0.004, 0, 0.004], [0, 0, 0, 0.004, -0.004]],
    order=3,
)

# Dormand and Prince (1980), of order 5, with Shampine's (1986) polynomial of order 4.
DORMAND_PRINCE = RungeKutta(
    stages=[
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    errors=[[71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]],
    order=5,
    bulge=[
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ],
)
