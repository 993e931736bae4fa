"""Pseudo-arclength continuation: follows the curve on which n equations in n + 1 unknowns hold.

Equilibria, periodic orbits and the curves of their bifurcations are all followed by `walk`.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

# From points, one in each row, to the equations' values, likewise.
Residual = Callable[[np.ndarray], np.ndarray]

_MAX_POINTS = 4000


class Stuck(Exception):
    """The curve could not be followed further. The message says why."""


class Problem:
    """The equations of a curve. Its last unknowns are parameters, scaled to run from 0 to 1."""

    precision = 1e-10  # a move of Newton's method that is small enough to be the last

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        """The values of the equations, and their derivatives as a dense or sparse matrix."""
        raise NotImplementedError

    def reach(self, x: np.ndarray, tangent: np.ndarray) -> float:
        """The longest step to take from here."""
        return np.inf

    def adapted(self, found: "Foothold", normal: np.ndarray) -> "Foothold | None":
        """A point that was `found` on the plane with this `normal`, in a form that suits it."""
        return found


class Foothold(NamedTuple):
    """A point of a curve."""

    problem: Any
    x: np.ndarray
    tangent: np.ndarray


def correct(problem: Problem, guess: np.ndarray, normal: np.ndarray) -> Foothold | None:
    """The point of the curve on the plane through `guess`, by Newton's method."""
    x = guess.copy()
    for _ in range(10):
        with np.errstate(all="ignore"):
            value, slope = problem.linearised(x)
        wanted = np.zeros((len(x), 2))
        wanted[:, 0], wanted[-1, 1] = np.append(-value, normal @ (guess - x)), 1
        move, tangent = solve(slope, normal[None], wanted).T
        if not np.abs(move).max() < 1:
            return None
        x += move
        if (np.abs(move) < problem.precision * (1 + np.abs(x))).all():
            return Foothold(problem, x, tangent / np.linalg.norm(tangent))
    return None


def solve(matrix: Any, border: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The solution for `matrix` with the rows `border` below it, or NaN if that is singular."""
    try:
        if isinstance(matrix, np.ndarray):
            return np.linalg.solve(np.vstack([matrix, border]), wanted)
        from scipy import sparse
        from scipy.sparse.linalg import splu

        # A full row is scaled down, because as a pivot it would fill the whole matrix.
        scale = np.append(np.ones(matrix.shape[0]), np.full(len(border), 1e-3))[:, None]
        whole = sparse.vstack([matrix, sparse.coo_array(1e-3 * border)], format="csc")
        if np.isfinite(whole.data).all():
            return splu(whole).solve(scale * wanted)
    except (np.linalg.LinAlgError, RuntimeError):
        pass
    return np.full_like(wanted, np.nan)


def walk(start: Foothold, bounded: int, longest: float) -> Iterator[Foothold]:
    """The points after `start`, up to the edge of the box of the `bounded` parameters."""
    here, length, box, taken = start, longest / 4, slice(-bounded, None), 0
    while taken < _MAX_POINTS and length > 10 * here.problem.precision:
        problem, x, tangent = here
        # The states may move 20 times as far in a step as the parameters.
        length = min(length, longest / max(np.abs(tangent[box]).max(), 0.05))
        length = min(length, problem.reach(x, tangent))
        with np.errstate(all="ignore"):
            room = np.where(tangent[box] > 0, 1 - x[box], x[box]) / np.abs(tangent[box])
        room = np.nan_to_num(room, nan=np.inf, posinf=np.inf)
        if room.min() < 1e-9:
            return
        normal, last = tangent, room.min() <= length
        if last:  # land on the edge of the box
            normal = axis(x, len(x) - bounded + int(room.argmin())) * np.sign(tangent)
        guess = x + min(length, room.min()) * tangent
        found = correct(problem, guess, normal)
        if (
            found is None
            or found.tangent @ tangent < 0.98
            or np.linalg.norm(found.x - guess) > length / 2
            or np.abs(found.x[box] - 0.5).max() > 0.5 + 1e-9
            or (found := problem.adapted(found, normal)) is None
        ):
            length = min(length, room.min()) / 2
            continue
        yield found
        if last:
            return
        here, length, taken = found, 1.5 * length, taken + 1
    raise Stuck("it could not be followed further")


def axis(x: np.ndarray, index: int) -> np.ndarray:
    """The direction in which only that entry of `x` changes."""
    return (np.arange(len(x)) == index % len(x)).astype(float)


def between(problem: Problem, a: np.ndarray, b: np.ndarray, share: float) -> np.ndarray:
    """The point of the curve that lies `share` of the way between two neighbours."""
    guess = a + share * (b - a)
    found = correct(problem, guess, (b - a) / np.linalg.norm(b - a))
    return guess if found is None else found.x  # singular just where two curves cross


class Curve(Problem):
    """One with few unknowns, of which the last `bounded` are parameters."""

    def __init__(self, residual: Residual, bounded: int, longest: float) -> None:
        self._residual, self._bounded, self._longest = residual, bounded, longest

    def through(
        self, seed: np.ndarray, fades: Callable[[np.ndarray], bool]
    ) -> tuple[np.ndarray, bool]:
        """The curve through `seed`, both ways until it leaves the box, closes or `fades`.

        Also returns whether it was followed that far.
        """
        slope = self.linearised(seed)[1]
        if not np.isfinite(slope).all():
            return seed[None], False
        tangent = np.linalg.svd(np.vstack([slope, np.zeros(len(seed))]))[2][-1]
        tangent *= 1 if tangent[-1] >= 0 else -1
        ahead, ended = self._follow(seed, tangent, fades)
        if len(ahead) > 2 and np.array_equal(ahead[-1], seed):
            return np.array(ahead), True
        behind, began = self._follow(seed, -tangent, fades)
        return np.array(behind[:0:-1] + ahead), ended and began

    def _follow(
        self, seed: np.ndarray, tangent: np.ndarray, fades: Callable[[np.ndarray], bool]
    ) -> tuple[list[np.ndarray], bool]:
        points = [seed]
        try:
            for _, x, _ in walk(Foothold(self, seed, tangent), self._bounded, self._longest):
                if len(points) > 3 and passes(np.array([points[-1], x]), seed):
                    return [*points, seed], True
                points.append(x)
                if fades(x):
                    break
        except Stuck:
            return points, False
        return points, True

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Differences only steer. Where the curve lies depends on the residual alone.
        shifts = 1e-6 * np.eye(len(x))
        with np.errstate(all="ignore"):
            values = self._residual(np.vstack([x, x + shifts, x - shifts]))
            ahead, behind = values[1 : len(x) + 1], values[len(x) + 1 :]
            # At the edge of the box, the equations may be defined on one side only.
            central, sided = (
                (ahead - behind) / 2,
                np.where(np.isfinite(ahead), ahead - values[0], values[0] - behind),
            )
        return values[0], np.where(np.isfinite(central), central, sided).T / 1e-6


def passes(points: np.ndarray, x: np.ndarray, slack: float = 0.04) -> bool:
    """Whether the curve through `points` passes through `x`, to this share of a step."""
    if np.abs(points - x).max(axis=1).min() < 1e-7:
        return True
    chords, offsets = np.diff(points, axis=0), x - points[:-1]
    lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
    shares = (offsets * chords).sum(axis=1) / lengths**2
    gaps = np.linalg.norm(offsets - shares[:, None] * chords, axis=1)
    return bool(((shares >= 0) & (shares <= 1) & (gaps < slack * lengths)).any())
