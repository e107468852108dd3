"""Reads a user's circuit. A reader feeds a `Recorder`; `roles.py` then says what each qubit is for."""

import os
import re
import sys
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.files import naming, plain_typography, read_text
from msdsim.circuits.circuit import PREPARATION_BEGINS, PREPARATION_ENDS, Circuit
from msdsim.circuits.readers import qasm, stim_text
from msdsim.circuits.readers.roles import Roles, assign_roles


def read_circuit(source: Any, roles: Roles) -> Circuit:
    """From a path, the text of a program, a `stim.Circuit` or a `qiskit.QuantumCircuit`."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and not re.search(r"[\n;]", source)):
        text = read_text(source)
        with naming(source):
            return _from_text(text, roles)
    return _from_text(plain_typography(_as_text(source)), roles)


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


def _from_text(text: str, roles: Roles) -> Circuit:
    # An exported file prepares its own inputs, and a simulation puts noisy ones in their place.
    start, end = text.find(PREPARATION_BEGINS), text.find(PREPARATION_ENDS)
    if 0 <= start < end:
        text = text[:start] + "\n" * text.count("\n", start, end) + "//" + text[end:]
    is_qasm = re.search(r"(?m)^[ \t]*(OPENQASM|include|qreg|qubit[ \[])", text)
    return assign_roles((qasm if is_qasm else stim_text).record(text), roles)
