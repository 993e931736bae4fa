"""The drawing helpers that `fitting` and `popcycles` share. Not part of the stable interface."""

from .plot._figures import BLUE, COLOURS, GREEN, ORANGE, RED, Picture, label, literal, styled
from .plot._sweeps import scale_for

__all__ = [
    "BLUE",
    "COLOURS",
    "GREEN",
    "ORANGE",
    "RED",
    "Picture",
    "label",
    "literal",
    "scale_for",
    "styled",
]
