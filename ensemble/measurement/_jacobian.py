"""The derivatives of probes, by forward differentiation, with the grid's ripple taken out.

A probe's error depends on where a peak falls between two steps. The error is tiny, but a parameter
that changes the period moves the n-th peak by n times as much, so its *derivative* can swamp the
true one. Stretching the step along with the period holds each peak in place on the grid.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition._model import Model
from ..definition._traits import traits
from ._measure import probe_names
from ._regime import Regime


def with_jacobian(
    model: Model,
    run: Callable[[Array, Array], Array],
    params: Array,
    step: Array,
    rows: Sequence[int],
) -> tuple[Array, Array]:
    """The probes from `run(params, step)`, and their slopes (row, probe, member) by those rows.

    A probe that does not apply has slope 0, so that it spoils no sum over members.
    """
    free_running = not (model.seasonal or traits(model).forced)

    def along(direction: Array) -> tuple[Array, Array]:
        push = (jnp.broadcast_to(direction[:-1, None], params.shape), direction[-1] * step)
        return jax.jvp(run, (params, step), push)

    # One direction for each row, and a last one that stretches the step.
    directions = np.eye(len(params) + 1, dtype=params.dtype)[[*rows, *[-1] * free_running]]
    probes, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.asarray(directions))
    if free_running:
        period = probe_names(model).index("period")
        usable = jnp.isfinite(probes[period]) & (probes[0] != Regime.IRREGULAR)
        stretch = slopes[:-1, period, None] / jnp.where(usable, probes[period], 1)
        slopes = slopes[:-1] + jnp.where(usable, stretch * slopes[-1], 0)
    return probes, jnp.where(jnp.isnan(probes), 0, slopes)
