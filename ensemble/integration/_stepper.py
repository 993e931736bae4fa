"""The classical fourth-order Runge-Kutta step. Simulations, sweeps and fits all take this one."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..backends._compile import once
from ..definition._model import Model
from ._equations import Equations, State, smallest
from ._hermite import Cubic
from ._mesh import Clock, EvenMesh, Mesh
from ._past import AlignedPast, InterpolatedPast, LastStep, Ring


class Position(NamedTuple):
    """Where each member stands between two steps."""

    clock: Clock
    u: State
    y: State
    slopes: State
    last_size: Array


class Step(NamedTuple):
    """What one step did. Lists have an entry for each state."""

    time: Array
    size: Array
    seasons: State
    start: State
    end: State
    start_slopes: State
    end_slopes: State
    start_y: State
    end_y: State
    roughness: State  # of the order of size**3; large when the step is too coarse

    def cubics(self) -> list[Cubic]:
        ends = zip(self.start, self.end, self.start_slopes, self.end_slopes, strict=True)
        return [Cubic(a, b, self.size * da, self.size * db) for a, b, da, db in ends]


class Stepping(Protocol):
    """What probes and trajectories need of a stepper. `_adaptive` has the only other one."""

    @property
    def equations(self) -> Equations: ...
    @property
    def mesh(self) -> Mesh | EvenMesh: ...
    def start(self) -> Position: ...
    def step(self, position: Position, ring: Any) -> tuple[Position, Any, Step]: ...


class Stepper:
    """Steps the members whose parameters are the columns of `params`.

    Each member's steps are at most `step` long, and then cut in `splits`. `aligned` chooses the
    fast way to read the past, which needs `can_align(model)` and a delay above 0.
    `Mesh` explains `group`.
    """

    def __init__(
        self,
        model: Model,
        params: Array,
        step: Array,
        splits: Array,
        *,
        aligned: bool = False,
        group: int = 1,
    ) -> None:
        self.equations = equations = Equations(model, params)
        self.mesh: Mesh | EvenMesh
        self._past: AlignedPast | InterpolatedPast
        if aligned:
            (delay,) = equations.delays
            lag = jnp.ceil(lax.stop_gradient(delay) / step).astype(np.int32) * splits
            self.mesh, self._past = EvenMesh(delay / lag), AlignedPast(equations, lag)
        else:
            self.mesh = Mesh(equations, step, splits, group)
            self._past = InterpolatedPast(equations, self.mesh)
        # Otherwise the slope at the end of one step is the slope at the start of the next.
        self._may_jump = bool(model.seasons or model.pulses or model.history)

    def start(self) -> Position:
        equations = self.equations
        zero = jnp.zeros_like(equations.year)
        clock = Clock(*[zero.astype(np.int32)] * 3)
        u = [
            jnp.where(self.mesh.valid, x, jnp.nan) for x in equations.coordinates(equations.initial)
        ]
        past = [equations.history(-delay) for delay in equations.delays]
        y = once(equations.natural(u))
        return Position(
            clock, u, y, equations.slopes(zero, u, past, self.mesh.in_season(clock), y), zero
        )

    def step(self, position: Position, ring: Ring) -> tuple[Position, Ring, Step]:
        equations, mesh = self.equations, self.mesh
        clock, u, y, k1, last_size = position
        t, h, seasons = mesh.time(clock), mesh.step_size(clock), mesh.in_season(clock)
        for index, fires in enumerate(mesh.pulses_due(clock)):
            u = equations.pulse(index, fires, t, u, seasons)

        def slopes_at(fraction: float, last: LastStep) -> Callable[[State], tuple[State, State]]:
            past = self._past.recall(ring, clock, fraction, last)

            def with_natural(u: State) -> tuple[State, State]:
                y = once(equations.natural(u))
                return once(equations.slopes(t + fraction * h, u, past(u), seasons, y)), y

            return with_natural

        def ahead(size: Array, direction: State) -> State:
            return [x + size * k for x, k in zip(u, direction, strict=True)]

        if self._may_jump:
            k1, y = slopes_at(0, LastStep(last_size, k1))(u)
        midway, at_end = (slopes_at(fraction, LastStep(last_size, k1)) for fraction in (0.5, 1))
        k2, _ = midway(ahead(h / 2, k1))
        k3, _ = midway(ahead(h / 2, k2))
        k4, _ = at_end(ahead(h, k3))
        end = ahead(h / 6, [a + 2 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)])
        end = once(as_population(equations, u, end))
        k5, end_y = at_end(end)

        roughness = [
            h * (jnp.abs(a - b - c + e) + jnp.abs(d - e))
            for a, b, c, d, e in zip(k1, k2, k3, k4, k5, strict=True)
        ]
        step = Step(t, h, seasons, u, end, k1, k5, y, end_y, lax.stop_gradient(roughness))
        ring = ring.write(self._past.entries(step.cubics(), end_y))
        return Position(mesh.tick(clock), end, end_y, k5, h), ring, step


def as_population(equations: Equations, start: State, end: State) -> State:
    """Below 0 is wrong, whether the step or the model is to blame. Underflow would be final."""
    tiny, kinds = smallest(end[0].dtype), equations.traits
    return [
        jnp.where(b < 0, jnp.nan, jnp.where((a > 0) & (b < tiny), tiny, b))
        if positive and not logged
        else b
        for a, b, positive, logged in zip(start, end, kinds.positive, kinds.logged, strict=False)
    ]
