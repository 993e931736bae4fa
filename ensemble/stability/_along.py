"""`along`: the bifurcation diagram of one parameter."""

import dataclasses
from typing import TYPE_CHECKING

from ..definition import InputError, Model, Values, as_html, resolve_one
from ._axes import Axes
from ._branches import followed
from ._linear import is_autonomous, require_autonomous
from ._points import Point, warn_of
from .periodic import atlas_along, require_followable

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True)
class Diagram:
    """`branches` has a row for each equilibrium: `branch`, `value`, the states and `stable`.

    `orbits`, if asked for, has a row for each periodic orbit: `branch`, `value`, `period`, each
    output's `_max` and `_min`, `multiplier` and `stable`. For each of those branches, `ends` tells
    why it begins and ends where it does. The totals in `conserved` were kept as at the start.
    """

    model: Model
    parameter: str
    points: list[Point]
    branches: "pd.DataFrame" = dataclasses.field(repr=False)
    conserved: list[str] = dataclasses.field(default_factory=list)
    orbits: "pd.DataFrame | None" = dataclasses.field(default=None, repr=False)
    ends: list[tuple[str, str]] = dataclasses.field(default_factory=list)

    def describe_orbits(self) -> list[str]:
        """A sentence for each branch of orbits."""
        lines = []
        for number, (first, last) in enumerate(self.ends if self.orbits is not None else ()):
            values = self.orbits.value[self.orbits.branch == number]  # type: ignore[union-attr]
            lines.append(
                f"Orbits {number}: from {self.parameter} = {values.iloc[0]:.7g}, where {first}, "
                f"to {values.iloc[-1]:.7g}, where {last}."
            )
        return lines

    def _repr_html_(self) -> str:
        rows = [
            {"kind": p.kind, self.parameter: p.value, "period": p.period, **p.state}
            | {"about": p.criticality or p.species or "", "changes stability": p.changes_stability}
            for p in self.points
        ]
        return as_html(
            f"{self.model.name}: bifurcations along {self.parameter}",
            rows,
            [f"Kept as at the start: {x}." for x in self.conserved] + self.describe_orbits(),
        )


def along(
    model: Model,
    name: str,
    span: tuple[float, float] | None = None,
    params: Values | None = None,
    *,
    orbits: bool = False,
    progress: bool | None = None,
) -> Diagram:
    """Follow every equilibrium as `name` crosses `span` (by default its range), round any folds.

    Keywords:
        orbits: Follow the periodic orbits too, stable or not. The model may then have seasons.
        progress: Whether to show how far those have got. By default, only on a terminal.
    """
    import pandas as pd

    if orbits:
        require_followable(*resolve_one(model, params))
    else:
        require_autonomous(resolve_one(model, params)[0])
    axes = Axes(model, params, {name: span})
    if list(axes.ranges) != [name]:
        raise InputError("Name one parameter to follow the equilibria along.")
    none = pd.DataFrame(columns=["branch", "value", *axes.model.states, "stable"])
    points, table, faults = followed(axes) if is_autonomous(axes.model) else ([], none, [])
    diagram = Diagram(axes.model, name, points, table, axes.conserved)
    if orbits:
        atlas = atlas_along(axes, points, progress).without_equilibria()
        points, faults = points + atlas.points(axes), faults + atlas.faults
        diagram = dataclasses.replace(
            diagram,
            points=sorted(points, key=lambda point: point.value),
            orbits=atlas.table(axes),
            ends=[branch.ends for branch in atlas.branches],
        )
    warn_of(faults)
    return diagram
