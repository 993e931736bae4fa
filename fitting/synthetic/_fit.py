"""A fit by synthetic likelihood."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ensemble import InputError, Model
from ensemble.definition import Values, resolve_one, whole_number
from ensemble.sweeps import Free, PathLike, Space, Workers, by_name, ranges_of

from .._documents import Document
from .._estimates import Intervals, estimate_lines, intervals_between, normal_ends
from .._progress import UNFINISHED, Search, delivered, tracked
from ..targets import as_target
from ._observed import from_counts, from_target
from ._search import ROUNDS, Best, SyntheticProblem, highest

_UNLIKELY, _MOST_RUNS = 0.01, 10**6


@dataclasses.dataclass(frozen=True, repr=False)
class SyntheticFit:
    """The best fit found. `loglik` is that of the probes, so it is unlike `fit_data`'s."""

    problem: SyntheticProblem
    found: Best
    seed: int
    unfinished: Search | None = None  # in a fit that was saved on the way

    @property
    def free(self) -> dict[str, float]:
        """The fitted parameters."""
        space = self.problem.space
        return dict(zip(space.names, space.values(self.found.place).tolist(), strict=True))

    @property
    def params(self) -> dict[str, float]:
        """Every parameter, fitted or not."""
        return self.problem.params | self.free

    @property
    def at_bounds(self) -> list[str]:
        return self.problem.space.at_bounds(self.found.place)

    @property
    def intervals(self) -> Intervals:
        """Approximate 95 % intervals, from the curvature of the likelihood, cut to the ranges."""
        return intervals_between(self.problem.space, normal_ends(*self.found[:2]))

    @property
    def observed(self) -> dict[str, tuple[float, float]]:
        """Each probe's range. One that was measured on counts has no width."""
        return self.problem.observed.ranges

    @property
    def simulated(self) -> pd.DataFrame:
        """The probes at the fit, with a row for each run."""
        return pd.DataFrame(self.found.simulated, columns=list(self.observed))

    @property
    def loglik(self) -> float:
        return float(self.problem.observed.misfits(self.found.simulated)[0])

    @property
    def loglik_error(self) -> float:
        """Its Monte Carlo standard error, by the jackknife."""
        runs, misfits = self.found.simulated, self.problem.observed.misfits
        with np.errstate(invalid="ignore"):
            return 3 * float(
                np.std([misfits(runs[np.arange(len(runs)) % 10 != i])[0] for i in range(10)])
            )

    @property
    def p_value(self) -> float:
        """The share of the runs whose probes lie further from the mean than the observed."""
        return float(self.problem.observed.misfits(self.found.simulated)[1])

    @property
    def note(self) -> str:
        """Any doubt about the fit."""
        poor = "The model hardly ever gives probes like these, so do not trust the intervals."
        return f"{poor * (self.p_value < _UNLIKELY)} {self.problem.observed.note}".strip()

    def document(self) -> Document:
        """What is saved."""
        found = {"found": self.found._asdict()}
        found |= {"unfinished": self.unfinished.document()} if self.unfinished else {}
        return {"seed": self.seed, "params": self.params} | self.problem.document() | found

    def __str__(self) -> str:
        title = f"{self.problem.model.name} against the probes of {self.problem.observed.name}"
        lines, width = [title, *estimate_lines(self)], max(map(len, self.observed))
        if self.unfinished:
            return "\n".join([*lines, UNFINISHED])
        lines.append(f"  {'':{width}}   {'observed':20} 95 % of the runs")
        for name, (low, high) in self.simulated.quantile([0.025, 0.975]).items():
            seen = " to ".join(f"{x:.4g}" for x in dict.fromkeys(self.observed[name]))
            lines.append(f"  {name:{width}}   {seen:20} {low:.4g} to {high:.4g}")
        verdict = (
            f"Synthetic log likelihood {self.loglik:.2f} +/- {self.loglik_error:.2g}. "
            f"{self.p_value:.1%} of the runs lie further out than what was observed."
        )
        return "\n".join([*lines, "", verdict, self.note]).rstrip()

    __repr__ = __str__


def fit_synthetic(
    model: Model,
    target: Any,
    *,
    free: Free,
    params: Values | None = None,
    probes: Sequence[str] | None = None,
    observe: Mapping[str, str] | None = None,
    replicates: int = 100,
    samples: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    progress: bool | None = None,
    **where: Any,
) -> SyntheticFit:
    """See `fit`."""
    model, given = resolve_one(model, params or {})
    values, space = {k: float(v) for k, v in given.items()}, Space(ranges_of(model, by_name(free)))
    whole = (*model.delay_params * model.discrete, model.year)
    if held := [name for name in space.names if name in whole]:
        raise InputError(f"{held[0]} sets the model's calendar. Fit once for each value of it.")
    probes = None if probes is None else list(by_name(probes))
    if isinstance(target, pd.DataFrame | pd.Series):
        observed = from_counts(model, model.year_at(values), target, observe, probes)
    else:
        observed = from_target(model, as_target(target), probes)
    if len(observed.ranges) < len(space.names):
        raise InputError(f"{len(observed.ranges)} probes cannot fix {len(space.names)} parameters.")
    replicates = whole_number("replicates", replicates, 2 * len(observed.ranges) + 16)
    first = space.points(np.array([values[name] for name in space.names])).tolist()
    samples = 12 * (len(first) + 1) if samples is None else whole_number("samples", samples, 8)
    if samples * replicates > _MOST_RUNS:
        raise InputError(f"`samples` times `replicates` may be {_MOST_RUNS:,} at most.")
    workers = Workers().changed(**where)
    problem = SyntheticProblem(model, observed, values, space, replicates, samples, workers)
    search = Search(seed, problem.usual_starts if starts is None else starts, first=first)
    return search_synthetic(problem, search, out, progress)


def search_synthetic(
    problem: SyntheticProblem, search: Search, out: PathLike | None, show: bool | None
) -> SyntheticFit:
    """Run the search. Any earlier fit stands unless it is beaten."""

    def fit_at(found: Best) -> SyntheticFit:
        local = dataclasses.replace(problem, workers=problem.workers.local())
        fit = SyntheticFit(local, found, search.seed)
        if search.earlier is not None and search.earlier.loglik > fit.loglik:
            return dataclasses.replace(fit, found=search.earlier.found)
        return fit

    with tracked(problem, search, fit_at, rounds=ROUNDS, out=out, show=show) as progress:
        found = fit_at(highest(problem, search, progress))
    return delivered(found, out)
