"""A member's jaxprs, compiled by LLVM: a member in each lane of a CPU, or each thread of a GPU."""

from ._cuda import gpus
from ._gpu import GpuKernel, GpuLanes
from ._lanes import Kernel, KernelLanes, has_kernel, written
from ._values import Unsupported

__all__ = [
    "GpuKernel",
    "GpuLanes",
    "Kernel",
    "KernelLanes",
    "Unsupported",
    "gpus",
    "has_kernel",
    "written",
]
