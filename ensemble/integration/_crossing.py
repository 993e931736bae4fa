"""Where within a step something first crosses a limit."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_SAMPLED, _BETWEEN = np.linspace(0, 1, 5), np.linspace(0, 1, 33)[1:]
_INTERPOLATION = np.vander(_BETWEEN, 5) @ np.linalg.inv(np.vander(_SAMPLED))


def first_crossing(margins: Callable[[Array], Array], wanted: Array, dtype: Any) -> Array:
    """The position just after one of the `margins` falls below 0, or 1. It has a derivative."""

    def still(position: Array) -> Array:
        return lax.stop_gradient(margins(position))

    # A brief crossing may lie between the samples, where a quartic through them is lowest.
    samples = lax.map(still, _SAMPLED.astype(dtype))
    finite = jnp.where(jnp.isfinite(samples), samples, 1)
    size = jnp.maximum(jnp.abs(finite).max(axis=0), jnp.finfo(dtype).tiny)
    guessed = (_INTERPOLATION.astype(dtype)[..., None] * (finite / size)).sum(axis=1).min(axis=1)
    lowest = (guessed.argmin().astype(dtype) + 1) / len(_BETWEEN)
    crossed = jnp.append((samples[1:] < 0).any(axis=1), (still(lowest) < 0).any()) & wanted
    beyond = jnp.where(crossed, jnp.append(_SAMPLED[1:].astype(dtype), lowest), 1).min()

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        over = (still(middle) < 0).any()
        return jnp.where(over, ends[0], middle), jnp.where(over, middle, ends[1])

    def located() -> Array:
        # By bisection, because a margin may jump.
        first, width = (jnp.where(crossed.any(), 0, beyond), beyond), 4 * jnp.finfo(dtype).eps
        _, position = lax.while_loop(lambda ends: ends[1] - ends[0] > width, halve, first)
        values, slopes = jax.jvp(margins, (position,), (jnp.ones_like(position),))
        fixed, slopes = lax.stop_gradient((values, slopes))
        falling = (fixed < 0) & (slopes < 0)
        shifts = (jnp.where(falling, values, 0) - jnp.where(falling, fixed, 0)) / jnp.where(
            falling, slopes, 1
        )
        return position - shifts.sum() / jnp.maximum(falling.sum(), 1).astype(dtype)

    return lax.cond(crossed.any(), located, lambda: beyond)
