"""Expands an OpenQASM gate call into matrices. The standard gates' matrices are Qiskit's."""

import functools
from collections import ChainMap
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.errors import InputError, LimitError
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import first_qubit_leading, unitary
from msdsim.circuits.readers.qasm_syntax import Statement
from msdsim.circuits.readers.qasm_tokens import Scope, integer_of, value_of
from msdsim.circuits.readers.recorder import Recorder, require_nesting
from msdsim.circuits.readers.roles import MOST_GATE_WIRES

_OWN_GATES = {"x": 1, "y": 1, "z": 1, "h": 1, "s": 1, "sdg": 1, "cx": 2, "cz": 2}
_ALIASES = {"CX": "cx", "U": "u", "cnot": "cx", "phase": "p", "cphase": "cp", "gphase": "global_phase"}


class Applied(NamedTuple):
    """A gate on qubits. One of `gates.py` has no matrix, and a global phase has no qubits."""

    name: str
    matrix: Array | None
    qubits: tuple[int, ...]

    @property
    def unitary(self) -> Array:
        return unitary(Gate(self.name, self.qubits, matrix=self.matrix), 2)


class _Definition(NamedTuple):
    statement: Statement
    cost: int
    depth: int


class GateLibrary:
    def __init__(self, recorder: Recorder, constants: dict[str, float]) -> None:
        self._recorder, self._constants = recorder, constants
        self._defined: dict[str, _Definition] = {}

    def define(self, gate: Statement) -> None:
        if gate.name in self._defined:
            raise InputError(f"The gate `{gate.name}` at line {gate.line} is already defined. Rename it.")
        # Copies, since they are renamed below and the parser reuses its own.
        gate.body = [inner.at(inner.line) for inner in gate.body if inner.kind != "barrier"]
        formal = {operand.name for operand in gate.operands}
        for inner in gate.body:
            if inner.kind != "call" or any(o.indices or o.name not in formal for o in inner.operands):
                raise InputError(
                    f"At line {inner.line} a gate's body must apply gates to its own arguments. Correct it."
                )
            if inner.name not in self._defined:
                self._standard_shape(inner)
                inner.name = "\0" + inner.name  # A later definition of that name must not capture this call.
        called = [self._defined[inner.name] for inner in gate.body if inner.name in self._defined]
        cost = sum(inner.cost for inner in gate.body) + sum(definition.cost for definition in called)
        self._defined[gate.name] = _Definition(gate, cost, 1 + max((d.depth for d in called), default=0))
        require_nesting(self._defined[gate.name].depth, gate.line)

    def least_cost(self, call: Statement) -> int:
        """What `expand` spends at least."""
        return call.cost + (self._defined[call.name].cost if call.name in self._defined else 0)

    def expand(self, call: Statement, scope: Scope, qubits: tuple[int, ...]) -> list[Applied]:
        self._recorder.spend(call.cost, call.line)
        controls: list[int] = []  # The value that each leading qubit must have.
        power = 1
        for modifier, argument in call.modifiers:
            count = integer_of(argument, scope, call.line) if argument else 1
            if modifier.endswith("ctrl"):
                controls += [int(modifier == "ctrl")] * min(count, MOST_GATE_WIRES + 1)
            else:
                power *= -1 if modifier == "inv" else count
        values = tuple(value_of(value, scope, call.line) for value in call.values)
        applied = self._plain(call, values, qubits[len(controls) :])
        if power != 1:
            self._recorder.spend(abs(power) * max(1, len(applied)), call.line)
            inverse = [Applied(f"inv_{a.name}", a.unitary.conj().T, a.qubits) for a in reversed(applied)]
            applied = (applied if power > 0 else inverse) * abs(power)
        return [_controlled(gate, qubits, controls, call.line) for gate in applied] if controls else applied

    def _plain(self, call: Statement, values: tuple[float, ...], qubits: tuple[int, ...]) -> list[Applied]:
        definition = self._defined.get(call.name)
        gate = definition and definition.statement
        shape = (len(gate.parameters), len(gate.operands)) if gate else self._standard_shape(call)
        if shape != (len(values), len(qubits)):
            raise InputError(
                f"The gate `{_name(call)}` at line {call.line} takes {shape[0]} parameter(s) and {shape[1]} "
                f"qubit(s), not {len(values)} and {len(qubits)}. Correct it."
            )
        if definition is None or gate is None:
            name = _name(call)
            return [Applied(name, None if name in _OWN_GATES else _standard_matrix(name, values), qubits)]
        self._recorder.expect(definition.cost, call.line)
        scope = ChainMap(dict(zip(gate.parameters, values, strict=True)), self._constants)
        actual = {operand.name: qubit for operand, qubit in zip(gate.operands, qubits, strict=True)}
        return [
            applied
            for inner in gate.body
            for applied in self.expand(inner, scope, tuple(actual[operand.name] for operand in inner.operands))
        ]

    def _standard_shape(self, call: Statement) -> tuple[int, int]:
        if (name := _name(call)) in _OWN_GATES:
            return 0, _OWN_GATES[name]
        if (gate := _qiskit_gates().get(name)) is None:
            raise InputError(
                f"The gate `{name[:40]}` at line {call.line} is not defined. Define it, or correct its name."
            )
        return len(gate.params), gate.num_qubits


def _name(call: Statement) -> str:
    name = call.name.lstrip("\0")
    return _ALIASES.get(name, name)


@functools.cache
def _qiskit_gates() -> dict[str, Any]:
    from qiskit.circuit import Gate as QiskitGate
    from qiskit.circuit.library import C3XGate, get_standard_gate_name_mapping

    gates = get_standard_gate_name_mapping() | {"c3x": C3XGate()}
    return {name: gate for name, gate in gates.items() if isinstance(gate, QiskitGate)}


@functools.lru_cache(maxsize=4096)
def _standard_matrix(name: str, values: tuple[float, ...]) -> Array:
    return first_qubit_leading(_qiskit_gates()[name].base_class(*values).to_matrix())


def _controlled(gate: Applied, qubits: tuple[int, ...], controls: list[int], line: int) -> Applied:
    if len(controls) + len(gate.qubits) > MOST_GATE_WIRES:
        raise LimitError(f"The gate at line {line} is past the limit of {MOST_GATE_WIRES} qubits. Decompose it.")
    if len(qubits) < len(controls):
        raise InputError(f"The gate at line {line} has fewer qubits than controls. Correct it.")
    matrix = unitary(Gate("", (), matrix=np.asarray(gate.unitary), condition=tuple(enumerate(controls))), 2)
    return Applied("c" * len(controls) + gate.name, matrix, qubits[: len(controls)] + gate.qubits)
