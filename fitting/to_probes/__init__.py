"""Fits to ranges of probes."""

from ._family import Conflicts, combinations, conflicts, family, profiles
from ._fit import Fit, fit, fit_jointly, search_probes, usual_search
from ._problem import Part, Problem, Trials

__all__ = [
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
    "search_probes",
    "usual_search",
]
