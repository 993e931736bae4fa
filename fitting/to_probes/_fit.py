"""`fit`: parameters that bring a model's probes inside a target's ranges."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

import ensemble
from ensemble import Model
from ensemble.definition import Values
from ensemble.sweeps import Free, PathLike, Workers, compile_ahead

from .._documents import Document, write_document
from .._progress import UNFINISHED, Search, tracked
from ..synthetic import fit_synthetic
from ._problem import Problem, Trials, make_problem
from ._search import improve, rounds_of, screen


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """The best parameters found. In a joint fit, names begin with the model's: `hare-lynx.tau`."""

    problem: Problem
    trials: Trials  # where each start ended, best first
    others: Trials  # good points that the search passed
    probes: dict[str, Any]  # every probe at `params`, measured at full accuracy
    seed: int
    unfinished: Search | None = None  # in a fit that was saved on the way

    @property
    def free(self) -> dict[str, float]:
        """The fitted parameters."""
        values = self.problem.space.values(self.trials.points[0])
        return dict(zip(self.problem.space.names, values.tolist(), strict=True))

    @property
    def params(self) -> dict[str, float]:
        """Every parameter, fitted or not."""
        values, problem = np.array(list(self.free.values())), self.problem
        return self.free | {
            problem.qualified(part, name): float(value)
            for part in problem.parts
            for name, value in part.at(values).items()
        }

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The target's range for each probe that was fitted."""
        return self.problem.ranges

    @property
    def hits(self) -> dict[str, bool]:
        """Whether each probe is inside its range. None of an unsettled member's is."""
        return dict(
            zip(self.ranges, self.problem.hits(self.trials.probes[0]).tolist(), strict=True)
        )

    @property
    def matched(self) -> int:
        return sum(self.hits.values())

    @property
    def total(self) -> int:
        return len(self.ranges)

    @property
    def distance(self) -> float:
        """The sum over probes of ((value - centre) / half-width)^2; NaN if one does not apply."""
        return float((self.problem.offsets(self.trials.probes[0]) ** 2).sum())

    @property
    def at_bounds(self) -> list[str]:
        """The free parameters that ended at an end of their range."""
        return self.problem.space.at_bounds(self.trials.points[0])

    @property
    def title(self) -> str:
        return " and ".join(f"{p.label} against {p.target.name}" for p in self.problem.parts)

    def document(self) -> Document:
        """What is saved."""
        found = {"probes": self.probes, "trials": self.trials._asdict()}
        found |= {"others": self.others._asdict()}
        found |= {"unfinished": self.unfinished.document()} if self.unfinished else {}
        return {"seed": self.seed, "params": self.params} | self.problem.document() | found

    def __str__(self) -> str:
        width = max(map(len, [*self.free, *self.ranges]))
        lines = [self.title, ""]
        for name, value in self.free.items():
            low, high = self.problem.space.ranges[name]
            note = ", at the end of its range" if name in self.at_bounds else ""
            lines.append(f"  {name:{width}} = {value:<10.4g} (searched {low:g} to {high:g}{note})")
        lines.append("")
        for name, (low, high) in self.ranges.items():
            found = "none" if np.isnan(self.probes[name]) else f"{self.probes[name]:.5g}"
            verdict = "hit" if self.hits[name] else "miss"
            lines.append(f"  {name:{width}}   {found:<10} {verdict:4}  {low:g} to {high:g}")
        lines += ["", f"{self.matched} of {self.total} probes are inside their ranges."]
        if self.unfinished:
            lines.append(UNFINISHED)
        elif self.matched < self.total:
            lines.append("The target was not met: this is the best that the search found.")
        for name, regime in self.probes.items():
            if name.endswith("regime") and regime != "cycle":
                lines.append(f"The {name} at these parameters is {regime}.")
        return "\n".join(lines)

    __repr__ = __str__


def fit(
    model: Model,
    target: Any,
    *,
    free: Free,
    params: Values | None = None,
    probes: Sequence[str] | None = None,
    **search: Any,
) -> Any:
    """Find the parameters that put the most probes inside the target's ranges.

    Among equals, the best is the one nearest the ranges' centres. The search screens a Sobol
    sample of the free parameters' ranges, and then follows gradients from its best members.
    It returns a `Fit`.

    A random model is fitted by synthetic likelihood, and gives a `SyntheticFit`: the observed
    probes are set against their spread over runs. A range then stands for a 95 % interval.

    Keywords:
        target: A `Target`, a dict of ranges, "greenland", "kluane", or a TOML file. For a random
            model also a table of counts, one in each of the model's years.
        free: Names; or a dict of name to (low, high), with None for the model's own range. "all"
            frees every parameter that has a range.
        params: Values for the other parameters.
        probes: Fit only these probes of the target.
        samples, starts, seed, out, threads, backend, device, client, progress: As in `fit_jointly`.
        replicates: Of a random model, for each likelihood. By default 100. Its search has 2
            `starts`, each a cloud of `samples` parameter sets.
        observe: With a table, the state that each column counts.
    """
    if isinstance(model, Model) and model.random:
        return fit_synthetic(model, target, free=free, params=params, probes=probes, **search)
    return fit_jointly([(model, target)], free=free, params=params, probes=probes, **search)


def fit_jointly(
    pairs: Sequence[tuple[Model, Any]],
    *,
    free: Free,
    params: Values | None = None,
    probes: Sequence[str] | None = None,
    samples: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    threads: int | None = None,
    backend: str | None = None,
    device: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit several (model, target) pairs at once.

    In `free`, `params` and `probes`, a plain name is shared by every model that has it, and a name
    such as `hare-lynx.tau` belongs to that model alone.

    Keywords:
        samples: The size of the screen. By default 256 to 4,096, by the number of free parameters.
        starts: How many of its members to optimise. By default 16 or 32.
        seed: The same seed gives the same fit.
        out: A `.json` file in which the fit is saved as it goes. The same call continues it after
            an interruption.
        threads, backend, device, client: Where the model runs, as in `ensemble.sweep`.
        progress: Whether to show a progress bar. By default, only on a terminal.
    """
    workers = Workers().changed(client, threads=threads, backend=backend, device=device)
    problem = make_problem(pairs, free, params, probes, workers)
    return search_probes(problem, usual_search(problem, seed, starts, samples), out, progress)


def usual_search(
    problem: Problem,
    seed: int,
    starts: int | None,
    samples: int | None = None,
    earlier: Fit | None = None,
) -> Search:
    axes = len(problem.space.names)
    starts = (16 if axes < 3 else 32) if starts is None else starts
    samples = min(64 * 4**axes, 4096) if samples is None else samples
    return Search(seed, starts, samples, earlier=earlier)


def search_probes(problem: Problem, search: Search, out: PathLike | None, show: bool | None) -> Fit:
    """Run the search, from a new screen and from where any earlier one ended."""
    earlier = search.earlier

    def fit_at(found: tuple[Trials, Trials]) -> Fit:
        ends, others = found
        if earlier is not None:
            ends, others = ends.join(earlier.trials), others.join(earlier.others)
        ends = ends.take(problem.ranking(ends.probes))
        best, backend = problem.space.values(ends.points[0]), problem.workers.hardware.backend
        probes = {
            problem.qualified(part, name): value
            for part in problem.parts
            for name, value in ensemble.measure(
                part.model, part.at(best), census=part.target.census, backend=backend, warn=False
            ).items()
        }
        local = dataclasses.replace(problem, workers=problem.workers.local())
        return Fit(local, ends, others, probes, search.seed)

    with tracked(problem, search, fit_at, rounds=rounds_of(search), out=out, show=show) as progress:
        for part in (part for part in problem.parts if part.target.census is None):
            compile_ahead(part.model, problem.workers)
        known = screen(problem, search, progress)
        if earlier is not None:
            known = known.join(earlier.trials.take(slice(max(1, search.starts // 4))))
        found = fit_at(improve(problem, known, search.starts, progress))
    if out is not None:
        write_document(found.document(), out)
    return found
