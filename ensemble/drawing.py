"""The drawing helpers that `fitting` and `popcycles` share. Not part of the stable interface."""

from ._figures import BLUE, COLOURS, GREEN, ORANGE, RED, Picture, label, literal, styled
from ._plot_sweeps import scale_for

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
