"""Many members at once. A back end knows JAX functions, and nothing of ecology."""

import os

from ._fallbacks import note_fallbacks, noting_fallbacks
from ._hardware import Hardware
from ._limits import usable_memory
from ._member import Member, Signature
from ._pool import Pool, begin_compiling, joined, put, rows, run_all
from ._tangents import Differentiated, Dual, zero_tangent
from ._threads import in_threads

__all__ = [
    "Differentiated",
    "Dual",
    "Hardware",
    "Member",
    "Pool",
    "Signature",
    "begin_compiling",
    "in_threads",
    "joined",
    "note_fallbacks",
    "noting_fallbacks",
    "put",
    "rows",
    "run_all",
    "usable_memory",
    "zero_tangent",
]

# JAX would take three quarters of every GPU at its first use, and leave too little for the kernel
# and for other workers. It reads this then, and not when it is imported.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
