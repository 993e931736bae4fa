"""Times workloads A to D without peers, with whichever popcycles is on the path. Prints JSON."""

import functools
import json
from collections.abc import Callable

import numpy as np

import ensemble
from benchmarks.sweeps import timed
from benchmarks.workloads import WORKLOADS
from ensemble.sweeps import probe_gradients

_MEMBERS = {"A": 4096, "B": 32_768, "C": 64}
_STARTS = 32
_ROUNDS = 8  # the best counts. The first compiles, and the machine's speed wanders by a tenth.


def _gradients() -> Callable[[], object]:
    """Workload D, from the first members of B that have a plain cycle."""
    load = WORKLOADS["B"]
    screen = ensemble.sweep(load.model, load.design(4096), details=True, max_steps=2**15)
    cycling = (screen.repeat == 1) & (screen.solver_duration < load.years / 2)
    params = load.params(4096)[np.flatnonzero(cycling)[:_STARTS]]
    columns = dict(zip(load.model.params, params.T, strict=True))
    names = list(load.model.params)[:16]
    return functools.partial(probe_gradients, load.model, columns, names, max_steps=2**15)


def main() -> None:
    work: dict[str, Callable[[], object]] = {
        name: functools.partial(ensemble.sweep, load.model, load.design(_MEMBERS[name]), warn=False)
        for name, load in WORKLOADS.items()
    }
    work["D"] = _gradients()
    print(
        json.dumps({name: min(timed(run)[0] for _ in range(_ROUNDS)) for name, run in work.items()})
    )


if __name__ == "__main__":
    main()
