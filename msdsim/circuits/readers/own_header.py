"""Reads what a file that msdsim exported says of itself, so that it is asked the question that it was written for."""

import re
from dataclasses import replace

from msdsim.circuits.circuit import Circuit, Header
from msdsim.circuits.conditions import Parity

_COMMENT = r"(?m)^\W{1,3}"
_TARGET = re.compile(_COMMENT + r"msdsim: distillation with .*?(?:\. The target state is (.*)|, from inputs .*)\.\s*$")
_OUTPUTS = re.compile(_COMMENT + r"Output: qu\w+ (\d{1,4})(?: to (\d{1,4}))?\.")
_PARITY = re.compile(_COMMENT + r"Accept: parity (\d{1,3}) of the qu\w+ (\d{1,4}(?:, \d{1,4})*)\.")


def with_own_header(circuit: Circuit, text: str) -> Circuit:
    if (first := _TARGET.search(text)) is None:
        return circuit
    target, _, in_a_block = (first[1] or "").partition(", as a block")
    listed = None if in_a_block else _OUTPUTS.search(text)
    outputs = tuple(range(int(listed[1]), int(listed[2] or listed[1]) + 1)) if listed else ()
    last_record = {measure.qudits[0]: measure.record for measure in circuit.measurements() if measure.is_readout}
    parities = [(int(found[1]), list(map(int, found[2].split(", ")))) for found in _PARITY.finditer(text)]
    checks = [
        Parity(tuple(last_record[qudit] for qudit in qudits), value, f"D{number}")
        for number, (value, qudits) in enumerate(parities)
        if last_record.keys() >= set(qudits)
    ]
    return replace(circuit, header=Header(target, outputs, tuple(checks)))
