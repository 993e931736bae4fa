"""Periodic orbits, by collocation, and their Floquet multipliers. See docs/orbits.md."""

from ._curves import orbit_curves
from ._flow import require_followable
from ._orbit import Orbit
from ._search import atlas_along, orbits

__all__ = ["Orbit", "atlas_along", "orbit_curves", "orbits", "require_followable"]
