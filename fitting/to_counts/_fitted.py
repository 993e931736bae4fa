"""What every fit to counts tells, whichever way it was found."""

from typing import Any

import numpy as np
import pandas as pd

from .._documents import Document
from .._estimates import estimate_lines
from .._progress import Search
from ._problem import SeriesProblem
from ._search import predicted


class Fitted:
    problem: SeriesProblem
    found: Any  # with a `place` and a `note`
    seed: int
    unfinished: Search | None

    @property
    def params(self) -> dict[str, float]:
        """Every parameter, fitted or not, and each share that is not 1."""
        values, own = self.problem.at(self.found.place).items(), self.problem.model.params
        return {k: float(v) for k, v in values if k in own or v != 1 or k.endswith("_error")}

    @property
    def free(self) -> dict[str, float]:
        return {
            name: float(self.problem.at(self.found.place)[name])
            for name in self.problem.space.names
        }

    @property
    def note(self) -> str:
        """Any doubt about the fit, such as a cycle that is faster than the counts."""
        return self.found.note

    @property
    def n(self) -> int:
        return self.problem.observations.n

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

    def _head(self) -> list[str]:
        seen, name = self.problem.observations, self.problem.model.name
        pairs = ", ".join(c if c == o else f"{c} as {o}" for c, o in seen.observe.items())
        title = f"{name} against {self.n} counts ({pairs}); time 0 is {seen.origin:g}"
        return [title, *estimate_lines(self)]

    def _held(self) -> list[str]:
        held = [f"{x}_0" for x in self.problem.model.states if f"{x}_0" not in self.free]
        advice = f"The starting values {', '.join(held)} were held. Free them to fit them too."
        return [advice] if held else []
