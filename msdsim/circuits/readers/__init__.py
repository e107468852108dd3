"""Reads a user's circuit. A reader feeds a `Recorder`; `roles.py` then says what each qubit is for."""

import os
import re
import sys
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.files import naming, plain_typography, read_text
from msdsim.circuits.circuit import PREPARATION_BEGINS, PREPARATION_ENDS, QUTRIT_ENCODING, Circuit
from msdsim.circuits.readers import qasm, sdim_text, stim_text
from msdsim.circuits.readers.qutrit_pairs import QutritPairs
from msdsim.circuits.readers.recorder import Recorder
from msdsim.circuits.readers.roles import Roles, assign_roles


def read_circuit(source: Any, roles: Roles, dimension: int | None = None) -> Circuit:
    """From a path, the text of a program, a `stim.Circuit` or a `qiskit.QuantumCircuit`."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and not re.search(r"[\n;]", source)):
        text = read_text(source)
        with naming(source):
            return assign_roles(_record(text, dimension), roles)
    return assign_roles(_record(plain_typography(_as_text(source)), dimension), roles)


def _as_text(source: Any) -> str:
    qiskit = sys.modules.get("qiskit")
    if qiskit is not None and isinstance(source, qiskit.QuantumCircuit):
        from qiskit import qasm3

        try:
            return qasm3.dumps(source)
        except qiskit.QiskitError as error:
            raise InputError(f"Qiskit cannot write this circuit as OpenQASM 3: {error}") from error
    stim = sys.modules.get("stim")
    if stim is not None and isinstance(source, stim.Circuit):
        return stim_text.exact_text(source)
    if isinstance(source, str):
        return source
    raise InputError(f"A {type(source).__name__} is not a circuit. Give a path, a Stim circuit or a Qiskit circuit.")


def _record(text: str, dimension: int | None) -> Recorder:
    if sdim_text.recognises(text):
        recorded = sdim_text.record(text)
    elif re.search(r"(?m)^[ \t]*(OPENQASM|include|qreg|qubit[ \[])", text):
        embedded = dimension == 3 or QUTRIT_ENCODING in text
        recorded = qasm.record(_without_preparation(text), QutritPairs() if embedded else Recorder())
    elif '"cirq_type"' in text:
        raise InputError("Cirq's JSON is written but not read. Give OpenQASM 2, OpenQASM 3, Stim or sdim.")
    else:
        recorded = stim_text.record(text)
    if dimension not in (None, recorded.dimension):
        raise InputError(
            f"The circuit has dimension {recorded.dimension}, and the protocol has dimension {dimension}. "
            "Stim holds qubits, OpenQASM qubits or qutrits, and sdim's format any dimension."
        )
    return recorded


def _without_preparation(text: str) -> str:
    """An exported file prepares its own inputs, and a simulation puts noisy ones in their place."""
    start, end = text.find(PREPARATION_BEGINS), text.find(PREPARATION_ENDS)
    return text[:start] + "\n" * text.count("\n", start, end) + "//" + text[end:] if 0 <= start < end else text
