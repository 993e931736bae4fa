"""Counts through time, and fits to them by least squares."""

from ._fit import DataFit, search_counts
from ._fitted import Fitted
from ._observations import SQUARES, Observations
from ._problem import SeriesProblem
from ._search import Found, predicted, rounds_of, search_series
from ._setting import Observe, freed, series_problem

__all__ = [
    "SQUARES",
    "DataFit",
    "Fitted",
    "Found",
    "Observations",
    "Observe",
    "SeriesProblem",
    "freed",
    "predicted",
    "rounds_of",
    "search_counts",
    "search_series",
    "series_problem",
]
