"""Read `.npy` and `.npz` files, without unpickling and without trusting their stated sizes."""

import io
import math
import os
import tokenize
import zipfile
import zlib
from typing import IO

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.base.files import PathLike, read_bytes
from msdsim.base.modular import Array

_MOST_ARRAYS = 16
_DAMAGE = (
    ValueError,
    TypeError,
    KeyError,
    AttributeError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
)


def is_array_file(path: PathLike) -> bool:
    return os.fspath(path).lower().endswith((".npy", ".npz"))


def read_arrays(path: PathLike) -> Array | dict[str, Array]:
    content = io.BytesIO(read_bytes(path))
    try:
        if not zipfile.is_zipfile(content):
            return _read_array(content)
        with zipfile.ZipFile(content) as archive:
            names = archive.namelist()
            if len(names) > _MOST_ARRAYS:
                raise LimitError(f"The archive is past the limit of {_MOST_ARRAYS} arrays. Save the code alone.")
            arrays = {name.removesuffix(".npy"): _read_array(archive.open(name)) for name in names}
        return _sparse_matrix(content, arrays) if {"format", "shape", "data"} <= arrays.keys() else arrays
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise InputError("This is not a NumPy file of plain numbers or strings. Save it with `numpy.save`.") from error


def _sparse_matrix(content: IO[bytes], arrays: dict[str, Array]) -> Array:
    """Read a file that `scipy.sparse.save_npz` wrote. Its indices are checked before SciPy uses them."""
    from scipy.sparse import load_npz

    if math.prod(map(int, arrays["shape"])) > limits.FILE_BYTES:
        raise LimitError(f"A matrix of shape {arrays['shape'].tolist()} is past the limit on a code's size.")
    content.seek(0)
    matrix = load_npz(content)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix.toarray()


def _read_array(stream: IO[bytes]) -> Array:
    stream.seek(0)
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(stream)[0] == 1 else formats.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if math.prod(max(1, size) for size in shape) * max(1, dtype.itemsize) > 4 * limits.FILE_BYTES:
        raise LimitError(
            f"An array of shape {shape} is past the limit of {limits.FILE_BYTES >> 18} MB. Give a smaller one."
        )
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)
