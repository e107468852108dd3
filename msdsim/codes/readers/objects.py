"""Read a code from Python objects: Stim and Qiskit Paulis, strings, arrays, and mappings of them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim.base.errors import InputError
from msdsim.base.files import one_line, plain_typography
from msdsim.base.modular import Array, independent_rows
from msdsim.codes.readers import matrices, text_file
from msdsim.codes.readers.matrices import Reading, StatedParameters
from msdsim.codes.readers.pauli_words import as_paulis, parse_words
from msdsim.codes.readers.powers import with_plain_powers
from msdsim.codes.readers.rows import Row, read_role
from msdsim.codes.stabilizer import StabilizerCode

_CONWAY_POLYNOMIALS = ("x^2 + x + 1", "x^2 + 2x + 2")  # These define GF(4) and GF(9).
# These keys are known to hold something other than generators.
_OTHER_KEYS = re.compile(r"(?i)logical|destab|aut|gauge|name|title|label|^[xz]_?ops$")


class _ListedRow(Row):
    """This row came from a list, so messages name its position instead of a line."""

    @property
    def may_be_prose(self) -> bool:
        return False

    @property
    def place(self) -> str:
        return f"entry {self.line}"


def code_from_object(source: Any, reading: Reading) -> StabilizerCode:
    """Build a code from an object. Other libraries' objects are recognised without importing those libraries."""
    if isinstance(source, Mapping):
        return _from_mapping(source, reading)
    if _library(source) == "qldpc":
        return _from_qldpc(source, reading.of_form("a qLDPC code"))
    if hasattr(source, "toarray"):
        matrices.require_size(*source.shape)
        source = source.toarray()
    reading = _over_own_field(source, reading)
    if _library(source) == "qiskit" and hasattr(source, "paulis"):
        source = [pauli * complex(sign) for pauli, sign in zip(source.paulis, source.coeffs, strict=True)]
    items = _items(source)
    if all(isinstance(item, str) or _library(item) in ("stim", "qiskit") for item in items):
        return text_file.code_from_rows(_entries("", items), reading)
    if len(items) == 2 and all(_is_matrix(item) for item in items):
        return _from_pair(*items, reading=reading)
    matrix = _matrix(items)
    return matrices.code_from_matrix(matrix, [f"row {row + 1}" for row in range(len(matrix))], reading)


def _library(item: Any) -> str:
    return type(item).__module__.split(".")[0]


def _over_own_field(source: Any, reading: Reading) -> Reading:
    """Return the reading with the field of a galois array. Any other object leaves it unchanged."""
    field = type(source)
    if not hasattr(field, "irreducible_poly"):
        return reading
    if field.degree == 1:
        return reading.declaring(field.order)
    if field.degree > 2 or not field.is_primitive_poly or str(field.irreducible_poly) not in _CONWAY_POLYNOMIALS:
        raise InputError(f"Arrays over {field.name} are not read. Give X|Z exponents over a prime field.")
    reading = reading.declaring(field.characteristic).with_layout("linear", f"elements of {field.name}", ["additive"])
    return replace(reading, numbers_are_galois=True)


def _from_qldpc(code: Any, reading: Reading) -> StabilizerCode:
    if hasattr(code, "matrix_x"):
        return _from_pair(code.matrix_x, code.matrix_z, reading=reading)
    if not hasattr(code, "num_qudits"):
        raise InputError(f"A {type(code).__name__} is not a quantum code. Give a QuditCode or a CSSCode.")
    return code_from_object(code.matrix, reading.with_layout("xz", "a stabilizer matrix"))


def _items(source: Any) -> list[Any]:
    if isinstance(source, str):
        return [source]
    is_qiskit_pauli = _library(source) == "qiskit" and hasattr(source, "phase")
    if not (isinstance(source, Iterable) or is_qiskit_pauli) or getattr(source, "ndim", 1) == 0:
        raise InputError(f"A {type(source).__name__} is not a code. Give a name, a path, Pauli strings or a matrix.")
    items = [source] if hasattr(source, "to_label") or type(source).__name__ == "PauliString" else list(source)
    matrices.require_size(len(items))
    return items


def _entries(role: str, items: list[Any], first: int = 1) -> list[Row]:
    def label(item: Any) -> str:
        if _library(item) != "qiskit" or not hasattr(item, "to_label"):
            return with_plain_powers(plain_typography(str(item))).strip()
        text = item.to_label()
        letters = text.lstrip("+-i")
        return ("+" if text[0] == "i" else "") + text.removesuffix(letters) + letters[::-1]

    return [_ListedRow(number, role, label(item)) for number, item in enumerate(items, first)]


def _is_matrix(item: Any) -> bool:
    return getattr(item, "ndim", 0) == 2 or (isinstance(item, list) and all(isinstance(row, list) for row in item))


def _matrix(source: Any) -> Array:
    if hasattr(source, "toarray"):
        matrices.require_size(*source.shape)
        source = source.toarray()
    rows = [np.asarray(row) if isinstance(row, np.ndarray) else row for row in _items(source)]
    remedy = "Give rows of whole numbers, or Pauli strings."
    try:
        if rows:
            places = [f"row {row + 1}" for row in range(len(rows))]
            matrices.require_equal_lengths([len(row) for row in rows], places, "entries")
        matrix = np.array(rows) if rows else np.zeros((0, 1))
    except (TypeError, ValueError) as error:
        raise (error if isinstance(error, InputError) else InputError(f"This is not a matrix. {remedy}")) from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf" or not matrix.shape[1]:
        raise InputError(f"An array of shape {matrix.shape} and type {matrix.dtype} is not a code. {remedy}")
    matrices.require_size(*matrix.shape)
    is_fit = (abs(matrix.astype(float)) < 1e6) & (matrix == matrix.astype(float).round())
    if not is_fit.all():
        row, column = np.argwhere(~is_fit)[0]
        raise InputError(f"The entry {matrix[row, column]} at row {row + 1} is not a small whole number. {remedy}")
    return matrix.astype(np.int64)


def _from_pair(x_source: Any, z_source: Any, *, reading: Reading) -> StabilizerCode:
    x_checks, z_checks = _matrix(x_source), _matrix(z_source)
    reading = _over_own_field(x_source, _over_own_field(z_source, reading)).with_layout("css", "a CSS pair", ["xz"])
    places = [f"{name} row {row + 1}" for name, m in (("Hx", x_checks), ("Hz", z_checks)) for row in range(len(m))]
    return matrices.code_from_checks(x_checks, z_checks, places, reading)


def _whole_number(value: Any) -> int | None:
    """Return the integer in a value, or None. Other programs save the number 5 as 5.0, as "5" or as a NumPy scalar."""
    found = re.fullmatch(r"\s*([0-9]{1,9})(\.0*)?\s*", str(value))
    return int(found[1]) if found else None


def _from_mapping(source: Mapping[Any, Any], reading: Reading) -> StabilizerCode:
    """Build a code from a mapping, whose keys are read like a file's headings. A stated n, k or distance is checked."""
    by_role = {read_role(str(key)): value for key, value in source.items() if value is not None}
    n, k, distance = map(_whole_number, [source.get("n"), source.get("k"), source.get("distance", source.get("d"))])
    if n is not None or k is not None:
        reading = replace(reading, stated=(*reading.stated, StatedParameters("its keys", n, k, distance)))
    if any(
        "gauge" in str(key) and "order" not in str(key) and np.size(np.asarray(value, object)) > 1
        for key, value in source.items()
    ):
        raise InputError("This is a subsystem code, with gauge operators. Fix a gauge, and give the stabilizers.")
    if "dimension" in by_role:
        if (dimension := _whole_number(by_role["dimension"])) is None:
            raise InputError("The dimension is not a whole number. Give a prime such as 3.")
        reading = reading.declaring(dimension)
    if "" in by_role or {"x", "z"} <= by_role.keys():
        code = _from_roles(by_role, reading)
        for key, value in source.items():
            role = read_role(str(key))
            is_read = role in ([""] if "" in by_role else ["x", "z"]) and value is by_role.get(role)
            if not is_read and not _OTHER_KEYS.search(role or str(key)) and _has_other_rows(value, code):
                raise InputError(
                    f"The key `{one_line(str(key)[:40])}` holds rows that are not stabilizers of the code under the "
                    "other keys. Put all generators under one key, or remove this one."
                )
        return code
    if list(source) == ["arr_0", "arr_1"]:
        return _from_pair(*source.values(), reading=reading)
    if len(source) == 1 and isinstance(only := next(iter(source.values())), np.ndarray | list | Mapping):
        return code_from_object(only, reading)
    if source and all(isinstance(value, Mapping) for value in source.values()):
        raise InputError(f"The file holds {len(source)} entries, each of which may be a code. Save one of them alone.")
    keys = ", ".join(str(key)[:20] for key in list(source)[:9]) or "none"
    raise InputError(f"No key names the generators (the keys are {keys}). Use `stabilizers`, or `hx` and `hz`.")


def _from_roles(by_role: dict[str | None, Any], reading: Reading) -> StabilizerCode:
    if "" in by_role:
        rows: list[Row] = []
        for role in ("logical x", "logical z", "logical"):
            rows += _entries(role, _items(by_role.get(role, [])), len(rows) + len(_items(by_role[""])) + 1)
        if not rows:
            return code_from_object(_items(by_role[""]), reading)
        return text_file.code_from_rows(_entries("", _items(by_role[""])) + rows, reading)
    return _from_pair(by_role["x"], by_role["z"], reading=reading)


def _has_other_rows(value: Any, code: StabilizerCode) -> bool:
    """Return whether a value that was not read has rows of the code's width which lie outside its stabilizer group."""
    d = code.dimension
    try:
        items = _items(value)
        if all(isinstance(item, str) for item in items):
            words = [word for row in _entries("", items) for word in parse_words(row, d) or []]
            words = [word for word in words if word.length in (None, code.n)]
            options = [as_paulis(words, [""] * len(words), d, code.n).vectors] if words else []
        else:
            rows = _matrix(items)
            options = [rows, np.hstack([rows, 0 * rows]), np.hstack([0 * rows, rows])] if abs(rows).max() < d else []
    except InputError:
        return False
    own = code.generators.vectors
    ranks = [len(independent_rows(np.vstack([own, rows % d]), d)) for rows in options if rows.shape[1] == 2 * code.n]
    return min(ranks, default=0) > len(own)
