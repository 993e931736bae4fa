"""Workload D: the value and gradient of the Kluane loss for 32 starts."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import ensemble
import fitting
from ensemble.sweeps import probe_gradients

from .peers import diffrax
from .sweeps import ROUNDS, timed
from .workloads import WORKLOADS

_STARTS = 32
_ALLOWED = 0.01  # error of each start's gradient, relative to its length
_SPLITS = [1, 2, 3, 4, 5, 6, 8]  # the tolerance goes as the fourth power; near diffrax's in spacing


def compare() -> dict[str, Any]:
    load, ranges = WORKLOADS["B"], fitting.targets.kluane.probes
    low, high = np.array(list(ranges.values())).T
    centre, half = (low + high) / 2, (high - low) / 2
    names = list(load.model.params)[:16]

    # The starts are the best of a screen, as in a fit.
    screen = ensemble.sweep(load.model, load.design(4096), details=True, max_steps=2**15)
    distance = (((np.column_stack([screen[k] for k in ranges]) - centre) / half) ** 2).sum(axis=1)
    settled = (screen.repeat == 1) & (screen.solver_duration < load.years / 2)  # for diffrax too
    rows = np.argsort(np.where(settled, distance, np.inf))[:_STARTS]
    params = load.params(4096)[rows]

    def ours(splits: int) -> np.ndarray:
        columns = dict(zip(load.model.params, params.T, strict=True))
        found, slopes = probe_gradients(load.model, columns, names, splits=splits, max_steps=2**15)
        pull = 2 * (np.array([found[k] for k in ranges]).T - centre) / half**2
        return np.einsum("sp,psa->sa", pull, [slopes[k] for k in ranges])

    def loss(p: Any, tolerance: Any, spacing: float) -> Any:
        period, most, least, lag = diffrax.probes(p, tolerance, load.years, spacing)
        values = jnp.concatenate(
            [jnp.array([period, most[0], least[0]]), jnp.stack([most, least, lag], 1)[1:].ravel()]
        )
        return (((values - centre) / half) ** 2).sum()

    batch = jax.jit(jax.vmap(jax.value_and_grad(loss), (0, None, None)), static_argnums=2)

    def peer(tolerance: float, spacing: float = 0.25) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(batch(params, tolerance, spacing)[1])[:, :16]

    contestants: dict[str, Any] = {
        "popcycles": (ours, _SPLITS),
        "diffrax": (peer, diffrax.KNOBS["B"]),
    }
    first = {
        label: timed(functools.partial(run, knobs[0]))[0]
        for label, (run, knobs) in contestants.items()
    }
    truth, scale = peer(1e-10, spacing=0.02), params[:, :16]

    def excess(gradient: np.ndarray) -> float:
        errors, sizes = (np.linalg.norm(x * scale, axis=1) for x in (gradient - truth, truth))
        return float((errors / sizes).max() / _ALLOWED)

    curves, found = [], {}
    for label, (run, knobs) in contestants.items():
        for knob in knobs:  # stop at the coarsest that is accurate enough
            seconds, gradient = timed(functools.partial(run, knob))
            point = {"knob": knob, "seconds": seconds / _STARTS, "excess": excess(gradient)}
            curves.append({"solver": label} | point)
            if point["excess"] <= 1:
                break
        found[label] = point | {"compile": first[label] - seconds, "years": load.years}
    for _ in range(ROUNDS):
        for label, row in found.items():
            seconds = timed(functools.partial(contestants[label][0], row["knob"]))[0]
            row["seconds"] = min(row["seconds"], seconds / _STARTS)
    found["popcycles"]["years"] = float(screen.solver_duration.values[rows].mean())
    return {"rows": found, "curves": curves, "compared": _STARTS}
