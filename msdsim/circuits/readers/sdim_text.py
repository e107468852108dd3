"""This module reads sdim's text format, which describes circuits on qudits of any prime dimension."""

import functools
import re

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Circuit, Gate
from msdsim.circuits.gates import unitary
from msdsim.circuits.readers.recorder import Recorder, require_operations, require_qubits, statement_lines

# A file starts with free text, then a line with only #, and then the dimension.
_HEAD = re.compile(r"(?mi)^[ \t]*#\s+?^[ \t]*d[ \t]+([0-9]{1,6})(?:[ \t]+qudits=([0-9]{1,9}))?[ \t]*$")
# The groups are a gate's name, the suffix for its inverse, its qudits, and the scalar of MUL.
_LINE = re.compile(r"([A-Z]+)(_INV|_DAG)?((?:[ \t]+[0-9]{1,9}){0,2})(?:[ \t]+(?:A|SCALAR)=\"?([0-9]{1,9})\"?)?")
_SPELLINGS = {
    "id": "I",
    "x": "X",
    "z": "Z",
    "h": "H R DFT",
    "s": "P PHASE S",
    "mul": "MUL MULT MULTIPLY",
    "cx": "CNOT SUM CX C",
    "cz": "CZ",
    "swap": "SWAP",
    "measure": "M MEASURE COLLAPSE MZ",
    "tick": "TICK",
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_ARITIES = {"cx": 2, "cz": 2, "swap": 2, "tick": 0}


def recognises(text: str) -> bool:
    return bool(_HEAD.search(text))


def lacks_only_its_dimension(text: str) -> bool:
    """Return whether the text has free text, a line with only #, and then sdim's gates, but no `d` line."""
    head = re.search(r"(?m)^[ \t]*#[ \t]*$", text)
    if head is None or text.count("#") > 1:
        return False
    before, gates = ([_LINE.fullmatch(line.upper()) for _, line in statement_lines(part)] for part in text.split("#"))
    return (
        not any(gate and gate[3] for gate in before)
        and bool(gates)
        and all(gate and gate[1] in _NAMES for gate in gates)
    )


def record(text: str) -> Circuit:
    head = _HEAD.search(text)
    assert head is not None
    d = int(head[1])
    declared = int(head[2] or 0)
    line = text.count("\n", 0, head.end()) + 1
    limits.require_dimension(d, limits.CIRCUIT_DIMENSION)
    require_qubits(declared, line)
    recorder = Recorder(d)
    recorder.names = {qudit: f"q[{qudit}]" for qudit in range(declared)}
    statements = []
    for line, statement in statement_lines(text, head.end()):
        statements.append((line, statement))
        require_operations(len(statements), line)
    for line, statement in statements:
        _run(recorder, statement, line)
    return recorder.circuit()


@functools.lru_cache(maxsize=2**12)  # A circuit repeats its gates.
def _parsed(statement: str) -> tuple[str, tuple[int, ...], bool, int] | None:
    """Return a gate's name, its qudits, whether it is inverted, and its scalar, or None if the line is invalid."""
    match = _LINE.fullmatch(statement.upper())
    if match is None or (name := _NAMES.get(match[1])) is None:
        return None
    qudits = tuple(map(int, match[3].split()))
    if len(qudits) != _ARITIES.get(name, 1) or (name == "mul") != bool(match[4]):
        return None
    return name, qudits, bool(match[2]), int(match[4] or 1)


def _run(recorder: Recorder, statement: str, line: int) -> None:
    if (parsed := _parsed(statement)) is None:
        raise InputError(
            f"Cannot read `{one_line(statement[:40])}` at line {line} as sdim. Write X, Z, H, P, CNOT or CZ, with _INV "
            "for an inverse, SWAP, M, or MUL with a=2, each with its qudits. Noise comes from the noise options."
        )
    name, qudits, inverse, scalar = parsed
    d = recorder.dimension
    highest = max(qudits, default=0)
    require_qubits(highest + 1, line)
    if recorder.names and highest >= len(recorder.names):
        raise InputError(f"Qudit {highest} at line {line} is past the {len(recorder.names)} declared. Correct it.")
    scalar %= d
    if not scalar:
        raise InputError(f"MUL at line {line} multiplies by 0 modulo {d}. Give a from 1 to {d - 1}.")
    if name == "measure":
        recorder.readout(qudits[0], line)
    elif name in ("cx", "cz"):
        recorder.gate(Gate(name, qudits, power=d - 1 if inverse else 1, line=line))
    elif name != "tick":
        recorder.gate(Gate(name, qudits, matrix=_matrix(name, scalar, inverse, d), line=line))


@functools.cache
def _matrix(name: str, scalar: int, inverse: bool, d: int) -> Array:
    levels = np.arange(d)
    if name == "id":
        matrix = np.eye(d, dtype=complex)
    elif name == "swap":
        matrix = np.eye(d * d, dtype=complex)[(levels[:, None] + d * levels).ravel()]
    elif name == "s" and d > 2:
        matrix = np.diag(np.exp(2j * np.pi * (levels * (levels - 1) // 2 % d) / d))
    else:
        matrix = unitary(Gate(name, (), scalar), d)
    return matrix.conj().T if inverse else matrix
