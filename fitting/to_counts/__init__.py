"""Fits to time series."""

from ._fit import STARTS, DataFit, fit_data, search_counts
from ._observations import Observations
from ._problem import SeriesProblem
from ._search import Found

__all__ = [
    "STARTS",
    "DataFit",
    "Found",
    "Observations",
    "SeriesProblem",
    "fit_data",
    "search_counts",
]
