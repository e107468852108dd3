"""This module reads the header of a file that msdsim exported, so that the file runs as the same experiment.

The header's comments give the target state, the inputs, the outputs and the post-selection.
"""

import re
from dataclasses import replace

from msdsim.base.errors import InputError, option
from msdsim.circuits.channels import Channel
from msdsim.circuits.circuit import PREPARATION_BEGINS, PREPARATION_ENDS, Circuit, Header, Unitary
from msdsim.circuits.conditions import Parity

MERGED_PREPARATION = "prepared by their first gates"
IN_A_PAIR = ", in a pair of qubits"  # The header of a routed qutrit circuit adds this to the name of its target.
_PREPARATION = "preparation"  # This tags the gates that prepare the inputs.
_IN_A_BLOCK = ", as a block"
_COMMENT = r"(?m)^\W{0,3}"
_TARGET = re.compile(_COMMENT + r"msdsim: distillation with .*?(?:\. The target state is (.*)|, from inputs .*)\.\s*$")
_COMMENT_BLOCK = re.compile(r".*(?:\n(?:#|//).*)*")
_QUDITS = r"qu\w+ (\d{1,4}(?: to \d{1,4}|(?:, ?\d{1,4})*))"
_INPUTS = re.compile(
    _COMMENT + r"(?:Input: (?:one magic state on each of the|code positions .* are)|Rows .* start on) " + _QUDITS
)
_NO_INPUTS = re.compile(_COMMENT + r"Input: none\.")
_OUTPUTS = re.compile(_COMMENT + r"Output: " + _QUDITS + r"\.")
_MEASURED = re.compile(_COMMENT + r".* in a basis in which 0 is the target\.")
_PARITY = re.compile(_COMMENT + r"Accept: parity (\d{1,3}) of the qu\w+ (\d{1,4}(?:, \d{1,4})*)\.")


def refuse_routed_qutrits(text: str) -> None:
    """Refuse an export whose header, in this text, says that its qutrits were routed as pairs of qubits."""
    if (first := _TARGET.search(text)) and (first[1] or "").endswith(IN_A_PAIR):
        raise InputError(
            "This export holds its qutrits in routed pairs of qubits, which only `estimate` reads. Here, give the "
            "protocol alone, or an export that is not routed."
        )


def with_own_header(circuit: Circuit, text: str) -> Circuit:
    """Return the circuit with the header that its text contains, or unchanged if msdsim did not export it."""
    if (first := _TARGET.search(text)) is None:
        return circuit
    target, _, in_a_block = (first[1] or "").partition(_IN_A_BLOCK)
    outputs = () if in_a_block else _listed(_OUTPUTS.search(text))
    last_record = {measure.qudits[0]: measure.record for measure in circuit.measurements() if measure.is_readout}
    parities = [(int(found[1]), list(map(int, found[2].split(", ")))) for found in _PARITY.finditer(text)]
    checks = [
        Parity(tuple(last_record[qudit] for qudit in qudits), value, f"D{number}")
        for number, (value, qudits) in enumerate(parities)
        if last_record.keys() >= set(qudits)
    ]
    inputs = _listed(_INPUTS.search(text))
    is_whole = first[1] is None
    header = Header(
        target,
        outputs,
        tuple(checks),
        inputs,
        measures_outputs=measures_outputs(text),
        expects_zeros=is_whole,
        takes_inputs=not (is_whole or _NO_INPUTS.search(text)),
        comments=tuple(
            line.lstrip("#/ ") for line in next(_COMMENT_BLOCK.finditer(text, first.start()))[0].splitlines()
        ),
        merges_preparation=bool(re.search(f"{_COMMENT}Input: .*{MERGED_PREPARATION}", text)),
    )
    start, end = (text.find(comment) for comment in (PREPARATION_BEGINS, PREPARATION_ENDS))
    if not 0 <= start < end:
        return replace(circuit, header=header)
    lines = range(text.count("\n", 0, start) + 1, text.count("\n", 0, end) + 2)
    operations = (
        replace(one, tag=_PREPARATION) if isinstance(one, Unitary) and one.line in lines else one
        for one in circuit.operations
    )
    return replace(circuit, operations=tuple(operations), header=replace(header, prepares_inputs=True))


def list_block_qubits(header: Header | None) -> tuple[int, ...]:
    """Return the qubits of an export's encoded outputs in the order of their code, or nothing for any other circuit."""
    text = "\n".join(header.comments if header else ())
    return _listed(_OUTPUTS.search(text)) if _IN_A_BLOCK in text else ()


def as_merged(text: str) -> str:
    """Return an export's text with a header by which its preparation still runs when input states are supplied."""
    return text.replace(", prepared here.", f", {MERGED_PREPARATION}.")


def measures_outputs(text: str) -> bool:
    """Return whether the header says that the outputs are measured in a basis in which 0 is the target state."""
    return bool(_MEASURED.search(text))


def without_preparation(circuit: Circuit, has_inputs: bool) -> Circuit:
    """Return the circuit to simulate. If input states are supplied, they replace an export's preparation gates."""
    if has_inputs and circuit.header and not circuit.header.takes_inputs:
        raise InputError(
            f"This export has its inputs' error built in, and takes no magic states. Leave out {option('eps')}, or "
            f"export it again with {option('format', 'tsim')} and that {option('eps')}."
        )
    if not (circuit.header and circuit.header.prepares_inputs):
        return circuit
    if has_inputs:
        kept = []
        prepared: tuple[int, ...] = ()  # The noise that follows a preparation gate is removed with it.
        for one in circuit.operations:
            if getattr(one, "tag", "") == _PREPARATION:
                prepared = one.qudits
            elif not (isinstance(one, Channel) and prepared and one.qudits == prepared):
                prepared = ()
                kept.append(one)
        return replace(circuit, operations=tuple(kept))
    if circuit.dimension != 2:
        raise InputError(f"The gates that prepare its qutrits cannot be read. Give its inputs with {option('eps', 0)}.")
    return circuit


def _listed(found: re.Match[str] | None) -> tuple[int, ...]:
    """Return the qudits of a list such as `7,6`, or of a range such as `0 to 3`."""
    if found is None:
        return ()
    numbers = list(map(int, re.findall(r"\d+", found[1])))
    return tuple(range(numbers[0], numbers[1] + 1) if "to" in found[1] else numbers)
