"""A model's functions, each traced once into a `Program` over plain lists of scalars."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ._errors import unknown
from ._mistakes import explained, pointing_at
from ._parts import entry_names
from ._program import Program

if TYPE_CHECKING:
    from ._model import Model


class Functions(NamedTuple):
    """Every program takes the parameters first. Its other arguments are listed here."""

    rates: Program  # (t, y, past, seasons) -> a rate for each state
    history: Program  # (t,) -> each state
    derived: Program  # (t, y, seasons) -> each derived quantity
    jumps: tuple[Program, ...]  # (t, y, seasons) -> the states that change, by index
    calendar: Program  # () -> the year, then `Model.timings`

    @property
    def programs(self) -> list[Program]:
        return [self.rates, self.history, self.derived, self.calendar, *self.jumps]


@functools.lru_cache(maxsize=256)
def trace_functions(model: "Model", dtype: np.dtype) -> Functions:
    """Trace the model's functions, and check what they return."""
    scalar = jax.ShapeDtypeStruct((), dtype)
    state, seasons = [scalar] * len(model.states), [scalar] * len(model.seasons)

    def p(params: Sequence[Any], flags: Sequence[Any] = ()) -> dict[str, Any]:
        flat = dict(zip(model.params, params, strict=True))
        chosen = {name: choice.value for name, choice in model.choices.items()}
        in_season = dict(zip(model.seasons, flags, strict=False))
        return flat | _nested(model.param_shapes, flat) | chosen | in_season

    def y(values: Sequence[Any]) -> dict[str, Any]:
        return _nested(model.state_shapes, dict(zip(model.states, values, strict=True)))

    def call(function: Callable[..., Any], **arguments: Any) -> Any:
        with explained(model, function, ", ".join(arguments)):
            return function(*arguments.values())

    def rates(params: Any, t: Any, now: Any, past: Any, flags: Any) -> list[Any]:
        delayed = {name: y(then) for name, then in zip(model.delays, past, strict=True)}
        result = call(model.rates, t=t, y=y(now), past=delayed, p=p(params, flags))
        return list(_states(model, model.rates, result, dtype).values())

    def history(params: Any, t: Any) -> list[Any]:
        if model.history is None:
            return params[-len(model.states) :]
        result = call(model.history, t=t, p=p(params))
        return list(_states(model, model.history, result, dtype).values())

    def derived(params: Any, t: Any, now: Any, flags: Any) -> list[Any]:
        return [
            _array(f, name, call(f, t=t, y=y(now), p=p(params, flags)), (), dtype)
            for name, f in model.derived.items()
        ]

    def jump(f: Callable[..., Any], params: Any, t: Any, now: Any, flags: Any) -> dict[int, Any]:
        return _states(model, f, call(f, t=t, y=y(now), p=p(params, flags)), dtype, whole=False)

    def calendar(params: Any) -> list[Any]:
        values = p(params)
        return [
            _array(when, "a time", call(when, p=values), (), dtype)
            if callable(when)
            else jnp.asarray(values[when] if isinstance(when, str) else when, dtype)
            for when in (model.year, *model.timings)
        ]

    trace = functools.partial(Program, params=[scalar] * len(model.params))
    with jax.enable_x64(dtype == np.float64), jax.core.eval_context():
        return Functions(
            trace(rates, (scalar, state, [state] * len(model.delays), seasons)),
            trace(history, (scalar,)),
            trace(derived, (scalar, state, seasons)),
            tuple(
                trace(functools.partial(jump, pulse.jump), (scalar, state, seasons))
                for pulse in model.pulses
            ),
            trace(calendar, ()),
        )


def _nested(shapes: Mapping[str, tuple[int, ...]], flat: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of `flat`, put back into the arrays that the user wrote."""
    return {
        name: jnp.stack([flat[entry] for entry in entry_names(name, shape)]).reshape(shape)
        if shape
        else flat[name]
        for name, shape in shapes.items()
    }


def _states(
    model: "Model", function: Callable[..., Any], result: Any, dtype: np.dtype, whole: bool = True
) -> dict[int, Any]:
    """What `function` returned, by the index of each state."""
    shapes = model.state_shapes
    if not isinstance(result, Mapping):
        example = ", ".join(f"{name!r}: ..." for name in shapes)
        raise pointing_at(
            function, f"Return a dict by state, {{{example}}}, not a {_kind(result)}."
        )
    for name in result:
        if name not in shapes:
            hint = " A new state goes in `initial`."
            raise pointing_at(function, unknown("state", name, shapes) + hint)
    by_index, first = {}, 0
    for name, shape in shapes.items():
        if name in result:
            value = _array(function, name, result[name], shape, dtype)
            for offset, index in enumerate(np.ndindex(shape)):
                by_index[first + offset] = value[index] if shape else value
        elif whole:
            raise pointing_at(function, f"The state {name!r} is missing. Return a value for it.")
        first += math.prod(shape)
    return by_index


def _array(
    function: Callable[..., Any], name: str, value: Any, shape: tuple[int, ...], dtype: np.dtype
) -> Any:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        raise pointing_at(function, f"{name} must be a number, not a {_kind(value)}.") from None
    if jnp.iscomplexobj(array):
        raise pointing_at(function, f"{name} is complex. Return a real number.")
    if array.shape != shape:
        wanted = f"shape {shape}" if shape else "one number"
        raise pointing_at(
            function,
            f"{name} has shape {array.shape}, but must be {wanted}. Write the function for one "
            "member; sweeps add the batch. Sum or index any array, and look for a stray comma.",
        )
    return array.astype(dtype)


def _kind(value: Any) -> str:
    return "bare number or array" if isinstance(value, jax.Array) else type(value).__name__
