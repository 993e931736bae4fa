"""Simulate, measure and fit population cycles: `import popcycles as pc`.

It offers the public names of `ensemble` and `fitting`. Each is loaded on first use, so that the
command line starts quickly.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from ._packages import own_package

__all__ = [
    "AccuracyWarning",
    "Averaging",
    "Choice",
    "Conflicts",
    "Covariate",
    "DataFit",
    "Design",
    "Fit",
    "InputError",
    "Likelihood",
    "LikelihoodFit",
    "MemberWarning",
    "Model",
    "ModelError",
    "Param",
    "Pulse",
    "Regime",
    "SyntheticFit",
    "Target",
    "Verification",
    "__version__",
    "coexistence",
    "combinations",
    "conflicts",
    "draws",
    "explore",
    "family",
    "fit",
    "fit_data",
    "fit_jointly",
    "grid",
    "load",
    "loglik",
    "may_average",
    "measure",
    "models",
    "plot",
    "posterior",
    "posterior_summary",
    "probe_names",
    "probes",
    "profiles",
    "resume",
    "sample",
    "save",
    "sensitivity",
    "series",
    "simulate",
    "solve",
    "stability",
    "summarise",
    "sweep",
    "synchrony",
    "table",
    "targets",
    "to_arviz",
    "verify",
]

# As in `ensemble.backends`, which a script may not load until after its own first use of JAX.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

if TYPE_CHECKING:
    from ensemble import (
        AccuracyWarning,
        Averaging,
        Choice,
        Covariate,
        Design,
        InputError,
        MemberWarning,
        Model,
        ModelError,
        Param,
        Pulse,
        Regime,
        Verification,
        __version__,
        coexistence,
        draws,
        grid,
        may_average,
        measure,
        models,
        probe_names,
        probes,
        sample,
        sensitivity,
        simulate,
        solve,
        stability,
        summarise,
        sweep,
        synchrony,
        table,
        verify,
    )
    from fitting import (
        Conflicts,
        DataFit,
        Fit,
        Likelihood,
        LikelihoodFit,
        SyntheticFit,
        Target,
        combinations,
        conflicts,
        family,
        fit,
        fit_data,
        fit_jointly,
        loglik,
        posterior,
        posterior_summary,
        profiles,
        resume,
        series,
        targets,
        to_arviz,
    )

    from . import plot
    from ._files import load, save
    from .sliders import explore
else:
    _OWN = {"explore": ".sliders", "load": "._files", "save": "._files", "plot": ".plot"}

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'popcycles' has no attribute {name!r}")
        source = own_package("ensemble")
        if name in _OWN or name not in source.__all__:
            source = own_package("fitting")
        if name in _OWN:
            source = importlib.import_module(_OWN[name], __name__)
        globals()[name] = source if name == "plot" else getattr(source, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
