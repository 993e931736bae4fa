"""Equilibria followed along one parameter, and the points at which their stability changes."""

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._axes import Axes
from ._criticality import criticality
from ._curve import Curve, between, passes
from ._equilibria import search
from ._linear import Face
from ._points import Point
from ._roots import neutral_band, split_roots

if TYPE_CHECKING:
    import pandas as pd

_SEEDS = 21  # values at which equilibria are searched for, so that separate branches are found


class _Spectrum(NamedTuple):
    within: np.ndarray
    invading: np.ndarray
    counts: np.ndarray  # of unstable roots in each
    complete: np.ndarray


def followed(axes: Axes) -> tuple[list[Point], "pd.DataFrame", list[str]]:
    """The points along the one axis, the table of `Diagram.branches`, and what fell short."""
    import pandas as pd

    points, tables, (found, faults) = [], [], branches(axes)
    for number, branch in enumerate(found):
        points += branch.bifurcations()
        states = branch.face.shown(branch.points[:, :-1])
        table = pd.DataFrame(states, columns=list(axes.model.states))
        values, stable = (
            axes.values(branch.points[:, -1:])[:, 0],
            branch.spectrum.counts.sum(axis=1) == 0,
        )
        tables.append(table.assign(branch=number, value=values, stable=stable))
    ((low, high),) = axes.ranges.values()
    distinct: list[Point] = []
    for point in sorted(points, key=lambda p: (p.kind != "branch", p.value)):
        if not any(_same(point, other, 1e-6 * (high - low)) for other in distinct):
            distinct.append(point)
    columns = ["branch", "value", *axes.model.states, "stable"]
    table = (
        pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    )
    return sorted(distinct, key=lambda p: p.value), table, faults


def _same(a: Point, b: Point, tolerance: float) -> bool:
    """Where branches cross, each of them reports the point."""
    states = np.array([list(p.state.values()) for p in (a, b)])
    alike = (a.kind, a.species) == (b.kind, b.species) or {a.kind, b.kind} == {"branch", "fold"}
    return (
        alike
        and abs(a.value - b.value) < tolerance
        and np.allclose(
            states[0], states[1], rtol=1e-3, atol=1e-4 * (b.kind == "branch"), equal_nan=True
        )
    )


def branches(axes: Axes) -> tuple[list["Branch"], list[str]]:
    # Uneven, so that no seed sits on a bifurcation at a round number.
    places = np.clip(
        np.linspace(0, 1, _SEEDS) + 0.0037 * np.sin(np.arange(_SEEDS) + 1), 1e-4, 1 - 1e-4
    )
    found, faults = [], []
    for face, members, states, isolated in search(
        axes.model, axes.params(places[:, None]), bool(axes.conserved)
    ):
        own: list[Branch] = []
        for seed in np.column_stack([states, places[members]])[isolated]:
            if not any(passes(branch.points, seed) for branch in own):
                own.append(Branch(axes, face, seed))
        found += own
        faults += ["Some equilibria form whole lines, which are not followed"] * (
            not isolated.all()
        )
    return found, faults + [branch.fault for branch in found if branch.fault]


class Branch:
    """One curve of equilibria. Its `points` hold the face's coordinates, then the place."""

    def __init__(self, axes: Axes, face: Face, seed: np.ndarray) -> None:
        self.axes, self.face = axes, face
        self._curve = Curve(
            lambda x: face.equations(axes.params(x[:, -1:]), x[:, :-1])[0], 1, 0.005
        )
        # A species that fades away leads to another face, which has a branch of its own.
        fading = np.where(face.logs, 14, 100 + np.abs(seed[:-1]))
        self.points, whole = self._curve.through(
            seed, lambda x: (np.abs(x - seed)[:-1] > fading).any()
        )
        self.fault = ""
        if not whole or not self.spectrum.complete.all():
            ends = " and ".join(f"{v:.6g}" for v in axes.values(self.points[[0, -1], -1:])[:, 0])
            fault = (
                "could not be followed beyond"
                if not whole
                else "has too many roots to find between"
            )
            self.fault = f"A branch of equilibria {fault} {ends}"

    @functools.cached_property
    def spectrum(self) -> _Spectrum:
        return self._spectrum(self.points)

    def bifurcations(self) -> list[Point]:
        counts, found = self.spectrum.counts, []
        for i in np.flatnonzero((np.diff(counts, axis=0) != 0).any(axis=1)):
            ends = self.points[i], self.points[i + 1]
            around = self.points[max(i - 1, 0) : i + 3, -1]
            turns = len(set(np.sign(np.diff(around)))) > 1
            found += self._locate(*ends, counts[i], counts[i + 1], turns)
        return found

    def _locate(
        self, a: np.ndarray, b: np.ndarray, before: np.ndarray, after: np.ndarray, turns: bool
    ) -> list[Point]:
        """Bisect for every change in the number of unstable roots between two points."""
        if (before == after).all():
            return []
        if np.abs(a - b).max() < 1e-11:
            return self._classify((a + b) / 2, before, after, turns)
        middle = between(self._curve, a, b, 0.5) if np.abs(a - b).max() > 1e-7 else (a + b) / 2
        if not np.linalg.norm(middle - a) < 0.75 * np.linalg.norm(b - a):
            middle = (a + b) / 2
        counts = self._spectrum(middle[None]).counts[0]
        return self._locate(a, middle, before, counts, turns) + self._locate(
            middle, b, counts, after, turns
        )

    def _classify(
        self, x: np.ndarray, before: np.ndarray, after: np.ndarray, turns: bool
    ) -> list[Point]:
        face, model, params = self.face, self.axes.model, self.axes.params(x[None, -1:])
        state = face.state(x[:-1])
        point = functools.partial(
            Point,
            value=self.axes.values(x[-1:]).item(),
            state=dict(zip(model.states, face.shown(x[:-1]).tolist(), strict=True)),
            absent=face.absent,
            changes_stability=bool(min(before.sum(), after.sum()) == 0),
        )
        spectrum, found = self._spectrum(x[None]), []
        linear = face.linear(params, x[None, :-1])
        if before[0] != after[0]:
            root = spectrum.within[0, np.nanargmin(np.abs(spectrum.within[0].real))]
            if model.discrete and abs(root.imag) > 1e4 * abs(root.real):
                doubles = abs(root.imag) > np.pi - 1e-9
                period = 1.0 if doubles else float(2 * np.pi / abs(root.imag))
                found.append(point("doubling" if doubles else "torus", period=period))
            elif abs(root.imag) > 1e4 * abs(root.real) and (before[0] - after[0]) % 2 == 0:
                kind = criticality(face, params[0], state, linear, abs(root.imag))
                found.append(
                    point("hopf", period=float(2 * np.pi / abs(root.imag)), criticality=kind)
                )
            elif (np.abs(x[:-1] - np.median(self.points[:, :-1], axis=0)) < 9)[face.logs].all():
                found.append(point("fold" if turns else "branch"))
        if (before[1] - after[1]) % 2:
            growth = linear.jacobians[0].sum(axis=0)[~face.present][:, ~face.present]
            values, vectors = np.linalg.eig(growth)
            invader = np.abs(vectors[:, np.abs(values).argmin()]).argmax()
            found.append(point("loss", species=face.absent[invader]))
        return found

    def _spectrum(self, points: np.ndarray) -> _Spectrum:
        params = self.axes.params(points[:, -1:])
        with np.errstate(all="ignore"):
            linear = self.face.linear(params, points[:, :-1])
        *roots, complete = split_roots(linear, self.face)
        counts = np.column_stack([(part.real > neutral_band(part)).sum(axis=1) for part in roots])
        return _Spectrum(roots[0], roots[1], counts, complete)
