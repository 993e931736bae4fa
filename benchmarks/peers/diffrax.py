"""diffrax's Tsit5 under `vmap`, with the last years saved and their extremes found by parabolas."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ..workloads import kluane, start

KNOBS = {"B": [1e-4, 1e-5, 1e-6, 1e-7, 1e-8]}
_KEPT, _SPACING = 45, 0.1  # years


def _probes(p: Any, tolerance: Any, years: float) -> Any:
    rates, times = kluane(jnp), np.linspace(years - _KEPT, years, round(_KEPT / _SPACING) + 1)
    logs: Any = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, u, p: jnp.stack(rates(u, None, p))),
        *(diffrax.Tsit5(), 0, years, 0.1, start("B", p, jnp), p),
        saveat=diffrax.SaveAt(ts=jnp.asarray(times)),
        stepsize_controller=diffrax.PIDController(rtol=0, atol=tolerance),
        max_steps=2**14,
        throw=False,
    ).ys

    def last_peak(x: Any, before: Any) -> tuple[Any, Any]:
        found = (x[1:-1] >= x[:-2]) & (x[1:-1] > x[2:]) & (times[1:-1] < before)
        i = jnp.where(found, jnp.arange(1, len(x) - 1), 1).max()
        slope, bend = (x[i + 1] - x[i - 1]) / 2, x[i + 1] - 2 * x[i] + x[i - 1] - 1e-100
        shift = jnp.clip(-slope / bend, -1, 1)
        return times[0] + (i + shift) * _SPACING, x[i] + slope * shift / 2

    when, high = last_peak(logs[:, 0], np.inf)
    period, low = when - last_peak(logs[:, 0], when - 1)[0], -last_peak(-logs[:, 0], np.inf)[1]
    return jnp.stack([period, jnp.exp(high), jnp.exp(low)])


def build(name: str) -> Any:
    batch = jax.jit(jax.vmap(_probes, (0, None, None)), static_argnums=2)

    def run(params: np.ndarray, tolerance: float, years: float) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(batch(params, tolerance, years))

    return run
