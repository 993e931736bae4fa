"""An orbit as a point of a curve: its unknowns, and the mesh that is adapted to it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._curve import Foothold, Problem, Stuck, correct
from ._equations import Equations, Setting
from ._floquet import UNBOUNDED
from ._flow import Flow
from ._mesh import DEGREE, DERIVATIVE, QUADRATURE, Mesh, Segments, nodes_of, sample

TOLERANCE = 1e-6  # of the defect. The orbit's own error is some 50 times less.
_MOST_INTERVALS, _MOST_UNKNOWNS = 2500, 100_000
_FEWEST_INTERVALS = 12
_STIFF_INTERVALS = 300  # the most that are spent on following fast decays
_E_FOLDS = 2.0  # by which a disturbance may change in an interval

Shape = Callable[[np.ndarray], np.ndarray]  # from times, (interval, node), to `u` there


@dataclasses.dataclass(frozen=True)
class Family:
    """The orbits of a `flow`, as `setting` moves with so many `places` in the unit cube."""

    flow: Flow
    setting: Callable[[np.ndarray], Setting]
    places: int = 1
    tolerance: float = TOLERANCE
    shown: bool = True  # or else its branches only lead to other orbits


class Collocation(Problem):
    """The unknowns are `u` at every node, the log of a free orbit's period, and the places.

    The first are scaled so that lengths are those of a typical node. A free orbit is kept in phase
    with the `reference`, which is `u` of one nearby.
    """

    precision = 1e-8

    def __init__(self, family: Family, mesh: Mesh, reference: np.ndarray) -> None:
        self.family, self.mesh, self.flow = family, mesh, family.flow
        self.years, solved = mesh.segments.years, reference[..., self.flow.solved]
        self._shape, self._size = reference.shape, solved.size
        self._scale = np.sqrt(solved[..., 0].size) * np.maximum(solved.std(axis=(0, 1)), 1)
        phase = (QUADRATURE[:, None] * (DERIVATIVE @ solved) / self._scale).ravel()
        self._phase = 1e-3 * phase / (np.linalg.norm(phase) + 1e-300)  # small, to be no pivot
        self._origin = (solved / self._scale).ravel()

    def pack(self, u: np.ndarray, rest: Any) -> np.ndarray:
        return np.append(u[..., self.flow.solved] / self._scale, rest)

    def values_of(self, x: np.ndarray) -> np.ndarray:
        u = np.zeros(self._shape)
        u[..., self.flow.solved] = x[: self._size].reshape(*self._shape[:2], -1) * self._scale
        return u

    def rest_of(self, x: np.ndarray) -> np.ndarray:
        return x[self._size :]

    def period_and_setting(self, x: np.ndarray) -> tuple[float, Setting]:
        setting = self.family.setting(x[-self.family.places :])
        year = self.flow.calendar(setting.params)[0] if self.years else 0
        return self.years * year or float(np.exp(x[self._size])), setting

    def equations(self, x: np.ndarray) -> Equations:
        with np.errstate(all="ignore"):
            return Equations(self.flow, self.mesh, self.values_of(x), *self.period_and_setting(x))

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        from scipy import sparse

        equations, solved, columns = self.equations(x), self.flow.solved, []
        values = equations.values[..., solved].ravel()
        # Differences only steer. Where the curve lies depends on the values alone.
        for i in range(self._size, len(x)):
            moved, step = x.copy(), 1e-7 if x[i] < 0.5 else -1e-7
            moved[i] += step
            columns.append((self.equations(moved).values[..., solved].ravel() - values) / step)
        slope = equations.links().among(solved).matrix()
        slope.data *= self._scale[slope.col % len(self._scale)]
        slope = sparse.hstack([slope, sparse.coo_array(np.array(columns).T)])
        if self.years:
            return values, slope
        phase = sparse.coo_array(np.pad(self._phase, (0, len(columns)))[None])
        lag = self._phase @ (x[: self._size] - self._origin)
        return np.append(values, lag), sparse.vstack([slope, phase])

    def swing(self, x: np.ndarray) -> np.ndarray:
        """What tells the orbit from an equilibrium. It is 0 at a Hopf point."""
        u = self.values_of(x)
        return self.pack(u - u.mean(axis=(0, 1)), ())

    def alternation(self, x: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """What tells the orbit from one of half its period. It is 0 at a doubling."""
        u = self.values_of(x)
        return self.pack(u - sample(u, edges, nodes_of(edges) + edges[-1] / 2), ()) / 2

    def parts(self, x: np.ndarray, tangent: np.ndarray) -> dict[str, tuple[float, float]]:
        """For each point at which the branch may end: how far off it is, and how fast it nears."""
        period, setting = self.period_and_setting(x)
        edges = self.mesh.edges(self.flow, setting.params, period)
        measures: dict[str, Any] = {} if self.years else {"hopf": self.swing}
        if self.years % 2 == 0:
            measures["doubling"] = functools.partial(self.alternation, edges=edges)
        found = {}
        for kind, measure in measures.items():
            size = float(np.linalg.norm(part := measure(x)))
            found[kind] = size, -float(part @ measure(tangent)) / max(size, 1e-300)
        return found

    def reach(self, x: np.ndarray, tangent: np.ndarray) -> float:
        """So that no step passes through an end of the branch, and back along it."""
        parts = self.parts(x, tangent).values()
        return min((0.7 * size / speed for size, speed in parts if speed > 0), default=np.inf)

    def adapted(self, found: Foothold, normal: np.ndarray) -> Foothold | None:
        if self.flow.model.discrete:
            return found
        for _ in range(12):
            problem, equations = found.problem, found.problem.equations(found.x)
            needs, excess = _needs(equations, problem.family.tolerance)
            new = problem.like(_mesh_for(equations, needs, problem.years), found.x)
            x, tangent, normal = (
                new.adopt(problem, found.x, vector) for vector in (found.x, found.tangent, normal)
            )
            # Breaks that have passed each other leave an interval of negative length.
            if excess < 4 and equations.lengths.min() > -1e-12 * equations.period:
                return Foothold(new, x, tangent / np.linalg.norm(tangent))
            if (better := correct(new, x, normal / np.linalg.norm(normal))) is None:
                return None
            found = better
        return None

    def like(self, mesh: Mesh, x: np.ndarray, family: Family | None = None) -> "Collocation":
        """The same problem on another `mesh`, around the orbit `x`."""
        return type(self)(family or self.family, mesh, self._on(mesh, x, x))

    def adopt(self, other: "Collocation", at: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """A `vector` of the `other` problem, which belongs to its orbit `at`, as one of this."""
        return self.pack(other._on(self.mesh, at, vector), other.rest_of(vector))

    def _on(self, mesh: Mesh, at: np.ndarray, vector: np.ndarray) -> np.ndarray:
        period, setting = self.period_and_setting(at)
        old, new = (x.edges(self.flow, setting.params, period) for x in (self.mesh, mesh))
        return sample(self.values_of(vector), old, nodes_of(new))


def drawn(
    family: Family, shape: Shape, edges: np.ndarray, years: int, places: np.ndarray
) -> tuple[Collocation, np.ndarray]:
    """The problem and the unknowns for an orbit of about this `shape`, on a mesh like `edges`."""
    flow, params, period = family.flow, family.setting(places).params, edges[-1]
    segments = Segments.of(flow, params, years)
    _require_room(len(edges) + len(segments.pulses), flow)
    starts = segments.times(flow, params, period)
    mesh = Mesh.spread(segments, starts, edges, np.ones(len(edges) - 1))
    u = shape(nodes_of(mesh.edges(flow, params, period)))
    problem = Collocation(family, mesh, u)
    return problem, problem.pack(u, [np.log(period)] * (not years) + list(places))


def refined(found: Foothold, normal: np.ndarray, factor: float = 30) -> Foothold | None:
    """On a mesh with `factor` times less error, which those that follow from it keep."""
    problem, x, _ = found
    family = dataclasses.replace(problem.family, tolerance=problem.family.tolerance / factor)
    equations = problem.equations(x)
    needs = np.full(problem.mesh.size, factor ** (1 / (DEGREE + 1)))
    new = problem.like(_mesh_for(equations, needs, problem.years), x, family)
    x, normal = (new.adopt(problem, found.x, vector) for vector in (x, normal))
    return correct(new, x, normal / np.linalg.norm(normal))


def past_meeting(found: Foothold) -> Foothold | None:
    """The orbit just beyond two breaks that meet at this one, where the branch has a corner."""
    problem, x, tangent = found
    old, own = problem.equations(x), slice(-problem.family.places, None)
    starts = problem.mesh.segments.times(problem.flow, old.setting.params, old.period)
    direction = tangent[own] / np.linalg.norm(tangent[own])
    if np.diff(starts).min() > 1e-4 * old.period:
        return None
    edges = np.unique(old.edges.clip(0, old.period).round(12))
    places = (x[own] + 2e-4 * direction).clip(0, 1)
    new, guess = drawn(
        problem.family, functools.partial(sample, old.u, old.edges), edges, problem.years, places
    )
    normal = np.append(np.zeros(len(guess) - len(direction)), direction)
    beyond = correct(new, guess, normal)
    return beyond and new.adapted(beyond, normal)


def _mesh_for(equations: Equations, needs: np.ndarray, years: int) -> Mesh:
    flow, params = equations.flow, equations.setting.params
    segments = Segments.of(flow, params, years)
    _require_room(needs.sum(), flow)
    starts = segments.times(flow, params, equations.period)
    edges = np.maximum.accumulate(equations.edges.clip(0, equations.period))
    return Mesh.spread(segments, starts, edges, needs * (np.diff(edges) > 1e-9 * edges[-1]))


def _require_room(intervals: float, flow: Flow) -> None:
    if not intervals <= min(_MOST_INTERVALS, _MOST_UNKNOWNS / (DEGREE + 1) / flow.solved.sum()):
        raise Stuck("it needs too fine a mesh")


def _needs(equations: Equations, tolerance: float) -> tuple[np.ndarray, float]:
    """How many intervals should take the place of each, and the worst error over that allowed.

    The error is judged at the one node at which the polynomial's slope is not prescribed. The mesh
    must also follow a disturbance, which may change far faster than the orbit does.
    """
    flow, lengths, u = equations.flow, np.abs(equations.lengths), equations.u
    swing = np.ptp(u, axis=(0, 1))
    scale = np.where(flow.logs, 1, np.maximum(swing, 1e-3 * np.abs(u).max(axis=(0, 1))) + 1e-30)
    scale = np.minimum(scale, max(swing.max(), 1e-3))
    now = np.einsum("iaa->ia", equations.jacobians[:, 0, 0])
    errors = np.abs(equations.defects[:, 0]) / (1 + lengths[:, None] * np.abs(now)) / scale
    errors = errors[:, flow.solved].max(axis=1) / tolerance

    sizes = np.abs(equations.jacobians).sum(axis=2).max(axis=1)
    own = np.einsum("ijaa->ija", equations.jacobians[:, :, 0])
    sizes += np.eye(len(swing)) * np.minimum(own.max(axis=1) - np.abs(own).max(axis=1), 0)[:, None]
    bounded = np.einsum("iaa->ia", np.abs(sizes)).max(axis=0) * equations.period < UNBOUNDED
    rates = np.hstack(
        [
            np.linalg.eigvals(np.nan_to_num(sizes[:, part][:, :, part]))
            for part in (flow.solved, flow.invaders & bounded)
        ]
    )
    growth, change = (x.max(axis=1) * lengths / _E_FOLDS for x in (rates.real, np.abs(rates)))
    needs = np.maximum.reduce(
        [
            errors ** (1 / (DEGREE + 1)),
            growth,
            change * min(1, _STIFF_INTERVALS / (change.sum() + 1e-300)),
            _FEWEST_INTERVALS * lengths / equations.period,
        ]
    )
    # An error may vanish by chance, so intervals grow only gradually, in time and in space.
    density = needs / np.maximum(lengths, 1e-300) * (lengths > 1e-6 * lengths.max())
    nearby = np.maximum(np.roll(density, 1), np.roll(density, -1)) * lengths / 2
    needs = np.maximum(needs, np.clip(nearby, 0.5, 2))
    return np.minimum(needs, 10), float(max(errors.max(), 2 * growth.max()))
