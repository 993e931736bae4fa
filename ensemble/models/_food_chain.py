"""The generalised Lotka-Volterra system, and Goh's test of its global stability."""

import dataclasses
from typing import Any

import numpy as np

from ..definition import Choice, InputError, Model, Values, entry_names, resolve_one
from ._terms import published, start

MAX_SPECIES = 30


def lotka_volterra(t: Any, y: Any, past: Any, p: Any) -> dict[str, Any]:
    species = range(1, len(y) + 1)
    return {
        f"n_{i}": y[f"n_{i}"] * (p[f"b_{i}"] + sum(p[f"a_{i}_{j}"] * y[f"n_{j}"] for j in species))
        for i in species
    }


def _chain(species: str) -> Model:
    """A chain in which each species eats the one before, and all settle at 1."""
    n = int(species)
    a = 0.5 * np.eye(n, k=-1) - 0.2 * np.eye(n, k=1) - 0.1 * np.eye(n)
    return Model(
        lotka_volterra,
        initial={f"n_{i + 1}": start(0.5, "", f"species {i + 1}") for i in range(n)},
        params={
            "b": [_entry(b, "growth rate when rare") for b in -a.sum(axis=1)],
            "a": [
                [_entry(value, "effect of the second species on the first") for value in row]
                for row in a
            ],
        },
        choices={"species": Choice(species, _SIZES, "the number of species")},
        build=_chain,
        name="food-chain",
        equations="n_i' = n_i (b_i + sum over j of a_i_j n_j)",
        source="Goh 1977, as restated in 'Global stability of food chains' (1979)",
    )


def _entry(value: float, meaning: str) -> Any:
    value = round(value, 12) + 0.0
    return published("ours", value, None, None, "", meaning) if value else start(0, "", meaning)


_SIZES = tuple(str(n) for n in range(1, MAX_SPECIES + 1))
food_chain = _chain("3")


@dataclasses.dataclass(frozen=True)
class GlobalStability:
    """The outcome of Goh's test. It is sufficient only: failing it proves no instability."""

    stable: bool  # the equilibrium is positive, and attracts every positive start
    equilibrium: np.ndarray  # NaN if the interactions are singular
    weights: np.ndarray  # the diagonal of the best C found
    largest_eigenvalue: float  # of A'C + CA; below 0 if that is negative definite


def global_stability(model: Model, params: Values | None = None) -> GlobalStability:
    """Look for a positive diagonal C that makes A'C + CA negative definite, in a `food_chain`."""
    model, p = resolve_one(model, params)
    if model.rates is not lotka_volterra:
        raise InputError(f"Goh's test is for the food-chain model, not {model.name}.")
    n = len(model.states)
    b = np.array([p[name] for name in entry_names("b", (n,))])
    a = np.array([p[name] for name in entry_names("a", (n, n))]).reshape(n, n)
    equilibrium = np.linalg.solve(a, -b) if np.linalg.matrix_rank(a) == n else np.full(n, np.nan)
    weights, definite = _best_weights(a) if (np.diag(a) < 0).all() else (np.ones(n), False)
    largest = float(np.linalg.eigvalsh(a.T * weights + weights[:, None] * a)[-1])
    return GlobalStability(
        bool(definite and (equilibrium > 0).all()), equilibrium, weights, largest
    )


def _best_weights(a: np.ndarray) -> tuple[np.ndarray, bool]:
    """Minimise the largest eigenvalue of A'C + CA, scaled to a diagonal of -1, over log C.

    The scaling keeps the sign, and lets weights span many orders of magnitude, as they do along a
    chain. A soft maximum that sharpens by stages stands in for the eigenvalue, which has corners.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    unit = a / (2 * np.sqrt(np.outer(np.diag(a), np.diag(a))))

    def half(x: np.ndarray) -> np.ndarray:
        return unit * np.exp(np.clip(x[:, None] - x, -300, 300) / 2)

    def soft_largest(x: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        values, vectors = np.linalg.eigh(half(x) + half(x).T)
        pull = half(x) * ((vectors * softmax(sharpness * values)) @ vectors.T)
        return logsumexp(sharpness * values) / sharpness, pull.sum(axis=1) - pull.sum(axis=0)

    x = np.zeros(len(a))
    for sharpness in 10.0 ** np.arange(0, 8):
        x = minimize(soft_largest, x, args=(sharpness,), jac=True, method="BFGS", tol=1e-10).x
        largest = np.linalg.eigvalsh(half(x) + half(x).T)[-1]
        if largest < -1e-3:
            break
    return np.exp(x - x.max()), bool(largest < -1e-9)
