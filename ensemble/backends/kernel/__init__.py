"""A member's jaxprs, compiled by LLVM: a member in each lane of a CPU, or each thread of a GPU."""

from ._cuda import gpus
from ._gpu import GpuKernel, GpuLanes, most_threads
from ._lanes import Kernel, KernelLanes
from ._values import Unsupported
from ._writing import why_no_kernel, written

__all__ = [
    "GpuKernel",
    "GpuLanes",
    "Kernel",
    "KernelLanes",
    "Unsupported",
    "gpus",
    "most_threads",
    "why_no_kernel",
    "written",
]
