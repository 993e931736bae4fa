"""Levenberg and Marquardt's method inside a box, for many starts at once."""

from collections.abc import Callable

import numpy as np

from .._progress import Progress

# From points (start, axis) to residuals (start, residual) and their slopes (start, residual, axis).
Linearised = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def minimise(
    linearised: Linearised,
    points: np.ndarray,
    box: np.ndarray,
    rounds: int,
    tolerance: float,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """The points reached and their sums of squares, which are infinite where a run failed."""

    def evaluated(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        residuals, slopes = linearised(points)
        with np.errstate(all="ignore"):
            loss, steepness = (residuals**2).sum(axis=1), (slopes**2).sum(axis=(1, 2))
        sound = np.isfinite(loss) & (steepness < 1e100)
        return (
            np.where(sound[:, None], residuals, 0),
            np.where(sound[:, None, None], slopes, 0),
            np.where(sound, loss, np.inf),
        )

    points, damping, active = points.copy(), np.full(len(points), 1e-2), np.ones(len(points), bool)
    remaining = progress.rounds(rounds, points, damping, active)
    residuals, slopes, loss = evaluated(points)
    active &= np.isfinite(loss)
    for _ in remaining:
        if not active.any():
            break
        gradient = np.einsum("sr,sra->sa", residuals, slopes)
        moving = ~(((points <= box[0]) & (gradient > 0)) | ((points >= box[1]) & (gradient < 0)))
        free = slopes * moving[:, None]
        curvature = free.transpose(0, 2, 1) @ free
        sizes = np.einsum("saa->sa", curvature)
        ridge = (
            damping[:, None]
            * (
                sizes
                + 1e-3 * np.median(sizes, axis=1, keepdims=True)
                + 1e-9 * sizes.max(axis=1, keepdims=True)
            )
            + 1e-200
        )
        move = np.linalg.solve(
            curvature + ridge[..., None] * np.eye(len(box[0])), -(gradient * moving)[..., None]
        )[..., 0]
        trial = np.clip(points + move * active[:, None], *box)
        new_residuals, new_slopes, new_loss = evaluated(trial)
        better = active & (new_loss < loss)
        with np.errstate(invalid="ignore"):
            active &= ~(better & (loss - new_loss < tolerance * loss) & (damping < 1)) & (
                damping < 1e6
            )
        for kept, new in (
            (points, trial),
            (residuals, new_residuals),
            (slopes, new_slopes),
            (loss, new_loss),
        ):
            kept[better] = new[better]
        damping[:] = np.clip(np.where(better, damping / 5, damping * 6), 1e-10, 1e7)
    return points, loss
