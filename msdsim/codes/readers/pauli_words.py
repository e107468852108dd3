"""Read Pauli operators that are written with letters, in dense or sparse notation."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from msdsim.base.errors import InputError, log
from msdsim.base.paulis import Paulis
from msdsim.codes.readers.matrices import Reading, not_for_qubits, require_equal_lengths, require_size
from msdsim.codes.readers.rows import Row
from msdsim.codes.stabilizer import StabilizerCode, require_length

_EXPONENTS = {"I": (0, 0), "_": (0, 0), ".": (0, 0), "X": (1, 0), "Y": (1, 1), "Z": (0, 1)}
_NUMBERING = re.compile(r"(\d{1,4})(?:[.,]0+|[.:])?[\s,;]+(?=[-+A-Z_.])")
_SIGN = re.compile(r"([-+])\s{0,9}(?:1(?:[.,]0+)?[\s*,;]*)?[\s,;]*")
_FACTOR = re.compile(r"([IXYZ])[_ ]{0,2}(\d{1,6})\s?(?:\^\s?(-?\d{1,3}))?[\s*·⊗,;]*")
_POWER = r"(?:\^?(-?\d{1,3}))?"
_QUDIT = re.compile(rf"I(?:\^-?\d{{1,3}})?|_|(?=[XZ])(X{_POWER})? *(Z{_POWER})?")
_PACKED_FACTOR = re.compile(r"[IXZ](?:\^-?\d{1,3})?|_")
_PHASE = re.compile(rf"[WΩ]{_POWER}[\s*,;]+")


class PauliWord(NamedTuple):
    """This is one parsed operator. `sites` maps positions to exponents (x, z). A sparse operator has no `length`."""

    row: Row
    phase: int
    sites: dict[int, tuple[int, int]]
    length: int | None
    number: int | None = None
    spaced: bool = False


def parse_words(row: Row, dimension: int) -> list[PauliWord] | None:
    """Return the operators in a row, or None if the row holds something else."""
    text = re.sub("_?([₀-₉]+)", r"_\1", row.text.replace("𝟙", "I"))
    text = unicodedata.normalize("NFKC", text).upper().replace("\\OTIMES", "⊗")
    text = re.sub(r"(\^-?\d{1,3})(_\d{1,6})", r"\2\1", text)  # LaTeX takes a power and an index in either order.
    number = None
    if numbering := _NUMBERING.match(text):
        text = text[numbering.end() :]
        number = int(numbering[1])
    if word := _parse_word(row, text, dimension, single_factors=True):
        return [word._replace(number=number)]
    for separator in (r"[,;]", r"(?<![-+\s])\s+"):
        parts = [part.strip() for part in re.split(separator, text) if part.strip()]
        require_size(len(parts))
        words = [word for part in parts if (word := _parse_word(row, part, dimension))]
        if len(words) == len(parts) > 1:
            return [word._replace(spaced=separator != r"[,;]") for word in words]
    return None


def _parse_word(row: Row, text: str, d: int, single_factors: bool = False) -> PauliWord | None:
    """Parse one operator, or return None. Commas may separate its factors only if each cell holds a single factor."""
    phase = 0
    if d == 2 and (sign := _SIGN.match(text)):
        phase = int(sign[1] == "-")
        text = text[sign.end() :]
        if re.match(r"[-+] ?i[IXYZ_]", row.text):
            raise InputError(f"The operator at {row.place} has the phase i. Give it the sign + or -.")
    elif d > 2 and (power := _PHASE.match(text := text.removeprefix("+"))):
        phase = int(power[1] or 1)
        text = text[power.end() :]
    cells = _cells(text)
    if re.search(r"[,;]\s{0,9}[,;]", text) or not cells:
        return None
    # For qudits `X2` is a power, unless an underscore or a product marks the number as a position.
    if re.search(r"[IXYZ][_ ]{0,2}\d", text) and (d == 2 or re.search(r"\*|_ ?\d", text)):
        mixed = re.search(r"[,;]", text) and re.search(r"\d[ *]?[XYZ]", text)
        if mixed or (len(cells) > 1 and not single_factors and "," in text):
            return None
        return _sparse(row, phase, text, d)
    if any(int(power) >= d for power in re.findall(r"[XZ](\d{1,6})", text)):
        return None  # Such a number is more probably a position than a power.
    if len(cells) == 1 and d == 2 and not cells[0].strip("IXYZ_."):
        cells = list(cells[0])
    elif len(cells) == 1 and not _PACKED_FACTOR.sub("", cells[0]):
        cells = _PACKED_FACTOR.findall(cells[0])
    require_length(len(cells))
    sites = [_EXPONENTS.get(cell) if d == 2 else _qudit_exponents(cell) for cell in cells]
    known = {position: site for position, site in enumerate(sites) if site}
    return PauliWord(row, phase, known, len(sites)) if len(known) == len(sites) else None


def _cells(text: str) -> list[str]:
    """Split at the strongest separator, so that a cell of a table or a tensor factor is always one qudit."""
    separator = next((marks for marks in ("[,;]", "⊗") if re.search(marks, text)), r"[\s*·|]")
    return [cell for part in re.split(separator, text) if (cell := part.strip(" \t|"))]


def _qudit_exponents(cell: str) -> tuple[int, int] | None:
    match = _QUDIT.fullmatch(cell)
    if not match:
        return None
    has_x, x_power, has_z, z_power = match.groups()
    return int(x_power or 1) if has_x else 0, int(z_power or 1) if has_z else 0


def _sparse(row: Row, phase: int, text: str, d: int) -> PauliWord | None:
    sites: dict[int, tuple[int, int]] = {}
    position = 0
    while factor := _FACTOR.match(text, position):
        x, z = _EXPONENTS[factor[1]]
        qudit = int(factor[2])
        power = int(factor[3] or 1)
        old_x, old_z = sites.get(qudit, (0, 0))
        if qudit in sites and (d == 2 or old_z or x):
            return None
        sites[qudit] = (old_x + x * power, old_z + z * power)
        position = factor.end()
    return PauliWord(row, phase, sites, None) if position == len(text) else None


def code_from_words(words: list[PauliWord], reading: Reading) -> StabilizerCode:
    require_size(len(words))
    _require_one_meaning(words)
    crowded = len({word.row.line for word in words}) < len(words)
    places = [word.row.place + (f", entry {index + 1}" if crowded else "") for index, word in enumerate(words)]
    for word, place in zip(words, places, strict=True):
        if reading.given_dimension is None and "^" in word.row.text:
            raise not_for_qubits("power or dagger", place)
    paulis = as_paulis(words, places, reading.dimension, reading.stated_length)
    for word, place, x, z in zip(words, places, paulis.x, paulis.z, strict=True):
        if word.row.role in ("x", "z") and (z if word.row.role == "x" else x).any():
            raise InputError(f"The operator at {place} is listed as {word.row.role.upper()}-type, and is not. Move it.")
    by_role = {
        role: [index for index, word in enumerate(words) if word.row.role == role]
        for role in ("logical x", "logical z", "logical")
    }
    logical = [index for indices in by_role.values() for index in indices]
    generators = sorted(set(range(len(words))) - set(logical))
    reading = reading.of_form("Pauli strings" if any(word.length for word in words) else "sparse Pauli strings")
    return reading.build(paulis[generators], [places[i] for i in generators], paulis[logical] if logical else None)


def _require_one_meaning(words: list[PauliWord]) -> None:
    spaced = sorted({word.row.line for word in words if word.spaced})
    if len(spaced) > 1:
        raise InputError(
            f"The groups of letters on line {spaced[0]} are ambiguous: one operator, or several? "
            "Remove the spaces, or put commas between operators."
        )
    numbers = [word.number for word in words if word.number is not None and not word.row.role]
    if len(set(numbers)) < len(numbers) and set(numbers) != {1}:
        first = next(word for word in words if word.number is not None)
        raise InputError(
            f"The number before the operator at {first.row.place} is ambiguous: a row number, or a sign? "
            "Write signs as + and -."
        )


def as_paulis(words: list[PauliWord], places: list[str], d: int, stated_length: int | None) -> Paulis:
    """Convert dense and sparse operators to `Paulis`. The dense ones, or a stated length, determine the width."""
    dense = [(word.length, place) for word, place in zip(words, places, strict=True) if word.length]
    indices = {qudit for word in words if word.length is None for qudit in word.sites}
    known_length = dense[0][0] if dense else stated_length or 0
    first = 0
    if indices and 0 not in indices and max(indices) >= known_length:
        first = 1
        log.warning("No operator names position 0, so the positions are taken to count from 1.")
    sparse_width = max(max(indices, default=-1) + 1 - first, stated_length or 0)
    require_length(sparse_width)
    if dense:
        lengths, dense_places = zip(*dense, strict=True)
        require_equal_lengths(lengths, dense_places, "positions")
    width = dense[0][0] if dense else sparse_width
    exponents = np.zeros((len(words), 2, width), np.int64)
    for row, word in enumerate(words):
        qudits = np.array(list(word.sites)) - (0 if word.length else first)
        if qudits.max() >= width:
            raise InputError(f"The operator at {places[row]} reaches past the {width} positions of the others.")
        exponents[row, :, qudits] = list(word.sites.values())
    return Paulis.from_vectors(d, exponents.reshape(len(words), -1), [word.phase for word in words])
