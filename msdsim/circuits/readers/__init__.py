"""This subpackage reads a user's circuit exactly as it is written, recognising the format from its content.

It reads OpenQASM 2 and 3, Stim with the extensions of tsim and clifft, sdim's text, and the circuit objects of Qiskit,
Stim, tsim and clifft. Afterwards, `roles.py` and `acceptance.py` determine what each qudit and measurement is for.
"""

import os
import re
import sys
from dataclasses import replace
from typing import Any

from msdsim.base.errors import InputError, option
from msdsim.base.files import naming, plain_typography, read_text
from msdsim.circuits.circuit import PREPARATION_BEGINS, PREPARATION_ENDS, QUTRIT_ENCODING, Circuit
from msdsim.circuits.readers import sdim_text, stim_objects, stim_text
from msdsim.circuits.readers.own_header import measures_outputs, refuse_routed_qutrits, with_own_header
from msdsim.circuits.readers.own_metadata import with_header_from_metadata
from msdsim.circuits.readers.qutrit_pairs import QutritPairs
from msdsim.circuits.readers.recorder import Recorder

_OPENQASM = re.compile(r"(?m)^[ \t]*(OPENQASM|include|qreg|qubit[ \[])")


def is_path(source: Any) -> bool:
    """Return whether the source is a path. A string with a newline or a semicolon is taken as a program's text."""
    return isinstance(source, os.PathLike) or (isinstance(source, str) and not re.search(r"[\n;]", source))


def is_circuit_set(text: str) -> bool:
    """Return whether the text is the JSON in which `export` lists a set of weighted circuits."""
    return text.lstrip().startswith("{") and '"circuits"' in text


def read_circuit(source: Any, dimension: int | None = None) -> Circuit:
    """Read a circuit from a path, from the text of a program, or from an object of Qiskit, Stim, tsim or clifft."""
    if _is_instance(source, "qiskit", "QuantumCircuit"):
        from msdsim.circuits.readers import qiskit_objects

        if dimension == 3:
            refuse_routed_qutrits("\n".join(map(str, source.metadata.get("header", ()))))
        circuit = qiskit_objects.record(source, QutritPairs() if dimension == 3 else Recorder())
        return require_dimension(with_header_from_metadata(circuit, source), dimension)
    path = os.fspath(source) if is_path(source) else ""
    text = read_text(source) if path else plain_typography(_as_text(source))
    with naming(path):
        circuit = with_own_header(_from_text(text, dimension, path), text)
        return require_dimension(replace(circuit, path=path), dimension)


def read_fragment(text: str, earlier_records: int) -> Circuit:
    """Read text that is to be inserted after `earlier_records` measurements, to which its `rec` targets may refer."""
    text = plain_typography(text)
    if sdim_text.recognises(text) or _OPENQASM.search(text):
        return _from_text(text, None, "")
    if (first := re.search(r"(?mi)^[ \t]*(E|(ELSE_)?CORRELATED_ERROR)\b", text)) and first[2]:
        raise InputError("The text's first ELSE_CORRELATED_ERROR has no E before it. Insert the whole chain at once.")
    return stim_text.record(text, earlier_records)


def _is_instance(source: Any, package: str, name: str) -> bool:
    """Test for a class of an optional package without importing it, which whoever made the object has done."""
    return isinstance(source, getattr(sys.modules.get(package), name, ()))


def _as_text(source: Any) -> str:
    if isinstance(source, str):
        return source
    if _is_instance(source, "stim", "Circuit"):
        return stim_objects.stim_as_text(source)
    if _is_instance(source, "tsim", "Circuit"):
        return stim_objects.stim_as_text(source.stim_circuit)
    if _is_instance(source, "clifft", "Circuit"):
        return stim_objects.clifft_as_text(source)
    raise InputError(
        f"A {type(source).__name__} is not a circuit. Give a path, or a circuit of Qiskit, Stim, tsim or clifft."
    )


def _from_text(text: str, dimension: int | None, name: str) -> Circuit:
    if is_circuit_set(text):
        raise InputError(
            f"This is a set of circuits, which only `estimate` takes. Export one circuit, without {option('eps')}, "
            f"and give {option('eps')} here."
        )
    if sdim_text.recognises(text):
        return sdim_text.record(text)
    if _OPENQASM.search(text):
        from msdsim.circuits.readers import qasm

        if dimension == 3 or QUTRIT_ENCODING in text:
            refuse_routed_qutrits(text)
            if measures_outputs(text):
                raise InputError(
                    "This export measures its qutrits through the unused state 11, so it cannot be read back. "
                    f"Export it without {option('measure_output', True)}. `estimate` needs no file for it."
                )
            return qasm.record(_without_preparation(text), QutritPairs())
        return qasm.record(text, Recorder())
    if '"cirq_type"' in text:
        raise InputError("Cirq's JSON is written but not read. Give OpenQASM 2, OpenQASM 3, Stim or sdim.")
    if name.lower().endswith(".chp") or (
        not name.lower().endswith(".stim") and sdim_text.lacks_only_its_dimension(text)
    ):
        raise InputError(
            "This looks like sdim's format with no `d` line, and as Stim it would mean something else. "
            "Put a line such as `d 3` after the line `#`. If it is Stim, name the file .stim."
        )
    return stim_text.record(text)


def require_dimension(circuit: Circuit, dimension: int | None) -> Circuit:
    if dimension not in (None, circuit.dimension):
        raise InputError(
            f"The circuit has dimension {circuit.dimension}, and the protocol has dimension {dimension}. "
            "Stim holds qubits, OpenQASM qubits or qutrits, and sdim's format any dimension."
        )
    return circuit


def _without_preparation(text: str) -> str:
    """Remove the gates that prepare an export's qutrits, keeping the line numbers of the rest.

    Those gates are valid only on |0⟩, so they cannot be read as gates on a qutrit.
    """
    start = text.find(PREPARATION_BEGINS)
    end = text.find(PREPARATION_ENDS)
    return text[:start] + "\n" * text.count("\n", start, end) + "//" + text[end:] if 0 <= start < end else text
