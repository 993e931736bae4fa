"""The branches that have been followed, and those that they lead on to."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...definition import Model
from .._axes import Axes
from .._curve import Stuck
from .._linear import is_autonomous
from .._points import Point
from ._branch import CLOSED, MEETS, NATURAL, RANGE, Crossing, Stop, at_place, crossings, onward
from ._collocation import Family
from ._flow import Moments
from ._orbit import Orbit
from ._starts import from_doubling, from_hopf, halved

if TYPE_CHECKING:
    import pandas as pd

_MOST_BRANCHES = 40


class Hopf(NamedTuple):
    family: Family
    place: float
    u: np.ndarray
    period: float


@dataclasses.dataclass
class Branch:
    """`tips` holds the Hopf point or the doubling at either end, if it is known."""

    stops: list[Stop]
    ends: tuple[str, str]
    crossings: list[Crossing]
    tips: list[Hopf | Stop | None]

    @property
    def path(self) -> list[Stop]:
        """The stops, with the crossings among them."""
        path = []
        for stop, following in zip(self.stops, [*self.stops[1:], None], strict=True):
            here = [x.stop for x in self.crossings if x.after is stop]
            if following and len(here) > 1:
                here.sort(key=lambda x: abs(x.place - stop.place))
            path += [stop, *here]
        return path


class Atlas:
    """Doubled branches are followed for so many `generations`."""

    def __init__(self, model: Model, generations: int, tick: Callable[[], None]) -> None:
        self.model, self._generations, self._tick = model, generations, tick
        self.branches: list[Branch] = []
        self.faults: list[str] = []

    def holds(self, place: float, period: float, extremes: Any, tolerance: float) -> bool:
        """Whether an orbit with this `period` and these `extremes` is known at `place`."""
        return any(x.orbit.resembles(period, extremes, tolerance) for x in self.at(place, period))

    def at(self, place: float, period: float | None = None) -> list[Stop]:
        """The orbits at `place`, or only those whose period may be `period`."""
        paths = (branch.path for branch in self.branches)
        pairs = (pair for path in paths for pair in zip(path, path[1:] or path, strict=False))
        return [found for a, b in pairs if (found := at_place(a, b, place, period))]

    def keep(self, stop: Stop) -> bool:
        """Add one orbit as a branch of its own. Returns whether it is new."""
        if new := not self.holds(stop.place, stop.orbit.period, stop.orbit.extremes, 1e-5):
            self.branches.append(Branch([stop], (RANGE, RANGE), [], [None, None]))
        return new

    def without_equilibria(self) -> "Atlas":
        """Those of a map are followed as orbits of period 1, but only to reach their doubles."""
        if self.model.discrete and is_autonomous(self.model):
            self.branches = [x for x in self.branches if x.stops[0].orbit.period > 1]
        return self

    def follow_hopf_points(self, points: list[Hopf]) -> None:
        waiting = list(points)
        while waiting:
            point = waiting.pop(0)
            start = self._tried(from_hopf, *point[:3], 2 * np.pi / point.period)
            if start is None:
                self.faults.append(
                    f"No orbit was found at a Hopf point of period {point.period:.6g}"
                )
            elif (branch := self._from_tip(start, "hopf", point)).ends[1] == MEETS["hopf"]:
                last = branch.stops[-1]
                gaps = [_gap(last, x.place, x.period) for x in waiting]
                if min(gaps, default=1) < 0.02:
                    branch.tips[1] = waiting.pop(int(np.argmin(gaps)))
        for branch in list(self.branches):
            self._lead_on(branch, 0)

    def follow(self, start: Stop, generation: int = 0) -> None:
        """The branch through `start`, unless it is known."""
        if self.holds(start.place, start.orbit.period, start.orbit.extremes, 1e-5):
            return
        ahead, last = onward(start, self._tick)
        behind, first = ([], CLOSED) if last == CLOSED else onward(start.turned(), self._tick)
        stops = [
            *(x.turned() for x in reversed(behind)),
            start,
            *ahead,
            *[start] * (last == CLOSED),
        ]
        self._lead_on(self._add(stops, (first, last), None), generation)

    def _from_tip(self, start: Stop, kind: str, tip: Hopf | Stop) -> Branch:
        ahead, last = onward(start, self._tick)
        return self._add([start, *ahead], (MEETS[kind], last), tip)

    def _add(self, stops: list[Stop], ends: tuple[str, str], tip: Hopf | Stop | None) -> Branch:
        found = self._tried(lambda: list(crossings(stops))) or []
        self.branches.append(branch := Branch(stops, ends, found, [tip, None]))
        for end, stop in zip(ends, (stops[0], stops[-1]), strict=True):
            if end not in NATURAL:
                period = stop.orbit.period
                self.faults.append(f"A branch of orbits ends at period {period:.6g} because {end}")
        return branch

    def _lead_on(self, branch: Branch, generation: int) -> None:
        """Follow the orbits of which these are the double, and then their own doubles."""
        for side, stop in ((0, branch.stops[0]), (1, branch.stops[-1])):
            loose = branch.ends[side] == MEETS["doubling"] and branch.tips[side] is None
            if loose and not self._join(branch, side) and (half := self._tried(halved, stop)):
                self.follow(half, generation)
                self._join(branch, side)
        for crossing in branch.crossings if generation < self._generations else ():
            if crossing.kind != "doubling" or self._is_joined(crossing.stop):
                continue
            if len(self.branches) >= _MOST_BRANCHES:
                self.faults.append(f"Only {_MOST_BRANCHES} branches of orbits are followed")
            elif start := self._tried(from_doubling, crossing.stop):
                self._lead_on(self._from_tip(start, "doubling", crossing.stop), generation + 1)
            else:
                period = crossing.stop.orbit.period
                self.faults.append(f"The double of an orbit of period {period:.6g} was not found")

    def _join(self, branch: Branch, side: int) -> bool:
        """Tie an end of the branch to the doubling that it has reached, if that is known."""
        known = [x.stop for b in self.branches for x in b.crossings if x.kind == "doubling"]
        gaps = [_gap(branch.stops[-side], x.place, 2 * x.orbit.period) for x in known]
        if min(gaps, default=1) < 0.02:
            branch.tips[side] = known[int(np.argmin(gaps))]
        return branch.tips[side] is not None

    def _is_joined(self, doubling: Stop) -> bool:
        for branch, side in ((b, side) for b in self.branches for side in (0, 1)):
            if branch.ends[side] == MEETS["doubling"] and branch.tips[side] is None:
                self._join(branch, side)
        return any(tip is doubling for branch in self.branches for tip in branch.tips)

    def _tried(self, attempt: Callable[..., Any], *arguments: Any) -> Any:
        try:
            found = attempt(*arguments)
            return found if not isinstance(found, Stop) or found.orbit else None
        except Stuck as error:
            self.faults.append(f"An orbit was left out because {error}")
            return None

    def points(self, axes: Axes) -> list[Point]:
        found = []
        for crossing in (x for branch in self.branches for x in branch.crossings):
            orbit, value = crossing.stop.orbit, axes.values(np.array([crossing.stop.place])).item()
            invades: Any = crossing.kind == "cycle-branch" and len(orbit.absent) == 1
            invades = invades and np.isclose(crossing.stop.multipliers.invading, 1, 1e-3).any()
            where = (value, orbit.at_peak, orbit.absent, crossing.changes_stability, orbit.period)
            found.append(Point(crossing.kind, *where, species=orbit.absent[0] if invades else None))
            if not crossing.error < 1e-5:
                self.faults.append(f"The {crossing.kind} at {value:.6g} moves on a finer mesh")
        return found

    def table(self, axes: Axes) -> "pd.DataFrame":
        import pandas as pd

        rows = []
        for number, branch in enumerate(self.branches):
            own = [_row(stop.place, stop.orbit) for stop in branch.path]
            for side, tip in enumerate(branch.tips):
                if tip is not None:
                    row = _tip_row(tip, own[-side])
                    own.insert(side * len(own), row)
            rows += [{"branch": number} | row for row in own]
        extremes = [f"{name}_{kind}" for name in self.model.outputs for kind in ("max", "min")]
        columns = ["branch", "value", "period", *extremes, "multiplier", "stable"]
        table = pd.DataFrame(rows, columns=columns)
        return table.assign(value=axes.values(table.value.to_numpy(float)[:, None])[:, 0])


def _gap(stop: Stop, place: float, period: float) -> float:
    return abs(stop.place - place) + abs(np.log(stop.orbit.period / period)) / 5


def _row(place: float, orbit: Orbit) -> dict[str, Any]:
    about = {"multiplier": orbit.multiplier, "stable": orbit.stable}
    return {"value": place, "period": orbit.period, **orbit.extremes, **about}


def _tip_row(tip: Hopf | Stop, neighbour: dict[str, Any]) -> dict[str, Any]:
    """The end of a branch, where a multiplier is 1."""
    neutral = {"multiplier": max(neighbour["multiplier"], 1.0), "stable": False}
    if isinstance(tip, Stop):
        return _row(tip.place, tip.orbit) | neutral | {"period": 2 * tip.orbit.period}
    flow, params = tip.family.flow, tip.family.setting(np.array([tip.place])).params
    outputs = flow.outputs(params, Moments.still(tip.u))[0]
    extremes = {
        f"{name}_{kind}": value
        for name, value in zip(flow.model.outputs, outputs, strict=True)
        for kind in ("max", "min")
    }
    return {"value": tip.place, "period": tip.period, **extremes, **neutral}
