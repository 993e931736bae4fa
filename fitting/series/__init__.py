"""Field series: reading them, measuring their cycles, and the statistics of Post and Finerty."""

from ._artefacts import different_places, trappers
from ._autoregression import Autoregression, aicc, autoregression
from ._cycles import Estimate, SeriesProbes, probes
from ._datasets import DATA_SETS, load
from ._gpdd import search
from ._phases import moving_lag, offsets
from ._spectrum import Periodogram, periodogram
from ._summary import Summary, describe
from ._threshold import ThresholdModel, regression_by_phase, threshold_model
from .reading import read, read_table

__all__ = [
    "DATA_SETS",
    "Autoregression",
    "Estimate",
    "Periodogram",
    "SeriesProbes",
    "Summary",
    "ThresholdModel",
    "aicc",
    "autoregression",
    "describe",
    "different_places",
    "load",
    "moving_lag",
    "offsets",
    "periodogram",
    "probes",
    "read",
    "read_table",
    "regression_by_phase",
    "search",
    "threshold_model",
    "trappers",
]
