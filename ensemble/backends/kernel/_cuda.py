"""Every call of cuda-core: finding the GPUs, and launching a kernel on one."""

import ctypes
import itertools
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...definition import InputError

BLOCK = 64  # threads; each needs nearly all of the registers that one may have
_BLOCKS = 4  # that a multiprocessor then has registers for
_ALIGNMENT = 256

_turns, _thread = itertools.count(), threading.local()


def gpus() -> tuple[Any, ...]:
    try:
        with warnings.catch_warnings(action="ignore"):  # the error says it too
            from cuda.core import Device

            found = Device.get_all_devices()
    except ImportError:
        raise InputError("The kernel needs cuda-core on a GPU. Install the `cuda` extra.") from None
    except Exception as error:  # its own errors have no public base class
        raise InputError(f"The kernel finds no NVIDIA GPU: {error}") from None
    if usable := tuple(gpu for gpu in found if gpu.compute_capability >= (7, 0)):
        return usable
    raise InputError("The kernel finds no NVIDIA GPU of compute capability 7.0 or more.")


class Launcher:
    """A kernel and its memory on the calling thread's GPU. Threads take the GPUs in turn."""

    def __init__(self, ptx: bytes, block_bytes: int, most_blocks: int) -> None:
        from cuda.core import LaunchConfig, ObjectCode

        if not hasattr(_thread, "turn"):
            _thread.turn = next(_turns)
        self._gpu = gpus()[_thread.turn % len(gpus())]
        self._gpu.set_current()
        self._stream = self._gpu.create_stream()
        self._kernel = ObjectCode.from_ptx(ptx).get_kernel("launch")
        blocks = min(most_blocks, _BLOCKS * self._gpu.properties.multiprocessor_count)
        self._config, self.threads = LaunchConfig(grid=blocks, block=BLOCK), blocks * BLOCK
        self._memory = self._gpu.allocate(blocks * block_bytes, stream=self._stream)
        self._memory.fill(0, stream=self._stream)
        self._here: Any = None
        self._there: Any = None

    def run(self, arrays: Sequence[np.ndarray]) -> None:
        """Launch the kernel on copies of the `arrays`, and bring back what it has changed."""
        from cuda.core import launch

        sizes = np.array([8 * len(arrays), *(x.nbytes for x in arrays)])
        *starts, total = np.cumsum(-(-sizes // _ALIGNMENT) * _ALIGNMENT).tolist()
        staged = self._staging(total)
        staged[: sizes[0]].view(np.uint64)[:] = [int(self._there.handle) + x for x in starts]
        copies = [
            np.ndarray(x.shape, x.dtype, staged, at) for x, at in zip(arrays, starts, strict=True)
        ]
        for copy, array in zip(copies, arrays, strict=True):
            copy[...] = array
        self._there.copy_from(self._here, stream=self._stream)
        launch(self._stream, self._config, self._kernel, self._memory, self._there)
        self._there.copy_to(self._here, stream=self._stream)
        self._stream.sync()
        for copy, array in zip(copies, arrays, strict=True):
            if array.flags.writeable:
                array[...] = copy

    def _staging(self, size: int) -> np.ndarray:
        """The bytes of the block here, which has a twin of the same size on the GPU."""
        from cuda.core import LegacyPinnedMemoryResource

        if self._here is None or self._here.size < size:
            self._here = LegacyPinnedMemoryResource().allocate(size + size // 4)
            self._there = self._gpu.allocate(self._here.size, stream=self._stream)
        return np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(int(self._here.handle)))
