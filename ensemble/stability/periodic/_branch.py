"""One branch of orbits: following it to its ends, and locating where its stability changes."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._curve import Foothold, Stuck, axis, between, correct, walk
from ._collocation import TOLERANCE, past_meeting, refined
from ._floquet import multipliers
from ._orbit import NEUTRAL, Orbit

SMALL = 0.01  # the swing, or the alternation, with which a branch begins and ends
_LONGEST = {True: 0.02, False: 0.08}  # step, as a share of the range, if the branch is shown or not
_MOST_CORNERS = 64

RANGE, CLOSED = "the range ends", "it closes on itself"
MEETS = {"hopf": "it meets an equilibrium at a Hopf point", "doubling": "it meets a doubling"}
_ENDLESS, _TOO_DEEP = "its period grows without bound", "its troughs sink towards 0"
_FADES, _NEGATIVE = "a species fades away", "a population would be negative"
_BLOWS_UP = "it grows without bound"
# Any other end is a fault of ours, and not a fact about the model.
NATURAL = (RANGE, CLOSED, *MEETS.values(), _ENDLESS, _TOO_DEEP, _FADES, _NEGATIVE, _BLOWS_UP)


class Stop:
    """An orbit on a branch."""

    def __init__(self, foothold: Foothold) -> None:
        self.foothold, self.place = foothold, float(foothold.x[-1])
        self.towards: dict[tuple[Stop, float], Stop | None] = {}  # what `at_place` has found

    @functools.cached_property
    def multipliers(self) -> Any:
        with np.errstate(all="ignore"):
            return multipliers(self.foothold.problem.equations(self.foothold.x))

    @functools.cached_property
    def orbit(self) -> Orbit:
        return Orbit.of(self.foothold.problem.equations(self.foothold.x), self.multipliers)

    def turned(self) -> "Stop":
        """Facing the other way along the branch."""
        return Stop(self.foothold._replace(tangent=-self.foothold.tangent))


class Crossing(NamedTuple):
    """Where a multiplier crosses the unit circle: between the stop `after` and the next."""

    kind: str
    stop: Stop
    after: Stop
    changes_stability: bool
    error: float  # of its place


def onward(start: Stop, tick: Callable[[], None]) -> tuple[list[Stop], str]:
    """The stops after `start`, and why they end."""
    stops = [start]
    try:
        while True:
            for found in _walk(stops[-1].foothold):
                tick()
                if not (stop := Stop(found)).orbit.accurate:
                    stops.append(_more_exact(stop))
                    break  # and walk on with the finer mesh
                stops.append(stop)
                if end := _end(stops):
                    return stops[1 : -1 if end in (_NEGATIVE, CLOSED) else None], end
            else:
                return stops[1:], RANGE
    except Stuck as error:
        return stops[1:], _ENDLESS if _stalls(stops, 1.3) else str(error)


def _walk(here: Foothold) -> Iterator[Foothold]:
    family = here.problem.family
    for _ in range(_MOST_CORNERS):
        try:
            for here in walk(here, family.places, _LONGEST[family.shown]):  # noqa: B020
                yield here
            return
        except Stuck:
            if (beyond := past_meeting(here)) is None:
                raise
            yield (here := beyond)
    raise Stuck("it could not be followed further")


def _more_exact(stop: Stop) -> Stop:
    found: Foothold | None = stop.foothold
    while found and found.problem.family.tolerance > 1e-4 * TOLERANCE:
        if (found := refined(found, found.tangent)) and (stop := Stop(found)).orbit.accurate:
            return stop
    raise Stuck("its trivial multiplier is not 1 on any mesh")


def _end(stops: list[Stop]) -> str | None:
    (problem, x, tangent), first = stops[-1].foothold, stops[0]
    u, flow = problem.values_of(x), problem.flow
    for kind, (size, speed) in problem.parts(x, tangent).items():
        if speed > 0 and size < SMALL:
            earlier = (s.foothold.problem.parts(*s.foothold[1:])[kind][0] for s in stops)
            if size < SMALL / 100 or any(size < x / 10 for x in earlier):
                return MEETS[kind]
    if u[..., flow.logs].min(initial=0) < -500:
        return _TOO_DEEP
    before = first.foothold.problem.values_of(first.foothold.x)
    if (u.max(axis=(0, 1)) < before.max(axis=(0, 1)) - 14)[flow.logs].any():
        return _FADES
    if (flow.natural(u) > 1e12 * np.maximum(np.abs(flow.natural(before)).max(), 1)).any():
        return _BLOWS_UP
    plain = np.isin(flow.model.states, flow.model.positive) & ~flow.logs
    if (u.min(axis=(0, 1)) < -1e-4 * np.abs(u).max(axis=(0, 1)))[plain].any():
        return _NEGATIVE
    if _stalls(stops, 2):
        return _ENDLESS
    return CLOSED if len(stops) > 6 and _passes(stops[-2], stops[-1], first) else None


def _stalls(stops: list[Stop], factor: float) -> bool:
    """Whether the period has grown by `factor`, while the parameter and the peaks stood still."""
    last = stops[-1]
    for stop in reversed(stops):
        now, then = (s.foothold.x[-last.foothold.problem.family.places :] for s in (last, stop))
        if np.abs(now - then).max() > 2e-3:
            return False
        if factor * stop.orbit.period <= last.orbit.period:
            high, low = (
                np.array([list(s.orbit.extremes.values()) for s in (last, stop)])
                .T.reshape(-1, 2, 2)
                .swapaxes(0, 1)
            )
            return not (np.abs(high[:, 0] - high[:, 1]) > 0.01 * (high - low)[:, 0]).any()
    return False


def _passes(a: Stop, b: Stop, other: Stop) -> bool:
    found = at_place(a, b, other.place, other.orbit.period)
    return bool(found and found.orbit.resembles(other.orbit.period, other.orbit.extremes, 1e-4))


def at_place(a: Stop, b: Stop, place: float, period: float | None = None) -> Stop | None:
    """The orbit between two stops at this `place`, unless it cannot have this `period`."""
    low, high = sorted(x.orbit.period for x in (a, b))
    if (a.place - place) * (b.place - place) > 0 or not 0.9 * low < (period or low) < 1.1 * high:
        return None
    if (key := (b, place)) not in a.towards:
        a.towards[key] = a if a.place == place else _root(a, b, lambda x: x.place - place, 1e-6)
    return a.towards[key]


def crossings(stops: list[Stop]) -> Iterator[Crossing]:
    for (a, b), part in itertools.product(itertools.pairwise(stops), (0, 1)):
        counts = sorted(int((np.abs(x.multipliers[part]) > 1 + NEUTRAL).sum()) for x in (a, b))
        for rank in range(*counts):
            size = functools.partial(_log_size, part, rank)
            stop = _root(a, b, size, 1e-7)
            if stop is None or not abs(size(stop)) < 1e-3:
                continue
            value, error = stop.multipliers[part][rank], np.inf
            if value.imag < 0:  # the other of its pair has been reported
                continue
            if a.foothold.problem.family.shown and (finer := _root(a, b, size, 1e-7, finer=True)):
                stop, error = finer, abs(finer.place - stop.place)
            drifts = [x.foothold.tangent[-1] for x in (a, b)]
            turns = not part and (drifts[0] * drifts[1] < 0 or min(map(abs, drifts)) < 1e-4)
            kind = "cycle-fold" if turns else "cycle-branch"
            kind = "torus" if value.imag else "doubling" if value.real < 0 else kind
            others = np.abs(stop.multipliers[1 - part]) > 1 + NEUTRAL
            yield Crossing(kind, stop, a, rank == 0 and not others.any(), error)


def _log_size(part: int, rank: int, stop: Stop) -> float:
    values = np.append(stop.multipliers[part], np.zeros(rank + 1))
    return float(np.log(np.clip(np.abs(values[rank]), 1e-300, 1e300)))


def _root(
    a: Stop, b: Stop, test: Callable[[Stop], float], share: float, *, finer: bool = False
) -> Stop | None:
    """Where `test` is 0 on the branch between two stops, to this `share` of the way."""
    from scipy.optimize import brentq

    end: Foothold | None = refined(b.foothold, b.foothold.tangent) if finer else b.foothold
    if end is None:
        return None
    problem, x = end.problem, end.x
    start = problem.adopt(a.foothold.problem, a.foothold.x, a.foothold.x)
    chord = (x - start) / np.linalg.norm(x - start)

    @functools.cache
    def at(part: float) -> Stop:
        return Stop(Foothold(problem, between(problem, start, x, part), chord))

    for low, high in ((0.0, 1.0), (-0.05, 1.05)):  # a root at an end may have moved past it
        if test(at(low)) * test(at(high)) <= 0:
            return at(brentq(lambda part: test(at(part)), low, high, xtol=share, disp=False))
    return None


def pinned(stop: Stop, place: float) -> Foothold | None:
    """The orbit near `stop` whose last parameter has exactly this `place`."""
    problem, x, _ = stop.foothold
    return correct(problem, np.append(x[:-1], place), axis(x, -1))
