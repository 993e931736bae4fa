"""Pictures of fits and field series. Each returns a matplotlib Figure, which `save` writes."""

from ensemble.plot import save

from ._plot_fits import probes
from ._plot_series import bands, royama, series

__all__ = ["bands", "probes", "royama", "save", "series"]
