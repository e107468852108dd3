"""This module builds a circuit's Clifford proxy, which has S in place of each T so that Stim can simulate it."""

import itertools
from dataclasses import replace
from fractions import Fraction

from msdsim.base.errors import InputError, option
from msdsim.circuits.circuit import Block, Circuit, Conditional, Measure, Operation, Rotation, Unitary
from msdsim.circuits.gates import is_clifford

_T_AND_ITS_INVERSE = Fraction(1, 4), Fraction(7, 4)  # In units of π.


def with_s_for_t(circuit: Circuit) -> Circuit:
    """Return the circuit with the angle of each T gate doubled, where any Pauli rotation by ±π/4 counts as a T gate.

    Each gate keeps its name, so that it takes the same noise.
    """
    if circuit.dimension != 2 or all(is_clifford(gate, 2) for gate in circuit.gates()):
        raise InputError(
            f"{option('proxy', True)} puts S in place of T, and the circuit has no T gate on qubits. Leave the "
            "option out."
        )
    return replace(circuit, operations=tuple(map(_convert_operation, circuit.operations)))


def with_plain_readout(circuit: Circuit) -> Circuit:
    """Return the proxy without the T gates on either side of each observable's last measurement.

    Those gates only choose the basis of the readout, and replacing them can change it. T·X·T† and T†·Y·T are the same
    operator, but with S for T the first becomes Y, and the second becomes X, which is random on S|+⟩.
    """
    last_records = {max(observable.records) for observable in circuit.observables.values() if observable.records}
    operations = circuit.operations
    dropped: set[Operation] = set()
    for position, readout in enumerate(operations):
        if isinstance(readout, Measure) and readout.record in last_records:
            earlier = operations[:position][::-1]
            later = operations[position + 1 :]
            for qudit, side in itertools.product(readout.qudits, (earlier, later)):
                neighbour = next((op for op in side if qudit in op.qudits and circuit.is_physical(op)), None)
                if isinstance(neighbour, Rotation) and not neighbour.is_clifford:
                    dropped.add(neighbour)
    proxies = with_s_for_t(circuit).operations
    # A dropped gate becomes a rotation by 0, so that it still takes its noise.
    kept = (
        replace(old, half_turns=Fraction(0)) if isinstance(old, Rotation) and old in dropped else new
        for old, new in zip(operations, proxies, strict=True)
    )
    return replace(circuit, operations=tuple(kept))


def _convert_operation(operation: Operation) -> Operation:
    if isinstance(operation, Conditional):
        return replace(operation, gate=_double_t_angles(operation.gate))
    return _double_t_angles(operation) if isinstance(operation, Unitary) else operation


def _double_t_angles(gate: Unitary) -> Unitary:
    """Return the gate with each T in it replaced by S, or raise `InputError` at any other non-Clifford gate."""
    if is_clifford(gate, 2):
        return gate
    if isinstance(gate, Block) and gate.custom:
        return replace(gate, body=tuple(map(_double_t_angles, gate.body)))
    if isinstance(gate, Rotation) and not gate.radians and gate.half_turns % 2 in _T_AND_ITS_INVERSE:
        return replace(gate, half_turns=2 * gate.half_turns)
    raise InputError(
        f"{option('proxy', True)} puts S in place of T, and `{gate.name}` at line {gate.line} is neither a T nor a "
        "Clifford gate on qubits. Write it with those, or leave the option out."
    )
