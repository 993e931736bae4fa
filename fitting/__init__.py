"""Fits of models to field observations."""

import importlib
from typing import TYPE_CHECKING, Any

from . import targets
from ._fit import Fit, fit, fit_jointly
from .targets import Target

if TYPE_CHECKING:
    from . import plot, series

__all__ = ["Fit", "Target", "fit", "fit_jointly", "plot", "series", "targets"]


def __getattr__(name: str) -> Any:
    if name in ("plot", "series"):  # slow to import, and not always needed
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
