"""Equilibria, their characteristic roots, and the points at which cycles begin and end."""

from ._along import Diagram, Point, along
from ._averaging import Averaging, may_average
from ._coexistence import coexistence
from ._equilibria import equilibria
from ._hopf_curve import hopf_curve

__all__ = [
    "Averaging",
    "Diagram",
    "Point",
    "along",
    "coexistence",
    "equilibria",
    "hopf_curve",
    "may_average",
]
