"""A model in a notebook, with a slider for each parameter."""

from ._explore import explore

__all__ = ["explore"]
