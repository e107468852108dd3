"""Turns matrices of whole numbers into codes, and refuses those that could mean two things."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.linear import linear_code
from msdsim.codes.stabilizer import StabilizerCode, build_code, css_generators, require_length

LAYOUTS = ("xz", "zx", "interleaved", "css", "linear", "additive")
NO_GENERATORS = "There are no generators. Give one Pauli string or one matrix row on each line."


@dataclass(frozen=True)
class Reading:
    """The name to give a code, and what the user has said about its file."""

    name: str
    given_dimension: int | None = None
    layout: str | None = None

    @property
    def dimension(self) -> int:
        return self.given_dimension or 2

    def declaring(self, dimension: int) -> Reading:
        """With the dimension that the file itself states."""
        limits.require_dimension(dimension)
        if self.given_dimension not in (None, dimension):
            raise InputError(
                f"The file has dimension {dimension}, but {self.given_dimension} is given. Leave --dimension out."
            )
        return replace(self, given_dimension=dimension)

    def over_field(self, order: int) -> Reading:
        """With the field that the file states: GF(d) for Pauli exponents, GF(d²) for a linear code."""
        root = round(order**0.5)
        if root * root != order:
            return self.declaring(order)
        return replace(self.declaring(root), layout=self.layout or "linear")


def require_size(rows: int, columns: int = 0) -> None:
    if rows > limits.CODE_ROWS:
        raise LimitError(f"The code is past the limit of {limits.CODE_ROWS} rows. Remove redundant ones.")
    require_length(columns // 2)


def require_equal_lengths(lengths: Sequence[int], places: Sequence[str], unit: str) -> None:
    if not lengths:
        raise InputError(NO_GENERATORS)
    usual = Counter(lengths).most_common(1)[0][0]
    for length, place in zip(lengths, places, strict=True):
        if length != usual:
            raise InputError(
                f"The row at {place} has {length} {unit}, and the others have {usual}. Make them equally long."
            )


def _require_entries(matrix: Array, places: Sequence[str], lowest: int, highest: int) -> None:
    for row, column in np.argwhere((matrix < lowest) | (matrix > highest))[:1]:
        raise InputError(
            f"The entry {matrix[row, column]} at {places[row]} is not from 0 to {highest}, so the matrix is "
            "ambiguous. Give --dimension D for qudit exponents, or --layout linear for elements of GF(D^2)."
        )


def code_from_matrix(matrix: Array, places: list[str], reading: Reading, phases: Array | int = 0) -> StabilizerCode:
    d, layout, width = reading.dimension, reading.layout or "xz", matrix.shape[1]
    if d == 2 and np.min(phases) < 0:  # Signs written as 1 and −1.
        phases = (1 - np.asarray(phases)) // 2
    elif d == 2 and np.min(phases) > 0:
        raise InputError(
            f"Every sign from {places[0]} on is 1, which is ambiguous: the bit for minus, or the number +1? "
            "Leave the column out for plus signs, or write -1 for minus."
        )
    if layout == "css":
        return code_from_checks(matrix, matrix, places * 2, reading)
    if layout in ("linear", "additive"):
        require_length(width)
        _require_entries(matrix, places, 0, d * d - 1)
        if layout == "additive":
            return build_code(reading.name, Paulis.from_symbols(d, matrix, phases), places)
        try:
            return linear_code(reading.name, d, matrix, places)
        except InputError as error:
            raise InputError(
                f"{error} The rows were taken with all their multiples over GF({d * d}); "
                "--layout additive takes them alone."
            ) from error
    _require_entries(matrix, places, -(d // 2), d - 1)
    if width % 2:
        raise InputError(
            f"The row at {places[0]} has {width} entries, and X|Z needs an even number, so the matrix is "
            "ambiguous. Give --layout css if it holds both the X and the Z checks, head its blocks `Hx` "
            "and `Hz`, or put a second `|` before a column of signs."
        )
    if layout == "interleaved":
        matrix = np.hstack([matrix[:, ::2], matrix[:, 1::2]])
    elif layout == "zx":
        matrix = np.roll(matrix, width // 2, axis=1)
    return build_code(reading.name, Paulis.from_vectors(d, matrix, phases), places)


def code_from_checks(x_checks: Array, z_checks: Array, places: list[str], reading: Reading) -> StabilizerCode:
    d = reading.dimension
    require_equal_lengths([len(row) for checks in (x_checks, z_checks) for row in checks], places, "entries")
    both = np.array([*x_checks, *z_checks])
    _require_entries(both, places, -(d // 2), d - 1)
    return build_code(reading.name, css_generators(d, both[: len(x_checks)], both[len(x_checks) :]), places)
