"""The comparison of two runs that keeps the promise of accuracy."""

import numpy as np

from ..definition._errors import InputError, require_known
from ..definition._model import Model
from ..definition._traits import traits
from ..measurement._criteria import PROMISES
from ..measurement._measure import probe_names


def checked_precision(precision: str, solver: str) -> np.dtype:
    require_known("precision", [precision], PROMISES)
    require_known("solver", [solver], ["fixed", "adaptive", "implicit"])
    if solver != "fixed" and precision != "float64":
        raise InputError(f"The {solver} solver works in float64 only.")
    return np.dtype(precision)


def margin(model: Model) -> float:
    """How many times the promised error a run may differ from one at twice its step.

    At fourth order the difference is 15 times the error of the finer run, but only on average.
    Where the equations have corners of their own, it may be no larger than that error.
    """
    return 1.5 if traits(model).smooth else 0.3


def errors(model: Model, probes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The relative error of each probe, shaped (probe, member); infinite where the kinds differ.

    A lag is judged against a twentieth of the period if that is more, a signed value against its
    swing, and an amplitude by the ratio that it stands for.
    """
    names = probe_names(model)
    given = dict(zip(names, np.abs(reference), strict=True))
    scale = dict(given, amplitude=np.full(reference.shape[1], 2 / np.log(10)))
    scale |= {name: np.fmax(given[name], given["period"] / 20) for name in filter(_is_time, names)}
    for output, positive in zip(model.outputs, traits(model).positive, strict=True):
        high, low = (reference[names.index(f"{output}_{end}")] for end in ("max", "min"))
        for name in (f"{output}_{kind}" for kind in ("max", "min", "mean")):
            scale[name] = np.where(
                positive & (low >= 0), given[name], np.fmax(given[name], high - low)
            )
    with np.errstate(all="ignore"):
        found = np.abs(probes - reference) / np.stack(list(scale.values()))
    same = (probes == reference) | (np.isnan(probes) & np.isnan(reference))
    found = np.where(same, 0, np.where(np.isnan(found), np.inf, found))
    for name in ("regime", "repeat"):
        found[names.index(name)] = np.where(same[names.index(name)], 0, np.inf)
    return found


def excess(
    model: Model, probes: np.ndarray, reference: np.ndarray, jitter: np.ndarray | None = None
) -> np.ndarray:
    """Each member's worst error, as a multiple of what is promised.

    Errors vary with the phase of the steps, so two runs may agree by luck. The `jitter` from cycle
    to cycle in `probes`, in level and in time, is a second look at the same error.
    """
    names, promise = probe_names(model), PROMISES[probes.dtype.name]
    found = errors(model, probes, reference)
    if jitter is not None:
        times = [i for i, name in enumerate(names) if _is_time(name)]
        found[times] += np.nan_to_num(jitter[1] / np.fmax(reference[times], reference[1] / 20))
        found[[name.endswith(("_max", "_min")) for name in names]] += jitter[0] / 2
    allowed = [promise.period if name == "period" else promise.others for name in names]
    return (found / np.array(allowed)[:, None]).max(axis=0)


def without_unplaced(
    model: Model, old: np.ndarray, new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Both runs' probes, less the times of turning points that either found too flat to place."""
    times = np.array([[_is_time(name)] for name in probe_names(model)])
    unplaced = times & (np.isnan(old) | np.isnan(new)) & np.isfinite(old[1] + new[1])
    return np.where(unplaced, np.nan, old), np.where(unplaced, np.nan, new)


def _is_time(probe: str) -> bool:
    return probe in ("rise", "fall") or probe.endswith("_lag")
