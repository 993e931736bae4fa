"""Every equilibrium that Newton's method finds from a spread of starts, with its stability."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..definition import InputError, Model, Values
from ..sweeps import Design, grid, make_plan, unit_of, units
from ._linear import Face, lags_of, require_autonomous
from ._roots import in_order, neutral_band, split_roots

if TYPE_CHECKING:
    import xarray as xr

MAX_MEMBERS = 10**6
_ALL_FACES = 8  # species, up to which every combination of absences is searched
_SHOWN = 6  # roots, at the least


class Found(NamedTuple):
    """Equilibria on one face, with a row for each."""

    face: Face
    member: np.ndarray
    u: np.ndarray


def equilibria(
    model: Model, params: Values | None = None, design: Design | Values | None = None
) -> "xr.Dataset":
    """The equilibria of a model without seasons, and their rightmost characteristic roots.

    Returns a Dataset over `equilibrium`, and over the dimensions of `design` if there is one. It
    holds each state, `roots`, `unstable` (their number), and `stability`: "stable", "unstable",
    "neutral", or "unknown" where there are too many roots to find. Those with the most species
    come first, and a member with fewer equilibria than others is padded with NaN and "".
    """
    import xarray as xr

    plan = make_plan(model, grid() if design is None else design, params)
    model, size = plan.model, plan.design.size
    require_autonomous(model)
    if size > MAX_MEMBERS:
        raise InputError(f"Equilibria are found for at most {MAX_MEMBERS:,} members at a time.")
    rows = plan.params(0, size)
    described = [_describe(found, rows) for found in search(model, rows)]
    width = max([_SHOWN, len(model.states)]) if model.delays else len(model.states)
    member = np.concatenate([np.zeros(0, int), *(part["member"] for part in described)])
    order = np.argsort(member, kind="stable")
    place = np.empty_like(member)
    place[order] = np.arange(len(member)) - np.searchsorted(member[order], member[order])

    def padded(name: str, blank: Any, *tail: int) -> np.ndarray:
        table = np.full((size, place.max(initial=-1) + 1, *tail), blank)
        if described:
            table[member, place] = np.concatenate(
                [part[name][..., :width] if name == "roots" else part[name] for part in described]
            )
        return table.reshape(*plan.design.dims.values(), *table.shape[1:])

    dims, states = (*plan.dims, "equilibrium"), padded("state", np.nan, len(model.states))
    variables: dict[str, Any] = {
        name: (dims, states[..., i], units(unit_of(model, name)))
        for i, name in enumerate(model.states)
    }
    variables |= {
        "stability": (dims, np.char.strip(padded("stability", " " * 8))),
        "unstable": (dims, padded("unstable", 0)),
        "roots": ((*dims, "root"), padded("roots", np.nan + 0j, width)),
    }
    return xr.Dataset(variables, plan.coordinates(), plan.attributes)


def _describe(found: Found, params: np.ndarray) -> dict[str, np.ndarray]:
    face, rows = found.face, params[found.member]
    jacobians = face.equations(rows, found.u)[2]
    within, invading, complete = split_roots(jacobians, lags_of(face.model, rows), face.present)
    blank = np.full((len(rows), _SHOWN + len(face.present)), np.nan)
    roots = in_order(np.hstack([within, invading, blank]))
    unstable = (roots.real > neutral_band(roots)).sum(axis=1)
    # Growth per head can be unbounded as a species vanishes. The trace makes it merely huge.
    roots = np.where(roots.real > 1e12, np.inf, np.where(roots.real < -1e40, -np.inf, roots))
    verdicts = [unstable > 0, ~complete, roots[:, 0].real < -neutral_band(roots)[:, 0]]
    return {
        "member": found.member,
        "state": np.where(face.present, face.state(found.u), 0),
        "roots": roots,
        "unstable": unstable,
        "stability": np.select(verdicts, ["unstable", "unknown", "stable"], "neutral"),
    }


def search(model: Model, params: np.ndarray) -> Iterator[Found]:
    """The equilibria of each row of `params`, face by face."""
    starts = params[:, -len(model.states) :]
    for face in _faces(model):
        spread = _spread(len(face.unit), 12 if len(params) > 100 else 64)
        with np.errstate(all="ignore"):
            centre = np.nan_to_num(face.coordinates(starts), neginf=0)
            offsets = np.where(face.logs, 2 * spread, np.sinh(spread))
            member = np.repeat(np.arange(len(params)), len(spread))
            u = _newton(face, params[member], (centre[:, None] + offsets).reshape(len(member), -1))
            u[np.abs(u) < 1e-14] = 0
            distinct = _distinct(u.reshape(len(params), len(spread), -1), face).ravel()
            member, u = member[distinct], u[distinct]
            real = face.stays_absent(params[member], u)
        if real.any():
            order = np.lexsort([*u[real].T[::-1], member[real]])
            yield Found(face, member[real][order], u[real][order])


def _faces(model: Model) -> Iterator[Face]:
    species = len(model.positive)
    for missing in range(species + 1) if species <= _ALL_FACES else (0, 1, species):
        for absent in itertools.combinations(model.positive, missing):
            yield Face(model, tuple(name not in absent for name in model.states))


def _spread(states: int, number: int) -> np.ndarray:
    """Offsets from the start: 0 first, then near ones and far ones."""
    if not states:
        return np.zeros((1, 0))
    from scipy.stats import qmc

    points = 2 * qmc.Halton(states, rng=0).random(number) - 1
    return points * np.append(0, np.resize([1.0, 2.5, 5.0], number - 1))[:, None]


def _newton(face: Face, params: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Where each row of `u` converges to, or NaN."""
    solved = np.full_like(u, np.nan)
    active, reach, last = np.arange(len(u)), np.full_like(u, 2.0), np.zeros_like(u)
    for _ in range(70 if u.size else 0):
        residual, slope, _ = face.equations(params[active], u)
        size = np.abs(slope).max(axis=2)
        # Scaled by rows, and kept just clear of singular, as along a line of equilibria.
        scale = np.where(size > 0, size, 1)
        matrix = slope / scale[..., None] + 1e-13 * np.eye(u.shape[1])
        sound = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
        sound[sound] = np.linalg.det(matrix[sound]) != 0
        move = np.full_like(u, np.nan)
        move[sound] = -np.linalg.solve(matrix[sound], (residual / scale)[sound, :, None])[..., 0]
        unit = np.where(face.logs, 1, 1 + np.abs(u))
        done = (np.abs(move) < 1e-9 * unit).all(axis=1) | (residual == 0).all(axis=1)
        solved[active[done]] = (u + np.nan_to_num(move))[done]
        # A rate that levels off throws Newton far past the root, so a reversal halves the reach.
        reach = np.where(move * last < 0, reach / 2, np.minimum(1.3 * reach, 2))
        last = np.clip(move, -reach * unit, reach * unit)
        going = sound & ~done & (np.abs(u * face.logs) < 50).all(axis=1)
        active, u, reach, last = (x[going] for x in (active, u + last, reach, last))
        if not len(active):
            break
    return solved


def _distinct(u: np.ndarray, face: Face) -> np.ndarray:
    """For (member, start, state): whether a start is the first to reach its equilibrium."""
    keep = np.isfinite(u).all(axis=2)
    for i in range(1, u.shape[1]):
        tolerance = 1e-6 * np.where(face.logs, 1, 1 + np.abs(u[:, i, None]))
        keep[:, i] &= ~(np.abs(u[:, :i] - u[:, i, None]) < tolerance).all(axis=2).any(axis=1)
    return keep
