"""How far a model's tables reach: its covariates, and any that its own code reads by the time."""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._errors import AccuracyWarning, InputError
from ._functions import trace_functions
from ._model import Model
from ._program import Program


def table_ends(model: Model, params: np.ndarray) -> np.ndarray:
    """For each row of `params`, the time at which the first table ends, if any does."""
    for name, table in model.covariates.items():
        if not table.span[0] <= 0 < table.span[1]:
            raise InputError(
                f"The covariate {name} runs from {table.times[0]:g} to {table.times[-1]:g}, and "
                f"time 0 is {table.origin or 0:g}. Say where the model starts, as in "
                f"ensemble.Covariate(times, values, origin={table.times[0]:g})."
            )
    ends = np.full(len(params), min((x.span[1] for x in model.covariates.values()), default=np.inf))
    for program in _lookups(model) if len(params) else ():
        some = params if program.uses(0) else params[:1]
        with jax.enable_x64(True), jax.core.eval_context():
            padded = np.resize(some, (1 << (len(some) - 1).bit_length(), some.shape[1]))
            ends = np.minimum(ends, np.asarray(_ends(program, padded.astype(float)))[: len(some)])
    return ends


def table_remedy(model: Model) -> str:
    if _lookups(model):
        return (
            "Give a longer table, or make it an ensemble.Covariate with repeat=True. To hold the "
            "last value of a jnp.interp, give it `right=`."
        )
    return "Give a longer table, or one with repeat=True."


def require_covered(model: Model, params: np.ndarray, until: float) -> float:
    """Refuse a run past a covariate's end, and warn past any other table's. Returns that end."""
    end = float(table_ends(model, params).min())
    for name, table in model.covariates.items():
        if until > table.span[1] * (1 + 1e-9):
            raise InputError(
                f"The covariate {name} ends at time {table.span[1]:g}, and the run would go on to "
                f"{until:g}. End it sooner. {table_remedy(model)}"
            )
    if until > end * (1 + 1e-9):
        message = (
            f"The model reads a table that ends at time {end:g}, and the run goes on to {until:g} "
            f"with its last value. {table_remedy(model)}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return end


@functools.lru_cache(maxsize=256)
def _lookups(model: Model) -> list[Program]:
    programs = trace_functions(model, np.dtype(np.float64))
    timed = (programs.rates, programs.derived, programs.delays, *programs.jumps)
    timed += (programs.noise,) if programs.noise else ()
    return [tables for x in timed if (tables := x.tables(x.inputs[0])).size or tables.uses(1)]


@functools.partial(jax.jit, static_argnums=0)
def _ends(program: Program, params: Array) -> Array:
    others: Any = jax.tree.map(lambda _: 0.0, program.inputs[1:])

    def one(params: Array) -> Array:
        def beyond(t: Any) -> Array:
            """How far past its end each table is read, in its own length."""
            tables = program.bind(params)(t, *others)
            return jnp.stack([(jnp.ravel(x)[0] - e[-1]) / (e[-1] - e[0]) for x, e in tables])

        # A table that is read by the time of year may be overrun a little, but is never left.
        times = 2.0 ** np.arange(-20, 60)
        left = jax.vmap(beyond)(times) > 1
        wanted, first = left.any(axis=0), jnp.asarray(times)[left.any(axis=1).argmax()]

        def halve(_: Array, ends: Any) -> Any:
            middle = (ends[0] + ends[1]) / 2
            over = ((beyond(middle) >= 0) & wanted).any()
            return jnp.where(over, ends[0], middle), jnp.where(over, middle, ends[1])

        return jnp.where(wanted.any(), lax.fori_loop(0, 60, halve, (0 * first, first))[1], jnp.inf)

    return jax.vmap(one)(params)
