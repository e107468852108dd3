"""Build the codes that are known by name, each from its textbook definition."""

import functools
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.cyclic import build_cyclic_code
from msdsim.codes.quadratic_residue import qr_code
from msdsim.codes.random_codes import draw_code
from msdsim.codes.stabilizer import StabilizerCode, build_code, css_generators, require_length
from msdsim.codes.triorthogonal import build_triorthogonal_code, from_rows


def _five() -> StabilizerCode:
    shifts = np.array([np.roll([2, 1, 1, 2, 0], shift) for shift in range(4)])  # XZZXI
    return replace(build_code("five", Paulis.from_symbols(2, shifts)), claims_twirl=True, default_state="T")


def _dual_containing(name: str, dimension: int, checks: Array, state: str) -> StabilizerCode:
    code = build_code(name, css_generators(dimension, checks, checks))
    return replace(code, claims_twirl=True, default_state=state)


def _cyclic_checks(generator: list[int], length: int, dimension: int) -> Array:
    word = np.pad(generator, (0, length - len(generator)))
    return modular.null_space(np.array([np.roll(word, shift) for shift in range(length)]), dimension)


def _binary_counting(bits: int) -> Array:
    """Return the check matrix of a Hamming code, whose columns are the numbers 1 to 2^bits − 1 in binary."""
    return modular.digits(np.arange(1, 2**bits), 2, bits).T[::-1]


def _triorthogonal(name: str, rows: Array, dimension: int = 2, flipped: Array | None = None) -> StabilizerCode:
    return build_triorthogonal_code(
        name, from_rows(rows, dimension, [f"row {row}" for row in range(len(rows))]), flipped
    )


def _with_all_ones(checks: Array) -> Array:
    return np.vstack([np.ones(checks.shape[1], np.int64), checks])


def _eight_to_ccz() -> StabilizerCode:
    return _triorthogonal("ccz8", np.vstack([modular.digits(np.arange(8), 2, 3).T, np.ones(8, np.int64)]))


def _forty_nine() -> StabilizerCode:
    """Build Bravyi and Haah's code from the 15-qubit code and two [[17,1,5]] colour codes, joined by one check."""
    faces = [(2, 3, 5, 7, 10, 12, 14, 16), (0, 4, 6, 8), (9, 10, 15, 16), (1, 2, 11, 12), (3, 4, 7, 8), (5, 6, 7, 8)]
    faces += [(9, 10, 11, 12), (13, 14, 15, 16)]
    colour = np.array([[qubit in face for qubit in range(17)] for face in faces], np.int64)
    doubled = np.pad(np.hstack([colour, colour]), ((0, 0), (15, 0)))
    reed_muller = np.pad(_binary_counting(4), ((0, 0), (0, 34)))
    joining = np.arange(49) < 15 + 17
    return _triorthogonal("bh49", _with_all_ones(np.vstack([joining, doubled, reed_muller])))


def reed_muller(dimension: int, digits: int) -> StabilizerCode:
    """Build Campbell, Anwar and Browne's code on dᵐ − 1 qudits. Its checks are the linear functions of a position."""
    limits.require_dimension(dimension)
    require_length(dimension ** min(digits, 64) - 1)
    if digits * (dimension - 1) <= 3:
        raise InputError(
            f"qrm:{dimension}:{digits} is too small to be triorthogonal. The least are qrm:2:4, qrm:3:2 and qrm:5:1."
        )
    positions = modular.digits(np.arange(1, dimension**digits), dimension, digits).T[::-1]
    return _triorthogonal(f"qrm:{dimension}:{digits}", _with_all_ones(positions), dimension)


def bravyi_haah(outputs: int) -> StabilizerCode:
    """Build Bravyi and Haah's [[3k + 8, k, 2]] code, for even k."""
    if outputs < 2 or outputs % 2:
        raise InputError(f"No Bravyi-Haah code has {outputs} outputs. Give an even number: bh:2, bh:4, ...")
    require_length(3 * outputs + 8)
    shared = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [1, 1, 1, 1]])
    own = np.array([[1, 0, 1], [0, 1, 1], [0, 0, 0]])
    even_rows = np.hstack([shared, shared, np.tile(own, outputs)])
    identity = np.eye(outputs, dtype=np.int64)
    odd_rows = np.hstack([np.tile([0] * 4 + [1] * 4, (outputs, 1)), np.repeat(identity, 3, axis=1)])
    # When 4 divides k, two checks have weight 4 mod 8. T† on the first four qubits makes up for that.
    flipped = np.zeros(3 * outputs + 8, bool)
    flipped[:4] = outputs % 4 == 0
    # The decoded outputs end up on the first k qubits, so one of each output's own three qubits is moved there.
    firsts = [8 + 3 * output for output in range(outputs)]
    order = firsts + sorted(set(range(len(flipped))) - set(firsts))
    return _triorthogonal(f"bh:{outputs}", np.vstack([odd_rows, even_rows])[:, order], flipped=flipped[order])


NAMED: dict[str, tuple[str, Callable[[], StabilizerCode]]] = {
    "five": ("The 5-qubit code", _five),
    "steane": ("The Steane code", lambda: _dual_containing("steane", 2, _binary_counting(3), "H")),
    "golay23": (
        "The binary Golay code",
        lambda: _dual_containing("golay23", 2, _cyclic_checks([1, 1, 0, 0, 0, 1, 1, 1, 0, 1, 0, 1], 23, 2), "H"),
    ),
    "golay11": (
        "The ternary Golay code",
        lambda: _dual_containing("golay11", 3, _cyclic_checks([2, 0, 1, 2, 1, 1], 11, 3), "strange"),
    ),
    "rm15": (
        "15-to-1, the punctured Reed-Muller code",
        lambda: _triorthogonal("rm15", _with_all_ones(_binary_counting(4))),
    ),
    "bh49": ("49-to-1, of Bravyi and Haah", _forty_nine),
    "ccz8": ("Eight T states to one CCZ state", _eight_to_ccz),
}


@functools.lru_cache(maxsize=64)
def named_code(name: str) -> StabilizerCode | None:
    """Return the code with this name, or None if the text does not have the form of a code's name."""
    name = name.strip().lower()
    if name in NAMED:
        return NAMED[name][1]()
    if match := re.fullmatch(r"qr:([0-9]{1,9})(?::([0-9]{1,9}))?", name):
        dimension = int(match[2] or 2)
        limits.require_dimension(dimension)
        return qr_code(int(match[1]), dimension)
    if match := re.fullmatch(r"bh:([0-9]{1,9})", name):
        return bravyi_haah(int(match[1]))
    if match := re.fullmatch(r"qrm:([0-9]{1,9}):([0-9]{1,9})", name):
        return reed_muller(int(match[1]), int(match[2]))
    if match := re.fullmatch(r"cyclic-([0-9]{1,9})-([0-9]{1,9})(?::([0-9]{1,9}))?", name):
        return build_cyclic_code(int(match[1]), int(match[2]), int(match[3] or 2))
    if match := re.fullmatch(r"(random|linear)-([0-9]{1,9})-([0-9]{1,9})-([0-9]{1,99})-([0-9]{1,99})", name):
        return draw_code(match[1] == "linear", *map(int, match.groups()[1:]))
    return None
