"""Equilibria and periodic orbits, their stability, and the points at which cycles begin and end."""

from ._along import Diagram, along
from ._averaging import Averaging, may_average
from ._coexistence import coexistence
from ._equilibria import equilibria
from ._hopf_curve import hopf_curve
from ._linear import is_autonomous
from ._points import Point
from .periodic import Orbit, orbit_curves, orbits

__all__ = [
    "Averaging",
    "Diagram",
    "Orbit",
    "Point",
    "along",
    "coexistence",
    "equilibria",
    "hopf_curve",
    "is_autonomous",
    "may_average",
    "orbit_curves",
    "orbits",
]
