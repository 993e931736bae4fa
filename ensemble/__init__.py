"""Population models, run and measured over many parameter sets at once."""

import importlib
from typing import TYPE_CHECKING, Any

from .definition._errors import AccuracyWarning, InputError, ModelError
from .definition._model import Model
from .definition._parts import Choice, Param, Pulse
from .integration._solve import solve
from .measurement._measure import probe_names
from .measurement._probes import probes
from .measurement._regime import Regime
from .stability._averaging import Averaging, may_average
from .stability._coexistence import coexistence
from .sweeps._design import Design, grid, sample, table
from .sweeps._files import save
from .sweeps._labels import __version__
from .sweeps._simulate import simulate
from .sweeps._sweep import measure, sweep
from .sweeps._verify import Verification, verify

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
