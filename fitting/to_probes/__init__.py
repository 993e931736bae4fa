"""Fits to ranges of probes."""

from ._family import Conflicts, combinations, conflicts, family, profiles
from ._fit import MAX_STARTS, Fit, fit, fit_jointly, search
from ._problem import Part, Problem, Trials

__all__ = [
    "MAX_STARTS",
    "Conflicts",
    "Fit",
    "Part",
    "Problem",
    "Trials",
    "combinations",
    "conflicts",
    "family",
    "fit",
    "fit_jointly",
    "profiles",
    "search",
]
