"""A second opinion: diffrax's adaptive solvers, behind the same interface as `Stepper`.

This is the method of steps. Time is cut into pieces no longer than the shortest delay, so that the
past is known throughout each, and diffrax solves the piece as an ordinary differential equation.
Pieces are kept short enough for one cubic to describe each, which is what the past and the probes
are read from. It runs one member at a time.
"""

from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
import optimistix
from jax import Array, lax

from ..definition._model import Model
from ._equations import Equations, State
from ._hermite import Cubic
from ._mesh import Clock, Mesh, row
from ._past import as_past
from ._stepper import Position, Step, as_population

_PIECES = 2**15  # that the longest delay may span
_TRIES = 60  # at ever shorter pieces, before the solution counts as lost


class Pieces(NamedTuple):
    """The ring of past pieces."""

    cubics: Array  # (slot, field of `Cubic`, state)
    spans: Array  # (slot, start or length)
    written: Array
    largest: Array  # each state's largest size so far


class AdaptiveStepper:
    """`step` is the first length to try, and `tolerance` the relative error of a piece."""

    def __init__(
        self, model: Model, params: Array, step: Array, tolerance: Array, solver: str
    ) -> None:
        self.equations = equations = Equations(model, params)
        # With one step to each interval, the clock's step serves as the fraction of it.
        edges = Mesh(equations, step, jnp.ones(1, np.int32)).start
        whole = jnp.maximum(jnp.maximum(edges[-1], step), equations.year * model.seasonal)
        self.mesh = Mesh(equations, whole, jnp.ones(1, np.int32))
        self._first, self._tolerance = step, tolerance
        newton = diffrax.VeryChord(rtol=1e-12, atol=1e-12, norm=optimistix.max_norm)
        self._solver = (
            diffrax.Tsit5() if solver == "adaptive" else diffrax.Kvaerno5(root_finder=newton)
        )
        self._felt = [delay > 4 * self.mesh.rounding for delay in equations.delays]

    def start(self) -> Position:
        zero = jnp.zeros_like(self._first)
        u = self.equations.coordinates(self.equations.initial)
        u = [jnp.where(self.mesh.valid, x, jnp.nan) for x in u]
        return Position(
            Clock(zero.astype(np.int32), zero.astype(np.int32), zero), u, u, u, self._first
        )

    def empty_ring(self) -> Pieces:
        starts = jnp.abs(jnp.concatenate(self.equations.initial))
        slots = _PIECES if self.equations.delays else 1
        cubics, spans = jnp.zeros((slots, 4, len(starts))), jnp.zeros((slots, 2))
        return Pieces(cubics, spans, jnp.int32(0), jnp.where(starts > 0, starts, 1e-3))

    def step(self, position: Position, ring: Pieces) -> tuple[Position, Pieces, Step]:
        equations, mesh = self.equations, self.mesh
        clock, u, *_, wish = position
        t, whole, seasons = mesh.time(clock), mesh.step_size(clock), mesh.in_season(clock)
        for index, fires in enumerate(mesh.pulses_due(clock)):
            u = equations.pulse(index, fires, t, u, seasons)
        endless = row(mesh.steps, clock.interval) > 1
        left = jnp.where(endless, jnp.inf, (1 - clock.step) * whole)
        # At rest nothing else would stop the pieces from growing without end.
        wish = jnp.minimum(wish, jnp.maximum(t / 200, self._first))
        for delay, felt in zip(equations.delays, self._felt, strict=True):
            wish = jnp.where(felt, jnp.minimum(wish, delay), wish)

        def attempt(carry: Any) -> Any:
            *_, wish, _, tries = carry
            h = jnp.where(left <= wish * (1 + 1e-9), left, jnp.minimum(wish, left / 2))
            ends, error = self._piece(t, h, jnp.concatenate(u), seasons, ring)
            factor = jnp.clip(jnp.nan_to_num(0.8 * error**-0.25, nan=0.0), 0.2, 3)
            # A piece that a break cut short says little about the next.
            return ends, h, jnp.where((h < wish) & (error <= 1), wish, h * factor), error, tries + 1

        def rejected(carry: Any) -> Array:
            return (carry[-1] == 0) | (~(carry[-2] <= 1) & (carry[-1] < _TRIES) & sound)

        sound = jnp.isfinite(jnp.stack(u)).all()
        first = (jnp.zeros((3, len(u))), wish, wish, jnp.inf, 0)
        ends, h, wish, error, _ = lax.while_loop(rejected, attempt, first)
        lost = ~(error <= 1) | ((wish < 4 * jnp.finfo(t.dtype).eps * t) & (h < left))
        end, start_slopes, end_slopes = (list(x[:, None]) for x in jnp.where(lost, jnp.nan, ends))
        end = as_population(equations, u, end)

        y, end_y = equations.natural(u), equations.natural(end)
        step = Step(t, h, seasons, u, end, start_slopes, end_slopes, y, end_y, [0 * x for x in end])
        slot = ring.written % len(ring.spans)
        ring = Pieces(
            ring.cubics.at[slot].set(jnp.array(step.cubics())[..., 0].T),
            ring.spans.at[slot].set(jnp.concatenate([t, h])),
            ring.written + 1,
            jnp.maximum(ring.largest, jnp.abs(ends[0])),
        )
        ticked, onward = mesh.tick(clock), clock._replace(step=clock.step + h / whole)
        clock = Clock(*(jnp.where(h >= left, a, b) for a, b in zip(ticked, onward, strict=True)))
        return Position(clock, end, end_y, end_slopes, wish), ring, step

    def _piece(
        self, t: Array, h: Array, u: Array, seasons: State, ring: Pieces
    ) -> tuple[Array, Array]:
        """A piece's end and both its slopes, and its cubic's error over what is allowed."""
        equations, states = self.equations, len(u)
        logged, positive = (
            np.array(x[:states]) for x in (equations.logged, equations.traits.positive)
        )
        floor = jnp.where(positive & (u > 0), u, 1e-3 * ring.largest)
        allowed = self._tolerance * jnp.where(logged, 1 + 1e-4 * jnp.abs(u), jnp.abs(u) + floor)

        def slopes(elapsed: Any, u: Array, _: Any = None) -> Array:
            now = list(u[:, None])
            past = [
                [jnp.where(felt, *pair) for pair in zip(then, equations.natural(now), strict=True)]
                for delay, felt in zip(equations.delays, self._felt, strict=True)
                for then in [self._recall(ring, t - delay, h, elapsed)]
            ]
            return jnp.concatenate(equations.slopes(t + elapsed, now, past, seasons))

        def half(u: Array, begin: Array) -> tuple[Any, Any]:
            solution = diffrax.diffeqsolve(
                *(diffrax.ODETerm(slopes), self._solver, begin, begin + h[0] / 2, None, u),
                stepsize_controller=diffrax.PIDController(rtol=0, atol=allowed / 10),  # type: ignore[arg-type]
                adjoint=diffrax.ForwardMode(),
                max_steps=64,
                throw=False,
            )
            end = jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)  # type: ignore[index]
            return end, end

        _, (middle, end) = lax.scan(half, u, jnp.concatenate([0 * h, h / 2]))
        first, last = slopes(0.0, u), slopes(h[0], end)
        error = jnp.abs(Cubic(u, end, h * first, h * last).at(0.5) - middle)
        error /= allowed + self._tolerance * jnp.where(logged, 0, jnp.abs(end))
        return jnp.stack([end, first, last]), error.max()

    def _recall(self, ring: Pieces, begin: Array, h: Array, elapsed: Any) -> State:
        """The state at `begin + elapsed`, on the same side of any jump as `begin + h / 2`."""
        moment = begin + elapsed
        lean = jnp.minimum(self.mesh.rounding + 8 * jnp.finfo(h.dtype).eps * jnp.abs(begin), h / 2)
        inside = jnp.clip(moment, begin + lean, begin + h - lean)
        index = oldest = jnp.maximum(ring.written - _PIECES, 0)
        for bit in reversed(range(_PIECES.bit_length() - 1)):  # a binary search
            trial = index + 2**bit
            index = jnp.where(
                (trial < ring.written) & (ring.spans[trial % _PIECES, 0] <= inside[0]), trial, index
            )
        start, length = ring.spans[index % _PIECES]
        position = jnp.clip((moment - start) / jnp.where(length > 0, length, 1), 0, 1)
        stored = Cubic(*ring.cubics[index % _PIECES]).at(position)
        stored = jnp.where((oldest > 0) & (inside < start), jnp.nan, stored)
        before = self.equations.history(jnp.minimum(moment, 0))
        pairs = zip(before, as_past(self.equations, list(stored[:, None])), strict=True)
        return [jnp.where(inside < 0, *pair) for pair in pairs]
