"""The comparison of two runs that keeps the promise of accuracy."""

import functools
from typing import NamedTuple

import numpy as np

from ..definition import InputError, Model, require_known, traits
from ..integration import SOLVERS
from ..measurement import PROMISES, probe_names

# How far a member's first resolution may be refined. Tolerances must stay clear of rounding.
MOST_SPLITS = {
    ("auto", "float64"): 2**6,
    ("auto", "float32"): 2**3,
    ("fixed", "float64"): 2**13,
    ("fixed", "float32"): 2**13,
    ("adaptive", "float64"): 2**3,
    ("implicit", "float64"): 2**3,
}


def checked_precision(precision: str, solver: str) -> np.dtype:
    require_known("precision", [precision], PROMISES)
    require_known("solver", [solver], SOLVERS)
    if (solver, precision) not in MOST_SPLITS:
        raise InputError(f"The {solver} solver works in float64 only.")
    return np.dtype(precision)


def require_solver(model: Model, solver: str) -> None:
    if solver not in ("auto", "fixed") and (model.discrete or model.random):
        kind = "a map" if model.discrete else "noisy"
        raise InputError(f"{model.name} is {kind}, so the {solver} solver cannot run it.")


def margin(model: Model) -> float:
    """How many times the promised error a run may differ from one with half its splits.

    The difference is 15 times the error of the finer run, but only on average. Where the
    equations have corners of their own, it may be no larger than that error.
    """
    return 1.5 if traits(model).smooth else 0.3


def errors(model: Model, probes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The relative error of each probe, shaped (member, probe); infinite where the kinds differ.

    A lag is judged against a twentieth of the period if that is more, a signed value against its
    swing, and an amplitude by the ratio that it stands for.
    """
    places, scale = _places(model), np.abs(reference)
    scale[:, places.amplitude] = 2 / np.log(10)
    scale[:, places.times] = np.fmax(scale[:, places.times], scale[:, [places.period]] / 20)
    high, low = reference[:, places.values[0]], reference[:, places.values[1]]
    swing = np.where(traits(model).positive & (low >= 0), 0, high - low)
    scale[:, places.values] = np.fmax(scale[:, places.values], swing[:, None])
    scale[:, places.exact] = 0
    with np.errstate(all="ignore"):
        found = np.abs(probes - reference) / scale
    same = (probes == reference) | (np.isnan(probes) & np.isnan(reference))
    return np.where(same, 0, np.where(np.isnan(found), np.inf, found))


def excess(
    model: Model, probes: np.ndarray, reference: np.ndarray, jitter: np.ndarray | None = None
) -> np.ndarray:
    """Each member's worst error, as a multiple of what is promised.

    Errors vary with the phase of the steps, so two runs may agree by luck. The `jitter` from cycle
    to cycle in `probes`, in level and in time, is a second look at the same error.
    """
    places, promise = _places(model), PROMISES[probes.dtype.name]
    found = errors(model, probes, reference)
    if jitter is not None:
        scale = np.fmax(reference[:, places.times], reference[:, [places.period]] / 20)
        found[:, places.times] += np.where(scale > 0, jitter[:, 1:] / scale, 0)
        found[:, places.values[:2]] += jitter[:, :1, None] / 2
    found[:, places.period] *= promise.others / promise.period
    return found.max(axis=1) / promise.others


def without_unplaced(model: Model, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The `old` probes, less the times of turning points that the `new` run cannot place."""
    places, old = _places(model), old.copy()
    unplaced = np.isnan(new[:, places.times]) & np.isfinite(new[:, [places.period]])
    old[:, places.times] = np.where(unplaced, np.nan, old[:, places.times])
    return old


class _Places(NamedTuple):
    """Where each kind of probe stands in `probe_names`."""

    exact: list[int]
    period: int
    amplitude: int
    times: list[int]
    values: np.ndarray  # (max or min or mean, output)


@functools.lru_cache(maxsize=256)
def _places(model: Model) -> _Places:
    place = {name: i for i, name in enumerate(probe_names(model))}
    times = [i for name, i in place.items() if name in ("rise", "fall") or name.endswith("_lag")]
    values = [[place[f"{x}_{kind}"] for x in model.outputs] for kind in ("max", "min", "mean")]
    exact = [place["regime"], place["repeat"]]
    return _Places(exact, place["period"], place["amplitude"], times, np.array(values))
