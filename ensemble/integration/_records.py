"""What the stepper takes and gives."""

import enum
from typing import Any, NamedTuple

from jax import Array

from ._calendar import Interval
from ._methods import Point
from ._polynomial import Polynomial
from ._thresholds import Sides


class Status(enum.IntEnum):
    SOUND = 0
    LOST = 1  # it blew up, or no step was short enough
    OVERFLOWED = 2  # a delay reached back beyond the buffer
    NEGATIVE_DELAY = 3  # or, in a map, one that is not whole


class Position(NamedTuple):
    """Where a member stands between two steps."""

    interval: Interval
    phase: Array
    at_break: Array
    point: Point
    stale: Array  # `u` or the equations have jumped since the slope was worked out
    cursors: Array
    memory: Any  # the control's
    status: Array
    sides: Sides
    drained: Array  # each state's drained size (see `_emptying`); empty if none may empty
    lost: Any  # when each state fell to its `extinct_below`, or inf; None if none has one
    path: Any  # the noise's, or None


class Ending(NamedTuple):
    """Where a run stopped, from which to tell why."""

    time: Any
    u: Any
    slope: Any
    conditions: Any
    step: Any  # that would have been tried next
    lost: Any = None  # as in `Position`
    roughest: Any = None  # the largest error of a noisy step, in logs
    drained: Any = None  # as in `Position`


class Step(NamedTuple):
    """What one step did. It counts only if it was `taken`."""

    taken: Array
    at_break: Array  # it begins or ends at one
    time: Array
    size: Array
    conditions: Array
    start: Point
    end: Point
    curve: Polynomial
    area: Array  # the integral of `y`
    error: Array
    drained: Array  # as in `Position`
    bridge: Any = None  # the noise within it
