"""From LLVM's assembly language to machine code, or to a GPU's PTX, which is kept on disk."""

import contextlib
import ctypes
import functools
import hashlib
import os
import tempfile
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from .._cache import cache_folder

NARROW_VECTOR_BYTES = 32  # on every processor without AVX-512
_PASSES, _CODE = 1, 1  # levels of optimisation; higher ones only take longer
_GPU = ("nvptx64-nvidia-cuda", "sm_70", "+ptx70")  # the driver compiles it for any later GPU
_LAUNCH = """
define ptx_kernel void @launch(ptr %memory, ptr %arrays) {
%block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
%size = call i32 @llvm.nvvm.read.ptx.sreg.ntid.x()
%thread = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
%first = mul i32 %block, %size
%number = add i32 %first, %thread
call void @run(ptr %memory, ptr %arrays, i32 %number)
ret void }
"""


@functools.cache
def processor() -> tuple[str, str, str]:
    """This machine's architecture and system, its processor, and that processor's features."""
    features = ""
    with contextlib.suppress(RuntimeError):  # not every system tells
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def may_execute() -> bool:
    """Some systems forbid a process to run code that it has written."""
    try:
        llvm.check_jit_execution()
    except OSError:
        return False
    return True


def vector_bytes() -> int:
    """The width of the vectors to work in. Where registers are narrower, two serve as one."""
    return 64 if "+avx512f" in processor()[2] else NARROW_VECTOR_BYTES


def machine_code(text: str, target: tuple[str, str, str]) -> bytes:
    """An object file for `target`, which is like `processor()`; for a GPU, its PTX."""
    machine, module = _machine(*target), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=_PASSES)
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_assembly(module).encode() if target == _GPU else machine.emit_object(module)


def ptx(text: str) -> bytes:
    """With the entry `launch`, in which each thread calls the module's `run`."""
    return _cached(text + _LAUNCH, _GPU)


class Function:
    """The module's function `run`. Python's other threads go on during a call."""

    def __init__(self, text: str) -> None:
        target = processor()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(*target))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(_cached(text, target)))
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int32)
        self.call = signature(self._engine.get_function_address("run"))


def _machine(triple: str, name: str, features: str) -> Any:
    _initialise()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=_CODE, jit=triple != _GPU[0])


@functools.cache
def _initialise() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


def _cached(text: str, target: tuple[str, str, str]) -> bytes:
    """`machine_code`, from the disk if it is there and whole."""
    folder = cache_folder()
    if folder is None:
        return machine_code(text, target)
    versions = (llvmlite.__version__, llvm.llvm_version_info, _PASSES, _CODE)
    key = hashlib.sha256(repr((text, target, versions)).encode()).hexdigest()
    path = Path(folder, f"kernel-{key}")

    def checksum(code: bytes) -> bytes:
        return hashlib.sha256(key.encode() + code).digest()

    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:32] == checksum(content[32:]):
            return content[32:]
    code = machine_code(text, target)
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as scratch:
        Path(scratch, "kernel").write_bytes(checksum(code) + code)
        os.replace(Path(scratch, "kernel"), path)
    return code
