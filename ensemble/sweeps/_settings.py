"""How the members of a sweep are run."""

import dataclasses
import math

import numpy as np

from ..backends import Hardware, Signature
from ..definition import Model, Schedule, schedule, table_ends
from ..integration import SLOTS, TrajectoryJob
from ..measurement import STAGE, Census, Job, Measurement

MAX_STEPS = 2**20  # in one run, unless the caller gives a duration
MAX_STEPS_UNTIL = 2**26
_BEYOND_EVENTS = 1e4  # times the time of the last event: the longest step
DIFFRAX_FALLBACK = "The kernel cannot run diffrax's solvers."


@dataclasses.dataclass(frozen=True)
class Settings:
    """How members are run: the longest `step` that may be reported, and the limit of a run."""

    precision: str = "float64"
    step: float | None = None
    until: float | None = None
    max_steps: int = MAX_STEPS
    solver: str = "auto"
    lyapunov: bool = False
    peaks: bool = False
    census: float | None = None  # its time of year
    replicates: int | None = None
    seed: int = 0

    def member(self, model: Model, slots: int) -> Measurement:
        return Measurement(model, self.solver, slots, peaks=self.peaks)

    def first_jobs(self, model: Model, params: np.ndarray) -> Job:
        """For members with these rows of parameters. One with a table runs to its end."""
        ends = table_ends(model, params)
        until = np.minimum(self.until or np.inf, ends)
        # The first run only checks the second, and even a short one needs stages to be judged by.
        longest = np.minimum(2 * (self.step or np.inf), until / (16 * STAGE))
        # A model that starts very slowly would take steps in whose rounding an event is lost.
        forcing = schedule(model, params)
        periods = [table.period for table in model.covariates.values() if table.repeat]
        for span in (forcing.period, _BEYOND_EVENTS * forcing.last_change, *periods):
            longest = np.where((span > 0) & (span < longest), span, longest)
        real, each = np.dtype(self.precision), np.ones(len(params), np.int32)
        return Job(
            *(params.astype(real), longest.astype(real), each),
            until=until.astype(real),
            least_time=np.where(np.isinf(ends), 0, until).astype(real),
            most_stages=each * math.ceil(self.max_steps / STAGE),
            # The exponent is measured over a multiple of the time that it takes to settle.
            shortcut=np.full(len(params), not self.lyapunov),
            schedule=Schedule._make(x.astype(real) for x in forcing),
        )


def backend_for(model: Model, settings: Settings, hardware: Hardware) -> Hardware:
    """`hardware`, with the back end that will run the model."""
    if settings.solver in ("adaptive", "implicit"):
        return hardware.without_kernel(DIFFRAX_FALLBACK)
    job = settings.first_jobs(model, np.zeros((0, len(model.params))))
    if model.random:
        rows, identity = np.zeros((0, 1, 3), job.params.dtype), np.zeros((0, 4), np.uint32)
        counts = TrajectoryJob(*job[:3], job.splits, job.splits, rows, identity)
        return hardware.chosen_for(Signature.of(Census(model, settings.solver, SLOTS[0]), counts))
    return hardware.chosen_for(Signature.of(settings.member(model, SLOTS[0]), job))
