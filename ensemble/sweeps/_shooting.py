"""Runs that restart from given states at given times, and their derivatives: multiple shooting.

The buffer keeps the steps before a restart, so a delay reads its past from them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Differentiated, Dual, zero_tangent
from ..definition import Model
from ..integration import Simulation, TrajectoryJob, padded_rows
from ._buffers import run_with_room
from ._workers import Workers

_MOST_STEPS = 20_000  # at one split; a run that needs more is far from any fit


class Shots(NamedTuple):
    """Each is NaN from where its run failed."""

    outputs: np.ndarray  # (member, time, output)
    by_param: np.ndarray  # (member, time, output, name)
    by_node: np.ndarray  # (member, time, output, node, state)


def shoot(
    model: Model,
    params: np.ndarray,
    names: Sequence[str],
    times: np.ndarray,
    restarts: np.ndarray,
    nodes: np.ndarray,
    *,
    splits: int,
    workers: Workers,
) -> Shots:
    """Each member's outputs, and their derivatives by the parameters in `names` and by the nodes.

    After the times numbered in `restarts`, a member goes on from its `nodes` (member, node, state).
    """
    members, count, states = len(params), len(restarts), len(model.states)
    piece = np.searchsorted(restarts, np.arange(len(times)))  # how many restarts came before
    rows = np.ones((members, len(times), 2 + states))
    rows[..., 0], rows[..., 1] = times, np.append(times[restarts], np.inf)[piece]
    rows[:, restarts, 2:] = nodes
    # Without delays a piece depends on its own node alone, so one run can move every node.
    groups = np.eye(count) if model.delays else np.ones((min(count, 1), count))
    pushes = np.einsum("gn,ij->ginj", groups, np.eye(states)).reshape(
        len(groups) * states, count, states
    )
    ways = max(len(names) + len(pushes), 1)

    each = np.ones(members * ways, np.int32)
    jobs = TrajectoryJob(
        *(np.repeat(params, ways, axis=0), np.inf * each, splits * each),
        *((_MOST_STEPS + len(times)) * splits * each, len(times) * each),
        rows=np.repeat(padded_rows(rows), ways, axis=0),
    )
    directions = zero_tangent(jobs)
    for way, name in enumerate(names):
        directions.params[way::ways, list(model.params).index(name)] = 1
    for way, push in enumerate(pushes, len(names)):
        directions.rows[way::ways, restarts, 2:] = push
    found, change = run_with_room(
        lambda model, slots: Differentiated(Simulation(model, "auto", slots, restarts=True)),
        *(model, Dual(jobs, directions), workers),
    )

    outputs = found.at_times(len(times))[::ways]
    slopes = change.outputs[:, : len(times)].reshape(members, ways, *outputs.shape[1:])
    slopes = np.where(np.isnan(outputs)[..., None], np.nan, np.moveaxis(slopes, 1, -1))
    by_node = slopes[..., len(names) : len(names) + len(pushes)]
    by_node = by_node.reshape(*outputs.shape, len(groups), states)
    if not model.delays:
        by_node = by_node * (piece[:, None] == 1 + np.arange(count))[:, None, :, None]
    return Shots(outputs, slopes[..., : len(names)], by_node)
