"""Runge-Kutta in plain JAX: one step for all, `vmap` over `scan`, and a gather for the past."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..workloads import WORKLOADS, as_probes, last_cycle, recruitment, start
from . import c

KNOBS = c.KNOBS | {"C": [1 / 96]}


def build(name: str) -> Any:
    equations, born, update = WORKLOADS[name].equations(jnp), recruitment(jnp), last_cycle(jnp)

    def member(h: float, years: float, p: Any) -> Any:
        first, slots, in_year = start(name, p, jnp), math.ceil(0.5 / h) + 2, round(1 / h)

        def rates(u: Any, drive: Any) -> Any:
            return jnp.stack(equations(u, drive, p))

        def drive(ring: Any, n: Any, fraction: float) -> Any:
            if name != "A":
                return n % in_year >= in_year * 5 // 6
            moment = n + fraction - p[9] / h
            i = jnp.floor(moment).astype(int)
            s, (a, da), (b, db) = moment - i, ring[i % slots], ring[(i + 1) % slots]
            u = a + s * (b - a) + s * (1 - s) * ((1 - s) * (da - b + a) - s * (db - b + a))
            return born(*jnp.where(moment > 0, u, first), p)

        def step(carry: Any, n: Any) -> Any:
            u, k1, ring, seen = carry
            if name == "A":
                ring = ring.at[n % slots].set(jnp.stack([u, h * k1]))
            middle, end = drive(ring, n, 0.5), drive(ring, n, 1)
            if name == "C":
                u = u.at[2].multiply(jnp.where((n > 0) & (n % in_year == 0), 0.1, 1))
                k1 = rates(u, middle)
            k2 = rates(u + h / 2 * k1, middle)
            k3 = rates(u + h / 2 * k2, middle)
            v = u + h / 6 * (k1 + 2 * (k2 + k3) + rates(u + h * k3, end))
            k5 = rates(v, end)
            return (v, k5, ring, update(seen, n * h, h, u[0], v[0], k1[0], k5[0])), None

        ring = jnp.zeros((slots, 2, 2)) if name == "A" else None
        carry = (first, rates(first, drive(ring, 0, 0)), ring, (0.0,) * 4)
        return jnp.stack(jax.lax.scan(step, carry, jnp.arange(math.ceil(years / h)))[0][-1])

    @functools.partial(jax.jit, static_argnums=(0, 1))
    def batch(h: float, years: float, params: Any) -> Any:
        return jax.vmap(functools.partial(member, h, years))(params)

    def run(params: np.ndarray, step: float, years: float) -> np.ndarray:
        with jax.enable_x64(True):
            return as_probes(batch(step, years, params))

    return run
