"""Whether the cycle born at a Hopf point is stable, by the first Lyapunov coefficient."""

import functools
from typing import Any

import jax
import numpy as np

from ..definition import Model, traits
from ._conserved import rates_of
from ._linear import Face, Linear
from ._roots import characteristic


def criticality(
    face: Face, params: np.ndarray, state: np.ndarray, linear: Linear, frequency: float
) -> str:
    """The normal form's cubic term, for a delay equation reduced to its centre manifold."""
    model, here = face.model, face.present
    if traits(model).varying:  # the delay's own slope would add terms
        return "unknown"
    jacobians, lags = linear.jacobians, linear.lags
    with jax.enable_x64(True):
        tensors = _derivatives(model)(params, np.tile(state, (lags.shape[1], 1)))
    # Over the states present, with (now or delay, state) as one axis.
    inputs = np.flatnonzero(np.tile(here, lags.shape[1]))
    second, third = (
        np.asarray(x).reshape(len(here), *[lags.size * len(here)] * n)[np.ix_(here, *[inputs] * n)]
        for n, x in zip((2, 3), tensors, strict=True)
    )
    z = 1j * frequency * np.array([[1, 2, 0]])
    matrices, slopes = (x[0] for x in characteristic(jacobians[:, :, here][..., here], lags, z))

    def wave(vector: np.ndarray, harmonic: int) -> np.ndarray:
        return np.outer(np.exp(-1j * harmonic * frequency * lags[0]), vector).ravel()

    left, _, right = np.linalg.svd(matrices[0])
    q, p = right[-1].conj(), left[:, -1].conj()
    p, mode = p / (p @ slopes[0] @ q), wave(q, 1)
    shift = second @ mode @ mode.conj()
    if linear.weights.size:  # the cycle's mean must keep the totals, the delays' share included
        weights, blocks = linear.weights[0][:, here], np.eye(lags.size).repeat(here.sum(), axis=1)
        keep = weights.T @ weights / max(np.abs(weights).max() ** 2, 1e-300)
        held = sum(
            lag * second @ (mode * own) @ (mode * own).conj()
            for lag, own in zip(lags[0], blocks, strict=True)
        )
        matrices[2], shift = matrices[2] + keep @ slopes[2], shift - keep @ held
    try:
        doubled = wave(np.linalg.solve(matrices[1], second @ mode @ mode), 2)
        constant = wave(np.linalg.solve(matrices[2], shift), 0)
    except np.linalg.LinAlgError:
        return "degenerate"
    terms = [
        p @ (second @ mode.conj() @ doubled),
        2 * p @ (second @ mode @ constant),
        p @ (third @ mode @ mode @ mode.conj()),
    ]
    coefficient = sum(terms).real
    if not abs(coefficient) > 1e-7 * sum(map(abs, terms)):
        return "degenerate"
    return "subcritical" if coefficient > 0 else "supercritical"


@functools.lru_cache(maxsize=64)
def _derivatives(model: Model) -> Any:
    second = jax.jacfwd(jax.jacfwd(rates_of(model), 1), 1)
    return jax.jit(lambda *point: (second(*point), jax.jacfwd(second, 1)(*point)))
