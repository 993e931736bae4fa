"""Whether a member can have a kernel, and with how many lanes it is written."""

import contextlib
import functools
import traceback
from pathlib import Path

import jax

from .._member import Signature, trace
from ._code import Module, TooLarge
from ._driver import WARP, kernel_for_lanes, kernel_for_threads
from ._machine import NARROW_VECTOR_BYTES, may_execute, vector_bytes
from ._values import Unsupported

GPU_BYTES = 2**30  # of all threads' states
_MOST_BYTES = 2**26  # of all lanes' states; a larger member has fewer beside it
_MOST_INSTRUCTIONS = 90_000


@functools.lru_cache(maxsize=256)
def why_no_kernel(signature: Signature, for_gpu: bool, /) -> str | None:
    """A sentence that tells why the member cannot run in a kernel, or None if it can."""
    if not may_execute():
        return "The kernel cannot run here, because this system forbids code that a process writes."
    try:
        written(signature, for_gpu)
    except Unsupported as reason:
        return f"The kernel cannot take this model, because {reason}."
    return None


@functools.lru_cache(maxsize=32)
def written(signature: Signature, for_gpu: bool, /) -> Module:
    """The member's kernel, not yet compiled. Raises `Unsupported` if it cannot have one."""
    traced = trace(signature)
    if for_gpu and 2 * WARP * traced.state_bytes > GPU_BYTES:
        raise TooLarge
    try:
        with jax.enable_x64(signature.x64):
            if for_gpu:
                return kernel_for_threads(traced, _MOST_INSTRUCTIONS)
            return _for_this_processor(signature)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        # A primitive's parameters are no stable interface of JAX, but the fault may be our own.
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise Unsupported(
            f"popcycles failed to translate it under JAX {jax.__version__} ({error!r} in "
            f"{Path(place.filename).name}, line {place.lineno}). Please report this"
        ) from error


def _for_this_processor(signature: Signature) -> Module:
    """More lanes take more instructions, so a member that is too large is tried with fewer.

    Every processor then gives the kernel to the same members, whatever its vectors.
    """
    traced = trace(signature)
    lanes, fewest = _lanes(signature, vector_bytes()), _lanes(signature, NARROW_VECTOR_BYTES)
    if lanes > fewest:
        with contextlib.suppress(TooLarge):
            return kernel_for_lanes(traced, lanes, _MOST_INSTRUCTIONS)
    return kernel_for_lanes(traced, fewest, _MOST_INSTRUCTIONS)


def _lanes(signature: Signature, vector: int) -> int:
    """The members that run side by side in vectors of so many bytes."""
    lanes = vector // (8 if signature.x64 else 4)
    # Lanes that seldom wait for each other can fill the pauses between dependent instructions.
    if getattr(signature.member, "in_step", False) and vector == NARROW_VECTOR_BYTES:
        lanes *= 2
    while lanes > 1 and lanes * trace(signature).state_bytes > _MOST_BYTES:
        lanes //= 2
    return lanes
