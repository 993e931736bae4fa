"""Equilibria, their characteristic roots, and the points at which cycles begin and end."""

from ._along import Diagram, Point, along
from ._equilibria import equilibria
from ._hopf_curve import hopf_curve

__all__ = ["Diagram", "Point", "along", "equilibria", "hopf_curve"]
