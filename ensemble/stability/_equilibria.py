"""Every equilibrium that Newton's method finds from a spread of starts, with its stability."""

import itertools
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..definition import AccuracyWarning, InputError, Model, Values, resolve_one, skeleton, traits
from ..sweeps import Design, grid, make_plan, unit_of, units
from ._conserved import names_of_totals
from ._linear import Face, require_autonomous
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
    isolated: np.ndarray  # or else it stands for a whole line of them


def equilibria(
    model: Model, params: Values | None = None, design: Design | Values | None = None
) -> "xr.Dataset":
    """The equilibria of a model without seasons, and their rightmost characteristic roots.

    Returns a Dataset over `equilibrium`, and over the dimensions of `design` if there is one. It
    holds each state, `roots`, `unstable` (their number), and `stability`: "stable", "unstable",
    "neutral", or "unknown" where there are too many roots to find. Those with the most species
    come first, and a member with fewer equilibria than others is padded with NaN and "".

    A map's roots are the factors by which a disturbance grows in a step, the largest first. A noisy
    model's are those of its equations alone.

    Totals that the equations conserve are kept as at the start, and the attribute `conserved` names
    them. A running total has no equilibrium, and is NaN.
    """
    import xarray as xr

    plan = make_plan(
        skeleton(resolve_one(model, params)[0]), grid() if design is None else design, params
    )
    model, size = plan.model, plan.design.size
    require_autonomous(model)
    if size > MAX_MEMBERS:
        raise InputError(f"Equilibria are found for at most {MAX_MEMBERS:,} members at a time.")
    rows = plan.params(0, size)
    some = rows[np.unique(np.linspace(0, size - 1, 8).astype(int))]
    totals = list(dict.fromkeys(name for row in some for name in names_of_totals(model, row)))
    faces = list(search(model, rows, bool(totals)))
    if lines := sum((~found.isolated).sum() for found in faces):
        message = f"{lines:,} of these equilibria each stand for a whole line of them."
        warnings.warn(
            f"{message} Where a run ends there depends on its path.", AccuracyWarning, stacklevel=2
        )
    described = [_describe(found, rows) for found in faces]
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
    return xr.Dataset(
        variables,
        plan.coordinates(),
        plan.attributes | {"conserved": "; ".join(totals), "discrete": int(model.discrete)},
    )


def _describe(found: Found, params: np.ndarray) -> dict[str, np.ndarray]:
    face, rows = found.face, params[found.member]
    within, invading, complete = split_roots(face.linear(rows, found.u), face)
    blank = np.full((len(rows), _SHOWN + len(face.present)), np.nan)
    roots = in_order(np.hstack([within, invading, blank]))
    unstable = (roots.real > neutral_band(roots)).sum(axis=1)
    # Growth per head can be unbounded as a species vanishes. The trace makes it merely huge.
    roots = np.where(roots.real > 1e12, np.inf, np.where(roots.real < -1e40, -np.inf, roots))
    verdicts = [unstable > 0, ~complete, roots[:, 0].real < -neutral_band(roots)[:, 0]]
    return {
        "member": found.member,
        "state": face.shown(found.u),
        "roots": _as_factors(roots) if face.model.discrete else roots,
        "unstable": unstable,
        "stability": np.select(verdicts, ["unstable", "unknown", "stable"], "neutral"),
    }


def _as_factors(roots: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        factors = np.exp(roots)
    return np.where(np.abs(factors.imag) < 1e-15 * np.abs(factors), factors.real, factors)


def search(model: Model, params: np.ndarray, conserves: bool) -> Iterator[Found]:
    """The equilibria of each row of `params`, face by face."""
    starts = params[:, -len(model.states) :]
    for face in _faces(model, conserves):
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
            member, u = member[real], u[real]
            isolated, first = _lines(face, params, member, u)
            real = isolated | first
        if real.any():
            order = np.lexsort([*u[real].T[::-1], member[real]])
            yield Found(face, member[real][order], u[real][order], isolated[real][order])


def _faces(model: Model, conserves: bool) -> Iterator[Face]:
    running = np.array(model.states)[traits(model).totals[: len(model.states)]]
    species = [name for name in model.positive if name not in running]
    for missing in range(len(species) + 1) if len(species) <= _ALL_FACES else (0, 1, len(species)):
        for absent in itertools.combinations(species, missing):
            yield Face(model, tuple(name not in absent for name in model.states), conserves)


def _lines(
    face: Face, params: np.ndarray, member: np.ndarray, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which equilibria are isolated, and which is each member's first of the rest."""
    singular, first = np.zeros((2, len(u)), bool)
    crowded = np.flatnonzero(np.bincount(member)[member] > 3)
    if len(crowded):
        slope = np.nan_to_num(face.equations(params[member[crowded]], u[crowded])[1])
        slope /= np.maximum(np.abs(slope).max(axis=2, keepdims=True), 1e-50)
        singular[crowded] = np.linalg.svd(slope, compute_uv=False)[:, -1] < 1e-9
    singular &= np.bincount(member, singular)[member] > 3  # one alone is at a fold
    first[np.flatnonzero(singular)[np.unique(member[singular], return_index=True)[1]]] = True
    return ~singular, first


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
