"""Floquet multipliers: the factors by which small disturbances of an orbit grow in one period.

Disturbances of the recent past are carried through the mesh, interval by interval. A free orbit has
a trivial multiplier of 1, for a shift along itself. That shift is taken out after every interval,
because in a relaxation cycle it would otherwise swamp the rest.
"""

from typing import NamedTuple

import numpy as np

from .._conserved import totals_of
from .._curve import Stuck
from ._equations import Equations, Links

_MOST_DISTURBANCES = 1500
UNBOUNDED = 1e4  # e-folds in a period, beyond which an absent species' rate counts as infinite


class Multipliers(NamedTuple):
    """Largest first, less the trivial one and those of conserved totals."""

    within: np.ndarray
    invading: np.ndarray  # those of the absent species
    trivial: float  # 1 for a forced orbit, which has none


def multipliers(equations: Equations) -> Multipliers:
    flow, links = equations.flow, equations.links(keeping_totals=False)
    shift = None if flow.forced else equations.slopes[..., flow.solved]
    within, trivial = _carried(links.among(flow.solved), shift)
    if equations.setting.conserves:
        totals = np.asarray(totals_of(flow.model, equations.setting.params).projector)
        kept = np.linalg.matrix_rank(totals[flow.solved], 1e-6)
        within = within[np.sort(np.argsort(np.abs(within - 1))[kept:])]
    # Growth per head can be unbounded as a species vanishes.
    growth = np.einsum("ijkaa->ija", equations.jacobians) * equations.period
    bounded = flow.invaders & (np.abs(growth).max(axis=(0, 1)) < UNBOUNDED)
    invading = _carried(links.among(bounded), None)[0] if bounded.any() else np.zeros(0, complex)
    limits = np.where(growth.mean(axis=(0, 1)) > 0, np.inf, 0)[flow.invaders & ~bounded]
    return Multipliers(within, in_order(np.append(invading, limits)), trivial)


def in_order(values: np.ndarray) -> np.ndarray:
    """Largest first, and of a pair the upper one."""
    return values[np.lexsort([-values.imag, -np.abs(values)])]


def _carried(links: Links, shift: np.ndarray | None) -> tuple[np.ndarray, float]:
    """The multipliers other than that of `shift`, and that one."""
    (size, nodes, _), states = links.intervals.shape, links.blocks.shape[-1]
    depth, width = -links.intervals.min(), nodes * states
    # What is disturbed: the last value of every state, and the past of those that a delay reads.
    read = np.zeros((depth, nodes, states), bool)
    delayed = np.einsum("ijlk,ijlab->kb", *(np.abs(x[:, :, 2:]) for x in links[1:]), optimize=True)
    read[:], read[-1, -1] = delayed > 0, True
    if (count := read.sum()) > _MOST_DISTURBANCES:
        raise Stuck("its delays hold too much of it for its multipliers to be found")

    # The last column is the shift. Rows run over the past, and then the period.
    changes = np.zeros((depth + size, width, count + 1))
    changes[:depth][read.reshape(depth, width), np.arange(count)] = 1
    if shift is not None:
        shift = shift[np.arange(-depth, size) % size].reshape(-1, width)
        changes[:depth, :, -1] = shift[:depth]
    own = links.intervals == np.arange(size)[:, None, None]
    inverses = -np.linalg.inv(
        np.einsum("ijlk,ijlab->ijakb", links.weights * own[..., None], links.blocks).reshape(
            size, width, width
        )
    )
    earlier = np.flatnonzero(~own.all(axis=(0, 1)))
    reads = np.einsum(
        "ijlk,ijlab->ijalkb", *(x[:, :, earlier] for x in links[1:]), optimize=True
    ).reshape(size, nodes, states, -1)
    sources = links.intervals[:, :, earlier] + depth  # a link to the interval itself reads zeros
    oldest = np.minimum.accumulate(np.append(sources.min(axis=(1, 2)), size)[::-1])[::-1]
    trivial, growth = 1.0, 0.0
    for i in range(size):
        inputs = changes[sources[i]].reshape(nodes, -1, count + 1)
        changes[depth + i] = inverses[i] @ (reads[i] @ inputs).reshape(width, -1)
        first = min(oldest[i + 1], depth + i)
        recent = changes[first : depth + i + 1].reshape(-1, count + 1)
        if shift is not None:
            along = shift[first : depth + i + 1].ravel()
            shares = along @ recent / (along @ along)
            recent -= along[:, None] * shares
            recent[:, -1], trivial = along, trivial * shares[-1]
        if i % 16 == 0:  # so that nothing overflows
            largest = np.abs(recent[:, :-1]).max() + 1e-300
            recent[:, :-1], growth = recent[:, :-1] / largest, growth + np.log(largest)

    monodromy = changes[size:][read.reshape(depth, width), :-1]
    if shift is not None:  # on the directions at right angles to it
        along = shift[size:][read.reshape(depth, width)]
        across = np.linalg.qr(along[:, None], mode="complete")[0][:, 1:]
        monodromy = across.T @ monodromy @ across
    if not np.isfinite(monodromy).all():
        raise Stuck("its multipliers are not defined")
    found = in_order(np.linalg.eigvals(monodromy).astype(complex))
    found[np.abs(found) < 1e-13 * np.abs(found[:1])] = 0  # rounding
    return found * np.exp(min(growth, 600)), float(trivial)
