"""A model's functions, each traced once into a `Program`, and called on plain arrays."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._errors import unknown
from ._mistakes import explained, pointing_at
from ._parts import entry_names
from ._program import Program, flushed
from ._zeros import carry_zeros

if TYPE_CHECKING:
    from ._model import Model

Shapes = Mapping[Any, tuple[int, ...]]
_MOST_THRESHOLDS = 32  # beyond that they are left to error control


class Programs(NamedTuple):
    """Each takes the parameters first. States come as the user wrote them: one array a name.

    The *conditions* are what holds from one break to the next: 1 or 0 for each season, and then
    the start, value and slope of each covariate's `Line`.
    """

    rates: Program  # (t, y, past, conditions), and a random map's key -> each rate, or next value
    history: Program  # (t,) -> each state
    derived: Program  # (t, y, conditions) -> each derived quantity
    calendar: Program  # () -> the year, then `Model.timings`
    jumps: tuple[Program, ...]  # (t, y, conditions) -> the states that change, by their place
    delays: Program  # (t, y, conditions) -> each delay
    switches: Shapes  # the thresholds in `rates`, by their numbers there
    compared: Program  # as `rates` -> both terms of each of those
    noise: Program | None  # as `rates` -> for each source, the states that it moves, by their place

    def describe(self) -> str:
        """Text that changes whenever one of the user's functions does."""
        own = [self.rates, self.history, self.derived, self.calendar, *self.jumps, self.delays]
        own += [self.noise] if self.noise else []
        return repr([(program.describe(), program.describe_nested_constants()) for program in own])


class Functions:
    """The model's functions for one member. `y` is a vector; `past` has a row for each delay.

    `sides` may hold each threshold as if it were exceeded (1) or not (-1), whatever the states.
    With `plain_rounding`, differences such as 1 - exp(-n) lose the digits that they do in JAX.
    """

    def __init__(self, model: "Model", params: Array, *, plain_rounding: bool = False) -> None:
        programs = trace_functions(model, np.dtype(params.dtype))
        if plain_rounding:
            programs = jax.tree.map(
                lambda part: part.with_plain_rounding() if isinstance(part, Program) else part,
                programs,
            )
        self._model, self._shapes, self._dtype = model, model.state_shapes, params.dtype
        self._programs, self._params = programs, params
        self._state_inputs, self._switches = programs.rates.inputs[1], programs.switches
        self._rates, self._history, self._derived, self._calendar = (
            program.bind(params) for program in programs[:4]
        )
        self._jumps = [program.bind(params) for program in programs.jumps]
        self._delays, self._compared = programs.delays.bind(params), programs.compared.bind(params)
        self._noise: Any = programs.noise.bind(params) if programs.noise else None

    def conditions(self, t: Array, seasons: Array) -> Array:
        """Those that hold from `t` on, with these `seasons`."""
        lines = [jnp.stack(x.line(t)[:3]) for x in self._model.covariates.values()]
        return jnp.concatenate([seasons, *lines]) if lines else seasons

    def rates(self, t: Array, y: Array, past: Array, conditions: Array, sides: Any = None) -> Array:
        """Those of a map are the changes in one step."""
        if self._model.discrete:
            return self.following(t, y, past, conditions) - y
        arguments = self._arguments(y, past, conditions)
        return self._joined(self._rates(t, *arguments, sides=self._held(sides)))

    def following(
        self, t: Array, y: Array, past: Array, conditions: Array, key: Any = None
    ) -> Array:
        """A map's states at `t + 1`. `key` is the two words of one, for a map that draws."""
        keys = [jnp.zeros(2, np.uint32) if key is None else key] * self._model.draws
        return self._joined(self._rates(t, *self._arguments(y, past, conditions), *keys))

    def noise(self, t: Array, y: Array, past: Array, conditions: Array) -> Array:
        """g, with a row for each row of `noise_sources`."""
        rows, states = (
            self._noise(t, *self._arguments(y, past, conditions)),
            split(self._shapes, y),
        )
        return jnp.stack(
            [
                self._joined([row.get(i, jnp.zeros_like(x)) for i, x in enumerate(states)])
                for _, row in sorted(rows.items())
            ]
        )

    def rates_in_logs(
        self, now: tuple[Array, Array, Array, Array], logged: np.ndarray, logs: Array, sides: Any
    ) -> Array:
        """`rates(*now)`, but per head for the states that are `logged`, whose `logs` are known."""
        if self._model.discrete:
            return self.rates(*now) / jnp.where(logged, now[1], 1)
        whole = [flags.all() for flags in split(self._shapes, logged)]
        over = {i: number for i, number in enumerate(self._state_inputs) if whole[i]}
        known = split(self._shapes, logs)
        keywords = {"logs": {number: known[i] for i, number in over.items()}, "over": over}
        arguments = self._arguments(*now[1:])
        rates = self._joined(self._rates(now[0], *arguments, **keywords, sides=self._held(sides)))
        left = logged & ~np.repeat(whole, [math.prod(x) for x in self._shapes.values()])
        return rates / jnp.where(left, now[1], 1) if left.any() else rates

    def compared(self, t: Array, y: Array, past: Array, conditions: Array, sides: Any) -> Array:
        """(2, threshold): what exceeds, and what is exceeded."""
        pairs = self._compared(t, *self._arguments(y, past, conditions), sides=self._held(sides))
        terms = zip(*pairs, strict=True)
        shapes = self._switches.values()
        both = jnp.stack([self._joined(list(map(jnp.broadcast_to, x, shapes))) for x in terms])
        return flushed(both)

    def stay_zero(self, zero: Array, now: Array) -> Array:
        """Which states get nothing from `now` on, if the `zero` ones are 0 and have been."""
        programs, anything = self._programs, jnp.full((), jnp.nan, self._dtype)
        y = split(self._shapes, jnp.where(zero, 0, anything))
        conditions = [anything] * len(programs.rates.conditions)
        past = [y] * len(self._model.delays)
        rates = carry_zeros(programs.rates, self._params, now, y, past, conditions)
        unsupplied = self._joined(rates) == 0
        for jump in programs.jumps:
            changed = carry_zeros(jump, self._params, now, y, conditions)
            unsupplied &= self._joined([changed.get(i, x) for i, x in enumerate(y)]) == 0
        return unsupplied

    def delays(self, t: Array, y: Array, conditions: Array) -> Array:
        return self._joined(self._delays(t, split(self._shapes, y), list(conditions)))

    def history(self, t: Array) -> Array:
        return self._joined(self._history(t))

    def derived(self, t: Array, y: Array, conditions: Array) -> Array:
        return self._joined(self._derived(t, split(self._shapes, y), list(conditions)))

    def calendar(self) -> Array:
        """The year, then `Model.timings`."""
        return self._joined(self._calendar())

    def jump(self, pulse: int, t: Array, y: Array, conditions: Array) -> tuple[Array, np.ndarray]:
        """The states after that pulse, and which of them it sets."""
        before = split(self._shapes, y)
        changed = self._jumps[pulse](t, before, list(conditions))
        flags = np.concatenate([np.full(x.size, i in changed) for i, x in enumerate(before)])
        return self._joined([changed.get(i, x) for i, x in enumerate(before)]), flags

    def _arguments(self, y: Array, past: Array, conditions: Array) -> tuple[Any, ...]:
        return split(self._shapes, y), [split(self._shapes, x) for x in past], list(conditions)

    def _held(self, sides: Any) -> dict[Any, Any]:
        if sides is None:
            return {}
        return dict(zip(self._switches, split(self._switches, sides), strict=True))

    def _joined(self, arrays: Sequence[Any]) -> Array:
        arrays = [jnp.asarray(x, self._dtype) for x in arrays]
        if any(x.ndim for x in arrays):
            return jnp.concatenate([x.ravel() for x in arrays])
        return jnp.stack(arrays) if arrays else jnp.zeros(0, self._dtype)


def split(shapes: Shapes, vector: Any) -> list[Any]:
    """One array for each name, from the entries of all."""
    if not any(shapes.values()):
        return list(vector if isinstance(vector, np.ndarray) else jnp.unstack(vector))
    ends = np.cumsum([0, *map(math.prod, shapes.values())])
    parts = zip(ends, ends[1:], shapes.values(), strict=False)
    return [vector[first:last].reshape(shape) for first, last, shape in parts]


@functools.lru_cache(maxsize=256)
def trace_functions(model: "Model", dtype: np.dtype) -> Programs:
    """Trace the model's functions, and check what they return."""
    if model.original:
        return trace_functions(model.original, dtype)
    return trace_anew(model, dtype)


def trace_anew(model: "Model", dtype: np.dtype) -> Programs:
    scalar = jax.ShapeDtypeStruct((), dtype)
    state = [jax.ShapeDtypeStruct(shape, dtype) for shape in model.state_shapes.values()]
    conditions = [scalar] * (len(model.seasons) + 3 * len(model.covariates))
    own = len(model.params) - len(model.states)

    def p(params: Array, t: Any = None, held: Sequence[Any] = ()) -> dict[str, Any]:
        named = dict(zip(model.param_shapes, split(model.param_shapes, params[:own]), strict=True))
        for name, shape in model.param_shapes.items():
            if shape and 0 not in shape:
                named |= zip(
                    entry_names(name, shape), jnp.unstack(named[name].ravel()), strict=True
                )
        named |= zip(list(model.params)[own:], jnp.unstack(params[own:]), strict=True)
        chosen = {name: choice.value for name, choice in model.choices.items()}
        for i, (name, table) in enumerate(model.covariates.items() if t is not None else ()):
            start, value, slope = held[len(model.seasons) + 3 * i :][:3] or table.line(t)[:3]
            named[name] = value + slope * (t - start)
        return named | chosen | dict(zip(model.seasons, held, strict=False))

    def y(values: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(model.state_shapes, values, strict=True))

    def call(function: Callable[..., Any], **arguments: Any) -> Any:
        with explained(model, function, ", ".join(arguments)):
            return function(*arguments.values())

    def usual(params: Array, t: Array, now: Any, past: Any, held: Any) -> dict[str, Any]:
        delayed = {name: y(then) for name, then in zip(model.delays, past, strict=True)}
        return {"t": t, "y": y(now), "past": delayed, "p": p(params, t, held)}

    def rates(*arguments: Any) -> list[Any]:
        given = usual(*arguments[:5])
        if model.draws:
            given["key"] = jax.random.wrap_key_data(arguments[5], impl="threefry2x32")
        result = call(model.rates, **given)
        return list(_states(model, model.rates, result, dtype).values())

    def noise(function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        return _by_source(model, function, call(function, **usual(*arguments)), dtype)

    def history(params: Array, t: Array) -> list[Any]:
        if model.history is None:
            return [params[own:]]
        result = call(model.history, t=t, p=p(params, t))
        return list(_states(model, model.history, result, dtype).values())

    def derived(params: Array, t: Array, now: Any, held: Any) -> list[Any]:
        values = p(params, t, held) if model.derived else {}
        return [
            _array(f, name, call(f, t=t, y=y(now), p=dict(values)), (), dtype)
            for name, f in model.derived.items()
        ]

    def jump(f: Callable[..., Any], params: Array, t: Array, now: Any, held: Any) -> Any:
        return _states(model, f, call(f, t=t, y=y(now), p=p(params, t, held)), dtype, whole=False)

    def delays(params: Array, t: Array, now: Any, held: Any) -> list[Any]:
        given = model.delay_values
        values = p(params, t, held) if any(map(callable, given.values())) else {}
        return [
            _array(x, name, call(x, t=t, y=y(now), p=dict(values)), (), dtype)
            if callable(x)
            else params[list(model.params).index(x)]
            if isinstance(x, str)
            else jnp.asarray(x, dtype)
            for name, x in given.items()
        ]

    def calendar(params: Array) -> list[Any]:
        times = (model.year, *model.timings)
        values = p(params) if any(callable(x) or isinstance(x, str) for x in times) else {}
        return [
            _array(when, "a time", call(when, p=values), (), dtype)
            if callable(when)
            else jnp.asarray(values[when] if isinstance(when, str) else when, dtype)
            for when in times
        ]

    vector = jax.ShapeDtypeStruct((len(model.params),), dtype)
    # A GPU would keep three digits of float32 in a matrix product. The trace in float64 needs no
    # such setting, and must not change, because stores hold its hash.
    products = jax.default_matmul_precision(None if dtype == np.float64 else "highest")
    with jax.enable_x64(dtype == np.float64), products, jax.core.eval_context():
        now = (vector, scalar, state)
        whole = (*now, [state] * len(model.delays), conditions)
        change = Program(rates, *whole, *[jax.ShapeDtypeStruct((2,), np.uint32)] * model.draws)
        switches = change.switches(change.inputs)
        # A map has no steps to cut short, and noise crosses a threshold at every scale.
        if (
            model.discrete
            or model.noise
            or sum(map(math.prod, switches.values())) > _MOST_THRESHOLDS
        ):
            switches = {}
        return Programs(
            change,
            Program(history, vector, scalar),
            Program(derived, *now, conditions),
            Program(calendar, vector),
            tuple(Program(functools.partial(jump, x.jump), *now, conditions) for x in model.pulses),
            Program(delays, *now, conditions),
            switches,
            change.compared(switches),
            Program(functools.partial(noise, model.noise), *whole) if model.noise else None,
        )


def _by_source(model: "Model", function: Any, result: Any, dtype: np.dtype) -> dict[str, Any]:
    """What `noise` returned, by the name of its source. A state's own source has no name."""
    rows: dict[str, Any] = {"": {} if isinstance(result, Mapping) else result}
    for state, given in result.items() if isinstance(result, Mapping) else ():
        named = (
            {f" {k}": g for k, g in given.items()} if isinstance(given, Mapping) else {"": given}
        )
        for source, g in named.items():
            shape = model.state_shapes.get(state, ())
            plain = isinstance(g, int | float | jax.Array) and not jnp.ndim(g)
            rows.setdefault(source, {})[state] = jnp.broadcast_to(g, shape) if plain else g
    return {name: _states(model, function, row, dtype, whole=False) for name, row in rows.items()}


def _states(
    model: "Model", function: Callable[..., Any], result: Any, dtype: np.dtype, whole: bool = True
) -> dict[int, Any]:
    """What `function` returned, by the place of each state's name."""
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
    for name in shapes if whole else ():
        if name not in result:
            raise pointing_at(function, f"The state {name!r} is missing. Return a value for it.")
    return {
        place: _array(function, name, result[name], shape, dtype)
        for place, (name, shape) in enumerate(shapes.items())
        if name in result
    }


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
