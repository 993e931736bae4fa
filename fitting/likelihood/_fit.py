"""A fit by maximum likelihood, for a random model or for errors with spreads of their own."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import whole_number
from ensemble.sweeps import PathLike

from .._estimates import Intervals, intervals_between, normal_ends
from .._progress import UNFINISHED, Search, delivered, tracked
from ..series import aicc
from ..to_counts import Fitted
from ._baseline import Baseline, baseline
from ._filter import Effort
from ._profiles import smoothed
from ._search import LikelihoodProblem, Summit, highest, rounds_for
from ._states import filtered

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True, repr=False)
class LikelihoodFit(Fitted):
    """The best fit found. `loglik` is measured anew at it, with the Monte Carlo `loglik_error`."""

    problem: LikelihoodProblem
    found: Summit
    seed: int
    unfinished: Search | None = None  # in a fit that was saved on the way

    @property
    def loglik(self) -> float:
        return self.found.loglik

    @property
    def loglik_error(self) -> float:
        return self.found.error

    @property
    def loss(self) -> float:
        return -self.loglik

    @property
    def aicc(self) -> float:
        """For comparing models on the same counts. Lower is better."""
        return aicc(self.loglik, len(self.free), self.n)

    @property
    def intervals(self) -> Intervals:
        """95 % intervals, cut to the ranges searched, or NaN where none was found.

        Those of a random model come from profiles, and allow for Monte Carlo noise. Any other's
        come from the curvature of the likelihood.
        """
        space, found = self.problem.space, self.found
        ends = normal_ends(found.place, found.covariance)
        if self.problem.model.random:
            ends[:] = np.nan
            for axis in np.unique(found.profiles.axes):
                ends[:, axis] = smoothed(*found.profiles.of(axis)).interval
        return intervals_between(space, ends)

    @property
    def note(self) -> str:
        """Any doubt about the fit, with its remedy."""
        notes, ends = [self.found.note], self.found.ends
        if len(ends) > 1 and ends[1] < self.loglik - 4 - 4 * self.loglik_error:
            notes.append("No second start came near this fit, so a better may exist. Resume it.")
        if rough := [name for name, (*_, cutoff) in self.profiles().items() if np.isnan(cutoff)]:
            notes.append(
                f"The profile of {', '.join(rough)} is too rough to give an interval. Use more "
                "`particles`, or free fewer parameters."
            )
        return " ".join(notes).strip()

    def profiles(self) -> dict[str, tuple[pd.Series, pd.Series, float]]:
        """For each parameter: the profile's points, their smooth curve, and the cut-off."""
        space, found = self.problem.space, {}
        for axis in np.unique(self.found.profiles.axes):
            smooth = smoothed(*(points := self.found.profiles.of(axis)))
            raw, curve = (
                pd.Series(y, space.values(x[:, None])[:, axis]) for x, y in (points, smooth[:2])
            )
            found[space.names[axis]] = (raw, curve, smooth.cutoff)
        return found

    def filtered(self, ahead: int = 0) -> "xr.Dataset":
        """For a random model: a median and a 95 % band at each count, and at so many `ahead`.

        `states` and the `expected` counts are given the counts up to then. `forecast` is the count
        itself, with its error, given only the earlier ones.
        """
        if whole_number("ahead", ahead, 0) > 5000:
            raise InputError("A forecast may reach 5,000 counts ahead.")
        effort = Effort(10 * self.problem.particles, self.found.splits)
        return filtered(self.problem, self.found.place, effort, self.seed, ahead)

    def predict(self, times: Any = None) -> pd.DataFrame:
        """The expected counts. For a random model, their filtered median at the observed times."""
        if not self.problem.model.random:
            return super().predict(times)
        if times is not None:
            raise InputError("A random model has no one trajectory. Use `filtered`, or `simulate`.")
        return pd.DataFrame(self.filtered().expected.sel(statistic="median").to_pandas())

    @functools.cached_property
    def baseline(self) -> Baseline:
        """The likelihood and AICc of an AR(2) model of the same counts."""
        return baseline(self.problem.observations)

    def __str__(self) -> str:
        lines = self._head()
        if self.unfinished:
            return "\n".join([*lines, UNFINISHED])
        error = f" +/- {self.loglik_error:.2g}" * self.problem.model.random
        lines += [f"Log likelihood {self.loglik:.2f}{error}, AICc {self.aicc:.1f}."]
        lines += [self.baseline.against(self.aicc), *[self.note] * bool(self.note)]
        return "\n".join(lines + self._held())

    __repr__ = __str__


def search_likelihood(
    problem: LikelihoodProblem, search: Search, out: PathLike | None, show: bool | None
) -> LikelihoodFit:
    """Run the search. Any earlier fit stands unless it is beaten."""

    def fit_at(found: Summit) -> LikelihoodFit:
        if search.earlier is not None:
            ends = np.sort(np.append(found.ends, (old := search.earlier.found).ends))[::-1]
            found = (found if found.loglik > old.loglik else old)._replace(ends=ends)
        local = dataclasses.replace(problem, workers=problem.workers.local())
        return LikelihoodFit(local, found, search.seed)

    rounds = rounds_for(problem, search)
    with tracked(problem, search, fit_at, rounds=rounds, out=out, show=show) as progress:
        found = fit_at(highest(problem, search, progress))
    return delivered(found, out)
