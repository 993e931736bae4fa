"""Pictures of fits and field series. Each returns a matplotlib Figure, which `save` writes."""

from ensemble.plot import save

from ._fits import data, losses, pairs, probes, profiles
from ._series import bands, royama, series

__all__ = ["bands", "data", "losses", "pairs", "probes", "profiles", "royama", "save", "series"]
