"""Characteristic roots: the zeros of det(z - sum over k of A_k exp(-z lag_k)).

The rightmost ones are eigenvalues of the delay equation collocated on Chebyshev points (Breda,
Maset and Vermiglio's method). Newton's method on the determinant then makes them exact.
"""

import functools
import math

import numpy as np

from ._linear import TRACE, Face, Linear

KEPT = 12  # roots of a delay model, unless more than that are unstable
_MAX_ORDER = 600  # of the collocated matrix
_BATCH = 4_000_000  # matrix entries at a time


def characteristic(
    jacobians: np.ndarray, lags: np.ndarray, z: np.ndarray, discrete: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The characteristic matrix at `z` (member, root), and, but for a map, its derivative."""
    weights, eye = np.exp(-z[..., None] * lags[:, None]), np.eye(jacobians.shape[-1])
    matrix = (np.expm1(z) if discrete else z)[..., None, None] * eye - np.einsum(
        "mrk,mkij->mrij", weights, jacobians
    )
    return matrix, eye + np.einsum("mrk,mkij->mrij", weights * lags[:, None], jacobians)


def rightmost(jacobians: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each member's roots, rightmost first and padded with NaN, and whether none can be missing."""
    members, states = len(lags), jacobians.shape[-1]
    complete = np.isfinite(jacobians).all(axis=(1, 2, 3))
    if not states or not members:
        return np.zeros((members, 0), complex), complete
    jacobians = np.where(complete[:, None, None, None], jacobians, 0)
    felt = np.abs(jacobians).max(axis=(2, 3)) > 1e-40
    longest = (lags * felt).max(axis=1)
    # No unstable root is further from 0 than this. A state's own decay cannot push one outward.
    sizes = np.abs(jacobians).sum(axis=1) + np.eye(states) * np.minimum(jacobians[:, 0], 0)
    reach = np.abs(np.linalg.eigvals(sizes)).max(axis=1) * longest
    most = max(_MAX_ORDER // states, 12)
    nodes = np.where(reach > 1e-7, 4 * np.ceil(np.minimum(0.75 * reach + 9, most) / 4), 0).astype(
        int
    )

    found = {}
    for count in np.unique(nodes):
        rows = np.flatnonzero(nodes == count)
        for part in np.array_split(
            rows, math.ceil(len(rows) * (states * (count + 1)) ** 2 / _BATCH)
        ):
            if len(part):
                found[tuple(part)] = _roots(jacobians[part], lags[part] * felt[part], count)
    roots = np.full((members, max(x.shape[1] for x in found.values())), np.nan, complex)
    for key, values in found.items():
        roots[list(key), : values.shape[1]] = values
    roots[~complete] = np.nan
    return in_order(roots), complete & (0.75 * reach + 9 <= most)


def in_order(roots: np.ndarray) -> np.ndarray:
    """Rightmost first, and of a pair the upper one."""
    keys = (
        -roots.imag,
        np.where(np.isnan(roots), np.inf, -roots.real.clip(-1e30, 1e30).astype(np.float32)),
    )
    return np.take_along_axis(roots, np.lexsort(keys, axis=-1), axis=-1)


def _roots(jacobians: np.ndarray, lags: np.ndarray, nodes: int) -> np.ndarray:
    states = jacobians.shape[-1]
    if nodes == 0:  # no delay, or one so short that its own roots are far to the left
        roots = np.linalg.eigvals(jacobians.sum(axis=1)).astype(complex)
        return _polished(jacobians, lags, roots)[0] if lags.any() else roots
    guesses = np.linalg.eigvals(_collocated(jacobians, lags, nodes)).astype(complex)
    # Beyond this the eigenvalues belong to the grid, unless they are real, as a fast decay is.
    guesses[np.abs(guesses.imag) * lags.max(axis=1)[:, None] > 1.6 * nodes] = np.nan
    guesses = in_order(guesses)
    guesses = guesses[:, : max(KEPT, states, (guesses.real > 0).sum(axis=1).max() + 4)]
    roots, genuine = _polished(jacobians, lags, guesses)
    return np.where(genuine, roots, np.nan)


def _polished(
    jacobians: np.ndarray, lags: np.ndarray, guesses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The roots near `guesses`, and whether each guess was near one."""
    roots, size = (
        guesses.copy(),
        np.abs(guesses) + 1e-3 / np.maximum(lags.max(axis=1), 1e-300)[:, None],
    )
    with np.errstate(all="ignore"):
        for _ in range(4):
            matrix, slope = characteristic(jacobians, lags, np.nan_to_num(roots))
            determinant = np.linalg.det(matrix)
            regular = np.isfinite(determinant) & (determinant != 0)
            matrix[~regular] = np.eye(jacobians.shape[-1])
            change = 1 / np.trace(np.linalg.solve(matrix, slope), axis1=-2, axis2=-1)
            roots -= np.where(regular, change, np.where(determinant == 0, 0, np.nan))
    near = np.abs(roots - guesses) <= 0.02 * size
    roots = np.where(guesses.imag == 0, roots.real, roots)
    return np.where(near, roots, guesses), near


def _collocated(jacobians: np.ndarray, lags: np.ndarray, nodes: int) -> np.ndarray:
    members, states = len(lags), jacobians.shape[-1]
    derivative, to_series = _chebyshev(nodes)
    longest = lags.max(axis=1)
    angles = np.arccos(np.clip(1 - 2 * lags / longest[:, None], -1, 1))
    weights = np.cos(angles[..., None] * np.arange(nodes + 1)) @ to_series
    matrix = np.kron(derivative, np.eye(states)) * (2 / longest)[:, None, None]
    matrix[:, :states] = np.einsum("mkn,mkij->minj", weights, jacobians).reshape(
        members, states, -1
    )
    return matrix


@functools.cache
def _chebyshev(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """From values at the points, 1 down to -1: their derivative, and their Chebyshev series."""
    chebyshev, points = np.polynomial.chebyshev, np.cos(np.pi * np.arange(nodes + 1) / nodes)
    to_series = np.linalg.inv(chebyshev.chebvander(points, nodes))
    return chebyshev.chebvander(points, nodes - 1) @ chebyshev.chebder(to_series), to_series


def of_map(jacobians: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `rightmost`: the logs of the eigenvalues of a map that carries its past along."""
    (members, _, states, _), lags = jacobians.shape, np.round(np.nan_to_num(lags)).astype(int)
    sizes = states * (lags.max(axis=1, initial=0) + 1)
    complete = np.isfinite(jacobians).all(axis=(1, 2, 3)) & (sizes <= 4 * _MAX_ORDER)
    roots = np.full((members, sizes[complete].max(initial=states)), np.nan, complex)
    for size in np.unique(sizes[complete & (sizes > 0)]):
        rows = np.flatnonzero(complete & (sizes == size))
        for part in np.array_split(rows, min(math.ceil(len(rows) * size**2 / _BATCH), len(rows))):
            matrix = np.tile(np.eye(size, k=-states), (len(part), 1, 1))
            which = lags[part, :, None] == np.arange(size // states)
            top = np.einsum("mkn,mkij->minj", which, jacobians[part]).reshape(-1, states, size)
            matrix[:, :states] = top + np.eye(states, size)
            roots[part, :size] = np.log(np.linalg.eigvals(matrix).astype(complex) + 1e-300)
    return in_order(roots), complete


def split_roots(linear: Linear, face: Face) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The roots of the species present, those of the absent ones' invasion, and if they are all.

    The root of 0 that belongs to each conserved total is left out.
    """
    lags, present = np.maximum(linear.lags, 0), face.present
    find = of_map if face.model.discrete else rightmost
    (within, whole), (invading, all_there) = (
        find(linear.jacobians[:, :, part][:, :, :, part], lags) for part in (present, ~present)
    )
    if linear.weights.size:
        sizes = np.abs(linear.weights).max(axis=1, keepdims=True)
        weights = linear.weights / np.maximum(
            sizes, 1e-9 * sizes.max(axis=2, keepdims=True) + TRACE
        )
        totals, here = (np.linalg.matrix_rank(weights * part, 1e-5) for part in (1, present))
        within, invading = _without_zeros(within, here), _without_zeros(invading, totals - here)
    return within, invading, whole & all_there


def _without_zeros(roots: np.ndarray, counts: np.ndarray) -> np.ndarray:
    nearest = np.abs(roots).argsort(axis=1).argsort(axis=1)
    return in_order(np.where(nearest < counts[:, None], np.nan, roots))


def neutral_band(roots: np.ndarray) -> np.ndarray:
    """How near 0 a real part must be to count as 0, for each member."""
    sizes = np.where(np.abs(roots) < 1e10, np.abs(roots), 0)
    return 1e-10 * sizes[..., :2].max(axis=-1, initial=0, keepdims=True) + 1e-14 * sizes.max(
        axis=-1, initial=0, keepdims=True
    )
