"""A second opinion, and the way to solve stiff models: diffrax takes each step.

It solves both halves of the step as an ordinary differential equation, with steps of its own. The
step is kept short enough for one cubic to describe it, which the past and the probes are read from.
"""

from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import optimistix
from jax import Array, lax

from ._methods import Attempt, Field, Point
from ._past import Reading
from ._polynomial import Polynomial


class Diffrax(NamedTuple):
    implicit: bool
    degree: int = 3
    order: int = 4

    def step(self, field: Field, start: Point, h: Array, reading: Reading, allowed: Any) -> Attempt:
        newton = diffrax.VeryChord(rtol=1e-12, atol=1e-12, norm=optimistix.max_norm)
        solver = diffrax.Kvaerno5(root_finder=newton) if self.implicit else diffrax.Tsit5()

        def half(u: Array, begin: Array) -> Any:
            solution: Any = diffrax.diffeqsolve(
                diffrax.ODETerm(lambda x, u, _: h * field(jnp.asarray(x), u, reading)[0]),
                *(solver, begin, begin + 0.5, 0.5, u),
                stepsize_controller=diffrax.PIDController(rtol=0, atol=allowed / 10),
                adjoint=diffrax.ForwardMode(),
                max_steps=64,
                throw=False,
            )
            u = jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
            slope, y, last = field(begin + 0.5, u, reading)
            return u, (Point(u, y, slope), last)

        halves: Any = lax.scan(half, start.u, jnp.array([0, 0.5]))
        _, (points, readings) = halves
        middle, end = (Point(*(x[i] for x in points)) for i in range(2))
        cubic = Polynomial.joining(start.u, end.u, h * start.slope, h * end.slope)
        mean = (start.y + 4 * middle.y + end.y) / 6
        last = Reading(*(x[1] for x in readings))
        return Attempt(end, None, mean, jnp.abs(cubic.at(0.5) - middle.u), last)
