"""The collocation equations of an orbit on a mesh, and their derivatives.

On each interval the polynomial has the model's slope at Radau's points, and starts where the last
one ended, or where a pulse took it from there.
"""

from typing import Any, NamedTuple

import numpy as np

from .._conserved import totals_of
from ._flow import Flow, Moments
from ._mesh import DEGREE, DERIVATIVE, Mesh, basis, locate, nodes_of


class Setting(NamedTuple):
    """What an orbit depends on. `damping` draws `u` to `centre`, to lead a search to new orbits."""

    params: np.ndarray
    conserves: bool
    damping: float = 0.0
    centre: Any = 0.0


class Links(NamedTuple):
    """The derivatives of the equations. Each node reads a few intervals, one for each link."""

    intervals: np.ndarray  # (interval, node, link), counted back through earlier periods
    weights: np.ndarray  # (interval, node, link, node there)
    blocks: np.ndarray  # (interval, node, link, equation, state)

    def among(self, states: np.ndarray) -> "Links":
        return self._replace(blocks=self.blocks[..., states, :][..., states])

    def matrix(self, sign: int = 1) -> Any:
        """For a change that is multiplied by `sign` from one period to the next."""
        from scipy import sparse

        size, states = len(self.intervals), self.blocks.shape[-1]
        i, node, link, there = np.nonzero(self.weights)
        laps, intervals = np.divmod(self.intervals[i, node, link], size)
        weights = self.weights[i, node, link, there] * np.where(laps % 2, sign, 1)
        values = weights[:, None, None] * self.blocks[i, node, link]
        entry, equation, state = np.nonzero(values)
        rows = (i * (DEGREE + 1) + node)[entry] * states + equation
        columns = (intervals * (DEGREE + 1) + there)[entry] * states + state
        shape = (size * (DEGREE + 1) * states,) * 2
        return sparse.coo_array((values[entry, equation, state], (rows, columns)), shape)


class Equations:
    """For the orbit with the values `u`: (interval, node, state)."""

    def __init__(
        self, flow: Flow, mesh: Mesh, u: np.ndarray, period: float, setting: Setting
    ) -> None:
        self.flow, self.mesh, self.u, self.period, self.setting = flow, mesh, u, period, setting
        self.edges = mesh.edges(flow, setting.params, period)
        self.lengths = np.diff(self.edges)
        times = nodes_of(self.edges)
        now = self.moments(times, u)
        self._delays, self._delay_slopes = map(self._by_node, flow.delays(setting.params, now))
        self._then = locate(self.edges, times[..., None] - np.nan_to_num(self._delays))
        # With the past damped too, each root of an equilibrium at the centre moves by the damping.
        self._fading = np.exp(-setting.damping * self._delays)[..., None]
        past = setting.centre + self._fading * (self._past(slope=False) - setting.centre)
        past = past.reshape(len(now.u), *past.shape[2:])
        self.slopes, self.jacobians = map(self._by_node, flow.slopes(setting.params, now, past))
        if flow.model.discrete:  # it stands still between its steps, which `_joins` takes
            self.slopes, self.jacobians = np.zeros_like(u), np.zeros_like(self.jacobians)
        self.slopes = self.slopes - setting.damping * (u - setting.centre)
        self._starts, self._start_slopes = self._joins()
        self._pull, self._pull_slopes = self._keeping_totals()
        self.defects = DERIVATIVE @ u - self.lengths[:, None, None] * (self.slopes + self._pull)
        self.defects[(self._delays < -1e-9 * period).any(axis=-1)] = np.nan

    @property
    def values(self) -> np.ndarray:
        """What must be 0, shaped as `u`."""
        return np.concatenate([(self.u[:, 0] - self._starts)[:, None], self.defects[:, 1:]], axis=1)

    def links(self, *, keeping_totals: bool = True) -> Links:
        """The first link is to the polynomial's own slope, the second to the node itself."""
        (size, nodes, states), eye = self.u.shape, np.eye(self.u.shape[-1])
        own = np.broadcast_to(np.arange(size)[:, None, None], (size, nodes, 1))
        intervals = np.concatenate([own, own, np.minimum(self._then[0], own)], axis=2)
        weights = np.zeros((*intervals.shape, nodes))
        weights[:, :, 0], weights[:, :, 1] = DERIVATIVE, np.eye(nodes)
        weights[:, :, 2:] = basis(self._then[1])
        delayed = self.jacobians[:, :, 1:] * self._fading[..., None]
        now = self.jacobians[:, :, 0] - self.setting.damping * eye
        if self._delay_slopes.any():
            now -= np.einsum("ijkab,ijkb,ijkc->ijac", delayed, self._past(True), self._delay_slopes)
        now = now + self._pull_slopes * keeping_totals
        blocks = np.empty((*intervals.shape, states, states))
        blocks[:, :, 1], blocks[:, :, 2:] = now, delayed
        blocks[:, :, 1:] *= -self.lengths[:, None, None, None, None]
        blocks[:, :, 0] = eye
        # The first node is instead tied to the end of the interval before.
        intervals[:, 0, 0], intervals[:, 0, 2:] = np.arange(size) - 1, own[:, 0]
        weights[:, 0, 0], weights[:, 0, 2:] = np.eye(nodes)[-1], 0
        blocks[:, 0, 0], blocks[:, 0, 1] = -self._start_slopes[:, 0], eye
        if self.flow.model.discrete:
            intervals[:, 0, 2:], weights[:, 0, 2:] = self._sources, np.eye(nodes)[-1]
            blocks[:, 0, 2:] = -self._start_slopes[:, 1:]
        return Links(intervals, weights, blocks)

    def moments(self, times: np.ndarray, u: np.ndarray) -> Moments:
        """From `times` and `u` with a row for each interval."""
        within, each = self.edges[:-1] + self.lengths / 2, times.shape[1]
        seasons = self.mesh.segments.seasons[self.mesh.owners].repeat(each, axis=0)
        return Moments(times.ravel(), within.repeat(each), seasons, u.reshape(times.size, -1))

    def _by_node(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self.u.shape[:2], *rows.shape[1:])

    def _past(self, slope: bool) -> np.ndarray:
        intervals, positions = self._then[0] % len(self.u), self._then[1]
        found = (basis(positions, slope=slope)[..., None, :] @ self.u[intervals])[..., 0, :]
        return found / np.maximum(self.lengths[intervals, None], 1e-300) if slope else found

    def _joins(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each interval must start, and its derivatives by the end of the one before.

        In a map, those by the ends of the intervals that its delays read follow.
        """
        starts, pulses = np.roll(self.u[:, -1], 1, axis=0), self.mesh.pulses
        if self.flow.model.discrete:
            self._sources = np.arange(len(starts))[:, None] - 1 - self._delays[:, 0].astype(int)
            times = np.round(self.edges[:-1] - 1) % self.period
            now = Moments(times, times, np.zeros((len(times), 0)), starts)
            past = self.u[self._sources % len(starts), -1]
            after, slopes = self.flow.slopes(self.setting.params, now, past)
            return after, slopes
        slopes = np.tile(np.eye(starts.shape[1]), (len(starts), 1, 1, 1))
        if (pulsed := pulses >= 0).any():
            now = Moments(*(x[pulsed] for x in self.moments(self.edges[:-1, None], starts)))
            own = np.arange(pulsed.sum()), pulses[pulsed]
            after, by_before = self.flow.jumps(self.setting.params, now)
            starts[pulsed], slopes[pulsed, 0] = after[own], by_before[own]
        return starts, slopes

    def _keeping_totals(self) -> tuple[Any, Any]:
        """A pull to the conserved totals of the start, to pick one orbit out of their family."""
        if not self.setting.conserves:
            return 0.0, 0.0
        flow, params = self.flow, self.setting.params
        totals, y = totals_of(flow.model, params), flow.natural(self.u)
        pull = -np.asarray(totals.projector) * flow.solved / totals.unit / self.period
        stretch = np.where(flow.logs, y, flow.unit)[..., None, :]
        return (y - params[-len(flow.unit) :]) @ pull.T, pull * stretch * flow.solved[:, None]
