"""Build codes from integer matrices, and refuse a matrix whose meaning is ambiguous."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.base.field import quadratic_field
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.linear import linear_code
from msdsim.codes.stabilizer import StabilizerCode, build_code, css_generators, require_length
from msdsim.codes.triorthogonal import build_triorthogonal_code, from_rows

LAYOUTS = ("xz", "zx", "interleaved", "css", "linear", "additive", "triorthogonal")
NO_GENERATORS = "There are no generators. Give one Pauli string or one matrix row on each line."


# This is the root of w² = w + 1 that GAP, Magma and galois choose: α in GF(4), and α + 2 in GF(9).
PRIMITIVE = {2: 2, 3: 5}


@dataclass(frozen=True)
class StatedParameters:
    """This holds the parameters that one place in a file states.

    If `is_remark` is true, they stand in a comment, which may be about another code.
    """

    place: str
    n: int | None = None
    k: int | None = None
    distance: int | None = None
    is_remark: bool = False

    def fits(self, code: StabilizerCode) -> bool:
        return self.n in (None, code.n) and self.k in (None, code.k)


@dataclass(frozen=True)
class Reading:
    """This holds the name to give a code, and what the user and the file itself have said about it."""

    name: str
    given_dimension: int | None = None
    layout: str | None = None
    allows_states: bool = False
    form: str | None = None
    stated: tuple[StatedParameters, ...] = ()
    numbers_are_galois: bool = False  # If this is true, the integer d·x + z stands for x·w + z, where w is primitive.

    @property
    def dimension(self) -> int:
        return self.given_dimension or 2

    @property
    def stated_length(self) -> int | None:
        lengths = {one.n for one in self.stated if one.n is not None and not one.is_remark}
        return lengths.pop() if len(lengths) == 1 else None

    def of_form(self, form: str) -> Reading:
        return replace(self, form=f"{self.form}, {form}" if self.form else form)

    def with_layout(self, own: str, what: str, others: Sequence[str] = ()) -> Reading:
        """Return a copy with the layout that the file's format implies. A flag that conflicts with it is an error."""
        if self.layout not in (None, own, *others):
            raise InputError(
                f"The file holds {what}, and {option('layout')} {self.layout} says otherwise. Leave the option out."
            )
        return replace(self, layout=self.layout or own)

    def build(self, rows: Paulis, places: Sequence[str], logicals: Paulis | None = None) -> StabilizerCode:
        return self.checked(build_code(self.name, rows, places, logicals, self.allows_states))

    def checked(self, code: StabilizerCode) -> StabilizerCode:
        """Check the code against the parameters that the file states, and record its format.

        If the file states several pairs of n and k, as the steps of a construction do, one of them must fit.
        """
        whole = [one for one in self.stated if one.n is not None and one.k is not None and one.fits(code)]
        for one in self.stated:
            if not one.fits(code) and not (whole and one.n is not None and one.k is not None):
                figures = ", ".join(f"{name} = {getattr(one, name)}" for name in "nk" if getattr(one, name) is not None)
                conflict = f"The file states {figures} at {one.place}, and reads as [[{code.n},{code.k}]]: {self.form}."
                if not one.is_remark:
                    raise InputError(f"{conflict} Look for a missing generator, or give {option('layout')}.")
                log.warning(f"{self.name}: {conflict}")
        distances = [(one.distance, one.place) for one in whole if one.distance and not one.is_remark]
        return replace(code, form=self.form, stated_distance=distances[0] if distances else None)

    def declaring(self, dimension: int) -> Reading:
        """Return a copy with the dimension that the file itself states."""
        limits.require_dimension(dimension)
        if self.given_dimension not in (None, dimension):
            raise InputError(
                f"The file has dimension {dimension}, but {self.given_dimension} is given. Leave "
                f"{option('dimension')} out."
            )
        return replace(self, given_dimension=dimension)

    def over_field(self, order: int) -> Reading:
        """Return a copy with the field that the file states: GF(d) for Pauli exponents, or GF(d²) for a linear code."""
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
    outside = np.argwhere((matrix < lowest) | (matrix > highest))
    if len(outside):
        row, column = outside[0]
        raise InputError(
            f"The entry {matrix[row, column]} at {places[row]} is not from 0 to {highest}, so the matrix is "
            f"ambiguous. Give {option('dimension', 'D')} for qudit exponents, or {option('layout', 'linear')} for "
            "elements of GF(D^2)."
        )


def not_for_qubits(what: str, place: str) -> InputError:
    """Return the error for notation that only qudits need, in a code whose dimension nobody has stated."""
    return InputError(
        f"The {what} at {place} suggests qudits, and no dimension is given. Give {option('dimension', 3)} for "
        f"qutrits, another prime for other qudits, or {option('dimension', 2)} to read it modulo 2."
    )


def _require_exponents(matrix: Array, places: Sequence[str], reading: Reading) -> None:
    """Check the range of the entries. Exponents may be negative, but for qubits only if the dimension is given."""
    if reading.given_dimension is None and len(rows := np.flatnonzero((matrix == -1).any(axis=1))):
        raise not_for_qubits("entry -1", places[rows[0]])
    _require_entries(matrix, places, -(reading.dimension // 2), reading.dimension - 1)


def code_from_matrix(matrix: Array, places: list[str], reading: Reading, phases: Array | int = 0) -> StabilizerCode:
    """Build a code from a matrix, according to `reading.layout`. `places` names each row's line, for messages."""
    if reading.layout is None and reading.stated_length == matrix.shape[1]:
        # With one column for each qudit, the matrix must hold both kinds of check.
        reading = replace(reading, layout="css")
    d = reading.dimension
    layout = reading.layout or "xz"
    width = matrix.shape[1]
    if d == 2 and np.min(phases) < 0:  # The signs are written as 1 and −1.
        phases = (1 - np.asarray(phases)) // 2
    elif d == 2 and np.min(phases) > 0:
        raise InputError(
            f"Every sign from {places[0]} on is 1, which is ambiguous: the bit for minus, or the number +1? "
            "Leave the column out for plus signs, or write -1 for minus."
        )
    if layout == "triorthogonal":
        _require_entries(matrix, places, -(d // 2) if d > 2 else 0, d - 1)
        require_length(width)
        code = build_triorthogonal_code(reading.name, from_rows(matrix, d, places))
        return reading.of_form("a triorthogonal matrix").checked(code)
    if layout == "css":
        return code_from_checks(matrix, matrix, places * 2, reading.of_form("one matrix for both kinds"))
    if layout in ("linear", "additive"):
        return _code_over_field(matrix, places, reading, phases)
    _require_exponents(matrix, places, reading)
    if width % 2:
        raise InputError(
            f"The row at {places[0]} has {width} entries, and X|Z needs an even number, so the matrix is "
            f"ambiguous. Give {option('layout', 'css')} if it holds both the X and the Z checks, head its blocks `Hx` "
            "and `Hz`, or put a second `|` before a column of signs."
        )
    if layout == "interleaved":
        matrix = np.hstack([matrix[:, ::2], matrix[:, 1::2]])
    elif layout == "zx":
        matrix = np.roll(matrix, width // 2, axis=1)
    names = {"xz": "an X|Z matrix", "zx": "a Z|X matrix", "interleaved": "a matrix with X and Z interleaved"}
    code = reading.of_form(names[layout]).build(Paulis.from_vectors(d, matrix, phases), places)
    if reading.layout is None and reading.stated_length is None:
        log.warning(
            f"{reading.name}: A lone matrix of even width is ambiguous, and is read as X|Z. Give "
            f"{option('layout', 'xz')} to say so, or {option('layout', 'css')} if it holds the X checks and the Z "
            "checks alike."
        )
    return code


def _code_over_field(matrix: Array, places: list[str], reading: Reading, phases: Array | int) -> StabilizerCode:
    """Build a code from a matrix over GF(d²).

    A linear code contains every multiple of its rows, and an additive code does not.
    """
    d = reading.dimension
    is_additive = reading.layout == "additive"
    require_length(matrix.shape[1])
    _require_entries(matrix, places, 0, d * d - 1)
    reading = reading.of_form(f"{'an additive' if is_additive else 'a linear'} code over GF({d * d})")
    if reading.numbers_are_galois:
        if d not in PRIMITIVE:
            raise InputError(f"galois's numbers for GF({d * d}) are not read. Write each entry as x*a+z.")
        field = quadratic_field(d)
        matrix = field.add(field.multiply(matrix // d, PRIMITIVE[d]), matrix % d)
    if is_additive:
        return reading.build(Paulis.from_symbols(d, matrix, phases), places)
    try:
        code = linear_code(reading.name, d, matrix, places, reading.allows_states)
    except InputError as error:
        raise InputError(
            f"{error} The rows were taken with all their multiples over GF({d * d}); "
            f"{option('layout', 'additive')} takes them alone."
        ) from error
    return reading.checked(code)


def code_from_checks(x_checks: Array, z_checks: Array, places: list[str], reading: Reading) -> StabilizerCode:
    d = reading.dimension
    require_equal_lengths([len(row) for checks in (x_checks, z_checks) for row in checks], places, "entries")
    both = np.array([*x_checks, *z_checks])
    _require_exponents(both, places, reading)
    generators = css_generators(d, both[: len(x_checks)], both[len(x_checks) :])
    return reading.of_form("X checks and Z checks").build(generators, places)
