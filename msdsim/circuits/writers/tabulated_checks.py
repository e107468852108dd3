"""Write and read the header lines that state an export's acceptance as tables of parities.

Such a line lists some parities of measurements, and the values that they may take together. It is used for a block that
is corrected by look-up, and for a block that is measured early, whose qubits the routing may then use again. So it
names each measurement by its position in the file, and not by its qubit.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

from msdsim.base.errors import InputError
from msdsim.circuits.circuit import Circuit, Conditional, Gate, Measure, Operation, Reset
from msdsim.circuits.conditions import LookUp, Parity

_LINE = re.compile(r"Accept: the parities of the measurements ([\d+, ]+) are one of ([01 ]+)\.")


def describe_checks(checks: Iterable[LookUp]) -> list[str]:
    """Return the header's lines for checks whose measurements are numbered in the order of the file."""
    lines = [
        f"Accept: the parities of the measurements {', '.join('+'.join(map(str, one)) for one in check.sums)} are one "
        f"of {' '.join(''.join(map(str, case)) for case in sorted(check.cases))}."
        for check in checks
    ]
    return [*lines, "Those measurements are counted from 0, in the order of this file."] if lines else []


def with_tabulated_checks(circuit: Circuit) -> Circuit:
    """Return the circuit with those lines of its header turned into parities that accept.

    A table of several parities is evaluated without noise on a spare qubit, whose measurement must then read 1.
    """
    header = circuit.header
    if header is None or not (lines := list(filter(None, map(_LINE.fullmatch, header.comments)))):
        return circuit
    spare, record = (circuit.width,), circuit.next_record
    accept = list(header.accept)
    added: list[Operation] = []
    for line in lines:
        table, name = _read_table(line, circuit.next_record), f"D{len(accept)}"
        if len(table.sums) == len(table.cases) == 1:
            accept.append(Parity(table.sums[0], min(table.cases)[0], name))
        else:
            added += [Conditional(Gate("x", spare), table), Measure("measure", spare, record), Reset("reset", spare)]
            accept.append(Parity((record,), 1, name))
            record += 1
    width = circuit.width + bool(added)
    return replace(
        circuit,
        operations=(*circuit.operations, *added),
        width=width,
        noise_ancillas=circuit.noise_ancillas.union(range(circuit.width, width)),
        header=replace(header, accept=tuple(accept)),
    )


def _read_table(line: re.Match[str], measurements: int) -> LookUp:
    sums = tuple(tuple(map(int, re.findall(r"\d{1,9}", part))) for part in line[1].split(","))
    cases = frozenset(tuple(map(int, word)) for word in line[2].split())
    if any(max(one, default=measurements) >= measurements for one in sums) or {*map(len, cases)} != {len(sums)}:
        raise InputError(f"The header's line `{line[0][:60]}...` does not fit the circuit. Export the circuit again.")
    return LookUp(sums, cases)
