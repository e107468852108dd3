"""Launches `kernels.cu` through CuPy. Each function takes what its CPU twin takes.

One launch covers one tile, so it lasts milliseconds and its lists take a few megabytes.
"""

import functools
import threading
from pathlib import Path
from typing import Any

import numpy as np

from msdsim.base.errors import InputError, LimitError, import_extra
from msdsim.base.modular import Array

_THREADS = 256
_MOST_HEADS = 256
_STAGED_WORDS = 2048  # 16 kB of heads and 24 kB of counts stay under every device's 48 kB a block.
_MOST_SHARED_BINS = 6144

_one_launch_at_a_time = threading.Lock()  # Bounds device memory by that of one tile.


def require_gpu() -> Any:
    """CuPy, once a device is known to exist."""
    cupy = import_extra("cupy", "gpu", "--device gpu, besides an NVIDIA GPU,")
    try:
        reason = None if cupy.cuda.runtime.getDeviceCount() else "no device is present"
    except RuntimeError as error:
        reason = str(error)
    if reason is not None:
        raise InputError(f"CuPy finds no GPU: {reason}. Run `msdsim doctor`, or use --device cpu.")
    return cupy


def kernel_source(planes: int, **constants: object) -> str:
    settings = {"PLANES": planes, "HEADS": _staged_heads(planes), "THREADS": _THREADS} | constants
    defines = "".join(f"#define {name} {value}\n" for name, value in settings.items())
    return defines + Path(__file__).with_name("kernels.cu").read_text()


def count_source(group_ends: Array, group_strides: Array, sign_groups: int, bins: int) -> str:
    strides = np.zeros(group_ends[-1], np.int64)
    strides[group_ends - 1] = group_strides
    return kernel_source(
        len(strides),
        SIGN_GROUPS=sign_groups,
        PLANE_STRIDES=", ".join(map(str, strides)),
        SHARED_BINS=bins if bins <= _MOST_SHARED_BINS else 0,
    )


def _staged_heads(planes: int) -> int:
    if planes > _STAGED_WORDS:
        raise LimitError("This circuit has too many noise locations for the GPU kernel. Use --device cpu.")
    return min(_MOST_HEADS, _STAGED_WORDS // planes)


@functools.lru_cache(maxsize=32)
def _compiled(cupy: Any, source: str, name: str) -> Any:
    return cupy.RawKernel(source, name)


def _launch(cupy: Any, source: str, name: str, planes: int, heads: int, tails: int, arguments: list[Any]) -> None:
    on_device = (cupy.asarray(np.ascontiguousarray(a)) if isinstance(a, np.ndarray) else a for a in arguments)
    grid = (-(-tails // _THREADS), -(-heads // _staged_heads(planes)))
    _compiled(cupy, source, name)(grid, (_THREADS,), tuple(on_device))


def _device_zeros(cupy: Any, shape: int | tuple[int, ...]) -> Any:
    try:
        return cupy.zeros(shape, np.uint64)
    except MemoryError as error:
        raise LimitError(f"The GPU has too little free memory: {error}. Free some, or use --device cpu.") from error


def count_pairs(
    heads: Array,
    head_phases: Array,
    tails: Array,
    tail_phases: Array,
    group_ends: Array,
    group_strides: Array,
    sign_groups: int,
    key_offset: int,
    bins: int,
) -> Array:
    cupy, source = require_gpu(), count_source(group_ends, group_strides, sign_groups, bins)
    with _one_launch_at_a_time:
        counts = _device_zeros(cupy, bins)
        arguments = [
            *(heads.T, head_phases.astype(np.int32), np.int32(len(heads))),
            *(tails.T, tail_phases.astype(np.int32), np.int32(len(tails))),
            *(np.int64(key_offset), counts),
        ]
        _launch(cupy, source, "count_pairs", heads.shape[1], len(heads), len(tails), arguments)
        return counts.get()


def close_pairs(heads: Array, head_masks: Array, tails: Array, tail_masks: Array, budget: int, out: Array) -> int:
    cupy = require_gpu()
    with _one_launch_at_a_time:
        found, hits = _device_zeros(cupy, 1), _device_zeros(cupy, out.shape)
        arguments = [
            *(heads, head_masks, np.int32(len(head_masks)), np.int32(heads.shape[1])),
            *(tails, tail_masks, np.int32(len(tail_masks)), np.int32(tails.shape[1])),
            *(np.int32(budget), found, hits, np.uint64(len(out))),
        ]
        _launch(
            cupy,
            kernel_source(len(heads)),
            "close_pairs",
            len(heads),
            len(head_masks),
            len(tail_masks),
            arguments,
        )
        count = int(found.get()[0])
        if count:
            out[:] = hits.get()
        return count
