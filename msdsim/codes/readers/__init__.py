"""Read a code from a file or from a Python object. To add a format, write a module and name it in `FORMS`.

No reader may skip a line that looks like data. Whatever it does not parse must pass `prose.require_prose`.
"""

import importlib
import os
from pathlib import Path
from typing import Any

from msdsim.base import limits
from msdsim.base.errors import require_choice
from msdsim.base.files import PathLike, naming, one_line, read_text
from msdsim.codes.readers import alist, array_file, matrix_market, objects, text_file
from msdsim.codes.readers.matrices import LAYOUTS, Reading
from msdsim.codes.stabilizer import StabilizerCode

# These modules of this subpackage read a file's text, and are tried in this order. The last one accepts any text.
FORMS = ("matrix_market", "json_file", "alist", "text_file")


def read_code(
    source: Any, dimension: int | None = None, layout: str | None = None, allows_states: bool = False
) -> StabilizerCode:
    """Read a code from a path, a pair of paths (X checks, Z checks), or objects. With `allows_states`, k may be 0."""
    if dimension is not None:
        limits.require_dimension(dimension)
    if layout is not None:
        require_choice("layout", layout, LAYOUTS)
    if isinstance(source, str | os.PathLike):
        reading = Reading(one_line(Path(source).name), dimension, layout, allows_states)
        if array_file.is_array_file(source):
            with naming(source):
                return objects.code_from_object(array_file.read_arrays(source), reading)
        text = read_text(source)
        with naming(source):
            readers = (importlib.import_module(f"{__name__}.{name}") for name in FORMS)
            reader = next(reader for reader in readers if reader.recognises(text))
            return reader.code_from_text(text, reading)
    if isinstance(source, tuple) and len(source) == 2 and all(isinstance(p, os.PathLike) for p in source):
        reading = Reading(one_line(",".join(path.name for path in source)), dimension, layout, allows_states)
        x_checks, reading = _check_matrix(source[0], reading)
        z_checks, reading = _check_matrix(source[1], reading)
        return objects.code_from_object((x_checks, z_checks), reading)
    return objects.code_from_object(source, Reading("the given code", dimension, layout, allows_states))


def _check_matrix(path: PathLike, reading: Reading) -> tuple[Any, Reading]:
    if array_file.is_array_file(path):
        with naming(path):
            return array_file.read_arrays(path), reading
    text = read_text(path)
    with naming(path):
        return next(r for r in (matrix_market, alist, text_file) if r.recognises(text)).plain_matrix(text, reading)
