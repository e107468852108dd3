"""The part of CuPy that msdsim uses, with kernels compiled for the host through `host_shim.h`.

It is as strict as CuPy: an array on a device never turns into NumPy's by itself, and belongs to one device.
"""

import ctypes
import functools
import re
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

__version__ = "on the host"
SHARED_BYTES = 227 * 1024  # An H100's.
settings = SimpleNamespace(devices=1, free_bytes=2**34)
launches = []  # Each one's kernel and device.
_current = threading.local()
_one_at_a_time = threading.Lock()


class CompileException(Exception):
    __module__ = "cupy.cuda.compiler"


class _Context:
    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def synchronize(self):
        pass


class _Device(_Context):
    def __init__(self, number):
        assert 0 <= number < settings.devices
        self.number = number
        self.mem_info = settings.free_bytes, 2**36
        self.attributes = {"MaxSharedMemoryPerBlockOptin": SHARED_BYTES, "MultiProcessorCount": 2}

    def __enter__(self):
        _current.number = self.number

    def __exit__(self, *_):
        _current.number = None


cuda = SimpleNamespace(
    runtime=SimpleNamespace(getDeviceCount=lambda: settings.devices, getDeviceProperties=lambda _: {"name": b"shim"}),
    Device=_Device,
    Stream=lambda non_blocking: _Context(),
)


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


class DeviceArray:
    def __init__(self, memory):
        self._memory, self._device = memory, _current.number
        self.shape, self.size, self.dtype = memory.shape, memory.size, memory.dtype

    @property
    def memory(self):
        assert self._device == _current.number is not None, "an array of another device"
        return self._memory

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __getattr__(self, name):
        if name not in ("reshape", "swapaxes", "sum", "view", "max", "min"):
            raise AttributeError(name)
        return lambda *arguments, **keywords: DeviceArray(
            np.asarray(getattr(self.memory, name)(*arguments, **keywords))
        )

    def __len__(self):
        return len(self.memory)

    def __getitem__(self, index):
        return DeviceArray(self.memory[index])

    def __imul__(self, factor):
        self.memory[...] *= factor
        return self

    def item(self):
        return self.memory.item()

    def get(self):
        return self.memory.copy()


asnumpy = DeviceArray.get


def asarray(array):
    return DeviceArray(np.array(array, order="K"))


def ascontiguousarray(array):
    return DeviceArray(np.ascontiguousarray(array.memory))


def zeros(shape, dtype):
    return DeviceArray(np.zeros(shape, dtype))


def empty(shape, dtype):
    return DeviceArray(np.full(shape, 77, dtype))


def matmul(left, right):
    return DeviceArray(left.memory @ right.memory)


@functools.cache
def _library(source):
    if shutil.which("g++") is None:
        pytest.skip("the host shim needs g++")
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", source))
    source = re.sub(r"extern __shared__ unsigned int (\w+)\[\];", r"unsigned int* \1 = dynamic_shared;", source)
    with tempfile.TemporaryDirectory() as folder:
        command = ["g++", "-O1", "-shared", "-fPIC", "-include", Path(__file__).with_name("host_shim.h"), "-xc++", "-"]
        built = subprocess.run(
            [*command, "-o", f"{folder}/kernel.so"], input=source + exports, text=True, capture_output=True
        )
        if built.returncode:
            raise CompileException(built.stderr)
        return ctypes.CDLL(f"{folder}/kernel.so")


class RawKernel:
    max_dynamic_shared_size_bytes = 48 * 1024

    def __init__(self, source, name):
        self._source, self._name = source, name
        self._has_barriers = "__syncthreads" in source.split(f"void {name}(")[1].split('extern "C"')[0]

    def __call__(self, grid, block, arguments, shared_mem):
        assert all(isinstance(argument, DeviceArray | np.generic) for argument in arguments)
        assert all(a.size and a.memory.flags.c_contiguous for a in arguments if isinstance(a, DeviceArray))
        columns, rows = (*grid, 1)[:2]
        assert columns > 0 and 0 < rows <= 65535 and shared_mem <= min(self.max_dynamic_shared_size_bytes, SHARED_BYTES)
        launches.append((self._name, _current.number))
        library = _library(self._source)
        values = [np.array(a.memory.ctypes.data if isinstance(a, DeviceArray) else a) for a in arguments]
        assert [*(value.nbytes for value in values), 0] == list(
            map(library[f"size_{self._name}"], range(len(values) + 1))
        )
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        with _one_at_a_time:
            assert library[f"launch_{self._name}"](columns, rows, *block, shared_mem, self._has_barriers, pointers)
