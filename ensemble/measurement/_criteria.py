"""The promised accuracy, and the thresholds by which a run is judged. See docs/accuracy.md."""

from typing import Any, NamedTuple

import numpy as np


class Promise(NamedTuple):
    """Relative errors."""

    period: float
    others: float
    trajectory: float


PROMISES = {"float64": Promise(1e-4, 1e-3, 1e-4), "float32": Promise(1e-3, 1e-2, 1e-2)}


class Criteria(NamedTuple):
    """Changes are in logs, or as a share of the swing if that is smaller."""

    settled: float = 3e-5  # the change still to come in a cycle that counts as settled
    creep: float = 5e-7  # a change per cycle that counts as none
    same: float = 3e-4  # cycles this alike are one, and no period doubling
    quiet: float = 1e-5  # the swing of an output that counts as still
    fall: float = 25.0  # the e-folds of steady decline that mean extinction
    huge: float = 1e100  # a value that means a blow-up
    patience: int = 256  # main peaks to wait for a repeat
    coarse: float = 6e-3  # the error of a fixed step at which a run is not worth finishing
    slight: float = 750.0  # the scatter of cycles that may be the method's own, over that error
    noise: float = 1.0  # how much cycles differ by the phase of the steps, over a step's error


def criteria(dtype: Any, solver: str, *, single_run: bool = False) -> Criteria:
    """For runs that a finer one will check, or for a `single_run` that must stand alone."""
    rules = Criteria()
    if single_run:
        rules = Criteria(settled=1e-4, creep=5e-6, quiet=5e-5, noise=5.0)
    if solver != "fixed":
        rules = rules._replace(coarse=np.inf)
    if dtype == np.float32:
        rules = rules._replace(settled=3e-4, creep=1e-5, same=3e-3, quiet=5e-5, fall=15, huge=1e15)
    return rules
