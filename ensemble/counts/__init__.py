"""The cycle of a series of counts. The same code measures field series and a model's censuses.

It takes a batch of series that share their `times`, with a row for each.
"""

from ._cycles import Cycles, Samples, Turns, levels_of
from ._period import best_periods

__all__ = ["Cycles", "Samples", "Turns", "best_periods", "levels_of"]
