"""Runs a `qiskit.QuantumCircuit` into a `Recorder`. Its OpenQASM would lose labels, which a noise model may name.

An instruction's position in the circuit, counted from 1, serves as its line.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import circuit as qiskit
from qiskit.circuit.classical import expr

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.circuit import BARRIER, PART, Block, Circuit, Conditional, Gate, Operation, Pause, Unitary
from msdsim.circuits.conditions import ALWAYS, NEVER, Condition, all_of, negation
from msdsim.circuits.gates import first_qubit_leading
from msdsim.circuits.noise.qiskit_model import channel_of
from msdsim.circuits.readers import bits
from msdsim.circuits.readers.bits import Value, Word
from msdsim.circuits.readers.recorder import Recorder, require_nesting, require_qubits
from msdsim.circuits.readers.standard_gates import is_standard, standard_gate

_PAUSES = (BARRIER, "delay", "global_phase")
_OPERATORS = {
    "BIT_AND": "&",
    "BIT_OR": "|",
    "BIT_XOR": "^",
    "LOGIC_AND": "&&",
    "LOGIC_OR": "||",
    "EQUAL": "==",
    "NOT_EQUAL": "!=",
    "LESS": "<",
    "LESS_EQUAL": "<=",
    "GREATER": ">",
    "GREATER_EQUAL": ">=",
    "SHIFT_LEFT": "<<",
    "SHIFT_RIGHT": ">>",
}
_Wiring = dict[Any, int]  # A circuit's qubits and bits, by their numbers in the outermost one.


def record(circuit: Any, recorder: Recorder) -> Circuit:
    require_qubits(max(circuit.num_qubits, circuit.num_clbits), 1)
    if circuit.num_input_vars:
        raise InputError("The circuit has an input variable, whose value is not known. Declare it with add_var.")
    for number, qubit in enumerate(circuit.qubits):
        register, index = next(iter(circuit.find_bit(qubit).registers), (None, number))
        recorder.names[number] = f"{register.name if register else 'q'}[{index}]"
    walk = _Walk(recorder)
    wiring = _wired(circuit, range(circuit.num_qubits), range(circuit.num_clbits))
    for line, instruction in enumerate(circuit.data, 1):
        walk.run(instruction, wiring, ALWAYS, line, depth=0)
    return recorder.circuit()


def _wired(circuit: Any, qubits: Sequence[int], clbits: Sequence[int]) -> _Wiring:
    return dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *clbits], strict=True))


def _require_values(operation: Any, line: int) -> None:
    expressions = (value for value in getattr(operation, "params", ()) if isinstance(value, qiskit.ParameterExpression))
    if names := [parameter.name for expression in expressions for parameter in expression.parameters]:
        raise InputError(f"The parameter `{min(names)}` at line {line} has no value. Use assign_parameters.")


def _as_part(operation: Any) -> Operation:
    if isinstance(operation, Conditional):
        return replace(operation, gate=replace(operation.gate, label=PART))
    return replace(operation, label=PART)


class _Walk:
    """Runs instructions, and keeps the condition under which each classical bit is 1."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._results: dict[Any, Condition] = {}  # By a bit's number, or by a variable and a place in it.

    def run(self, instruction: Any, wiring: _Wiring, condition: Condition, line: int, depth: int) -> None:
        """One instruction. `wiring` takes the bits of the block that holds it to those of the whole circuit."""
        operation = instruction.operation
        recorder = self._recorder
        qubits, clbits = (tuple(wiring[bit] for bit in group) for group in (instruction.qubits, instruction.clbits))
        recorder.spend(1, line)
        require_nesting(depth, line)

        def run_all(body: Any, condition: Condition) -> None:
            inner_wiring = _wired(body, qubits, clbits)
            for inner in body.data:
                self.run(inner, inner_wiring, condition, line, depth + 1)

        if operation.name == "global_phase" or operation.name.startswith("save_"):
            return
        if not isinstance(operation, qiskit.ControlFlowOp):  # A loop gives its own variable a value.
            _require_values(operation, line)
        if operation.name in _PAUSES:
            is_timed = operation.name == "delay" and operation.unit != "expr"
            duration = (float(operation.duration), operation.unit) if is_timed else None
            recorder.pause(Pause(operation.name, qubits, duration, condition, line=line, label=operation.label))
        elif operation.name == "box":
            run_all(operation.blocks[0], condition)
        elif operation.name == "store":
            self._store(operation, wiring, condition, line)
        elif isinstance(operation, qiskit.SwitchCaseOp):
            target = self._value(operation.target, wiring, line)
            unmatched = condition
            for cases, body in operation.cases_specifier():
                matches = (
                    ALWAYS
                    if qiskit.CASE_DEFAULT in cases
                    else bits.truth(bits.is_any_of(target, map(int, cases), line))
                )
                if (holds := all_of([unmatched, matches])) != NEVER:
                    run_all(body, holds)
                unmatched = all_of([unmatched, negation(matches)])
        elif operation.name == "reset":
            recorder.reset_if(condition, qubits[0], line)
        elif isinstance(operation, qiskit.IfElseOp):
            test = self._value(operation.condition, wiring, line)
            for body, value in zip(operation.blocks, (test, bits.logical_not(test)), strict=False):
                if (holds := bits.truth(value)) != NEVER:
                    run_all(body, all_of([condition, holds]))
        elif isinstance(operation, qiskit.ForLoopOp):
            values, parameter, body = operation.params
            for value in values:
                recorder.spend(1, line)
                run_all(body.assign_parameters({parameter: value}) if parameter in body.parameters else body, condition)
        elif isinstance(operation, qiskit.Gate | qiskit.AnnotatedOperation):
            recorder.gate(self._gate(operation, qubits, line, depth), condition)
        elif operation.name in ("measure", "kraus", "quantum_channel"):
            if condition != ALWAYS:
                raise InputError(
                    f"The conditional `{operation.name}` at line {line} is not supported. Make it unconditional."
                )
            self._irreversible(operation, qubits, clbits, line)
        elif getattr(operation, "definition", None) is not None:
            first = len(recorder.operations)
            run_all(operation.definition, condition)
            if (
                operation.name == "initialize"
            ):  # Aer runs it whole, so its resets and gates have no errors of their own.
                recorder.operations[first:] = map(_as_part, recorder.operations[first:])
                recorder.pause(Pause(operation.name, qubits, condition=condition, line=line, label=operation.label))
        else:
            raise InputError(f"The instruction `{operation.name}` at line {line} is not supported. Write it as gates.")

    def _store(self, store: Any, wiring: _Wiring, condition: Condition, line: int) -> None:
        places = self._places(store.lvalue, wiring, line)
        new = bits.fitted(self._value(store.rvalue, wiring, line), len(places), line)
        old = [self._results.get(place, NEVER) for place in places]
        self._results |= zip(places, bits.chosen(condition, new, old, line), strict=True)

    def _places(self, node: Any, wiring: _Wiring, line: int) -> list[Any]:
        """The keys in `_results` of a bit, a register or a variable, or of one entry of those."""
        match node:
            case qiskit.Clbit():
                return [wiring[node]]
            case qiskit.ClassicalRegister():
                return [wiring[bit] for bit in node]
            case expr.Var() if node.standalone:
                return [(node, place) for place in range(getattr(node.type, "width", 1))]
            case expr.Var():
                return self._places(node.var, wiring, line)
            case expr.Index() if isinstance(node.index, expr.Value):
                return [self._places(node.target, wiring, line)[node.index.value]]
        raise InputError(f"The expression at line {line} is not supported. Use comparisons, shifts and logic of bits.")

    def _irreversible(self, operation: Any, qubits: tuple[int, ...], clbits: tuple[int, ...], line: int) -> None:
        from qiskit.quantum_info import Kraus

        if operation.name == "measure":
            self._results[clbits[0]] = bits.measured(self._recorder.readout(qubits[0], line))
        else:
            error = Kraus(operation.params) if operation.name == "kraus" else operation._quantum_error
            self._recorder.channel(replace(channel_of(error), qudits=qubits, line=line))

    def _gate(self, operation: Any, qubits: tuple[int, ...], line: int, depth: int) -> Unitary:
        """Any gate that is not standard keeps its name and label around its definition, for a noise model to find."""
        from qiskit.quantum_info import Operator

        require_nesting(depth, line)
        name = operation.name
        label = getattr(operation, "label", None)
        if name == "pauli":  # Aer looks its errors up by its letters.
            label = operation.params[0]
        if is_standard(operation):
            angles = tuple(self._recorder.unrounded(float(angle), line) for angle in operation.params)
            return replace(standard_gate(name, angles, qubits, line), label=label)
        if name == "unitary" or isinstance(operation, qiskit.AnnotatedOperation):
            if len(qubits) > limits.GATE_WIRES:
                raise LimitError(
                    f"The gate at line {line} is past the limit of {limits.GATE_WIRES} qubits. Decompose it."
                )
            matrix = first_qubit_leading(np.array(Operator(operation).data))
            return Gate(name, qubits, matrix=matrix, line=line, label=label)
        if operation.definition is None:
            raise InputError(f"The gate `{name[:40]}` at line {line} is not defined. Give it a definition.")
        wiring = _wired(operation.definition, qubits, ())
        body = []
        for inner in operation.definition.data:
            self._recorder.spend(1, line)
            if inner.name not in _PAUSES:
                body.append(self._gate(inner.operation, tuple(wiring[q] for q in inner.qubits), line, depth + 1))
        return Block(name, qubits, tuple(body), custom=True, line=line, label=label)

    def _value(self, node: Any, wiring: _Wiring, line: int) -> Value:
        """A classical expression of Qiskit's, as a number or as conditions on the results so far."""

        def value(inner: Any) -> Value:
            return self._value(inner, wiring, line)

        match node:
            case tuple():
                return bits.combined("==", value(node[0]), int(node[1]), line)
            case expr.Value():
                return int(node.value)
            case expr.Cast():
                kind = type(node.type).__name__.lower()
                width = getattr(node.type, "width", None)
                return bits.cast(value(node.operand), kind, width, line)
            case expr.Unary() if node.op.name in ("LOGIC_NOT", "BIT_NOT"):
                return (bits.logical_not if node.op.name == "LOGIC_NOT" else bits.complement)(value(node.operand))
            case expr.Binary() if node.op.name in _OPERATORS:
                return bits.combined(_OPERATORS[node.op.name], value(node.left), value(node.right), line)
        return Word(tuple(self._results.get(place, NEVER) for place in self._places(node, wiring, line)))
