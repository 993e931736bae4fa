"""One member through time: the step, its control, the delay buffer, seasons and pulses."""

from ._buffer import SLOTS, Buffer
from ._calendar import breaks
from ._control import Resolution
from ._emptying import EMPTY
from ._equations import Equations, choose, log_floor, smallest
from ._first_step import guess_steps, resolution_for
from ._methods import Point
from ._particle import Particle, ParticleJob
from ._polynomial import Polynomial
from ._records import Ending, Position, Status, Step
from ._solve import (
    MAX_SLOTS,
    MAX_STEPS,
    checked_times,
    count_steps,
    known_values,
    pure_start,
    solve,
)
from ._stepper import SOLVERS, Stepper
from ._trajectory import Simulation, Trajectory, TrajectoryJob, padded_rows

__all__ = [
    "EMPTY",
    "MAX_SLOTS",
    "MAX_STEPS",
    "SLOTS",
    "SOLVERS",
    "Buffer",
    "Ending",
    "Equations",
    "Particle",
    "ParticleJob",
    "Point",
    "Polynomial",
    "Position",
    "Resolution",
    "Simulation",
    "Status",
    "Step",
    "Stepper",
    "Trajectory",
    "TrajectoryJob",
    "breaks",
    "checked_times",
    "choose",
    "count_steps",
    "guess_steps",
    "known_values",
    "log_floor",
    "padded_rows",
    "pure_start",
    "resolution_for",
    "smallest",
    "solve",
]
