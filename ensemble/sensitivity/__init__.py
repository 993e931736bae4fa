"""How the probes respond to the parameters: one at a time, by gradient, or all at once."""

from ._elasticities import elasticities
from ._one_at_a_time import across_ranges, one_at_a_time
from ._sobol import sobol

__all__ = ["across_ranges", "elasticities", "one_at_a_time", "sobol"]
