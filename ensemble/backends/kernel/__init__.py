"""A member's jaxprs, compiled by LLVM into one function with a member in each vector lane."""

from ._lanes import Kernel, KernelLanes, has_kernel, written
from ._values import Unsupported

__all__ = ["Kernel", "KernelLanes", "Unsupported", "has_kernel", "written"]
