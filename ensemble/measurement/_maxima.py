"""The heights of the focus's last local maxima, which an orbit diagram shows.

They come from the search for main peaks, with a far lower threshold.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..definition import Model, traits
from ._extremes import Extreme
from ._levels import from_level
from ._peaks import IN_RANGE, REMEMBERED, Cycle, Cycles, Search, visit

PEAKS = REMEMBERED
_FAINTEST = 3e-4  # of a main peak's prominence. Anything less may be the solver's.


class Maxima(NamedTuple):
    search: Search
    found: Cycles

    @classmethod
    def none(cls, zero: Array) -> "Maxima":
        return cls(Search.new(zero[None]), Cycles.none(zero[None]))


def visit_focus(
    model: Model, search: Search, point: Extreme, *about: Array
) -> tuple[Search, Array, Cycle]:
    """`visit` for local maxima. `about` is the approach, whether it counts, and the swing."""
    focus = model.outputs.index(model.focus)
    point, approach, counts, swing = jax.tree.map(lambda x: x[focus, None], (point, *about))
    return visit(search, point, approach, counts, _FAINTEST * swing, 0 * swing, None)


def heights(model: Model, maxima: Maxima, period: Array, repeat: Array, top: Array) -> Array:
    """Oldest first. A settled orbit's are repeated, and a focus at rest has only its `top`."""
    count, ages = maxima.found.peaks[0], np.arange(PEAKS, dtype=np.int32)[::-1]

    def last(ages: Array | np.ndarray, field: str) -> Array:
        slots = (count - 1 - ages) & (REMEMBERED - 1)
        return maxima.found.rows.at[slots, 0, Cycle._fields.index(field)].get(
            **IN_RANGE | {"unique_indices": False}
        )

    times = last(ages, "peak_time")
    in_orbit = (ages < count) & (times[-1] - times < (repeat - 1e-2) * period)
    each = jnp.maximum(in_orbit.sum(dtype=np.int32), 1)
    levels = last(jnp.where(repeat > 0, jax.lax.rem(ages, each), ages), "peak")
    focus, kinds = model.outputs.index(model.focus), traits(model)
    own = kinds._replace(positive=kinds.positive[focus], logged=kinds.logged[focus])
    found = jnp.where((repeat > 0) | (ages < count), from_level(levels, own), jnp.nan)
    return jnp.where(jnp.isnan(period), top, found)
