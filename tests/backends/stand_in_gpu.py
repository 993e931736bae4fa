"""cuda-core without a GPU. The PTX is assembled by ptxas, and its threads run on the CPU."""

import functools
import importlib.metadata
import inspect
import subprocess
import tempfile
import types

import numpy as np

from ensemble.backends.kernel import _gpu, _machine

PROGRAMS = {}  # the code of each PTX


def assemble(ptx):
    files = importlib.metadata.files("nvidia-cuda-nvcc-cu12")
    ptxas = next(file for file in files if file.name == "ptxas").locate()
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/a.ptx", "wb") as file:
            file.write(ptx)
        subprocess.run([ptxas, "-arch=sm_80", "a.ptx"], cwd=folder, check=True)


def install(monkeypatch, count=1):
    """Each call must also suit the signature of the function that it stands in for."""
    from cuda import core

    def like(real):
        def checked(function):
            @functools.wraps(function)
            def call(*arguments, **keywords):
                inspect.signature(real).bind(*arguments, **keywords)
                return function(*arguments, **keywords)

            return call

        return checked

    class Buffer:
        def __init__(self, size):
            self.bytes = np.full(size, 0xA5, np.uint8)  # new memory is not clean
            self.size, self.handle = size, self.bytes.ctypes.data

        @like(core.Buffer.fill)
        def fill(self, value, stream):
            self.bytes[:] = value

        @like(core.Buffer.copy_from)
        def copy_from(self, other, stream):
            self.bytes[:] = other.bytes

        @like(core.Buffer.copy_to)
        def copy_to(self, other, stream):
            other.bytes[:] = self.bytes

    class Device:
        compute_capability, launches = (8, 0), 0
        properties = types.SimpleNamespace(multiprocessor_count=1)

        def __init__(self, device_id):
            self.device_id = device_id

        @like(core.Device.set_current)
        def set_current(self):
            pass

        @like(core.Device.create_stream)
        def create_stream(self):
            return types.SimpleNamespace(sync=lambda: None, device=self)

        @like(core.Device.allocate)
        def allocate(self, size, stream):
            return Buffer(size)

    class Pinned:
        @like(core.LegacyPinnedMemoryResource.allocate)
        def allocate(self, size):
            return Buffer(size)

    @like(core.ObjectCode.from_ptx)
    def from_ptx(code):
        def get_kernel(name):
            assert f".entry {name}(".encode() in code
            return _loaded(code)

        return types.SimpleNamespace(get_kernel=get_kernel)

    @like(core.launch)
    def launch(stream, config, kernel, memory, arrays):
        stream.device.launches += 1
        order = np.random.default_rng(stream.device.launches)
        for thread in order.permutation(config.grid[0] * config.block[0]).tolist():
            kernel.call(memory.handle, arrays.handle, thread)

    def recorded(text):
        PROGRAMS[code := _machine.ptx(text)] = text
        return code

    devices = tuple(Device(number) for number in range(count))
    monkeypatch.setattr(_gpu, "ptx", recorded)
    monkeypatch.setattr(core, "Device", types.SimpleNamespace(get_all_devices=lambda: devices))
    monkeypatch.setattr(core, "ObjectCode", types.SimpleNamespace(from_ptx=from_ptx))
    monkeypatch.setattr(core, "LegacyPinnedMemoryResource", Pinned)
    monkeypatch.setattr(core, "launch", launch)
    return devices


@functools.cache
def _loaded(code):
    assemble(code)
    return _machine.Function(PROGRAMS[code])
