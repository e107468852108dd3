"""The part of CuPy that `cuda.py` uses, with kernels compiled for the host through `host_shim.h`."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

cuda = SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=lambda: 1))
launches = []


class DeviceArray:
    def __init__(self, array):
        self.memory = np.array(array, order="C")

    def get(self):
        return self.memory.copy()


asarray = DeviceArray


def zeros(shape, dtype):
    return DeviceArray(np.zeros(shape, dtype))


class RawKernel:
    def __init__(self, source, name):
        if shutil.which("g++") is None:
            pytest.skip("the host shim needs g++")
        self.name = name
        with tempfile.TemporaryDirectory() as folder:
            command = [
                "g++",
                "-O1",
                "-shared",
                "-fPIC",
                "-include",
                Path(__file__).with_name("host_shim.h"),
                "-xc++",
                "-",
            ]
            subprocess.run(
                [*command, "-o", f"{folder}/kernel.so"], input=f"{source}\nEXPORT({name})", text=True, check=True
            )
            self._library = ctypes.CDLL(f"{folder}/kernel.so")

    def __call__(self, grid, block, arguments):
        assert all(isinstance(argument, DeviceArray | np.generic) for argument in arguments)
        assert min(grid) > 0 and grid[1] <= 65535 and block[0] <= 1024
        values = [np.array(a.memory.ctypes.data if isinstance(a, DeviceArray) else a) for a in arguments]
        assert [*(value.nbytes for value in values), 0] == list(
            map(self._library.argument_size, range(len(values) + 1))
        )
        self._library.launch(*grid, *block, (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values)))
        launches.append(self.name)
