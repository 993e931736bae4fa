"""Interval arithmetic for values that may vanish, as some populations fall towards 0.

Let e be the size of the falling populations. Each value is known to be c * e^order, for some c
between `low` and `high`. A rate of order 1 therefore fades in proportion to its population, and
one of order 0 need not fade at all.

Every array has a first axis over *cases*, which differ in the populations that fall.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

IN_PROPORTION = 0.99  # the least order that counts as 1. That of e log e is just below 1.
EXACTLY_ZERO = 1e6  # the order of what is exactly 0
FAINT = 1e-30  # stands for a term that shows only by its sign


class Bounds(NamedTuple):
    low: Reals
    high: Reals
    order: Reals

    @classmethod
    def between(cls, low: Any, high: Any, shape: tuple[int, ...] | None = None) -> "Bounds":
        """A value that does not change as the populations fall, and is the same in every case."""
        shape = np.shape(low) if shape is None else shape
        low, high = (np.broadcast_to(np.asarray(x, float), shape)[None] for x in (low, high))
        return cls(low, high, np.where((low == 0) & (high == 0), EXACTLY_ZERO, 0.0))

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> "Bounds":
        return cls.between(-np.inf, np.inf, shape)

    @property
    def may_be_negative(self) -> NDArray[np.bool_]:
        return (self.low < 0) & (self.order < EXACTLY_ZERO)

    @property
    def may_be_positive(self) -> NDArray[np.bool_]:
        return (self.high > 0) & (self.order < EXACTLY_ZERO)

    def each(self, function: Callable[[Reals], Reals]) -> "Bounds":
        return Bounds(function(self.low), function(self.high), function(self.order))


def tidied(bounds: Bounds) -> Bounds:
    """What came to NaN is unknown."""
    low, high, order = np.broadcast_arrays(*bounds)
    return Bounds(
        low=np.where(np.isnan(low), -np.inf, low),
        high=np.where(np.isnan(high), np.inf, high),
        order=np.where(np.isnan(order), -EXACTLY_ZERO, order).clip(-EXACTLY_ZERO, EXACTLY_ZERO),
    )


def is_point(bounds: Bounds) -> bool:
    still = (bounds.order == 0) | (bounds.order == EXACTLY_ZERO)
    return len(bounds.low) == 1 and bool(((bounds.low == bounds.high) & still).all())


def shaped(bounds: Bounds, shape: tuple[int, ...]) -> Bounds:
    """Broadcast to `shape`, after the axis of cases."""

    def broadcast(x: Reals) -> Reals:
        x = x.reshape(len(x), *[1] * (len(shape) + 1 - x.ndim), *x.shape[1:])
        return np.broadcast_to(x, (len(x), *shape))

    return bounds if bounds.low.shape[1:] == shape else bounds.each(broadcast)


def chosen(condition: Any, yes: Bounds, no: Bounds) -> Bounds:
    return Bounds._make(np.where(condition, a, b) for a, b in zip(yes, no, strict=True))


def in_the_limit(bounds: Bounds) -> Bounds:
    """The value itself, once e is as good as 0."""
    low, high, order = bounds
    grown_low = np.where(low < 0, -np.inf, np.where(low > 0, 1 / FAINT, 0))
    grown_high = np.where(high > 0, np.inf, np.where(high < 0, -1 / FAINT, 0))
    return Bounds(
        low=np.where(order > 0, 0, np.where(order < 0, grown_low, low)),
        high=np.where(order > 0, 0, np.where(order < 0, grown_high, high)),
        order=0 * order,
    )


def at_order(bounds: Bounds, order: Reals) -> Bounds:
    """The bounds at a lower `order`. A nearly equal term keeps its sign, and a weaker one is 0."""
    gap = bounds.order - order
    matters = ((gap < IN_PROPORTION) | (order < 0)) & (bounds.order < EXACTLY_ZERO)
    shows = np.where(matters, FAINT, 0)
    low = np.where(gap > 0, -shows * (bounds.low < 0), bounds.low)
    return Bounds(low, np.where(gap > 0, shows * (bounds.high > 0), bounds.high), order)


def added(first: Bounds, second: Bounds) -> Bounds:
    order = np.minimum(first.order, second.order)
    first, second = at_order(first, order), at_order(second, order)
    return Bounds(first.low + second.low, first.high + second.high, order)


def either(first: Bounds, second: Bounds) -> Bounds:
    order = np.minimum(first.order, second.order)
    first, second = at_order(first, order), at_order(second, order)
    return Bounds(np.minimum(first.low, second.low), np.maximum(first.high, second.high), order)


def negated(bounds: Bounds) -> Bounds:
    return Bounds(-bounds.high, -bounds.low, bounds.order)


def absolute(bounds: Bounds) -> Bounds:
    low, high, order = bounds
    return Bounds(np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low), order)


def multiplied(first: Bounds, second: Bounds) -> Bounds:
    # An infinite bound stands for a number that is merely large, so 0 times it is 0.
    corners = [np.where((a == 0) | (b == 0), 0, a * b) for a in first[:2] for b in second[:2]]
    is_zero = (first.order >= EXACTLY_ZERO) | (second.order >= EXACTLY_ZERO)
    return Bounds(
        low=functools.reduce(np.minimum, corners),
        high=functools.reduce(np.maximum, corners),
        order=np.where(is_zero, EXACTLY_ZERO, first.order + second.order),
    )


def reciprocal(bounds: Bounds) -> Bounds:
    low, high, order = bounds
    positive, negative = (low >= 0) & (high > 0), (high <= 0) & (low < 0)
    # A divisor whose terms cancel may vanish at any speed.
    order = np.where((low == 0) & (high == 0), EXACTLY_ZERO, order)
    return Bounds(
        low=np.where(positive, 1 / high, np.where(negative, -1 / np.abs(high), -np.inf)),
        high=np.where(positive, 1 / np.abs(low), np.where(negative, 1 / low, np.inf)),
        order=-order,
    )


def raised_to(bounds: Bounds, power: float) -> Bounds:
    if power < 0:
        return reciprocal(raised_to(bounds, -power))
    if power % 2 != 1:
        bounds = absolute(bounds)
    order = np.where(
        (bounds.order >= EXACTLY_ZERO) & (power > 0), EXACTLY_ZERO, bounds.order * power
    )
    return Bounds(bounds.low**power, bounds.high**power, order)


def larger(first: Bounds, second: Bounds) -> Bounds:
    gap, order = added(first, negated(second)), np.minimum(first.order, second.order)
    a, b = at_order(first, order), at_order(second, order)
    mixed = Bounds(np.maximum(a.low, b.low), np.maximum(a.high, b.high), order)
    return chosen(gap.low > 0, first, chosen(gap.high < 0, second, mixed))


def compared(name: str, first: Bounds, second: Bounds, fixed: bool) -> Bounds:
    """Values that meet only in the limit may lie either way round, unless they are `fixed`."""
    gap = added(first, negated(second))
    above, below = gap.low > 0, gap.high < 0
    equal = fixed & (gap.low == 0) & (gap.high == 0)
    true, false = {
        "gt": (above, below | equal),
        "ge": (above | equal, below),
        "lt": (below, above | equal),
        "le": (below | equal, above),
        "eq": (equal, above | below),
        "ne": (above | below, equal),
    }[name]
    return Bounds(1.0 * true, 1.0 * ~false, np.where(false, EXACTLY_ZERO, 0))


def selected(which: Bounds, cases: Sequence[Bounds]) -> Bounds:
    found = functools.reduce(either, cases)
    for number, case in enumerate(cases):
        is_taken = (which.low == number) & (which.high == number) & (which.order >= 0)
        found = chosen(is_taken, case, found)
    return found
