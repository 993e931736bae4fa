"""Wang and Kuang's (2007) sufficient conditions for a stable equilibrium in `moss_lemming`."""

import dataclasses

import numpy as np

from ..definition import Values, resolve_one
from ._lemmings import moss_lemming


@dataclasses.dataclass(frozen=True)
class MossTheorems:
    """Both theorems need a unique positive equilibrium. If one does not apply, nothing follows."""

    unique_equilibrium: bool
    local_threshold: float  # Theorem 3.1 needs l above this
    locally_stable: bool
    global_threshold: float  # Theorem 3.2 needs l above this
    globally_stable: bool


def moss_theorems(params: Values | None = None) -> MossTheorems:
    """The conditions of Theorems 3.1 and 3.2.

    Theorem 3.1 is printed with a factor of 4. Its own argument gives 8, which is used here: with 4
    it would pass equilibria that are unstable.
    """
    p = {name: float(value) for name, value in resolve_one(moss_lemming, params)[1].items()}
    k, a, b, c, limit = (p[name] for name in ("K", "a", "b", "c", "l"))
    u, d = p["u_s"] / 6, (5 * p["d_w"] + p["d_s"]) / 6
    x = np.polynomial.Polynomial([0, 1])
    roots = (limit * u * (1 - x / k) * (x + c) ** 2 - a * b * ((a - d) * x - c * d)).roots()
    unique = int(((roots.imag == 0) & (roots.real > 0) & (roots.real < k)).sum()) == 1
    local = 8 * k * a * b * ((a - d) * (k - c) / 2 - c * d) / (u * (k + c) ** 3)
    everywhere = a / (4 * c)
    return MossTheorems(
        unique, local, unique and limit > local, everywhere, unique and limit > everywhere
    )
