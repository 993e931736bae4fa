"""The searches for orbits: along a parameter, and at one set of parameters."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from ...definition import AccuracyWarning, Model, Values, resolve_one, skeleton
from ...sweeps import progress_bar
from .._axes import Axes
from .._conserved import names_of_totals
from .._curve import Stuck, axis, correct
from .._equilibria import equilibria
from .._linear import is_autonomous
from .._points import Point
from ._atlas import Atlas, Hopf
from ._branch import Stop, pinned
from ._collocation import Family, refined
from ._equations import Setting
from ._flow import Flow, require_followable
from ._orbit import TRUSTED, Orbit
from ._starts import (
    MOST_YEARS,
    Cycle,
    cycles,
    flow_of,
    from_cycle,
    from_equilibrium,
    rehoused,
    years_of,
)

_SEEDS = np.linspace(0.02, 0.98, 11) + 0.0037 * np.sin(np.arange(11))  # clear of round values
GENERATIONS = 3  # of doubled orbits along a parameter
_DAMPING = 0.3  # the most, over the orbit's angular frequency


def atlas_along(
    axes: Axes, points: list[Point], progress: bool | None, generations: int = GENERATIONS
) -> Atlas:
    """The orbits along the one axis, on which the equilibria have these `points`."""
    model = axes.model
    for place in (0.0, 1.0):
        require_followable(
            model, dict(zip(model.params, axes.params(np.array([[place]]))[0], strict=True))
        )
    with _counting(model, progress) as tick:
        atlas, hopf = Atlas(model, generations, tick), []
        for point in (point for point in points if point.kind in ("hopf", "doubling")):
            family = family_on(axes, Flow(model, point.absent))
            u = family.flow.coordinates(np.array(list(point.state.values())))
            place = axes.places(np.array([point.value])).item()
            if point.kind == "hopf":
                hopf.append(Hopf(family, place, u, point.period or np.nan))
            elif start := from_equilibrium(family, max(place - 1e-3, place / 2), u):
                atlas.follow(start)
        atlas.follow_hopf_points(hopf)
        for cycle in cycles(model, axes.params(_SEEDS[:, None]), bool(axes.conserved)):
            family = family_on(axes, flow_of(model, cycle))
            for start in _new_orbits(atlas, family, _SEEDS[cycle.member], cycle):
                atlas.follow(start)
    return atlas


def family_on(axes: Axes, flow: Flow) -> Family:
    def setting(places: np.ndarray) -> Setting:
        return Setting(axes.params(places[None])[0], bool(axes.conserved))

    return Family(flow, setting, len(axes.ranges))


def _new_orbits(atlas: Atlas, family: Family, place: float, cycle: Cycle) -> Iterator[Stop]:
    """That which the `cycle` follows, and a forced model's yearly one, unless they are known."""
    years = years_of(family.flow, cycle)
    try:
        if years is not None and not atlas.holds(place, cycle.period, cycle.probes, 1e-3):
            if years <= MOST_YEARS and (found := from_cycle(family, place, cycle)) and found.orbit:
                yield found
            else:
                atlas.faults.append(
                    f"A cycle of period {cycle.period:.6g} was simulated but could not be solved "
                    "for, as happens if it is one of a whole family of neutral ones"
                )
        known = (branch.stops[0].foothold.problem for branch in atlas.branches)
        lacking = not any(x.years <= 1 and x.flow == family.flow for x in known)
        lacking = lacking and family.flow.forced
        if lacking and (found := from_cycle(family, place, cycle, yearly=True)) and found.orbit:
            yield found
    except Stuck as error:
        atlas.faults.append(f"A cycle of period {cycle.period:.6g} was left out because {error}")


def orbits(
    model: Model, params: Values | None = None, *, progress: bool | None = None
) -> list[Orbit]:
    """The periodic orbits at one set of parameters, stable or not, the shortest first.

    The search starts from simulations and from the equilibria. To reach unstable orbits it follows
    each as a damping is added to the equations, round any folds and back to no damping. So it may
    miss some that `along(..., orbits=True)` finds. `progress` is as there.
    """
    model, values = resolve_one(model, params)
    model = skeleton(model)
    require_followable(model, values)
    row = np.array(list(values.values()), float)
    setting = Setting(row, bool(names_of_totals(model, row)))
    with _counting(model, progress) as tick:
        # Each orbit that is found is kept as a branch of one stop, midway along any damping.
        known = Atlas(model, 0, tick)

        def explore(search: Callable[[Atlas], None]) -> None:
            search(atlas := Atlas(model, 2, tick))
            for stop in atlas.at(0.5):
                if found := pinned(stop, 0.5):
                    known.keep(Stop(found))

        for point in _damped_hopf_points(model, values, setting):
            explore(functools.partial(Atlas.follow_hopf_points, points=[point]))
        for cycle in cycles(model, row[None], setting.conserves):
            family = Family(flow_of(model, cycle), lambda _: setting)
            for stop in _new_orbits(known, family, 0.5, cycle):
                if known.keep(stop) and (start := _damped(stop, setting)):
                    explore(functools.partial(Atlas.follow, start=start))
    found = sorted(
        (_checked(x.stops[0]) for x in known.without_equilibria().branches), key=lambda x: x.period
    )
    faults = known.faults + [
        f"The orbit of period {x.period:.6g} is not right to {TRUSTED:g}"
        for x in found
        if not x.accurate
    ]
    if faults:
        warnings.warn(f"{'. '.join(dict.fromkeys(faults))}.", AccuracyWarning, stacklevel=2)
    return found


def _damping(flow: Flow, setting: Setting, centre: np.ndarray, most: float, least: float) -> Family:
    """From -`least` at the place 0, through none at 0.5, to `most` at 1."""

    def damped(places: np.ndarray) -> Setting:
        # Exponential, so as to be smooth at 0.5.
        ratio, x = most / least, 2 * places[0] - 1
        share = (ratio**x - 1) / (ratio - 1) if abs(ratio - 1) > 1e-6 else x
        return setting._replace(damping=most * share, centre=centre)

    return Family(flow, damped, shown=False)


def _damped_hopf_points(model: Model, values: Values, setting: Setting) -> Iterator[Hopf]:
    """Damping moves an equilibrium's roots to the left, so each complex pair gives a Hopf point."""
    if model.discrete or not is_autonomous(model):
        return
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        found = equilibria(model, values)
    for here in (found.isel(equilibrium=i) for i in range(found.sizes["equilibrium"])):
        y = np.array([here[state].item() for state in model.states])
        absent = (s for s, x in zip(model.states, y, strict=True) if x == 0 and s in model.positive)
        flow = Flow(model, tuple(absent))
        u, roots = flow.coordinates(y), here.roots.values
        for root in roots[(roots.imag > 0) & (roots.real > -_DAMPING * roots.imag)][:3]:
            most = max(root.real, 0) + _DAMPING * root.imag
            least = max(-root.real, 0) + _DAMPING * root.imag / 10
            ratio = most / least
            share = np.log1p(root.real / most * (ratio - 1)) / np.log(ratio)
            family = _damping(flow, setting, u, most, least)
            yield Hopf(family, (share + 1) / 2, u, 2 * np.pi / root.imag)


def _damped(stop: Stop, setting: Setting) -> Stop | None:
    """The orbit, on the branch along which it is drawn to its own mean."""
    problem, x, _ = stop.foothold
    equations = problem.equations(x)
    centre = np.average(equations.u.mean(axis=1), axis=0, weights=equations.lengths)
    most = _DAMPING * 2 * np.pi / equations.period
    family = _damping(problem.flow, setting, centre, most, most / 10)
    found = correct(*rehoused(stop, family, np.array([0.5])))
    return Stop(found) if found else None


def _checked(stop: Stop) -> Orbit:
    """On ever finer meshes, until two agree."""
    with contextlib.suppress(Stuck):
        for _ in range(3):
            if not (finer := refined(stop.foothold, axis(stop.foothold.x, -1))):
                break
            old, new = stop.orbit, (stop := Stop(finer)).orbit
            close = np.isclose(old.multiplier, new.multiplier, TRUSTED / 3, TRUSTED / 100)
            if close and new.accurate and new.resembles(old.period, old.extremes, TRUSTED / 10):
                return new
    return dataclasses.replace(stop.orbit, accurate=False)


@contextlib.contextmanager
def _counting(model: Model, progress: bool | None) -> Iterator[Callable[[], None]]:
    with progress_bar(f"{model.name}: orbits", None, progress) as advance:
        yield lambda: advance(1)
