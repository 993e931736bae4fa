"""What `fitting` and `popcycles` borrow from `ensemble`. It is not part of the stable interface."""

from .backends._compile import compiled, tunable
from .definition._display import as_html, low_and_high
from .definition._errors import require_known, unknown
from .definition._mistakes import users_frame
from .definition._params import positive, resolve, resolve_one
from .definition._parts import Values, checked_range
from .integration._pace import guess_step
from .integration._shooting import shoot, slots_for
from .measurement._criteria import PROMISES
from .sweeps._design import Free, by_name, ranges_of, require_size, whole_number
from .sweeps._files import PICTURES, TABLES, PathLike, check_output, replacing, save_table
from .sweeps._fingerprint import fingerprint, same_model
from .sweeps._gradients import probe_gradients
from .sweeps._labels import label_of, unit_of
from .sweeps._progress import progress_bar
from .sweeps._space import Space

__all__ = [
    "PICTURES",
    "PROMISES",
    "TABLES",
    "Free",
    "PathLike",
    "Space",
    "Values",
    "as_html",
    "by_name",
    "check_output",
    "checked_range",
    "compiled",
    "fingerprint",
    "guess_step",
    "label_of",
    "low_and_high",
    "positive",
    "probe_gradients",
    "progress_bar",
    "ranges_of",
    "replacing",
    "require_known",
    "require_size",
    "resolve",
    "resolve_one",
    "same_model",
    "save_table",
    "shoot",
    "slots_for",
    "tunable",
    "unit_of",
    "unknown",
    "users_frame",
    "whole_number",
]
