"""A fit by least squares: parameters that bring a model's trajectory nearest to counts."""

import dataclasses

import numpy as np

from ensemble.sweeps import PathLike

from .._documents import write_document
from .._estimates import Intervals, intervals_between
from .._progress import UNFINISHED, Search, tracked
from ..series import aicc
from ._fitted import Fitted
from ._problem import SeriesProblem
from ._search import Found, rounds_of, search_series


@dataclasses.dataclass(frozen=True, repr=False)
class DataFit(Fitted):
    """The best fit found. `loss` is the sum of squared residuals: of the logs, by default."""

    problem: SeriesProblem
    found: Found
    seed: int
    unfinished: Search | None = None  # in a fit that was saved on the way

    @property
    def loss(self) -> float:
        return self.found.loss

    @property
    def loglik(self) -> float:
        """The log likelihood of the counts."""
        return self.problem.observations.log_likelihood(self.loss)

    @property
    def aicc(self) -> float:
        """For comparing models on the same counts. Lower is better."""
        seen = self.problem.observations
        return aicc(self.loglik, len(self.free) + (seen.error != "poisson"), self.n)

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
    def intervals(self) -> Intervals:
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
        ends = self.found.place + stdtrit(spare, 0.975) * np.outer([-1, 1], errors)
        return intervals_between(space, ends)

    def __str__(self) -> str:
        seen, lines = self.problem.observations, self._head()
        if self.unfinished:
            return "\n".join([*lines, UNFINISHED])
        explained = self.explained
        shares = ", ".join(f"{name} {value:.2f}" for name, value in explained.items())
        lines += [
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
        return "\n".join(lines + self._held())

    __repr__ = __str__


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
