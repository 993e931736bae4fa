"""Every call of cuda-core: finding the GPUs, and launching a kernel on one."""

import contextlib
import ctypes
import functools
import itertools
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...definition import InputError

if TYPE_CHECKING:
    from cuda.core import Buffer, Device, Kernel

BLOCK = 64  # threads; each needs nearly all of the registers that one may have
_BLOCKS = 4  # that a multiprocessor then has registers for
_ALIGNMENT = 256

_OLD_DRIVER = "The NVIDIA driver could not compile the kernel. Update the driver"
_ADVICE = {
    "CUDA_ERROR_OUT_OF_MEMORY": (
        "Its memory is too full for even a few members. End other programs that use it, or start "
        "fewer workers on it"
    ),
    "CUDA_ERROR_LAUNCH_TIMEOUT": (
        "The system stopped a run that took too long, as it does on a GPU that drives a display. "
        "Choose another GPU with CUDA_VISIBLE_DEVICES"
    ),
    "CUDA_ERROR_DEVICE_UNAVAILABLE": (
        "Another process has it to itself. Choose another GPU with CUDA_VISIBLE_DEVICES"
    ),
    "CUDA_ERROR_INVALID_PTX": _OLD_DRIVER,
    "CUDA_ERROR_UNSUPPORTED_PTX_VERSION": _OLD_DRIVER,
    "CUDA_ERROR_JIT_COMPILER_NOT_FOUND": _OLD_DRIVER,
}
_OTHER_ADVICE = "Please report this. In a new process, try the back end 'vmap'"

_turns, _thread = itertools.count(), threading.local()


class GpuFull(InputError):
    """The GPU had no memory for a request, and has run nothing. A smaller one may succeed."""


def gpus() -> tuple["Device", ...]:
    """Those that can run the kernel."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the error says it too
            import cuda.core
    except ImportError:
        raise InputError("The kernel needs cuda-core on a GPU. Install the `cuda` extra.") from None
    try:
        found = cuda.core.Device.get_all_devices()
        usable = tuple(gpu for gpu in found if gpu.compute_capability >= (7, 0))
    except (cuda.core.CUDAError, RuntimeError) as error:  # the second if there is no driver
        raise InputError(f"The kernel finds no NVIDIA GPU: {error}") from None
    if not usable:
        raise InputError("The kernel finds no NVIDIA GPU of compute capability 7.0 or more.")
    return usable


def gpu_for(part: int, parts: int) -> "Device":
    """The GPU for one of the `parts` of the calling thread's work. All take the GPUs in turn."""
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    usable = gpus()
    return usable[(_thread.turn * parts + part) % len(usable)]


def most_blocks(gpu: "Device") -> int:
    """The blocks of threads that it can run at once."""
    return _BLOCKS * gpu.properties.multiprocessor_count


class Program:
    """A kernel's PTX. The driver loads it once, and that copy serves every GPU."""

    def __init__(self, ptx: bytes) -> None:
        self._ptx = ptx

    @functools.cached_property
    def loaded(self) -> "Kernel":
        from cuda.core import ObjectCode

        return ObjectCode.from_ptx(self._ptx).get_kernel("launch")


class Launcher:
    """A kernel on one GPU, with memory for its threads. Any one thread at a time may use it."""

    def __init__(self, program: Program, gpu: "Device") -> None:
        self._gpu, self._blocks = gpu, 0
        self._memory: Buffer | None = None
        self._staging: tuple[Buffer, Buffer] | None = None  # here, and its twin on the GPU
        with self._on_gpu(may_retry=False):
            self._stream, self._kernel = gpu.create_stream(), program.loaded

    def reserve(self, blocks: int, block_bytes: int) -> None:
        """Give so many blocks of threads clean memory, in place of any that they had."""
        with self._on_gpu(may_retry=True):
            self._memory = self._staging = None  # freed first, to make room
            self._memory = self._gpu.allocate(blocks * block_bytes, stream=self._stream)
            self._memory.fill(0, stream=self._stream)
            self._blocks = blocks

    def run(self, arrays: Sequence[np.ndarray]) -> None:
        """Launch the kernel on copies of the `arrays`, and bring back what it has changed."""
        from cuda.core import LaunchConfig, launch

        sizes = np.array([8 * len(arrays), *(x.nbytes for x in arrays)])
        *starts, total = np.cumsum(-(-sizes // _ALIGNMENT) * _ALIGNMENT).tolist()
        with self._on_gpu(may_retry=True):
            here, there = self._staging_of(total)
            staged = np.ctypeslib.as_array((ctypes.c_uint8 * total).from_address(int(here.handle)))
            staged[: sizes[0]].view(np.uint64)[:] = [int(there.handle) + x for x in starts]
            copies = [
                np.ndarray(array.shape, array.dtype, staged, start)
                for array, start in zip(arrays, starts, strict=True)
            ]
            for copy, array in zip(copies, arrays, strict=True):
                copy[...] = array
            there.copy_from(here, stream=self._stream)
            config = LaunchConfig(grid=self._blocks, block=BLOCK)
            launch(self._stream, config, self._kernel, self._memory, there)
        with self._on_gpu(may_retry=False):  # the threads have moved on, so a retry would lose jobs
            there.copy_to(here, stream=self._stream)
            self._stream.sync()
        for copy, array in zip(copies, arrays, strict=True):
            if array.flags.writeable:
                array[...] = copy

    def _staging_of(self, size: int) -> tuple["Buffer", "Buffer"]:
        """A buffer here and one on the GPU, each of at least so many bytes."""
        from cuda.core import LegacyPinnedMemoryResource

        if self._staging is None or self._staging[0].size < size:
            self._staging = None  # freed first, to make room
            there = self._gpu.allocate(size + size // 4, stream=self._stream)
            self._staging = LegacyPinnedMemoryResource().allocate(there.size), there
        return self._staging

    @contextlib.contextmanager
    def _on_gpu(self, *, may_retry: bool) -> Iterator[None]:
        """Make this GPU the calling thread's, and explain any failure of CUDA."""
        from cuda.core import CUDAError, CUDAOutOfMemoryError

        try:
            self._gpu.set_current()
            yield
        except CUDAError as error:
            full = may_retry and isinstance(error, CUDAOutOfMemoryError)
            raise (GpuFull if full else InputError)(self._explained(error)) from None

    def _explained(self, error: Exception) -> str:
        named = re.search(r"CUDA_ERROR_\w+", str(error))
        cause = named[0] if named else repr(str(error))
        return (
            f"GPU {self._gpu.device_id} failed with {cause}. {_ADVICE.get(cause, _OTHER_ADVICE)}, "
            "or use the device 'cpu'."
        )
