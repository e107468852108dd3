"""Find CUDA devices through CuPy, share them among threads, launch kernels on them, and report their failures.

Each thread that works on a device has a stream of its own. Threads take the visible devices in turn, and a Dask worker
keeps to one. A kernel's source is a `.cu` file beside the module that launches it.
"""

import contextlib
import functools
import importlib
import importlib.metadata
import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from msdsim.base.errors import InputError, LimitError, option

Kept = TypeVar("Kept")
DeviceArray = Any  # A cupy.ndarray.
THREADS = 256  # Every block has this many threads.

_turns = itertools.count()
_own = threading.local()
_pinned: int | None = None


def installed_cupy() -> str | None:
    """Return the name of the installed CuPy distribution, such as `cupy-cuda13x`, or None."""
    names = ((one.metadata["Name"] or "").lower() for one in importlib.metadata.distributions())
    return next((name for name in names if name == "cupy" or name.startswith(("cupy-cuda", "cupy_cuda"))), None)


def installation_advice() -> str:
    if name := installed_cupy():
        return f"{name} is installed. If it does not match the driver's CUDA, uninstall it before you install another."
    return (
        "In the msdsim checkout, run `pip install '.[gpu13]'` if `nvidia-smi` shows CUDA 13, "
        "or `pip install '.[gpu]'` for CUDA 12."
    )


def _cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except Exception as error:  # A CuPy that does not fit the driver fails in many ways.
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise InputError(
                f"{option('device', 'gpu')} needs CuPy, which is not installed. {installation_advice()}"
            ) from error
        raise InputError(f"CuPy cannot be loaded: {_reason(error)}. {installation_advice()}") from error


def _reason(error: BaseException) -> str:
    text = " ".join(word for word in str(error).split() if word.strip("=-"))
    return (text[:600] or type(error).__name__).rstrip(".")


@contextlib.contextmanager
def _reporting_failures() -> Iterator[None]:
    """Turn any error that arises inside CuPy into a message that gives CuPy's own reason."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        modules = [type(error).__module__]
        trace = error.__traceback__
        while trace is not None:
            modules.append(trace.tb_frame.f_globals.get("__name__", ""))
            trace = trace.tb_next
        if not any(module.startswith("cupy") for module in modules):
            raise
        if isinstance(error, MemoryError):
            raise LimitError(
                f"The GPU's memory ran out: {_reason(error)}. Free some, or use {option('device', 'cpu')}."
            ) from error
        raise InputError(
            f"CuPy failed: {_reason(error)}. Run `msdsim doctor`, or use {option('device', 'cpu')}."
        ) from error


def device_count() -> int:
    """Return the number of visible GPUs. If there is none, raise an error that says why."""
    cupy = _cupy()
    with _reporting_failures():
        count = cupy.cuda.runtime.getDeviceCount()
    if not count:
        raise InputError(f"CuPy finds no GPU. Run `msdsim doctor`, or use {option('device', 'cpu')}.")
    return count


def pin_device(rank: int) -> None:
    """Keep a Dask worker to one device. `rank` is the worker's number on its machine."""
    global _pinned
    _pinned = rank


@contextlib.contextmanager
def on_device() -> Iterator["Device"]:
    """Yield this thread's device, and make its stream the current one."""
    cupy = _cupy()
    with _reporting_failures():
        device = getattr(_own, "device", None)
        if device is None or device.cupy is not cupy or device.rank != _pinned:
            turn = next(_turns) if _pinned is None else _pinned
            device = _own.device = Device(cupy, turn % device_count())
        with device.handle, device.stream:
            yield device


class Device:
    """A device is one thread's view of a GPU.

    It has its own stream, and keeps the arrays of the last job that it ran.
    """

    def __init__(self, cupy: Any, number: int) -> None:
        self.cupy = cupy
        self.number = number
        self.rank = _pinned
        self.handle = cupy.cuda.Device(number)
        with self.handle:
            self.stream = cupy.cuda.Stream(non_blocking=True)
        self._kept: tuple[Hashable, Any] = None, None

    @property
    def free_bytes(self) -> int:
        """Return the free memory, including what CuPy has set aside for its next arrays."""
        return self.handle.mem_info[0] + self.cupy.get_default_memory_pool().free_bytes()

    @property
    def shared_bytes(self) -> int:
        """Return the most shared memory that one block may ask for."""
        return self.handle.attributes["MaxSharedMemoryPerBlockOptin"]

    @property
    def processors(self) -> int:
        return self.handle.attributes["MultiProcessorCount"]

    def kept(self, job: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return the result of `make`, which stays on the device from one tile of a job to the next."""
        if self._kept[0] != job:
            self._kept = None, None  # The last job's memory goes first.
            self._kept = job, make()
        return self._kept[1]

    def upload(self, array: Any, dtype: Any = None) -> DeviceArray:
        return self.cupy.asarray(np.ascontiguousarray(array, dtype))

    def launch(
        self, source: str, name: str, grid: Sequence[int], arguments: Sequence[Any], shared_bytes: int = 0
    ) -> None:
        """Launch a kernel.

        Each argument is a contiguous array on the device, or a NumPy scalar of the parameter's type.
        """
        kernel = _compiled(self.cupy, source, name, self.number, shared_bytes)
        kernel(tuple(grid), (THREADS,), tuple(arguments), shared_mem=shared_bytes)


@functools.lru_cache(maxsize=256)
def _compiled(cupy: Any, source: str, name: str, device: int, shared_bytes: int) -> Any:
    kernel = cupy.RawKernel(source, name)
    if shared_bytes:  # More than 48 kB must be asked for, on each device.
        kernel.max_dynamic_shared_size_bytes = shared_bytes
    return kernel


def blocks_for(count: int) -> int:
    return math.ceil(count / THREADS)


def kernel_source(module_file: str, name: str, constants: Mapping[str, object]) -> str:
    """Return the CUDA source in the file `name` beside a module, with its constants defined."""
    defines = "".join(f"#define {key} {value}\n" for key, value in {"THREADS": THREADS, **constants}.items())
    return f"{defines}typedef unsigned long long Word;\n{_text(Path(module_file).with_name(name))}"


@functools.cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


_SQUARES = 'extern "C" __global__ void squares(int* out) { out[threadIdx.x] = threadIdx.x * threadIdx.x; }\n'


def proved_devices() -> str:
    """Compile and run a small kernel on each device, and return a description of the devices."""
    cupy = _cupy()
    count = device_count()
    names = set()
    for number in range(count):
        with _reporting_failures():
            device = Device(cupy, number)
            names.add(cupy.cuda.runtime.getDeviceProperties(number)["name"].decode())
            with device.handle, device.stream:
                squares = cupy.zeros(THREADS, np.int32)
                device.launch(_SQUARES, "squares", [1], [squares])
                if not np.array_equal(squares.get(), np.arange(THREADS) ** 2):
                    raise InputError(
                        f"A test kernel gave a wrong result on device {number}. Use {option('device', 'cpu')}."
                    )
    return f"CuPy {cupy.__version__} ran a kernel on {count} device(s): {', '.join(sorted(names))}"
