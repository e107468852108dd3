"""Reads a code from a file or an object. To add a form, write a module and name it in `read_code`."""

import os
from pathlib import Path
from typing import Any

from msdsim.base import limits
from msdsim.base.errors import require_choice
from msdsim.base.files import PathLike, naming, one_line, read_text
from msdsim.codes.readers import array_file, json_file, matrix_market, objects, text_file
from msdsim.codes.readers.matrices import LAYOUTS, Reading
from msdsim.codes.stabilizer import StabilizerCode


def read_code(source: Any, dimension: int | None = None, layout: str | None = None) -> StabilizerCode:
    """From a path, a pair of paths (X checks, Z checks), or Stim, Qiskit or NumPy objects."""
    if dimension is not None:
        limits.require_dimension(dimension)
    if layout is not None:
        require_choice("layout", layout, LAYOUTS)
    if isinstance(source, str | os.PathLike):
        reading = Reading(one_line(Path(source).name), dimension, layout)
        if array_file.is_array_file(source):
            with naming(source):
                return objects.code_from_object(array_file.read_arrays(source), reading)
        text = read_text(source)
        with naming(source):
            reader = next(r for r in (matrix_market, json_file, text_file) if r.recognises(text))
            return reader.code_from_text(text, reading)
    if isinstance(source, tuple) and len(source) == 2 and all(isinstance(p, os.PathLike) for p in source):
        reading = Reading(one_line(",".join(path.name for path in source)), dimension, layout)
        return objects.code_from_object(tuple(map(_check_matrix, source)), reading)
    return objects.code_from_object(source, Reading("the given code", dimension, layout))


def _check_matrix(path: PathLike) -> Any:
    if array_file.is_array_file(path):
        with naming(path):
            return array_file.read_arrays(path)
    text = read_text(path)
    with naming(path):
        return (matrix_market if matrix_market.recognises(text) else text_file).plain_matrix(text)
