"""A second opinion, and the way to solve stiff models: diffrax takes each step.

It solves each part of the step as an ordinary differential equation, with steps of its own. The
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

_RELATIVE = 1e-12  # for a state that begins a step at 0, and so is allowed no error of its own


class Diffrax(NamedTuple):
    implicit: bool
    logged: Any  # which states are stepped in logs
    degree: int = 3
    order: int = 4

    def step(self, field: Field, start: Point, h: Array, reading: Reading, allowed: Any) -> Attempt:
        exact = _RELATIVE * jnp.maximum(jnp.abs(start.u), self.logged)  # as Newton's method can be
        newton = diffrax.VeryChord(rtol=_RELATIVE, atol=allowed / 100 + exact, norm=_size)
        solver = diffrax.Kvaerno5(root_finder=newton) if self.implicit else diffrax.Tsit5()

        parts = 4 if self.implicit else 2

        def part(u: Array, begin: Array) -> Any:
            solution: Any = diffrax.diffeqsolve(
                diffrax.ODETerm(lambda x, u, _: h * field(jnp.asarray(x), u, reading)[0]),
                *(solver, begin, begin + 1 / parts, 1 / parts, u),
                stepsize_controller=diffrax.PIDController(
                    rtol=_RELATIVE, atol=allowed / 10 + exact * self.implicit
                ),
                adjoint=diffrax.ForwardMode(),
                max_steps=64,
                throw=False,
            )
            u = jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
            slope, y, last = field(begin + 1 / parts, u, reading)
            return u, (Point(u, y, slope), last)

        solved: Any = lax.scan(part, start.u, jnp.arange(parts) / parts)
        _, (points, readings) = solved
        middle, end = (Point(*(x[i] for x in points)) for i in (parts // 2 - 1, -1))
        if self.implicit:  # stiff rates magnify any error, so the slope is taken from the values
            gain = jnp.array([-16, 36, -48, 25]) / 3 @ (points.u - start.u)
            end = end._replace(slope=jnp.where(h > 0, gain / jnp.where(h > 0, h, 1), end.slope))
        cubic = Polynomial.joining(start.u, end.u, h * start.slope, h * end.slope)
        mean = (start.y + 4 * middle.y + end.y) / 6
        last = Reading(*(x[-1] for x in readings))
        error = jnp.abs(cubic.at(0.5) - middle.u)
        return Attempt(
            end, None, mean, error - jnp.minimum(error, 10 * exact * self.implicit), last
        )


def _size(correction: Any) -> Array:
    """One far below the tolerance is 0. It is rounding, which never shrinks as diffrax expects."""
    size = optimistix.max_norm(correction)
    return jnp.where(size < 1e-2, 0, size)
