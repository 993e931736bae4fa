"""What a user writes: a model and its parts, traced once, with its mistakes explained."""

from ._callbacks import explaining_callbacks
from ._cautions import warn_before_run
from ._covariates import Covariate
from ._display import as_html, low_and_high
from ._errors import (
    AccuracyWarning,
    InputError,
    MemberWarning,
    ModelError,
    require_known,
    unknown,
    whole_number,
)
from ._forcing import Positions, forcing_of, landing_positions
from ._functions import Functions, trace_functions
from ._kinds import require_deterministic, skeleton
from ._mistakes import users_frame
from ._model import Model, as_written
from ._params import as_rows, as_vector, longest_delay, positive, resolve, resolve_one
from ._parts import Choice, Param, Pulse, Values, checked_range, entry_names
from ._schedule import Schedule, schedule
from ._sources import noise_sources
from ._tables import require_covered, table_ends, table_remedy
from ._traits import Traits, traits

__all__ = [
    "AccuracyWarning",
    "Choice",
    "Covariate",
    "Functions",
    "InputError",
    "MemberWarning",
    "Model",
    "ModelError",
    "Param",
    "Positions",
    "Pulse",
    "Schedule",
    "Traits",
    "Values",
    "as_html",
    "as_rows",
    "as_vector",
    "as_written",
    "checked_range",
    "entry_names",
    "explaining_callbacks",
    "forcing_of",
    "landing_positions",
    "longest_delay",
    "low_and_high",
    "noise_sources",
    "positive",
    "require_covered",
    "require_deterministic",
    "require_known",
    "resolve",
    "resolve_one",
    "schedule",
    "skeleton",
    "table_ends",
    "table_remedy",
    "trace_functions",
    "traits",
    "unknown",
    "users_frame",
    "warn_before_run",
    "whole_number",
]
