"""The first orbit of a branch: from a Hopf point, from a doubling, or from a simulation."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...definition import AccuracyWarning, InputError, Model, traits
from ...sweeps import grid, simulate, sweep, table
from .._coexistence import coexistence
from .._curve import Foothold, axis, correct, solve
from .._roots import characteristic
from ._branch import SMALL, Stop
from ._collocation import Collocation, Family, Shape, drawn
from ._flow import Flow, Moments
from ._mesh import NODES, nodes_of, sample

MOST_YEARS = 64
_SAMPLES = 4000  # of a simulated orbit
_RUNS, _STEPS = 48, 2**17  # in all, to look for cycles; and in each


class Cycle(NamedTuple):
    """One that a sweep has found."""

    member: int
    params: dict[str, float]
    probes: dict[str, Any]
    period: float  # of the whole orbit


def from_hopf(family: Family, place: float, u: np.ndarray, frequency: float) -> Stop | None:
    """A small orbit around the equilibrium `u`, in the shape of its neutral mode."""
    setting, solved = family.setting(np.array([place])), family.flow.solved
    now = Moments.still(u)
    lags = np.append(0, family.flow.delays(setting.params, now)[0])[None]
    jacobians = family.flow.slopes(setting.params, now, np.tile(u, (1, lags.size - 1, 1)))[1]
    root = np.array([[setting.damping + 1j * frequency]])
    matrix = characteristic(jacobians[:, :, solved][..., solved], lags, root)[0][0, 0]
    mode = np.zeros(len(u), complex)
    mode[solved] = np.linalg.svd(matrix)[2][-1].conj()

    def wave(times: np.ndarray) -> np.ndarray:
        return (np.exp(1j * frequency * times)[..., None] * mode).real

    return _beside(family, place, lambda t: u + 0 * wave(t), wave, _even(2 * np.pi / frequency), 0)


def from_equilibrium(family: Family, place: float, u: np.ndarray) -> Stop | None:
    """That of a map, as an orbit of period 1."""
    still = drawn(family, lambda t: u + 0 * t[..., None], _even(1, 1), 1, np.array([place]))
    return converged(*still)


def from_doubling(stop: Stop) -> Stop | None:
    """The orbit twice over, pushed one way in the first round and the other way in the second."""
    problem, equations = stop.foothold.problem, stop.foothold.problem.equations(stop.foothold.x)
    solved, edges = problem.flow.solved, equations.edges
    matrix = equations.links().among(solved).matrix(sign=-1)
    vector = np.random.default_rng(0).normal(size=(matrix.shape[0], 1))
    for _ in range(2):  # the matrix is all but singular, so this gives its null vector
        vector = solve(matrix, np.zeros((0, len(vector))), vector / np.abs(vector).max())
    mode = np.zeros_like(equations.u)
    mode[..., solved] = vector.reshape(*mode.shape[:2], -1) / np.abs(vector).max()
    twice = np.append(edges[:-1], edges + edges[-1])
    return _beside(
        *(problem.family, stop.place, lambda t: sample(equations.u, edges, t)),
        *(lambda t: sample(np.concatenate([mode, -mode]), twice, t), twice, 2 * problem.years),
    )


def halved(stop: Stop) -> Stop | None:
    """The orbit whose doubling `stop` has all but reached."""
    problem, equations = stop.foothold.problem, stop.foothold.problem.equations(stop.foothold.x)
    u, edges, half = equations.u, equations.edges, equations.period / 2
    return converged(
        *drawn(
            problem.family,
            lambda t: (sample(u, edges, t) + sample(u, edges, t + half)) / 2,
            np.append(np.maximum.accumulate(edges[edges < half * (1 - 1e-6)]), half),
            *(problem.years // 2, np.array([stop.place])),
        )
    )


def _beside(
    family: Family, place: float, centre: Shape, push: Shape, edges: np.ndarray, years: int
) -> Stop | None:
    for size in SMALL * 0.2 ** np.arange(5):

        def shape(times: np.ndarray, size: float = size) -> np.ndarray:
            change = push(times)
            return centre(times) + size * change / np.sqrt((change**2).sum(axis=-1).mean())

        problem, x = drawn(family, shape, edges, years, np.array([place]))
        times = nodes_of(problem.equations(x).edges)
        direction = problem.pack(push(times), 0 * problem.rest_of(x))
        direction /= np.linalg.norm(direction)
        found = correct(problem, x, direction)
        # The first orbit must lie so near that nothing happens on the way to it.
        near = found and np.linalg.norm(found.x - x) < size and 0 <= found.x[-1] <= 1
        if found and near and (found := problem.adapted(found, direction)):
            return Stop(found)
    return None


def converged(problem: Collocation, x: np.ndarray) -> Stop | None:
    """The orbit near the guess `x`, at the same parameters."""
    normal, guess = axis(x, -1), x
    found = correct(problem, x, normal)
    for _ in range(0 if found else 12):  # a rough guess needs shorter moves
        with np.errstate(all="ignore"):
            values, slope = problem.linearised(guess)
        move = solve(slope, normal[None], np.append(-values, 0)[:, None])[:, 0]
        if not np.isfinite(move).all():
            return None
        guess = guess + move * min(1, 0.2 / np.linalg.norm(move))
    found = found or correct(problem, guess, normal)
    if found is None or not (found := problem.adapted(found, normal)):
        return None
    sizes = [size for size, _ in found.problem.parts(found.x, found.tangent).values()]
    return Stop(found) if min(sizes, default=1) > 1e-6 else None


def cycles(model: Model, rows: np.ndarray, conserves: bool) -> Iterator[Cycle]:
    """The cycles that members with these `rows` of parameters reach from several starts."""
    columns = dict(zip(model.params, rows.T, strict=True))
    starts = [f"{state}_0" for state in model.states]
    keywords: Any = {"details": True, "progress": False, "warn": False, "max_steps": _STEPS}
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        if conserves or np.ptp(rows[:, -len(starts) :], axis=0).any():
            found = sweep(model, table(columns), **keywords).expand_dims("start", -1)
        else:
            fixed = {name: columns.pop(name)[0] for name in starts}
            design = table(columns) if columns else grid()
            found = coexistence(model, design, fixed, starts=_RUNS // len(rows), **keywords)
    for member, start in np.ndindex(len(rows), found.sizes["start"]):
        here = found.isel(member=member, start=start, missing_dims="ignore")
        probes = {str(name): x.item() for name, x in here.data_vars.items()}
        if np.isfinite(probes["period"]) or (Flow(model).forced and probes["regime"] == "steady"):
            params = dict(zip(model.params, rows[member].tolist(), strict=True))
            params |= {name: here[name].item() for name in starts if name in here.coords}
            yield Cycle(member, params, probes, probes["period"] * probes["repeat"])


def flow_of(model: Model, cycle: Cycle) -> Flow:
    gone = [s for s in model.positive if cycle.probes[f"{s}_max"] == 0]
    emptied = [s for s in model.positive if cycle.probes[f"{s}_min"] == 0 and s not in gone]
    logged = np.array(model.outputs)[traits(model).logged & (not model.pulses)]
    return Flow(model, tuple(gone), tuple(s for s in emptied if s not in logged))


def years_of(flow: Flow, cycle: Cycle) -> int | None:
    """That the cycle lasts: 0 if it is free, and None if it is no periodic orbit."""
    if not np.isfinite(cycle.period) or not flow.forced:
        return 0 if np.isfinite(cycle.period) else None
    years = cycle.period / flow.calendar(np.array(list(cycle.params.values())))[0]
    return round(years) if abs(years - round(years)) < 1e-3 * years else None


def from_cycle(family: Family, place: float, cycle: Cycle, *, yearly: bool = False) -> Stop | None:
    """The orbit that the cycle follows, or the `yearly` one that it swings around."""
    flow, years = family.flow, years_of(family.flow, cycle)
    year = flow.calendar(np.array(list(cycle.params.values())))[0]
    laps = (years or 24) if yearly else 1
    period = year if yearly else (years or 0) * year or cycle.period
    begin = np.fmin(cycle.probes["solver_duration"], 2000 * cycle.probes["period"])
    begin = np.ceil(begin / year) * year if flow.forced else begin
    times = (np.arange(laps * _SAMPLES) + 0.5) * period / _SAMPLES
    try:
        run = simulate(flow.model, cycle.params, times=begin + times, warn=False)
    except InputError:  # too long
        return None
    u = flow.coordinates(np.column_stack([run[state] for state in flow.model.states]))
    u, times = u.reshape(laps, _SAMPLES, -1).mean(axis=0), times[:_SAMPLES]
    if not np.isfinite(u).all():
        return None

    def shape(at: np.ndarray) -> np.ndarray:
        at = at + np.where(NODES == 0, 1, -1) * period / _SAMPLES  # on its own side of any jump
        return np.stack([np.interp(at, times, x, period=period) for x in u.T], axis=-1)

    # To begin with, intervals are shortest where the orbit bends most.
    bends = np.abs(np.diff(u, 2, axis=0, prepend=u[-1:], append=u[:1])).max(axis=1) ** 0.5
    total = np.append(0, np.cumsum(bends + bends.mean() + 1e-12))
    count = int(np.clip(60 * np.nan_to_num(cycle.probes["repeat"] * (not yearly), nan=1), 60, 600))
    edges = np.interp(np.linspace(0, total[-1], count), total, _even(period, _SAMPLES))
    return converged(*drawn(family, shape, edges, 1 if yearly else years or 0, np.array([place])))


def rehoused(stop: Stop, family: Family, places: np.ndarray, kind: type = Collocation) -> Foothold:
    """The same orbit, as one of another `family`. Its tangent is still to be found."""
    problem, x, _ = stop.foothold
    u, period = problem.values_of(x), problem.rest_of(x)[: not problem.years]
    new = kind(family, problem.mesh, u)
    x = new.pack(u, np.append(period, places))
    return Foothold(new, x, axis(x, -1))


def _even(period: float, intervals: int = 16) -> np.ndarray:
    return np.linspace(0, period, intervals + 1)
