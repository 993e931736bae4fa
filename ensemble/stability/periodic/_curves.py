"""The curves on which orbits fold or double, in two parameters."""

import functools
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from ...definition import InputError, Model, Values, resolve_one
from ...sweeps import progress_bar
from .._axes import Axes
from .._branches import followed
from .._curve import Foothold, Stuck, axis, correct, passes, solve, walk
from .._linear import is_autonomous
from .._points import warn_of
from ._branch import SMALL
from ._collocation import Collocation
from ._floquet import multipliers
from ._flow import require_followable
from ._search import atlas_along, family_on
from ._starts import rehoused

if TYPE_CHECKING:
    import pandas as pd

_LINES = (0.013, 0.51, 0.987)  # across each axis, along which folds and doublings are looked for


class _Folds(Collocation):
    """The orbits that have `multiplier` among their non-trivial ones."""

    multiplier, precision = 1, 1e-7

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        """The multiplier is differenced only along the surface of orbits, where it matters."""
        from scipy import sparse

        values, slope = super().linearised(x)
        wanted = np.vstack([np.zeros((len(values), 2)), np.eye(2)])
        surface = np.linalg.qr(solve(slope, self._across, wanted))[0].T
        if not np.isfinite(surface).all():
            return np.append(values, np.nan), sparse.vstack([slope, sparse.coo_array(x[None])])
        gap = self._gap(x)
        gradient = sum((self._gap(x + 1e-6 * way) - gap) / 1e-6 * way for way in surface)
        scale = 1e-3 / np.linalg.norm(gradient)  # small, to be no pivot
        row = sparse.coo_array(scale * np.array(gradient, ndmin=2))
        return np.append(values, scale * gap), sparse.vstack([slope, row])

    @functools.cached_property
    def _across(self) -> np.ndarray:
        """Two directions that the surface of orbits is not at right angles to."""
        return np.random.default_rng(0).normal(size=(2, self._size + (not self.years) + 2))

    def _gap(self, x: np.ndarray) -> float:
        try:
            found = multipliers(self.equations(x)).within
        except (Stuck, np.linalg.LinAlgError):
            return np.nan
        return float(found[np.abs(found - self.multiplier).argmin()].real - self.multiplier)


class _Doublings(_Folds):
    multiplier = -1


_KINDS = {"cycle-fold": _Folds, "doubling": _Doublings}


def orbit_curves(
    model: Model, ranges: Values, params: Values | None = None, *, progress: bool | None = None
) -> "pd.DataFrame":
    """Where, within the `ranges` of two parameters, a stable orbit folds or doubles.

    Returns a table with `branch`, `kind`, both parameters and `period`, which `plot.regime_map` can
    draw over a sweep. A curve that meets neither the middle of a range nor its ends may be missed.
    """
    import pandas as pd

    require_followable(*resolve_one(model, params))
    axes = Axes(model, params, ranges)
    if len(axes.ranges) != 2:
        raise InputError(f"Curves of orbits need two parameters, not {len(axes.ranges)}.")
    curves: list[tuple[str, np.ndarray]] = []
    faults: list[str] = []
    lines = list(itertools.product((1, 0), _LINES))
    with progress_bar(f"{axes.model.name}: curves", len(lines), progress) as advance:
        for held, place in lines:
            line = axes.line(held, place)
            points = followed(line)[0] if is_autonomous(axes.model) else []
            atlas = atlas_along(line, points, False, generations=1)
            faults += atlas.faults
            for found in (x for branch in atlas.branches for x in branch.crossings):
                places = np.insert([found.stop.place], held, place)
                seed = np.append(places, np.log(found.stop.orbit.period))
                known = any(kind == found.kind and _passes(x, seed) for kind, x in curves)
                if found.kind in _KINDS and found.changes_stability and not known:
                    family = family_on(axes, found.stop.foothold.problem.flow)
                    start = rehoused(found.stop, family, places, _KINDS[found.kind])
                    curves.append((found.kind, _through(start, held, seed, faults)))
            advance(1)
    warn_of(faults)
    rows = [
        (number, kind, *axes.values(x[:2].clip(0, 1)), np.exp(x[2]))
        for number, (kind, points) in enumerate(curves)
        for x in points
    ]
    names = [f"param_{x}" if x in ("branch", "kind", "period") else x for x in axes.ranges]
    return pd.DataFrame(rows, columns=["branch", "kind", *names, "period"])


def _through(guess: Foothold, held: int, seed: np.ndarray, faults: list[str]) -> np.ndarray:
    """Rows of both places and the log of the period."""
    start = correct(guess.problem, guess.x, axis(guess.x, held - 2))
    if start is None:
        faults.append("A curve of folds or doublings could not be followed")
        return seed[None]
    halves = []
    for sign in (1, -1):
        points = [seed]
        try:
            for problem, x, tangent in walk(start._replace(tangent=sign * start.tangent), 2, 0.03):
                points.append(np.append(x[-2:], np.log(problem.period_and_setting(x)[0])))
                if len(points) > 4 and _passes(np.array(points[-2:]), seed):
                    return np.array([*points[:-1], seed])
                # Where the orbit shrinks to nothing, the curve ends on that of another kind.
                if any(
                    size < 3 * SMALL < speed for size, speed in problem.parts(x, tangent).values()
                ):
                    break
        except Stuck as error:
            faults.append(f"A curve of folds or doublings ends because {error}")
        halves.append(points)
    return np.array(halves[1][:0:-1] + halves[0])


def _passes(points: np.ndarray, seed: np.ndarray) -> bool:
    return passes(points, seed, slack=0.1)
