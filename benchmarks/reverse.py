"""`vmap(grad(solve))` beside RK4 in plain JAX, on Rosenzweig and MacArthur's predator and prey."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import ensemble

from .sweeps import ROUNDS, timed

_MEMBERS, _STEPS, _STEP, _EVERY = 1000, 1000, 0.1, 10


def _rates(x: Any, y: Any, p: Any) -> tuple[Any, Any]:
    eaten = p["a"] * x * y / (1 + x)
    return x * (1 - x / p["K"]) - eaten, eaten - p["m"] * y


def _plain(p: Any) -> Any:
    def slope(u: Any) -> Any:
        return jnp.stack(_rates(u[0], u[1], p))

    def step(u: Any, _: None) -> tuple[Any, Any]:
        k1 = slope(u)
        k2 = slope(u + _STEP / 2 * k1)
        k3 = slope(u + _STEP / 2 * k2)
        u += _STEP / 6 * (k1 + 2 * (k2 + k3) + slope(u + _STEP * k3))
        return u, u[0]

    return jax.lax.scan(step, jnp.ones(2), length=_STEPS)[1][_EVERY - 1 :: _EVERY].mean()


def compare() -> dict[str, dict[str, float]]:
    """Seconds and bytes for each member. The bytes are XLA's own count of its working memory."""
    defaults = {"K": 4.0, "a": 1.0, "m": 0.5}
    model = ensemble.Model(
        lambda t, y, past, p: dict(zip("xy", _rates(y["x"], y["y"], p), strict=True)),
        initial={"x": 1.0, "y": 1.0},
        params=defaults,
    )
    times = _STEP * np.arange(_EVERY, _STEPS + 1, _EVERY)
    losses = {
        "popcycles": lambda p: ensemble.solve(model, p, times, step=_STEP)["x"].mean(),
        "plain": _plain,
    }
    params = {name: value * np.linspace(0.95, 1.05, _MEMBERS) for name, value in defaults.items()}
    with jax.enable_x64(True):
        compiled = {
            label: jax.jit(jax.vmap(jax.grad(loss))).lower(params).compile()
            for label, loss in losses.items()
        }

        def slopes(label: str) -> np.ndarray:
            return np.array(jax.tree.leaves(compiled[label](params)))

        np.testing.assert_allclose(slopes("popcycles"), slopes("plain"), atol=1e-3)
        rounds = [[timed(functools.partial(slopes, x))[0] for x in losses] for _ in range(ROUNDS)]
    memory: dict[str, Any] = {label: x.memory_analysis() for label, x in compiled.items()}
    return {
        label: {"seconds": best / _MEMBERS, "bytes": memory[label].temp_size_in_bytes / _MEMBERS}
        for label, best in zip(losses, np.min(rounds, axis=0), strict=True)
    }
