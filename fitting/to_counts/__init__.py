"""Fits to time series."""

from ._fit import DataFit, fit_data
from ._observations import Observations
from ._problem import SeriesProblem
from ._search import Found, search_series

__all__ = ["DataFit", "Found", "Observations", "SeriesProblem", "fit_data", "search_series"]
