"""Workload D: the value and gradient of the Kluane loss for 32 starts."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import ensemble
import fitting
from ensemble.support import probe_gradients

from .peers import diffrax
from .sweeps import ROUNDS, timed
from .workloads import WORKLOADS

_STARTS = 32
_ALLOWED = 0.01  # error of a gradient, relative to its length


def compare() -> dict[str, Any]:
    load, ranges = WORKLOADS["B"], fitting.targets.kluane.probes
    low, high = np.array(list(ranges.values())).T
    centre, half = (low + high) / 2, (high - low) / 2
    names = list(load.model.params)[:16]

    # The starts are the best of a screen, as in a fit.
    screen = ensemble.sweep(load.model, load.design(4096), details=True, max_steps=2**15)
    distance = (((np.column_stack([screen[k] for k in ranges]) - centre) / half) ** 2).sum(axis=1)
    rows = np.argsort(np.where(screen.regime == "cycle", distance, np.inf))[:_STARTS]
    params, step = load.params(4096)[rows], screen.solver_step.values[rows]

    def ours() -> np.ndarray:
        columns = dict(zip(load.model.params, params.T, strict=True))
        found, slopes = probe_gradients(
            load.model, columns, names, step=step, max_steps=int(load.years / step.min())
        )
        pull = 2 * (np.array([found[k] for k in ranges]).T - centre) / half**2
        return np.einsum("sp,psa->sa", pull, [slopes[k] for k in ranges])

    def loss(p: Any, tolerance: Any) -> Any:
        period, most, least, lag = diffrax.probes(p, tolerance, load.years)
        values = jnp.concatenate(
            [jnp.array([period, most[0], least[0]]), jnp.stack([most, least, lag], 1)[1:].ravel()]
        )
        return (((values - centre) / half) ** 2).sum()

    batch = jax.jit(jax.vmap(jax.value_and_grad(loss), (0, None)))

    def peer(tolerance: float) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(batch(params, tolerance)[1])[:, :16]

    first = {"diffrax": timed(lambda: peer(1e-6))[0], "popcycles": timed(ours)[0]}
    truth, scale = peer(1e-10), params[:, :16]

    def excess(gradient: np.ndarray) -> float:
        errors = np.linalg.norm((gradient - truth) * scale, axis=1) / np.linalg.norm(
            truth * scale, axis=1
        )
        return float(errors.max() / _ALLOWED)

    curves = []
    for knob in diffrax.KNOBS["B"]:  # stop at the coarsest that is accurate enough
        seconds, gradient = timed(functools.partial(peer, knob))
        error = excess(gradient)
        curves.append(
            {"solver": "diffrax", "knob": knob, "seconds": seconds / _STARTS, "excess": error}
        )
        if error <= 1:
            break
    contestants: dict[str, Any] = {
        "popcycles": ours,
        "diffrax": functools.partial(peer, knob),
    }
    times = np.array([[timed(f)[0] for f in contestants.values()] for _ in range(ROUNDS)]).min(
        axis=0
    )
    found: dict[str, dict[str, Any]] = {
        label: {
            "seconds": seconds / _STARTS,
            "compile": first[label] - seconds,
            "excess": excess(f()),
        }
        for (label, f), seconds in zip(contestants.items(), times, strict=True)
    }
    found["diffrax"] |= {"knob": knob, "years": load.years}
    # The block runs until its slowest start has settled.
    found["popcycles"]["years"] = float(screen.solver_duration.values[rows].max())
    return {"rows": found, "curves": curves, "compared": _STARTS}
