"""Pseudo-arclength continuation: follows the curve on which n equations in n + 1 unknowns hold."""

from collections.abc import Callable

import numpy as np

# From points, one in each row, to the equations' values, likewise.
Residual = Callable[[np.ndarray], np.ndarray]

_MAX_POINTS = 4000


class Curve:
    """The last `bounded` unknowns are parameters, scaled to run from 0 to 1."""

    def __init__(self, residual: Residual, bounded: int, longest: float) -> None:
        self._residual, self._bounded, self._longest = residual, bounded, longest

    def correct(
        self, guess: np.ndarray, normal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The point of the curve on the plane through `guess`, and the tangent there."""
        x = guess.copy()
        for _ in range(10):
            value, slope = self._linearised(x)
            matrix = np.vstack([slope, normal])
            try:
                move = np.linalg.solve(matrix, np.append(-value, normal @ (guess - x)))
                tangent = np.linalg.solve(matrix, np.eye(len(x))[-1])
            except np.linalg.LinAlgError:
                return None
            if not np.abs(move).max() < 1:
                return None
            x += move
            if (np.abs(move) < 1e-10 * (1 + np.abs(x))).all():
                return x, tangent / np.linalg.norm(tangent)
        return None

    def between(self, a: np.ndarray, b: np.ndarray, share: float) -> np.ndarray:
        """The point of the curve that lies `share` of the way between two neighbours."""
        guess = a + share * (b - a)
        found = self.correct(guess, (b - a) / np.linalg.norm(b - a))
        return guess if found is None else found[0]  # singular just where two curves cross

    def through(
        self, seed: np.ndarray, fades: Callable[[np.ndarray], bool]
    ) -> tuple[np.ndarray, bool]:
        """The curve through `seed`, both ways until it leaves the box, closes or `fades`.

        Also returns whether it was followed that far.
        """
        slope = self._linearised(seed)[1]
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
        points, length, box = [seed], self._longest / 4, slice(-self._bounded, None)
        while len(points) < _MAX_POINTS and length > 1e-9:
            x = points[-1]
            # The states may move 20 times as far in a step as the parameters.
            length = min(length, self._longest / max(np.abs(tangent[box]).max(), 0.05))
            with np.errstate(all="ignore"):
                room = np.where(tangent[box] > 0, 1 - x[box], x[box]) / np.abs(tangent[box])
            room = np.nan_to_num(room, nan=np.inf, posinf=np.inf)
            if room.min() < 1e-9:
                return points, True
            normal, last = tangent, room.min() <= length
            if last:  # land on the edge of the box
                normal = np.eye(len(x))[box][room.argmin()] * np.sign(tangent[box][room.argmin()])
            guess = x + min(length, room.min()) * tangent
            found = self.correct(guess, normal)
            if (
                found is None
                or found[1] @ tangent < 0.98
                or np.linalg.norm(found[0] - guess) > length / 2
            ):
                length = min(length, room.min()) / 2
                continue
            if len(points) > 3 and passes(np.array([x, found[0]]), seed):
                return [*points, seed], True
            points.append(found[0])
            tangent, length = found[1], 1.5 * length
            if last or fades(found[0]):
                return points, True
        return points, False

    def _linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def passes(points: np.ndarray, x: np.ndarray) -> bool:
    """Whether the curve through `points` passes through `x`."""
    if np.abs(points - x).max(axis=1).min() < 1e-7:
        return True
    chords, offsets = np.diff(points, axis=0), x - points[:-1]
    lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
    shares = (offsets * chords).sum(axis=1) / lengths**2
    gaps = np.linalg.norm(offsets - shares[:, None] * chords, axis=1)
    return bool(((shares >= 0) & (shares <= 1) & (gaps < 0.04 * lengths)).any())
