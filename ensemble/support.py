"""What `fitting` and `popcycles` borrow from `ensemble`. It is not part of the stable interface."""

from ._compile import compiled, tunable
from ._criteria import PROMISES
from ._design import Free, by_name, ranges_of, require_size, whole_number
from ._display import as_html, low_and_high
from ._errors import require_known, unknown
from ._files import PICTURES, TABLES, PathLike, check_output, replacing, save_table
from ._fingerprint import fingerprint, same_model
from ._gradients import probe_gradients
from ._labels import label_of, unit_of
from ._mistakes import users_frame
from ._pace import guess_step
from ._params import positive, resolve, resolve_one
from ._parts import Values, checked_range
from ._progress import progress_bar
from ._shooting import shoot, slots_for
from ._space import Space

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
