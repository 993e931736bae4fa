"""The intervals that one period is cut into, on each of which an orbit is a polynomial.

A forced orbit is first cut into *segments* at its breaks: the edges of seasons, pulses, their
echoes and the times of covariates. The mesh moves with those and the period as parameters change.
"""

import math
from typing import NamedTuple

import numpy as np

from ...definition import traits
from ...integration import breaks
from ._flow import Flow

DEGREE = 5
# An interval's start, and then Radau's points. Unlike Gauss's, those damp a stiff decay.
_RADAU = np.polynomial.legendre.legroots([0] * (DEGREE - 1) + [-1, 1]).real
NODES = np.concatenate([[0], (_RADAU[:-1] + 1) / 2, [1]])
_TO_SERIES = np.linalg.inv(np.polynomial.polynomial.polyvander(2 * NODES - 1, DEGREE))
_SLOPES = 2 * np.polynomial.polynomial.polyder(_TO_SERIES)


def basis(positions: np.ndarray, *, slope: bool = False) -> np.ndarray:
    """The weight of each node in the value, or the `slope`, at positions from 0 to 1."""
    powers = np.polynomial.polynomial.polyvander(2 * positions - 1, DEGREE - slope)
    return powers @ (_SLOPES if slope else _TO_SERIES)


DERIVATIVE = basis(NODES, slope=True)
QUADRATURE = (1 + (-1.0) ** np.arange(DEGREE + 1)) / (2 * np.arange(1, DEGREE + 2)) @ _TO_SERIES


class Segments(NamedTuple):
    """Each array has a row for each segment. A free orbit has one, and no `years`."""

    years: int
    opened_by: np.ndarray  # the number of a break
    shifts: np.ndarray  # the years from that break's own time to the segment's start
    seasons: np.ndarray
    pulses: np.ndarray  # that which opens it, or -1
    iterates: bool = False  # each is one step of a map, and so one interval

    @classmethod
    def of(cls, flow: Flow, params: np.ndarray, years: int) -> "Segments":
        model, none = flow.model, np.zeros(1, int)
        if not years:
            return cls(0, none, none, np.zeros((1, 0)), none - 1)
        year, timings, _ = flow.calendar(params)
        if model.discrete:
            each = np.zeros(round(years * year), int)
            shifts = np.arange(len(each)) / year
            return cls(years, each, shifts, np.zeros((len(each), 0)), each - 1, True)
        times = _breaks(flow, params)
        shifts = -np.floor(times / year + 1e-13)
        order = np.argsort(np.maximum(times + shifts * year, 0), kind="stable")
        # By order and not by time, so that a segment of no length is in the right seasons too.
        passed = np.argsort(order)[1 : 1 + 2 * len(model.seasons)] <= np.arange(len(order))[:, None]
        begun, over = passed[:, ::2], passed[:, 1::2]
        seasons = np.where(begun.sum(axis=0) > over.sum(axis=0), begun & ~over, begun | ~over)
        seasons |= np.diff(timings[: passed.shape[1]])[::2] >= year * (1 - 1e-13)
        pulses = order - 1 - passed.shape[1]
        yearly = [i for i, pulse in enumerate(model.pulses) if not pulse.once]
        return cls(
            years,
            np.tile(order, years),
            (shifts[order] + np.arange(years)[:, None]).ravel(),
            np.tile(seasons, (years, 1)).astype(float),
            np.tile(np.where(np.isin(pulses, yearly), pulses, -1), years),
        )

    def times(self, flow: Flow, params: np.ndarray, period: float) -> np.ndarray:
        """The start of each, and the end of the last."""
        if not self.years:
            return np.array([0, period])
        starts = _breaks(flow, params)[self.opened_by] + self.shifts * (period / self.years)
        return np.append(starts, period)


def _breaks(flow: Flow, params: np.ndarray) -> np.ndarray:
    """The year's start, `Model.timings`, and then their echoes and the covariates' times."""
    model, (year, timings, delays) = flow.model, flow.calendar(params)
    sources = np.append(0, timings)
    times = [
        sources[x.source] + delays[list(x.echoes)].sum()
        for x in breaks(model)
        if x.source or not x.echoes or traits(model).forced * len(model.covariates)
    ]
    for table in model.covariates.values():
        repeats = table.period * np.arange(max(round(year / table.period), 1))
        times += list(np.add.outer(repeats, table.times - (table.origin or 0)).ravel())
    return np.array(times)


class Mesh(NamedTuple):
    segments: Segments
    places: np.ndarray  # of the edges of the intervals: a segment's number, plus a share of it

    @classmethod
    def spread(
        cls, segments: Segments, starts: np.ndarray, edges: np.ndarray, needs: np.ndarray
    ) -> "Mesh":
        """With `needs` intervals between each two `edges`, in segments with these `starts`."""
        if segments.iterates:
            return cls(segments, np.arange(len(starts), dtype=float))
        total, places = np.append(0, np.cumsum(needs)), [np.zeros(1)]
        marks = np.interp(starts, edges, total)
        for i in range(len(starts) - 1):
            count = max(math.ceil(marks[i + 1] - marks[i] - 1e-6), 1)
            count = count if starts[i + 1] - starts[i] > 1e-9 * edges[-1] else 1
            times = np.interp(np.linspace(marks[i], marks[i + 1], count + 1)[1:-1], total, edges)
            places += [i + (times - starts[i]) / (starts[i + 1] - starts[i]), np.array([i + 1.0])]
        return cls(segments, np.concatenate(places))

    @property
    def size(self) -> int:
        return len(self.places) - 1

    @property
    def owners(self) -> np.ndarray:
        """Each interval's segment."""
        return self.places[:-1].astype(int)

    @property
    def pulses(self) -> np.ndarray:
        """That which opens each interval, or -1."""
        return np.where(self.places[:-1] == self.owners, self.segments.pulses[self.owners], -1)

    def edges(self, flow: Flow, params: np.ndarray, period: float) -> np.ndarray:
        starts = self.segments.times(flow, params, period)
        return np.interp(self.places, np.arange(len(starts)), starts)


def nodes_of(edges: np.ndarray) -> np.ndarray:
    """The times, (interval, node)."""
    return edges[:-1, None] + np.diff(edges)[:, None] * NODES


def locate(edges: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For times shaped (interval, node, ...): the interval that holds each, and the position there.

    Intervals are counted on through earlier and later periods. A time that falls on an edge is
    taken on the side on which its own interval lies.
    """
    period, lengths = edges[-1], np.diff(edges)
    inward = np.where(NODES == 0, 1e-11, -1e-11).reshape(-1, *[1] * (times.ndim - 2))
    laps, phases = np.divmod(times + inward * period, period)
    found = np.searchsorted(np.maximum.accumulate(edges), phases, "right").clip(1, len(lengths)) - 1
    positions = (times - laps * period - edges[found]) / np.maximum(lengths[found], 1e-300)
    return found + laps.astype(int) * len(lengths), positions.clip(0, 1)


def sample(values: np.ndarray, edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Polynomials with these `values` at their nodes, at times as for `locate`."""
    intervals, positions = locate(edges, times)
    return np.einsum("...k,...ks->...s", basis(positions), values[intervals % len(values)])
