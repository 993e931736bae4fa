"""`fit_data`: parameters that bring a model's trajectory nearest to counts."""

import dataclasses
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
from ensemble.sweeps import Free, PathLike, Space, Workers, by_name, ranges_of

from .._documents import Document, write_document
from .._progress import UNFINISHED, Search, tracked
from ..series import aicc, load
from ._observations import Observations, match, on_clock
from ._problem import SeriesProblem
from ._search import Found, predicted, rounds_of, search_series

STARTS = 16


@dataclasses.dataclass(frozen=True, repr=False)
class DataFit:
    """The best fit found. `loss` is the sum of squared residuals: of the logs, by default."""

    problem: SeriesProblem
    found: Found
    seed: int
    unfinished: Search | None = None  # in a fit that was saved on the way

    @property
    def params(self) -> dict[str, float]:
        """Every parameter, fitted or not, and each share that is not 1."""
        values = self.problem.at(self.found.place).items()
        return {k: float(v) for k, v in values if k in self.problem.model.params or v != 1}

    @property
    def free(self) -> dict[str, float]:
        return {
            name: float(self.problem.at(self.found.place)[name])
            for name in self.problem.space.names
        }

    @property
    def loss(self) -> float:
        return self.found.loss

    @property
    def note(self) -> str:
        """Any doubt about the fit, such as a cycle that is faster than the counts."""
        return self.found.note

    @property
    def n(self) -> int:
        return self.problem.observations.n

    @property
    def aicc(self) -> float:
        """For comparing models on the same counts. Lower is better."""
        seen = self.problem.observations
        return aicc(
            seen.log_likelihood(self.loss), len(self.free) + (seen.error != "poisson"), self.n
        )

    @property
    def explained(self) -> dict[str, float]:
        """Each column's R squared, in logs for a lognormal error. Below 0, its mean does better."""
        seen = self.problem.observations
        counts, expected = seen.table, self.predict()
        if seen.error == "lognormal":
            counts, expected = np.log(counts), np.log(expected.clip(lower=1e-300))
        return (
            1 - ((counts - expected) ** 2).sum() / ((counts - counts.mean()) ** 2).sum()
        ).to_dict()

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95 % intervals from the curvature of the loss, cut to the ranges searched.

        They take the errors to be independent, and are too narrow where the residuals run in waves.
        """
        from scipy.special import stdtrit

        if self.unfinished:
            return dict.fromkeys(self.free, (np.nan, np.nan))
        spare, space = self.n - len(self.free), self.problem.space
        variance = self.loss / spare
        variance = max(variance, 1) if self.problem.observations.error == "poisson" else variance
        sizes, directions = np.linalg.eigh(np.nan_to_num(self.found.curvature))
        errors = np.sqrt(
            variance * (directions**2 / np.maximum(sizes, 1e-16 * sizes.max() + 1e-100)).sum(axis=1)
        )
        ends = (
            np.clip(self.found.place + side * stdtrit(spare, 0.975) * errors, 0, 1)
            for side in (-1, 1)
        )
        return dict(
            zip(
                space.names,
                zip(*(space.values(end).tolist() for end in ends), strict=True),
                strict=True,
            )
        )

    @property
    def at_bounds(self) -> list[str]:
        return self.problem.space.at_bounds(self.found.place)

    def predict(self, times: Any = None) -> pd.DataFrame:
        """The expected counts, by default at the observed times."""
        times = self.problem.observations.table.index if times is None else times
        return predicted(self.problem, self.found.place, np.asarray(times, float))

    def document(self) -> Document:
        """What is saved."""
        found = {"found": self.found._asdict()}
        found |= {"unfinished": self.unfinished.document()} if self.unfinished else {}
        return {"seed": self.seed, "params": self.params} | self.problem.document() | found

    def __str__(self) -> str:
        seen, model = self.problem.observations, self.problem.model
        pairs = ", ".join(c if c == o else f"{c} as {o}" for c, o in seen.observe.items())
        lines = [f"{model.name} against {self.n} counts ({pairs}); time 0 is {seen.origin:g}", ""]
        if self.unfinished:
            values = [f"  {name} = {value:.6g}" for name, value in self.free.items()]
            return "\n".join([*lines, *values, "", UNFINISHED])
        for name, (low, high) in self.intervals.items():
            note = ", at the end of its range" if name in self.at_bounds else ""
            lines.append(
                f"  {name:{max(map(len, self.free))}} = {self.free[name]:<11.6g} (95 %: "
                f"{low:.4g} to {high:.4g}{note})"
            )
        explained = self.explained
        shares = ", ".join(f"{name} {value:.2f}" for name, value in explained.items())
        lines += [
            "",
            f"Loss {self.loss:.7g} ({seen.error} errors), AICc {self.aicc:.1f}. R squared: "
            f"{shares}.",
        ]
        lines += [self.note] if self.note else []
        if min(explained.values()) < 0.3:
            lines.append(
                "The fit is poor: for some series it does little or no better than a constant."
            )
        if (self.found.losses <= 1.001 * self.found.losses[0] + 1e-9).sum() < 2:
            lines.append(
                "Only one start reached this loss, so a better fit may exist. Try more starts."
            )
        if held := [f"{state}_0" for state in model.states if f"{state}_0" not in self.free]:
            lines.append(
                f"The starting values {', '.join(held)} were held. Free them to fit them too."
            )
        return "\n".join(lines)

    __repr__ = __str__


def fit_data(
    model: Model,
    data: Any,
    *,
    free: Free,
    params: Values | None = None,
    observe: Mapping[str, str | Callable[..., Any]] | None = None,
    error: str = "lognormal",
    starts: int = STARTS,
    seed: int = 0,
    progress: bool | None = None,
    out: PathLike | None = None,
    threads: int | None = None,
    backend: str | None = None,
    device: str | None = None,
    client: Any = None,
) -> DataFit:
    """Fit the model's trajectory to counts, by maximum likelihood and multiple shooting.

    Keywords:
        data: A table indexed by time in the model's unit, or what `series.load` takes. Time 0 is
            the first count's, or for a seasonal model the start of its year. Gaps may be left.
        free: As in `fit`. "all" includes the starting values. `<column>_share` is the share of the
            animals that a column counts, 1 unless freed or set. A parameter with no range is
            searched within a factor of 100 of its value.
        observe: For each column, the state or derived quantity that it counts, or a function
            `f(t, y, p)`. By default, columns are matched by name.
        error: "lognormal", "normal" or "poisson".
        starts: How many starts to optimise, rounded up to a multiple of 8.
        seed, progress, out, threads, backend, device, client: As in `fit_jointly`.
    """
    search = Search(seed, starts)
    workers = Workers().changed(client, threads=threads, backend=backend, device=device)
    if not isinstance(data, pd.DataFrame | pd.Series):
        data = load(data, list(observe) if observe else None)
        observe = observe and dict(zip(data.columns, observe.values(), strict=True))
    given = dict(params or {})
    shares = {
        k: positive(k, given.pop(k))
        for k in list(given)
        if k.endswith("_share") and k not in model.params
    }
    model, values = resolve_one(model, given)
    if functions := {
        f"observed_{i}": f for i, f in enumerate((observe or {}).values()) if callable(f)
    }:
        model = model.replace(derived={**model.derived, **functions})
    names: Any = observe and {
        c: f"observed_{i}" if callable(f) else f for i, (c, f) in enumerate(observe.items())
    }
    seen = match(model, pd.DataFrame(data), names or None, error)
    model = on_clock(model, seen.origin)
    require_covered(model, as_rows(values), seen.times[-1])

    values = {k: float(v) for k, v in values.items()} | {
        f"{column}_share": 1.0 for column in seen.observe
    }
    require_known("parameter", shares, values)
    values |= shares
    ranges, first = _ranges(model, seen, values, free), dict(values)
    for column, state in seen.observe.items():
        if f"{state}_0" in ranges and f"{state}_0" not in given:
            first[f"{state}_0"] = seen.table[column].dropna().iloc[0] / values[f"{column}_share"]
    if seen.n <= len(ranges) + 1:
        raise InputError(f"{seen.n} counts are too few to fit {len(ranges)} parameters.")
    problem = SeriesProblem(model, seen, values, Space(ranges), workers)
    place = problem.space.points(np.array([first[name] for name in ranges]))
    return search_counts(problem, dataclasses.replace(search, first=place.tolist()), out, progress)


def search_counts(
    problem: SeriesProblem, search: Search, out: PathLike | None, show: bool | None
) -> DataFit:
    """Run the search. Any earlier fit stands unless it is beaten."""

    def fit_at(found: Found) -> DataFit:
        if search.earlier is not None:
            old = search.earlier.found
            losses = np.sort(np.append(found.losses, old.losses))
            found = (found if found.loss < old.loss else old)._replace(losses=losses)
        local = dataclasses.replace(problem, workers=problem.workers.local())
        return DataFit(local, found, search.seed)

    with tracked(problem, search, fit_at, rounds=rounds_of(search), out=out, show=show) as progress:
        found = fit_at(search_series(problem, search, progress))
    if out is not None:
        write_document(found.document(), out)
    return found


def _ranges(
    model: Model, seen: Observations, values: dict[str, float], free: Free
) -> dict[str, tuple[float, float]]:
    asked = by_name(free)
    if "all" in asked and "all" not in values:
        ranged = [name for name, param in model.params.items() if param.range] or list(model.params)
        everything: Sequence[str] = [*ranged, *(f"{state}_0" for state in model.states)]
        asked = dict.fromkeys(everything) | {name: v for name, v in asked.items() if name != "all"}
    require_known("parameter", asked or [""], values)
    sizes = {
        f"{o}_0": seen.table[c].abs().max() / values[f"{c}_share"] for c, o in seen.observe.items()
    }
    signed = [f"{state}_0" for state in model.states if state not in model.positive]
    ranges = {}
    for name, ends in asked.items():
        size = abs(values[name])
        if ends is not None or (name in model.params and model.params[name].range):
            ranges[name] = (
                ranges_of(model, {name: ends})[name]
                if name in model.params
                else checked_range(name, ends)
            )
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
