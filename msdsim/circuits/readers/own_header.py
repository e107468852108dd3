"""Reads what a file that msdsim exported says of itself, so that it is asked the question that it was written for."""

import re
from dataclasses import replace

from msdsim.circuits.circuit import Circuit, Header
from msdsim.circuits.conditions import Parity

_COMMENT = r"(?m)^\W{1,3}"
_TARGET = re.compile(_COMMENT + r"msdsim: distillation with .*?(?:\. The target state is (.*)|, from inputs .*)\.\s*$")
_QUDITS = r"qu\w+ (\d{1,4}(?: to \d{1,4}|(?:, ?\d{1,4})*))"
_INPUTS = re.compile(_COMMENT + r"Input: (?:one magic state on each of the|code positions .* are) " + _QUDITS)
_OUTPUTS = re.compile(_COMMENT + r"Output: " + _QUDITS + r"\.")
_MEASURED = re.compile(_COMMENT + r".* in a basis in which 0 is the target\.")
_PARITY = re.compile(_COMMENT + r"Accept: parity (\d{1,3}) of the qu\w+ (\d{1,4}(?:, \d{1,4})*)\.")


def with_own_header(circuit: Circuit, text: str) -> Circuit:
    if (first := _TARGET.search(text)) is None:
        return circuit
    target, _, in_a_block = (first[1] or "").partition(", as a block")
    outputs = () if in_a_block else _listed(_OUTPUTS.search(text))
    last_record = {measure.qudits[0]: measure.record for measure in circuit.measurements() if measure.is_readout}
    parities = [(int(found[1]), list(map(int, found[2].split(", ")))) for found in _PARITY.finditer(text)]
    checks = [
        Parity(tuple(last_record[qudit] for qudit in qudits), value, f"D{number}")
        for number, (value, qudits) in enumerate(parities)
        if last_record.keys() >= set(qudits)
    ]
    inputs = _listed(_INPUTS.search(text))
    header = Header(target, outputs, tuple(checks), inputs, bool(_MEASURED.search(text)), first[1] is None)
    return replace(circuit, header=header)


def _listed(found: re.Match[str] | None) -> tuple[int, ...]:
    """Return the qudits of a list such as `7,6`, or of a range such as `0 to 3`."""
    if found is None:
        return ()
    numbers = list(map(int, re.findall(r"\d+", found[1])))
    return tuple(range(numbers[0], numbers[1] + 1) if "to" in found[1] else numbers)
