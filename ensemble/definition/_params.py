"""From the parameters that a caller gives to the full set that a run needs."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._errors import InputError, require_known
from ._model import Model
from ._parts import Values, entry_names
from ._traits import first_delays


def resolve(model: Model, params: Values | None) -> tuple[Model, dict[str, Any]]:
    """The model that the choices in `params` select, and a value for each of its parameters.

    Values that are known now are checked. Traced ones pass: a run flags those itself.
    """
    if not isinstance(model, Model):
        raise InputError(f"Expected an ensemble.Model, not {type(model).__name__}.")
    given = dict(params or {})
    model = model.choose(**{name: given.pop(name) for name in model.choices if name in given})
    for name, shape in model.param_shapes.items():
        if shape and name in given:
            whole = _numbers(name, given.pop(name))
            if whole.shape != shape:
                raise InputError(f"{name} must have shape {shape}, not {whole.shape}.")
            given = dict(zip(entry_names(name, shape), whole.ravel(), strict=True)) | given
    if tables := [name for name in given if name in model.covariates]:
        raise InputError(f"{tables[0]} is a covariate, so it cannot be set.")
    require_known("parameter", given, [*model.params, *model.choices])
    given = {name: _numbers(name, value) for name, value in given.items()}
    model.check({k: v for k, v in given.items() if isinstance(v, np.ndarray | np.floating)})
    return model, model.defaults | given


def resolve_one(model: Model, params: Values | None) -> tuple[Model, dict[str, Any]]:
    """`resolve`, for calls that take one number for each parameter."""
    model, values = resolve(model, params)
    for name, value in values.items():
        if np.ndim(value):
            raise InputError(
                f"{name} must be one number. For many values, sweep over a design, "
                "or use jax.vmap on a pure call."
            )
    return model, values


def as_vector(values: Values) -> jax.Array:
    """One member's parameters as the core takes them."""
    known = [0 if isinstance(x, jax.Array) else x for x in values.values()]
    vector = jnp.asarray(np.array(known, float), float)
    for i, value in enumerate(values.values()):
        vector = vector.at[i].set(value) if isinstance(value, jax.Array) else vector
    return vector


def as_rows(values: Values) -> np.ndarray:
    """Parameters that are numbers or flat arrays, with a row for each member."""
    return np.column_stack([np.ravel(x) for x in np.broadcast_arrays(*values.values())]).astype(
        float
    )


def positive(name: str, value: Any) -> float:
    """`value` as a float, refused unless it is finite and above 0."""
    if isinstance(value, jax.core.Tracer):
        raise InputError(f"`{name}` sizes the run, so it must be a plain number and not traced.")
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}.")
    return number


def longest_delay(model: Model, max_delay: float | None) -> float:
    """The delay that a pure call's buffer holds: `max_delay`, or one from the model."""
    if max_delay is not None:
        return positive("max_delay", max_delay) if max_delay != 0 else 0.0
    delays = [model.params[name] for name in model.delay_params]
    longest = max((max(2 * p.value, p.range[1] if p.range else 0) for p in delays), default=0.0)
    if len(delays) == len(model.delays):
        return longest
    return max(longest, 8 * float(first_delays(model).max()))


def _numbers(name: str, value: Any) -> Any:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value)
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None
