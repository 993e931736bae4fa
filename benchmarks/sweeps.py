"""Workloads A, B and C: popcycles and its peers, timed in turn in one process."""

import functools
import importlib
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

import ensemble

from .workloads import WORKLOADS, excess

PEERS = {
    "A": ["jitcdde", "vmap", "numba", "c"],
    "B": ["diffrax", "vmap", "numba", "c"],
    "C": ["vmap", "numba"],
}
CHECKED = 256  # members whose error is measured
ROUNDS = 3  # each contestant's best time counts, because other work on the machine only adds
_MEMBERS = {"A": 4096, "B": 32_768, "C": 64}
_PEER_MEMBERS = {"jitcdde": 128, "c": 2048}
# Unlike a peer, popcycles runs a slow member on until it settles. `until` stops it where they do.
_VARIANTS: dict[str, list[dict[str, Any]]] = {
    "A": [{"precision": "float32"}, {"solver": "fixed"}, {"backend": "vmap"}],
    "B": [{"until": WORKLOADS["B"].years}],
    "C": [],
}


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def tight(name: str) -> np.ndarray:
    """From the C kernel, at a far finer step. What it has not settled in time is left out."""
    load, run = WORKLOADS[name], importlib.import_module(".peers.c", __package__).build(name)
    step = {"A": 0.001, "B": 0.02}[name]
    found, later = (
        run(load.params(CHECKED), step, years) for years in (load.years, 2 * load.years)
    )
    settled = (np.abs(found - later)[:, 1:] < 1e-5 * later[:, 1:]).all(axis=1, keepdims=True)
    cycling = settled & (found[:, 1:2] > 1.01 * found[:, 2:])
    return np.where(cycling, later, np.nan)


def compare(name: str) -> dict[str, Any]:
    load, model = WORKLOADS[name], WORKLOADS[name].model
    truth = None if name == "C" else tight(name)
    rows: dict[str, dict[str, Any]] = {}
    contestants, curves = {}, []

    for keywords in [{}, *_VARIANTS[name]]:
        sweep: Any = functools.partial(ensemble.sweep, model, details=True, **keywords)
        design = load.design(_MEMBERS[name])
        label = " ".join(["popcycles", *(f"{k}={v}" for k, v in keywords.items())])
        briefly = functools.partial(sweep, design, max_steps=1)
        compiling = timed(briefly)[0] - timed(briefly)[0]
        result = sweep(design)
        found = np.column_stack(
            [result[k][:CHECKED] for k in ("period", f"{model.focus}_max", f"{model.focus}_min")]
        )
        flagged = result.regime.isin(["unsettled", "failed"]).values
        # With `until`, a member that it flags makes no claim to be right.
        claimed = ~(flagged[:CHECKED] & ("until" in keywords))
        contestants[label] = (functools.partial(sweep, design), design.size)
        rows[label] = {
            "compile": compiling,
            "excess": None if truth is None else excess(found[claimed], truth[claimed]),
            "years": float(result.solver_duration.mean()),
            "steps": float(result.solver_steps.mean()),
            "flagged": float(flagged.mean()),
        }

    for peer in PEERS[name]:
        module = importlib.import_module(f".peers.{peer}", __package__)
        building, run = timed(functools.partial(module.build, name))
        params, compiling = load.params(CHECKED), 0.0
        for knob in module.KNOBS[name]:  # stop at the coarsest that is accurate enough
            first, found = timed(functools.partial(run, params, knob, load.years))
            again = (
                first
                if peer == "jitcdde"
                else timed(functools.partial(run, params, knob, load.years))[0]
            )
            compiling = max(compiling, first - again)
            error = None if truth is None else excess(found, truth)
            curves.append(
                {"solver": peer, "knob": knob, "seconds": again / CHECKED, "excess": error}
            )
            if error is None or error <= 1:
                break
        params = load.params(_PEER_MEMBERS.get(peer, CHECKED))
        contestants[peer] = (functools.partial(run, params, knob, load.years), len(params))
        rows[peer] = {
            "compile": building + compiling,
            "excess": error,
            "years": load.years,
            "knob": knob,
        }
        if peer == "c":
            contestants[peer][0]()
            rows[peer]["steps"] = run.steps / len(params)

    for _ in range(1 if name == "C" else ROUNDS):
        for label, (contestant, members) in contestants.items():
            seconds = timed(contestant)[0] / members
            rows[label]["seconds"] = min(seconds, rows[label].get("seconds", np.inf))
    return {
        "rows": rows,
        "curves": curves,
        "compared": 0 if truth is None else int(np.isfinite(truth[:, 0]).sum()),
    }


def settling() -> dict[str, int]:
    """The regimes of `lemming-stoat` with a type II response, over the whole of its ranges."""
    model = ensemble.models.lemming_stoat.choose(response="II")
    return dict(Counter(ensemble.sweep(model, ensemble.sample(model, 4096)).regime.values.tolist()))


def scaling(sizes: list[int]) -> dict[str, Any]:
    """Workload A at each size, and on one thread against all."""
    load = WORKLOADS["A"]

    def seconds(members: int, threads: int | None = None) -> float:
        return timed(lambda: ensemble.sweep(load.model, load.design(members), threads=threads))[0]

    seconds(1000)
    pairs = np.array([(seconds(32_768, 1), seconds(32_768, 2)) for _ in range(ROUNDS)]).min(axis=0)
    return {
        "sizes": sizes,
        "seconds": [seconds(size) for size in sizes],
        "two_threads": pairs[0] / pairs[1],
    }


def on_gpu(members: int) -> dict[str, dict[str, float]]:
    """Seconds a member on both of a GPU's back ends, and on all cores, once they have compiled."""
    places: dict[str, Any] = {
        "the kernel on the GPU": {"backend": "kernel", "device": "gpu"},
        "vmap on the GPU": {"backend": "vmap", "device": "gpu"},
        "the kernel on the CPU": {"backend": "kernel", "device": "cpu"},
    }
    found: dict[str, dict[str, float]] = {}
    for name in "AB":
        load, found[name] = WORKLOADS[name], {}
        for label, where in places.items():
            sweep: Any = functools.partial(ensemble.sweep, load.model, **where)
            sweep(load.design(1000))
            found[name][label] = timed(functools.partial(sweep, load.design(members)))[0] / members
    return found
