"""Population models, run and measured over many parameter sets at once."""

import importlib
from typing import TYPE_CHECKING, Any

from ._averaging import Averaging, may_average
from ._coexistence import coexistence
from ._design import Design, grid, sample, table
from ._errors import AccuracyWarning, InputError, ModelError
from ._files import save
from ._labels import __version__
from ._measure import probe_names
from ._model import Model
from ._parts import Choice, Param, Pulse
from ._probes import probes
from ._regime import Regime
from ._simulate import simulate
from ._solve import solve
from ._sweep import measure, sweep
from ._verify import Verification, verify

if TYPE_CHECKING:
    from . import models, plot, sensitivity, stability

__all__ = [
    "AccuracyWarning",
    "Averaging",
    "Choice",
    "Design",
    "InputError",
    "Model",
    "ModelError",
    "Param",
    "Pulse",
    "Regime",
    "Verification",
    "__version__",
    "coexistence",
    "grid",
    "may_average",
    "measure",
    "models",
    "plot",
    "probe_names",
    "probes",
    "sample",
    "save",
    "sensitivity",
    "simulate",
    "solve",
    "stability",
    "sweep",
    "table",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in ("models", "plot", "sensitivity", "stability"):  # slow to import
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
