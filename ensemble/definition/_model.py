"""`Model`: a pure function and its defaults."""

import functools
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, cast

import jax
import numpy as np

from ._covariates import Covariate
from ._display import as_html, low_and_high
from ._errors import InputError, ModelError, unknown
from ._functions import trace_anew, trace_functions
from ._kinds import check_kind, floors, takes_key
from ._parts import Choice, Param, Pulse, Timing, Values, entry_names, flatten
from ._rebuilding import carried_over
from ._sources import check_sources
from ._unseeded import require_repeatable

MAX_DELAYS = 12
MAX_STATES, MAX_PARAMS = 1000, 100_000
_ADDED_TO_BUILT = ("covariates", "noise", "sources", "extinct_below")  # which `choose` always keeps


@jax.tree_util.register_static
class Model:
    """A population model: `rates(t, y, past, p)` returns the rate of change of each state.

    `y` holds the states, `past[name]` the states one delay ago, and `p` the parameters.
    Models are immutable. See docs/own-model.md for worked examples.

    Keywords:
        initial: The starting value of each state. Each is also the parameter `<state>_0`.
        params: Defaults, as numbers, arrays or `Param`.
        delays: The parameters that are delays; or a dict, in which `f(t, y, p)` gives each delay.
        covariates: Tables through time, each a `Covariate`, a pandas Series or (times, values).
            `p[name]` is the value at `t`. One with a parameter's name takes its place.
        history: `history(t, p)` gives the states before time 0. By default they are `initial`.
        positive: Whether the states are populations, or the names of those that are.
        focus: The state whose cycle is measured. By default, the first in `initial`.
        seasons: For each season, its (start, end) within the year. `p[season]` is 1 during
            that season and 0 outside it.
        pulses: Sudden changes, each a `Pulse`.
        year: The time after which seasons and pulses repeat, or the parameter that holds it.
        derived: Named functions `f(t, y, p)`, which are saved and probed like states.
        discrete: Whether the model is a map: its function returns the states at `t + 1`, and its
            delays are whole numbers. A fifth argument gets a fresh `jax.random` key at each step.
        noise: `noise(t, y, past, p)` gives g in dy = f dt + g dW (Ito) for some states. Each has
            a source of its own, or those that a dict names: `{"n": {"weather": ...}}`.
        sources: For a named source that moves an array: "shared" if one draw moves all of its
            entries, or "independent" if each entry has a draw of its own.
        extinct_below: For some states, the level or the parameter at which they are lost for good.
        choices: Switches between forms of the equations, each a `Choice`.
        build: Makes the model for other choices, if they change more than the equations.
        step, until: What `probes` uses when it is given none.
        name, time_unit, equations, source: Words for tables and plots.
    """

    def __init__(
        self,
        rates: Callable[..., Values],
        *,
        initial: Values,
        params: Values | None = None,
        delays: Sequence[str] | Mapping[str, Any] = (),
        covariates: Mapping[str, Any] | None = None,
        history: Callable[..., Values] | None = None,
        positive: bool | Collection[str] = True,
        focus: str | None = None,
        seasons: Mapping[str, tuple[Timing, Timing]] | None = None,
        pulses: Sequence[Pulse] = (),
        year: float | str = 1.0,
        derived: Mapping[str, Callable[..., Any]] | None = None,
        choices: Mapping[str, Choice] | None = None,
        build: Callable[..., "Model"] | None = None,
        step: float | None = None,
        until: float | None = None,
        name: str | None = None,
        time_unit: str = "",
        equations: str = "",
        source: str = "",
        discrete: bool = False,
        noise: Callable[..., Values] | None = None,
        extinct_below: Mapping[str, float | str] | None = None,
        sources: Mapping[str, str] | None = None,
    ) -> None:
        self._keywords = {k: v for k, v in locals().items() if k != "self"}
        self._replaced: frozenset[str] = frozenset()  # the keywords that `replace` has changed
        self.original: Model | None = None  # see `as_written`
        if not callable(rates):
            raise ModelError("A model's first argument is its function, rates(t, y, past, p).")
        if not isinstance(initial, Mapping) or not initial:
            raise ModelError("`initial` must give each state's starting value: {'n': 0.5}.")
        _require_few("states", initial, MAX_STATES)
        _require_few("parameters", params or {}, MAX_PARAMS)
        starts, self.state_shapes = flatten(initial)
        tables = {name: Covariate.of(name, x) for name, x in (covariates or {}).items()}
        self.covariates = MappingProxyType(tables)
        own, self.param_shapes = flatten(
            {k: v for k, v in (params or {}).items() if k not in tables}
        )
        self.rates = rates
        self.states = tuple(starts)
        self.params = MappingProxyType(own | {f"{s}_0": start for s, start in starts.items()})
        self.delays = _names(delays)
        given = delays if isinstance(delays, Mapping) else {name: name for name in self.delays}
        self.delay_values = MappingProxyType(dict(given))  # a parameter's name, number or function
        self.history = history
        self.positive = self.states if positive is True else self._entries(_names(positive or ()))
        self.focus = focus or self.states[0]
        self.seasons = MappingProxyType(dict(seasons or {}))
        self.pulses = (pulses,) if isinstance(pulses, Pulse) else tuple(pulses)
        self.year = year
        self.derived = MappingProxyType(dict(derived or {}))
        self.choices = MappingProxyType(dict(choices or {}))
        self.step, self.until = step, until
        self.name: str = name or getattr(rates, "__name__", "model").replace("<lambda>", "model")
        self.time_unit, self.equations, self.source = time_unit, equations, source
        self.discrete, self.noise = bool(discrete), noise
        self.sources = MappingProxyType(dict(sources or {}))
        self.draws = self.discrete and takes_key(rates)
        self.extinct_below = MappingProxyType(floors(self, extinct_below))
        self._check_names(own)
        check_kind(self)
        self._check_calendar()
        self.check(self.defaults)
        self._frozen = True
        self._check_functions()

    @property
    def defaults(self) -> dict[str, float]:
        """The default of every parameter, starting values included."""
        return {name: param.value for name, param in self.params.items()}

    @property
    def outputs(self) -> tuple[str, ...]:
        """Everything that is saved and probed: the states, then the derived quantities."""
        return (*self.states, *self.derived)

    @property
    def delay_params(self) -> list[str]:
        """The parameters that are delays themselves."""
        return [value for value in self.delay_values.values() if isinstance(value, str)]

    @property
    def seasonal(self) -> bool:
        """Whether the model has seasons or yearly pulses."""
        return bool(self.seasons) or any(not pulse.once for pulse in self.pulses)

    @property
    def random(self) -> bool:
        """Whether it has noise, or is a map that draws random numbers."""
        return self.noise is not None or self.draws

    def year_at(self, values: Values) -> float:
        """The length of its year, with the parameters at these `values`."""
        return float(values[self.year] if isinstance(self.year, str) else self.year)

    def choose(self, **choices: Any) -> "Model":
        """The model with other forms of the equations, such as `response="II"`.

        It keeps whatever `replace` has changed.
        """
        chosen = {name: choice.value for name, choice in self.choices.items()}
        for name, value in choices.items():
            if name not in chosen:
                raise InputError(unknown("choice", name, chosen))
            if str(value) not in self.choices[name].options:
                raise InputError(unknown(name, value, self.choices[name].options))
        wanted = chosen | {name: str(value) for name, value in choices.items()}
        return self if wanted == chosen else _chosen(self, tuple(wanted.items()))

    def replace(self, **keywords: Any) -> "Model":
        """The model with some keywords changed, such as `focus` or `derived`."""
        if given := keywords.get("params"):  # which may be built on ours, with the starting values
            starts = {f"{state}_0": self.params[f"{state}_0"] for state in self.states}
            keywords["params"] = {k: x for k, x in given.items() if x is not starts.get(k, ...)}
        return _rebuilt(self._keywords | keywords, self._replaced.union(keywords))

    def check(self, values: Values) -> None:
        """Refuse values (numbers or arrays) that no run can start from."""
        for name, value in values.items():
            value = np.asarray(value)
            if not np.isfinite(value).all():
                raise InputError(f"{name} must be finite, not {value[~np.isfinite(value)][0]}.")
            low = value.min(initial=np.inf)
            if low < 0 and name in self.delay_params:
                raise InputError(f"{name} is a delay, so it cannot be negative ({low:g}).")
            if self.discrete and name in self.delay_params and (value % 1).any():
                odd = value[value % 1 != 0][0]
                raise InputError(f"{name} is a map's delay, so it must be whole, not {odd:g}.")
            if low < 0 and name in (f"{state}_0" for state in self.positive):
                raise InputError(
                    f"{name} is a population, so it cannot be negative ({low:g}). "
                    "A model with signed states needs positive=False."
                )
            if low < 0 and name in (pulse.at for pulse in self.pulses):
                raise InputError(f"{name} is a pulse's time, so it cannot be negative ({low:g}).")
            if low <= 0 and name == self.year:
                raise InputError(f"{name} is the year's length, so it must be above 0 ({low:g}).")

    def _entries(self, names: Sequence[str]) -> tuple[str, ...]:
        """With the name of an array of states replaced by those of its entries."""
        return tuple(
            x for name in names for x in entry_names(name, self.state_shapes.get(name, ()))
        )

    def _check_functions(self) -> None:
        """Trace them now, so that mistakes surface where the model is made."""
        real = np.dtype(np.float64)
        functions: list[Any] = [self.rates, self.history, self.noise, *self.derived.values()]
        functions += [*self.delay_values.values(), *(pulse.jump for pulse in self.pulses)]
        trace = functools.partial(trace_functions, self, real)
        require_repeatable(functions, trace, functools.partial(trace_anew, self, real))
        check_sources(self, trace())

    def _check_names(self, own: Collection[str]) -> None:
        in_p = [*own, *(f"{s}_0" for s in self.states), *self.seasons, *self.choices]
        in_p += self.covariates
        for group in (in_p, [*self.outputs, "time", "member"], self.delays):
            name, uses = (Counter(group).most_common(1) or [("", 0)])[0]
            if uses > 1:
                raise ModelError(f"The name {name!r} is used twice, or is reserved. Rename it.")
        for kind, names, valid in (
            ("parameter in `delays`", self.delay_params, own),
            ("state in `positive`", self.positive, self.states),
            ("focus", [self.focus], self.outputs),
        ):
            for name in names:
                if name not in valid:
                    raise ModelError(unknown(kind, name, valid))
        for name in self.derived:
            if not isinstance(name, str) or not name.strip() or {"/", "\\"} & set(name):
                raise ModelError(
                    f"{name!r} cannot name a derived quantity, since files take / and \\ for a "
                    "path. Write a ratio as hares_per_lynx."
                )
        for name, value in self.delay_values.items():
            number = isinstance(value, int | float) and 0 <= value < np.inf
            if not (number or isinstance(value, str) or callable(value)):
                raise ModelError(
                    f"The delay {name!r} must be a function f(t, y, p), a parameter's name or a "
                    f"number of 0 or more, not {value!r}."
                )
        if len(self.delays) > MAX_DELAYS:
            raise ModelError(f"A model may have {MAX_DELAYS} delays, not {len(self.delays)}.")

    def _check_calendar(self) -> None:
        if not all(isinstance(pulse, Pulse) for pulse in self.pulses):
            raise ModelError("Each entry of `pulses` must be an ensemble.Pulse(jump, at=...).")
        for name, ends in self.seasons.items():
            if not isinstance(ends, tuple | list) or len(ends) != 2:
                raise ModelError(f"The season {name!r} needs (start, end), not {ends!r}.")
        for timing in (self.year, *self.timings):
            if isinstance(timing, str):
                if timing not in self.params:
                    raise ModelError(unknown("parameter in a season or pulse", timing, self.params))
            elif not callable(timing) and not 0 <= timing < np.inf:
                raise ModelError(f"A season's or pulse's time must be 0 or more, not {timing}.")
        if callable(self.year) or self.year == 0:
            raise ModelError("`year` must be a number above 0, or the name of a parameter.")
        year = self.year_at(self.defaults)
        for name, ends in self.seasons.items():
            if any(callable(end) for end in ends):
                continue
            start, end = (self.defaults.get(end, end) for end in cast(Any, ends))
            if max(start, end - start) > year:
                raise ModelError(
                    f"The season {name!r}, {start:g} to {end:g}, does not fit in a year of "
                    f"{year:g}. If time is in days, pass year=365."
                )

    @property
    def timings(self) -> list[Timing]:
        """Each season's start and end, then each pulse's time."""
        edges = [edge for ends in self.seasons.values() for edge in ends]
        return [*edges, *(pulse.at for pulse in self.pulses)]

    def __setattr__(self, name: str, value: Any) -> None:
        # Compiled code is cached by model, so a change in place would go unnoticed.
        if getattr(self, "_frozen", False):
            raise AttributeError("Models are immutable. Use model.replace(...).")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.original:
            return as_written, (self.original,)
        return _rebuilt, (self._keywords, self._replaced)

    def __repr__(self) -> str:
        chosen = "".join(f", {name}={choice.value}" for name, choice in self.choices.items())
        return f"<Model {self.name}: {', '.join(self.states)}{chosen}>"

    def _repr_html_(self) -> str:
        rows = [
            {"parameter": name, "value": p.value, **low_and_high(p.range)}
            | {"unit": p.unit, "meaning": p.meaning}
            for name, p in self.params.items()
        ]
        return as_html(repr(self)[1:-1], rows, [self.equations, self.source])


def _require_few(kind: str, given: Values, limit: int) -> None:
    values = (x.value if isinstance(x, Param) else x for x in given.values())
    if (count := sum(np.asarray(x, object).size for x in values)) > limit:
        raise ModelError(f"A model may have {limit:,} {kind}, not {count:,}.")


def _names(names: Collection[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _rebuilt(keywords: dict[str, Any], replaced: frozenset[str] = frozenset()) -> Model:
    model = Model(**keywords)
    object.__setattr__(model, "_replaced", replaced)
    return model


@functools.lru_cache(maxsize=128)
def as_written(model: Model) -> Model:
    """The same model, to be solved with none of what has been proved or assumed of its states.

    No state is stepped in logs, and every population may be supplied, may empty and may be 0.
    """
    twin = object.__new__(Model)
    twin.__dict__.update(model.__dict__, original=model.original or model)
    return twin


@functools.lru_cache(maxsize=128)  # the same choice gives the same model, so nothing recompiles
def _chosen(model: Model, wanted: tuple[tuple[str, str], ...]) -> Model:
    if build := model._keywords["build"]:
        built = build(**dict(wanted))
        added = {key for key in _ADDED_TO_BUILT if model._keywords[key]}
        own = {key: model._keywords[key] for key in (model._replaced | added) - {"choices"}}
        if not own:
            return built
        before = build(**{name: choice.value for name, choice in model.choices.items()})
        return built.replace(**carried_over(own, model, before, built))
    old = model.choices
    return model.replace(choices={k: Choice(v, old[k].options, old[k].meaning) for k, v in wanted})
