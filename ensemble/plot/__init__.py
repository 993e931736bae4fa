"""Pictures of results. Each function returns a matplotlib Figure, which `save` writes."""

from ._analyses import across_ranges, elasticities, one_at_a_time, roots, sobol
from ._diagrams import branches, orbit_diagram, orbits
from ._sweeps import bifurcation, regime_map, scatter, sweep, trajectory
from .figures import save_figure as save
from .figures import style

__all__ = [
    "across_ranges",
    "bifurcation",
    "branches",
    "elasticities",
    "one_at_a_time",
    "orbit_diagram",
    "orbits",
    "regime_map",
    "roots",
    "save",
    "scatter",
    "sobol",
    "style",
    "sweep",
    "trajectory",
]
