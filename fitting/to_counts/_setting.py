"""From what a user gives to a `SeriesProblem`."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ensemble import InputError, Model
from ensemble.definition import (
    Values,
    as_rows,
    checked_range,
    positive,
    require_covered,
    require_known,
    resolve_one,
)
from ensemble.sweeps import Free, Space, Workers, by_name, ranges_of

from ..series import load
from ._observations import Observations, match, on_clock
from ._problem import SeriesProblem

Observe = Mapping[str, str | Callable[..., Any]] | None


def series_problem(
    model: Model,
    data: Any,
    params: Values | None,
    *,
    observe: Observe,
    error: Any,
    start: float | None,
    workers: Workers,
) -> SeriesProblem:
    """With nothing free. It has a column's `_error` only if the model or `params` has."""
    if not isinstance(data, pd.DataFrame | pd.Series):
        if not isinstance(data, str | os.PathLike):
            raise InputError(
                "The counts must be a pandas table that is indexed by time, or the name of a file "
                f"or a data set, not {type(data).__name__}. For a list of counts, write "
                "pandas.Series(counts, index=times, name=...), with the name of what was counted."
            )
        data = load(data, list(observe) if observe else None)
        observe = observe and dict(zip(data.columns, observe.values(), strict=True))
    given = dict(params or {})
    counting = {
        k: positive(k, given.pop(k))
        for k in list(given)
        if k.endswith(("_share", "_error")) and k not in model.params
    }
    model, values = resolve_one(model, given)
    if functions := {
        f"observed_{i}": f for i, f in enumerate((observe or {}).values()) if callable(f)
    }:
        model = model.replace(derived={**model.derived, **functions})
    names: Any = observe and {
        c: f"observed_{i}" if callable(f) else f for i, (c, f) in enumerate(observe.items())
    }
    seen = match(model, pd.DataFrame(data), names or None, error, start, model.year_at(values))
    model = on_clock(model, seen.origin)
    require_covered(model, as_rows(values), seen.times[-1])
    values = {k: float(v) for k, v in values.items()}
    values |= {f"{c}_share": values.get(f"{c}_share", 1.0) for c in seen.observe}
    require_known("parameter", counting, [*values, *seen.spreads])
    return SeriesProblem(model, seen, values | counting, Space({}), workers)


def freed(
    problem: SeriesProblem, free: Free, given: Values | None, *, spreads: bool
) -> tuple[SeriesProblem, np.ndarray]:
    """With its space, and the place to begin at. With `spreads`, any that are not set are free."""
    model, seen, values, asked = problem.model, problem.observations, problem.params, by_name(free)
    if spreads:
        unset = {k: x for k, x in _usual_spreads(seen).items() if k not in values}
        values, asked = values | unset, asked | {k: asked.get(k) for k in unset}
    ranges, first = _ranges(model, seen, values, asked), dict(values)
    for column, state in seen.observe.items():
        if f"{state}_0" in ranges and f"{state}_0" not in (given or {}):
            first[f"{state}_0"] = seen.table[column].dropna().iloc[0] / values[f"{column}_share"]
    if len(seen.table) < 3:
        raise InputError(f"A fit needs counts at 3 times or more, not {len(seen.table)}.")
    if seen.n <= len(ranges) + 1:
        raise InputError(f"{seen.n} counts are too few to fit {len(ranges)} parameters.")
    if model.discrete and (delays := [x for x in model.delay_params if x in ranges]):
        raise InputError(f"The delay {delays[0]} of a map is whole. Fit once for each value of it.")
    problem = dataclasses.replace(problem, params=values, space=Space(ranges))
    return problem, problem.space.points(np.array([first[name] for name in ranges]))


def _usual_spreads(seen: Observations) -> dict[str, float]:
    return {
        f"{c}_error": 0.2 * (np.nan_to_num(seen.table[c].std()) or 1) if kind == "normal" else 0.2
        for c, kind in seen.errors.items()
        if kind != "poisson"
    }


def _ranges(
    model: Model, seen: Observations, values: dict[str, float], free: Free
) -> dict[str, tuple[float, float]]:
    asked = by_name(free)
    if "all" in asked and "all" not in values:
        ranged = [name for name, param in model.params.items() if param.range] or [
            name for name in model.params if not (model.discrete and name in model.delay_params)
        ]
        everything: Sequence[str] = [*ranged, *(f"{state}_0" for state in model.states)]
        asked = dict.fromkeys(everything) | {name: v for name, v in asked.items() if name != "all"}
    require_known("parameter", asked or [""], values)
    sizes = {
        f"{o}_0": seen.table[c].abs().max() / values[f"{c}_share"] for c, o in seen.observe.items()
    }
    signed = [f"{state}_0" for state in model.states if state not in model.positive]
    ranges, usual = {}, _usual_spreads(seen)
    for name, ends in asked.items():
        size = abs(values[name])
        if ends is not None or (name in model.params and model.params[name].range):
            ranges[name] = (
                ranges_of(model, {name: ends})[name]
                if name in model.params
                else checked_range(name, ends)
            )
        elif name in usual:
            ranges[name] = (min(usual[name], size) / 20, max(usual[name], size) * 15)
        elif name in signed:
            ranges[name] = (-10 * sizes.get(name, size or 1), 10 * sizes.get(name, size or 1))
        elif name in sizes:
            ranges[name] = (min(sizes[name], size or np.inf) / 1e4, max(sizes[name], size) * 100)
        elif name not in model.params:
            ranges[name] = (size / 1e4, size * 1e4)
        elif size == 0:
            raise InputError(f"{name} is 0 and has no range. Give it one, as {name}=LOW:HIGH.")
        else:  # a delay a hundred times as long would only slow the search
            factor = 4 if name in model.delay_params else 100
            low, high = sorted([values[name] / factor, values[name] * factor])
            ranges[name] = (low, high)
    return ranges
