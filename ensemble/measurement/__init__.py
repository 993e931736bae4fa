"""One member's cycle: its peaks, whether it has settled, its regime and its probes."""

from ._census import COUNTS, Census, Counted
from ._criteria import PROMISES, criteria
from ._lyapunov import Exponent, Lyapunov, LyapunovJob
from ._maxima import PEAKS
from ._measure import probe_names
from ._member import Job, Measurement, Outcome
from ._probes import probes
from ._regime import WORDS, Regime
from ._stage import STAGE

__all__ = [
    "COUNTS",
    "PEAKS",
    "PROMISES",
    "STAGE",
    "WORDS",
    "Census",
    "Counted",
    "Exponent",
    "Job",
    "Lyapunov",
    "LyapunovJob",
    "Measurement",
    "Outcome",
    "Regime",
    "criteria",
    "probe_names",
    "probes",
]
