"""Fits of random models to probes, by synthetic likelihood (Wood 2010)."""

from ._fit import SyntheticFit, fit_synthetic, search_synthetic
from ._observed import Observed
from ._search import Best, SyntheticProblem

__all__ = [
    "Best",
    "Observed",
    "SyntheticFit",
    "SyntheticProblem",
    "fit_synthetic",
    "search_synthetic",
]
