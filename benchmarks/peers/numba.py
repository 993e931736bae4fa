"""Runge-Kutta, one member at a time, compiled by Numba with fast math."""

import math
from typing import Any

import numba
import numpy as np

from ..workloads import WORKLOADS, as_probes, last_cycle, recruitment, start
from . import c

KNOBS = c.KNOBS | {"C": [1 / 96]}


def build(name: str) -> Any:
    jit = numba.njit(fastmath=True, error_model="numpy", inline="always")
    rates, born, update = (
        jit(WORKLOADS[name].equations(np)),
        jit(recruitment(np)),
        jit(last_cycle(np)),
    )
    delayed, seasonal, states = name == "A", name == "C", len(WORKLOADS[name].model.states)

    @jit
    def ahead(out: Any, u: Any, h: float, k: Any) -> Any:
        for i in range(states):
            out[i] = u[i] + h * k[i]
        return out

    @numba.njit(fastmath=True, error_model="numpy")
    def member(p: Any, u: Any, step: float, years: float, seen: Any) -> None:
        lag = math.ceil(p[9] / step) if delayed else round(1 / step)
        h, v = p[9] / lag if delayed else step, u.copy()
        ring = np.full((lag, 2), born(u[0], u[1], p) if delayed else 0.0)
        if seasonal:
            ring[lag * 5 // 6 :] = 1
        k1 = rates(u, ring[0, 0], p)
        for n in range(math.ceil(years / h)):
            past = ring[n % lag]
            if seasonal:
                u[2] *= 0.1 if n and n % lag == 0 else 1
                k1 = rates(u, past[0], p)
            k2 = rates(ahead(v, u, h / 2, k1), past[0], p)
            k3 = rates(ahead(v, u, h / 2, k2), past[0], p)
            k4 = rates(ahead(v, u, h, k3), past[1], p)
            for i in range(states):
                v[i] = u[i] + h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i])
            k5 = rates(v, past[1], p)
            if k1[0] * k5[0] < 0:
                for i, value in enumerate(update(seen, n * h, h, u[0], v[0], k1[0], k5[0])):
                    seen[i] = value.item()
            if delayed:
                x, y = (
                    (u[0] + v[0]) / 2 + h / 8 * (k1[0] - k5[0]),
                    (u[1] + v[1]) / 2 + h / 8 * (k1[1] - k5[1]),
                )
                past[0], past[1] = born(x, y, p), born(v[0], v[1], p)
            u, v, k1 = v, u, k5

    def run(params: np.ndarray, step: float, years: float) -> np.ndarray:
        seen = np.zeros((len(params), 4))
        for p, u, out in zip(params, start(name, params), seen, strict=True):
            member(p, u, step, float(years), out)
        return as_probes(seen)

    return run
