"""diffrax's Tsit5 under `vmap`, with the last years saved and their extremes found by Newton."""

import functools
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ..workloads import kluane, start

KNOBS = {"B": [1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8]}
_KEPT = 45  # years


def probes(
    p: Any, tolerance: Any, years: float, spacing: float = 0.25
) -> tuple[Any, Any, Any, Any]:
    """The period, and each state's last max, min and lag. Their gradients are right too."""

    def rates(u: Any) -> Any:
        return jnp.stack(kluane(jnp)(u, None, p))

    times = jnp.linspace(years - _KEPT, years, round(_KEPT / spacing) + 1)
    logs: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, u, _: rates(u)),
        *(diffrax.Tsit5(), 0, years, 0.1, start("B", p, jnp)),
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(rtol=0, atol=tolerance),
        max_steps=2**14,
        throw=False,
    ).ys

    def newton(state: Any, _: Any, point: Any) -> tuple[Any, Any]:
        t, u = point
        k1 = rates(u)
        bend = jax.jvp(rates, (u,), (k1,))[1][state]
        h = jnp.clip(-k1[state] / (bend + 1e-100), -spacing, spacing)
        k2 = rates(u + h / 2 * k1)
        k3 = rates(u + h / 2 * k2)
        return t + h, u + h / 6 * (k1 + 2 * (k2 + k3) + rates(u + h * k3))

    def turn(state: Any, sign: Any, back: Any) -> tuple[Any, Any]:
        x = sign * logs[:, state]
        found = (x[1:-1] >= x[:-2]) & (x[1:-1] > x[2:])
        i = 1 + jnp.argmax(found & (jnp.cumsum(found[::-1])[::-1] == back))
        t, u = jax.lax.fori_loop(0, 3, functools.partial(newton, state), (times[i], logs[i]))
        return t, jnp.exp(u[state])

    # Each state's last peak, each one's last trough, and the hare's peak before last.
    wanted = [(state, sign, 1) for sign in (1, -1) for state in range(4)] + [(0, 1, 2)]
    when, level = jax.vmap(turn)(*np.array(wanted).T)
    period = when[0] - when[8]
    return period, level[:4], level[4:8], (when[:4] - when[0]) % period


def build(name: str) -> Any:
    @functools.partial(jax.jit, static_argnums=2)
    def batch(params: Any, tolerance: Any, years: float) -> Any:
        period, most, least, _ = jax.vmap(lambda p: probes(p, tolerance, years))(params)
        return jnp.stack([period, most[:, 0], least[:, 0]], axis=1)

    def run(params: np.ndarray, tolerance: float, years: float) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(batch(params, tolerance, years))

    return run
