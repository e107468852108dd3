"""Build a program as a `qiskit.QuantumCircuit`, by loading its OpenQASM 2.

Qiskit loads no condition on a parity from text, so such conditions are added afterwards, as classical expressions.
"""

import functools
from dataclasses import replace
from typing import Any

from qiskit import qasm2
from qiskit.circuit.classical import expr

from msdsim.circuits.circuit import Gate
from msdsim.circuits.conditions import LookUp
from msdsim.circuits.writers import qasm, require_writable
from msdsim.circuits.writers.program import Program


def build_circuit(program: Program) -> Any:
    """Return the circuit, whose registers and instructions are those of the exported file."""
    require_writable(program, "qasm3")
    plain = replace(program, conditions={}) if program.needs_expressions else program
    loaded = qasm2.loads(qasm.write(plain, "qasm2"), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    if plain is program:
        return loaded
    bits = dict(zip(program.wires_by_bit, loaded.clbits, strict=True))
    first_step = len(program.list_preparation()) * len(program.circuit.inputs) * program.prepares_inputs
    steps = enumerate(program.circuit.steps, first_step)
    tables = {position: program.conditions.get(step) for position, step in steps if isinstance(step, Gate)}
    circuit = loaded.copy_empty_like()
    for position, instruction in enumerate(loaded.data):
        if table := tables.get(position):
            with circuit.if_test(_build_expression(table, bits)):
                circuit.append(instruction)
        else:
            circuit.append(instruction)
    return circuit


def _build_expression(table: LookUp, bits: dict[int, Any]) -> Any:
    parities = [functools.reduce(expr.bit_xor, (expr.lift(bits[wire]) for wire in wires)) for wires in table.sums]
    cases = (
        [parity if value else expr.logic_not(parity) for value, parity in zip(case, parities, strict=True)]
        for case in sorted(table.cases)
    )
    return functools.reduce(expr.logic_or, (functools.reduce(expr.logic_and, case) for case in cases))
