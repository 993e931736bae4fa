"""Workload N: replicates of a noisy predator and prey, and their mean and spread every 10 years.

Each peer steps the logs by Heun's method, which has weak order 2 here, as ours does. It gets the
longest step at which its bias is within `_ALLOWED`. Ours chooses its own, and that is timed too.
"""

import functools
import math
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numba
import numpy as np

import ensemble

from .sweeps import ROUNDS, timed

_REPLICATES, _JUDGED, _YEARS, _EVERY = 10_000, 100_000, 200, 10
_K, _SIGMA = 4.0, 0.1
_ALLOWED = 0.01  # of the spread: the Monte Carlo error of one mean of 10,000
_STEPS = (2.0, 1.25, 1.0, 0.625, 0.5, 0.4, 0.3125, 0.25, 0.2, 0.125, 0.1)


def _per_head(x: Any, y: Any) -> tuple[Any, Any]:
    return 1 - x / _K - y / (1 + x), x / (1 + x) - 0.5


_MODEL = ensemble.Model(
    lambda t, y, past, p: {
        k: y[k] * g for k, g in zip("xy", _per_head(y["x"], y["y"]), strict=True)
    },
    initial={"x": 1.0, "y": 1.0},
    noise=lambda t, y, past, p: {name: _SIGMA * y[name] for name in "xy"},
)
_TIMES = np.arange(_EVERY, _YEARS + 1.0, _EVERY)


def _ours(replicates: int, step: None = None) -> np.ndarray:
    run = ensemble.simulate(_MODEL, times=_TIMES, replicates=replicates)
    return np.log(np.stack([run.x, run.y], axis=-1))


_compiled = numba.njit(_per_head, fastmath=True, error_model="numpy", inline="always")


@numba.njit(fastmath=True, error_model="numpy")
def _heun(replicates: int, h: float, random: Any) -> np.ndarray:
    found, size = np.empty((replicates, len(_TIMES), 2)), _SIGMA * math.sqrt(h)
    for replicate in range(replicates):
        u = v = 0.0
        for row in range(len(_TIMES)):
            for _ in range(round(_EVERY / h)):
                a, b = _compiled(math.exp(u), math.exp(v))
                u += size * random.standard_normal() - _SIGMA**2 / 2 * h
                v += size * random.standard_normal() - _SIGMA**2 / 2 * h
                c, d = _compiled(math.exp(u + h * a), math.exp(v + h * b))
                u, v = u + h / 2 * (a + c), v + h / 2 * (b + d)
            found[replicate, row] = u, v
    return found


def _numba(replicates: int, step: float) -> np.ndarray:
    return _heun(replicates, step, np.random.default_rng(0))


@functools.partial(jax.jit, static_argnums=1)
def _batch(keys: Any, step: float) -> Any:
    def one(key: Any) -> Any:
        drift = diffrax.ODETerm(lambda t, u, _: jnp.stack(_per_head(*jnp.exp(u))) - _SIGMA**2 / 2)
        strength = lineax.DiagonalLinearOperator(jnp.full(2, _SIGMA))
        noise = diffrax.ControlTerm(lambda *_: strength, diffrax.UnsafeBrownianPath((2,), key))
        return diffrax.diffeqsolve(
            *(diffrax.MultiTerm(drift, noise), diffrax.Heun(), 0, _YEARS, step, jnp.zeros(2)),
            saveat=diffrax.SaveAt(ts=jnp.asarray(_TIMES)),
            adjoint=diffrax.ForwardMode(),
        ).ys

    return jax.vmap(one)(keys)


def _diffrax(replicates: int, step: float) -> np.ndarray:
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), replicates).reshape(-1, 1000)
        return np.concatenate([_batch(block, step) for block in keys])


def _statistics(logs: np.ndarray) -> np.ndarray:
    """(mean or spread, half of the run, state), each averaged over that half's times."""
    return np.stack([logs.mean(axis=0), logs.std(axis=0)]).reshape(2, 2, -1, 2).mean(axis=2)


def compare() -> dict[str, dict[str, float]]:
    truth = _statistics(_numba(2 * _JUDGED, 0.05))

    def excess(run: Any, step: float | None) -> float:
        errors = np.abs(_statistics(run(_JUDGED, step)) - truth) / truth[1]
        return float(errors.max() / _ALLOWED)

    runs: dict[str, Any] = {"popcycles": _ours, "numba": _numba, "diffrax": _diffrax}
    step = next(step for step in _STEPS if excess(_numba, step) <= 1)
    steps = {"popcycles": None, "numba": step, "diffrax": step}
    errors = {name: excess(run, steps[name]) for name, run in runs.items()}
    calls = [functools.partial(run, _REPLICATES, steps[name]) for name, run in runs.items()]
    seconds = np.min([[timed(call)[0] for call in calls] for _ in range(2 * ROUNDS)], axis=0)
    return {
        name: {"seconds": best, "excess": errors[name], "step": steps[name] or np.nan}
        for name, best in zip(runs, seconds, strict=True)
    }
