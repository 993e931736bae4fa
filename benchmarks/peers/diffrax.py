"""diffrax's Tsit5 under `vmap`, with the last years saved and their extremes found by Newton."""

import functools
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ..workloads import kluane, start

KNOBS = {"B": [1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8]}
_KEPT, _SPACING = 45, 0.25  # years


def probes(p: Any, tolerance: Any, years: float) -> tuple[Any, Any, Any, Any]:
    """The period, and each state's last max, min and lag. Their gradients are right too."""

    def rates(u: Any) -> Any:
        return jnp.stack(kluane(jnp)(u, None, p))

    times = jnp.linspace(years - _KEPT, years, round(_KEPT / _SPACING) + 1)
    logs: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, u, _: rates(u)),
        *(diffrax.Tsit5(), 0, years, 0.1, start("B", p, jnp)),
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(rtol=0, atol=tolerance),
        max_steps=2**14,
        throw=False,
    ).ys

    def last_turn(state: Any, sign: int, before: Any) -> tuple[Any, Any]:
        x = sign * logs[:, state]
        found = (x[1:-1] >= x[:-2]) & (x[1:-1] > x[2:]) & (times[1:-1] < before)
        i = jnp.where(found, jnp.arange(1, len(x) - 1), 1).max()
        t, u = times[i], logs[i]
        for _ in range(3):
            k1 = rates(u)
            bend = jax.jvp(rates, (u,), (k1,))[1][state]
            h = jnp.clip(-k1[state] / (bend + 1e-100), -_SPACING, _SPACING)
            k2 = rates(u + h / 2 * k1)
            k3 = rates(u + h / 2 * k2)
            t, u = t + h, u + h / 6 * (k1 + 2 * (k2 + k3) + rates(u + h * k3))
        return t, jnp.exp(u[state])

    each = functools.partial(jax.vmap(last_turn, (0, None, None)), jnp.arange(4))
    (when, most), (_, least) = each(1, np.inf), each(-1, np.inf)
    period = when[0] - last_turn(0, 1, when[0] - 1)[0]
    return period, most, least, (when - when[0]) % period


def build(name: str) -> Any:
    @functools.partial(jax.jit, static_argnums=2)
    def batch(params: Any, tolerance: Any, years: float) -> Any:
        period, most, least, _ = jax.vmap(lambda p: probes(p, tolerance, years))(params)
        return jnp.stack([period, most[:, 0], least[:, 0]], axis=1)

    def run(params: np.ndarray, tolerance: float, years: float) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(batch(params, tolerance, years))

    return run
