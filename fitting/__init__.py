"""Fits of models to field observations."""

import importlib
from typing import TYPE_CHECKING, Any

from . import series, targets
from ._fit_data import fit_data
from ._saving import load, resume, save
from .likelihood import Likelihood, LikelihoodFit, loglik, posterior, posterior_summary, to_arviz
from .synthetic import SyntheticFit
from .targets import Target
from .to_counts import DataFit
from .to_probes import Conflicts, Fit, combinations, conflicts, family, fit, fit_jointly, profiles

if TYPE_CHECKING:
    from . import plot

__all__ = [
    "Conflicts",
    "DataFit",
    "Fit",
    "Likelihood",
    "LikelihoodFit",
    "SyntheticFit",
    "Target",
    "combinations",
    "conflicts",
    "family",
    "fit",
    "fit_data",
    "fit_jointly",
    "load",
    "loglik",
    "plot",
    "posterior",
    "posterior_summary",
    "profiles",
    "resume",
    "save",
    "series",
    "targets",
    "to_arviz",
]


def __getattr__(name: str) -> Any:
    if name == "plot":  # slow to import, and not always needed
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
