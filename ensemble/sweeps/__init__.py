"""Designs, the runs that check each other, and labelled results, in memory or in a store."""

from ._design import Design, Free, by_name, grid, ranges_of, require_size, sample, table
from ._files import PICTURES, TABLES, PathLike, check_output, replacing, save, save_table
from ._fingerprint import fingerprint, same_model
from ._gradients import compile_ahead, probe_gradients
from ._labels import __version__, census_names, label_of, provenance, unit_of, units
from ._particles import Particles, with_particles
from ._plan import Plan, make_plan
from ._progress import progress_bar
from ._shooting import Shots, shoot
from ._simulate import simulate
from ._space import Space, reflected
from ._store_format import load
from ._summaries import replicated, summarise, synchrony
from ._sweep import measure, sweep
from ._verify import Verification, verify
from ._workers import Workers

__all__ = [
    "PICTURES",
    "TABLES",
    "Design",
    "Free",
    "Particles",
    "PathLike",
    "Plan",
    "Shots",
    "Space",
    "Verification",
    "Workers",
    "__version__",
    "by_name",
    "census_names",
    "check_output",
    "compile_ahead",
    "fingerprint",
    "grid",
    "label_of",
    "load",
    "make_plan",
    "measure",
    "probe_gradients",
    "progress_bar",
    "provenance",
    "ranges_of",
    "reflected",
    "replacing",
    "replicated",
    "require_size",
    "same_model",
    "sample",
    "save",
    "save_table",
    "shoot",
    "simulate",
    "summarise",
    "sweep",
    "synchrony",
    "table",
    "unit_of",
    "units",
    "verify",
    "with_particles",
]
