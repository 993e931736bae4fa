"""`fit`: parameters that bring a model's probes inside a target's ranges."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

import ensemble
from ensemble import InputError, Model
from ensemble.definition import Values, whole_number
from ensemble.sweeps import Free, progress_bar

from ._problem import Problem, Trials, make_problem
from ._search import ROUNDS, improve, screen

MAX_STARTS, MAX_SAMPLES = 1024, 2**20


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """The best parameters found. In a joint fit, names begin with the model's: `hare-lynx.tau`."""

    problem: Problem
    trials: Trials  # where each start ended, best first
    others: Trials  # good points that the search passed
    probes: dict[str, Any]  # every probe at `params`, measured at full accuracy
    seed: int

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
        if self.matched < self.total:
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
) -> Fit:
    """Find the parameters that put the most probes inside the target's ranges.

    Among equals, the best is the one nearest the ranges' centres. The search screens a Sobol
    sample of the free parameters' ranges, and then follows gradients from its best members.

    Keywords:
        target: A `Target`, a dict of ranges, "greenland", "kluane", or a TOML file.
        free: Names; or a dict of name to (low, high), with None for the model's own range. "all"
            frees every parameter that has a range.
        params: Values for the other parameters.
        probes: Fit only these probes of the target.
        samples, starts, seed, threads, progress: As in `fit_jointly`.
    """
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
    threads: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit several (model, target) pairs at once.

    In `free`, `params` and `probes`, a plain name is shared by every model that has it, and a name
    such as `hare-lynx.tau` belongs to that model alone.

    Keywords:
        samples: The size of the screen. By default 256 to 4,096, by the number of free parameters.
        starts: How many of its members to optimise. By default 16 or 32.
        seed: The same seed gives the same fit.
        threads: The most cores to use.
        progress: Whether to show a progress bar. By default, only on a terminal.
    """
    problem = make_problem(pairs, free, params, probes, threads)
    return search(problem, None, samples=samples, starts=starts, seed=seed, progress=progress)


def search(
    problem: Problem,
    earlier: Fit | None,
    *,
    samples: int | None,
    starts: int | None,
    seed: int,
    progress: bool | None,
) -> Fit:
    """Run the search, from a new screen and from where any `earlier` one ended."""
    axes = len(problem.space.names)
    samples = min(64 * 4**axes, 4096) if samples is None else whole_number("samples", samples, 1)
    starts = (16 if axes < 3 else 32) if starts is None else whole_number("starts", starts, 1)
    if samples > MAX_SAMPLES or starts > MAX_STARTS:
        raise InputError(f"A fit may have {MAX_SAMPLES:,} samples and {MAX_STARTS:,} starts.")
    seed = whole_number("seed", seed, 0)
    with progress_bar("fitting", ROUNDS, progress) as advance:
        known = screen(problem, samples, seed)
        if earlier is not None:
            known = known.join(earlier.trials.take(slice(max(1, starts // 4))))
        ends, others = improve(problem, known, starts, advance)
        advance(ROUNDS)
    if earlier is not None:
        ends, others = ends.join(earlier.trials), others.join(earlier.others)
    ends = ends.take(problem.ranking(ends.probes))
    best = problem.space.values(ends.points[0])
    probes = {
        problem.qualified(part, name): value
        for part in problem.parts
        for name, value in ensemble.measure(part.model, part.at(best)).items()
    }
    return Fit(problem, ends, others, probes, seed)
