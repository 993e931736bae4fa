"""Population models, run and measured over many parameter sets at once."""

import importlib
from typing import TYPE_CHECKING, Any

from . import draws, stability
from .definition import (
    AccuracyWarning,
    Choice,
    Covariate,
    InputError,
    MemberWarning,
    Model,
    ModelError,
    Param,
    Pulse,
)
from .integration import solve
from .measurement import Regime, probe_names, probes
from .stability import Averaging, coexistence, may_average
from .sweeps import (
    Design,
    Verification,
    __version__,
    grid,
    load,
    measure,
    sample,
    save,
    simulate,
    summarise,
    sweep,
    synchrony,
    table,
    verify,
)

if TYPE_CHECKING:
    from . import models, plot, sensitivity

__all__ = [
    "AccuracyWarning",
    "Averaging",
    "Choice",
    "Covariate",
    "Design",
    "InputError",
    "MemberWarning",
    "Model",
    "ModelError",
    "Param",
    "Pulse",
    "Regime",
    "Verification",
    "__version__",
    "coexistence",
    "draws",
    "grid",
    "load",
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
    "summarise",
    "sweep",
    "synchrony",
    "table",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in ("models", "plot", "sensitivity"):  # slow to import
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
