"""The curve of Hopf points in two parameters."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..definition import InputError, Model, Values, resolve_one
from ._axes import Axes
from ._branches import followed
from ._curve import Curve, passes
from ._linear import Face, require_autonomous
from ._points import Point, warn_of
from ._roots import characteristic

if TYPE_CHECKING:
    import pandas as pd

_LINES = (0.013, 0.34, 0.66, 0.987)  # across each axis, along which Hopf points are looked for


def hopf_curve(model: Model, ranges: Values, params: Values | None = None) -> "pd.DataFrame":
    """Where, within the `ranges` of two parameters, an equilibrium changes stability to a cycle.

    Returns a table with `branch`, both parameters and `period`, which `plot.regime_map` can draw
    over a sweep. For a map, these are its `torus` points. A closed curve that is smaller than a
    third of the box may be missed.
    """
    import pandas as pd

    require_autonomous(resolve_one(model, params)[0])
    axes = Axes(model, params, ranges)
    if len(axes.ranges) != 2:
        raise InputError(f"A Hopf curve needs two parameters, not {len(axes.ranges)}.")
    curves: list[tuple[tuple[str, ...], np.ndarray]] = []
    faults: list[str] = []
    for point, places in _seeds(axes, faults):
        face = Face(
            axes.model,
            tuple(name not in point.absent for name in axes.model.states),
            bool(axes.conserved),
        )
        state = np.array(list(point.state.values()))
        u = face.coordinates(
            np.where(np.isnan(state), axes.params(places[None])[0, -len(state) :], state)
        )
        seed = np.concatenate([u, [np.log(2 * np.pi / (point.period or np.nan))], places])
        if not any(absent == face.absent and passes(points, seed) for absent, points in curves):
            curves.append((face.absent, _follow(axes, face, seed, faults)))
    warn_of(faults)
    rows = [
        (number, *axes.values(x[-2:].clip(0, 1)), 2 * np.pi / np.exp(x[-3]))
        for number, (_, points) in enumerate(curves)
        for x in points
    ]
    names = [f"param_{name}" if name in ("branch", "period") else name for name in axes.ranges]
    return pd.DataFrame(rows, columns=["branch", *names, "period"])


def _seeds(axes: Axes, faults: list[str]) -> Iterator[tuple[Point, np.ndarray]]:
    for held, place in itertools.product((1, 0), _LINES):
        values, (points, _, more) = axes.values(np.full(2, place)), followed(axes.line(held, place))
        faults += more
        for point in points:
            if point.kind in ("hopf", "torus") and point.changes_stability:
                values[1 - held] = point.value
                yield point, axes.places(values)


def _follow(axes: Axes, face: Face, seed: np.ndarray, faults: list[str]) -> np.ndarray:
    """The unknowns are the face's coordinates, the log of the frequency, and both places."""

    def residual(x: np.ndarray) -> np.ndarray:
        params, frequency = axes.params(x[:, -2:]), np.exp(x[:, -3:-2])
        rates, _, linear = face.equations(params, x[:, :-3])
        jacobians = linear.jacobians[:, :, face.present][..., face.present]
        matrix, _ = characteristic(jacobians, linear.lags, 1j * frequency, face.model.discrete)
        determinant = np.linalg.det(matrix[:, 0] / np.exp(seed[-3]))
        # The imaginary part has the frequency as a factor, which would make 0 a solution.
        factor = np.sin(frequency) if face.model.discrete else frequency
        return np.column_stack([rates, determinant.real, determinant.imag / factor[:, 0]])

    fading = np.append(np.where(face.logs, 12, np.inf), 6)
    points, whole = Curve(residual, 2, 0.01).through(
        seed, lambda x: (np.abs(x - seed)[:-2] > fading).any()
    )
    if not whole:
        faults.append("A Hopf curve could not be followed to its end")
    return points
