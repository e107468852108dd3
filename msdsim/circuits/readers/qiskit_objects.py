"""This module reads a `qiskit.QuantumCircuit` into a `Recorder`.

The object is read directly, because converting it to OpenQASM would lose the labels to which a noise model may refer.
An instruction's position in the circuit, counted from 1, serves as its line number.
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
from msdsim.circuits.conditions import ALWAYS, NEVER, Condition
from msdsim.circuits.gates import first_qubit_leading
from msdsim.circuits.noise.qiskit_model import build_channel
from msdsim.circuits.readers import bits, values
from msdsim.circuits.readers.bits import ClassicalError, locate
from msdsim.circuits.readers.recorder import Recorder, require_nesting, require_qubits, require_unconditional
from msdsim.circuits.readers.standard_gates import is_standard, standard_gate
from msdsim.circuits.readers.values import Type, Value
from msdsim.circuits.readers.variables import Bit, Jumps, Register, Scope, Storage, Variable, count_bits, select_bits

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
    "ADD": "+",
    "SUB": "-",
    "MUL": "*",
    "DIV": "/",
    "BIT_NOT": "~",
    "LOGIC_NOT": "!",
    "NEGATE": "-",
}
_JUMPS = {"break_loop": "break", "continue_loop": "continue"}


def record(circuit: Any, recorder: Recorder) -> Circuit:
    require_qubits(max(circuit.num_qubits, circuit.num_clbits), 1)
    if circuit.num_input_vars:
        raise InputError("The circuit has an input variable, whose value is not known. Declare it with add_var.")
    for number, qubit in enumerate(circuit.qubits):
        register, index = next(iter(circuit.find_bit(qubit).registers), (None, number))
        recorder.names[number] = f"{register.name if register else 'q'}[{index}]"
    wiring = _wire(circuit, range(circuit.num_qubits), [Bit() for _ in circuit.clbits])
    bits.reset_budget()
    _QiskitReader(recorder).run_block(circuit, wiring, ALWAYS, None, depth=0)
    return recorder.circuit()


def _wire(circuit: Any, qubits: Sequence[int], clbits: Sequence[Bit], outer: Scope | None = None) -> Scope:
    """Return the scope of a block, which maps its qubits and bits to those of the whole circuit."""
    return Scope(zip([*circuit.qubits, *circuit.clbits], [*qubits, *clbits], strict=True), outer)


def _require_values(operation: Any, line: int) -> None:
    expressions = (value for value in getattr(operation, "params", ()) if isinstance(value, qiskit.ParameterExpression))
    if names := [parameter.name for expression in expressions for parameter in expression.parameters]:
        raise InputError(f"The parameter `{min(names)}` at line {line} has no value. Use assign_parameters.")


def _as_part(operation: Any) -> Operation:
    """Label an operation as part of a larger instruction, so that no noise model attaches an error to it."""
    if isinstance(operation, Conditional):
        return replace(operation, gate=replace(operation.gate, label=PART))
    return replace(operation, label=PART)


class _QiskitReader:
    """This interprets instructions, each with the condition on measurement results under which it is reached."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._jumps = Jumps()
        self._loops = 0  # This counts the loops that are running.

    def run_block(self, block: Any, wiring: Scope, condition: Condition, line: int | None, depth: int) -> None:
        """Interpret the whole circuit if `line` is None, and otherwise the body of the instruction at that line."""
        place = line or 1
        try:
            for variable in block.iter_declared_vars():
                wiring[variable] = Variable(_convert_type(variable.type), declared=condition)
            for (position, instruction), reached in self._jumps.follow(enumerate(block.data, 1), condition):
                place = line or position
                self._run(instruction, wiring, reached, place, depth)
        except (ClassicalError, ArithmeticError) as error:
            raise locate(error, place) from None

    def _run(self, instruction: Any, wiring: Scope, condition: Condition, line: int, depth: int) -> None:
        operation = instruction.operation
        recorder = self._recorder
        qubits, clbits = (tuple(wiring[bit] for bit in group) for group in (instruction.qubits, instruction.clbits))
        recorder.spend(1, line)
        require_nesting(depth, line)

        def run_all(body: Any, condition: Condition, outer: Scope = wiring) -> None:
            self.run_block(body, _wire(body, qubits, clbits, outer), condition, line, depth + 1)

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
            _find_storage(operation.lvalue, wiring).write(_evaluate(operation.rvalue, wiring), condition)
        elif isinstance(operation, qiskit.SwitchCaseOp):
            target = _evaluate(operation.target, wiring)
            unmatched = condition
            for cases, body in operation.cases_specifier():
                is_default = qiskit.CASE_DEFAULT in cases
                matches = ALWAYS if is_default else values.is_true(values.match_any(target, [*map(int, cases)]))
                if (holds := bits.both(unmatched, matches)) is not NEVER:
                    run_all(body, holds)
                unmatched = bits.both(unmatched, bits.negate(matches))
        elif operation.name == "reset":
            recorder.reset_if(condition, qubits[0], line)
        elif isinstance(operation, qiskit.IfElseOp):
            test = values.is_true(_evaluate(operation.condition, wiring))
            for body, holds in zip(operation.blocks, (test, bits.negate(test)), strict=False):
                if holds is not NEVER:
                    run_all(body, bits.both(condition, holds))
        elif isinstance(operation, qiskit.ForLoopOp):
            items, parameter, body = operation.params
            self._loops += 1
            for item, reached in self._jumps.follow(items, condition, is_loop=True):
                recorder.spend(1, line)
                if isinstance(parameter, expr.Var):
                    run_all(body, reached, Scope({parameter: _make_counter(parameter, int(item), reached)}, wiring))
                else:
                    run_all(
                        body.assign_parameters({parameter: item}) if parameter in body.parameters else body, reached
                    )
            self._loops -= 1
        elif operation.name in _JUMPS:
            if not self._loops:
                raise InputError(f"The `{operation.name}` at line {line} is outside any loop. Remove it.")
            self._jumps.take(_JUMPS[operation.name], condition)
        elif isinstance(operation, qiskit.WhileLoopOp):
            raise InputError(
                f"The `while_loop` at line {line} is not supported. Write a `for_loop`, and leave it with `break_loop`."
            )
        elif isinstance(operation, qiskit.Gate | qiskit.AnnotatedOperation):
            recorder.gate(self._gate(operation, qubits, line, depth), condition)
        elif operation.name in ("measure", "kraus", "quantum_channel"):
            require_unconditional(operation.name, condition, line)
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

    def _irreversible(self, operation: Any, qubits: tuple[int, ...], clbits: tuple[Bit, ...], line: int) -> None:
        """Record a measurement or a noise channel."""
        from qiskit.quantum_info import Kraus

        if operation.name == "measure":
            clbits[0].set(bits.measured(self._recorder.readout(qubits[0], line)), ALWAYS)
        else:
            error = Kraus(operation.params) if operation.name == "kraus" else operation._quantum_error
            self._recorder.channel(replace(build_channel(error), qudits=qubits, line=line))

    def _gate(self, operation: Any, qubits: tuple[int, ...], line: int, depth: int) -> Unitary:
        """Convert a gate. A custom gate becomes a block with its name and label, so that a noise model can match it."""
        from qiskit.quantum_info import Operator

        require_nesting(depth, line)
        name = operation.name
        label = getattr(operation, "label", None)
        if name == "pauli":  # Aer looks its errors up by its letters.
            label = operation.params[0]
        if is_standard(operation):
            angles = tuple(self._recorder.snap_angle(float(angle), line) for angle in operation.params)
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
        wiring = _wire(operation.definition, qubits, ())
        body = []
        for inner in operation.definition.data:
            self._recorder.spend(1, line)
            if inner.name not in _PAUSES:
                body.append(self._gate(inner.operation, tuple(wiring[q] for q in inner.qubits), line, depth + 1))
        return Block(name, qubits, tuple(body), custom=True, line=line, label=label)


def _convert_type(own: Any) -> Type:
    if (kind := type(own).__name__.lower()) not in ("bool", "uint", "float"):
        raise ClassicalError(f"a classical value has the type {own}", "Use Bool, Uint or Float")
    return values.make_type(kind, getattr(own, "width", None))


def _make_counter(variable: Any, item: int, condition: Condition) -> Variable:
    """Return a loop's variable for one iteration."""
    if not (own := _convert_type(variable.type)).holds(item):
        raise ClassicalError(f"the loop variable `{variable.name}` cannot hold {item}", "Change its type or the range")
    return Variable(own, item, condition)


def _find_storage(node: Any, wiring: Scope) -> Storage:
    """Return the bit, the register or the variable that a node names. Any other node gives a temporary variable."""
    match node:
        case qiskit.Clbit():
            return Register([wiring[node]], is_scalar=True)
        case qiskit.ClassicalRegister():
            return Register([wiring[bit] for bit in node])
        case expr.Var():
            return wiring[node] if node.standalone else _find_storage(node.var, wiring)
        case expr.Index():
            target = _find_storage(node.target, wiring)
            if (place := values.get_integer(_evaluate(node.index, wiring))) >= (size := count_bits(target)):
                raise ClassicalError(f"the index {place} is past the end of {size} bits", "Use a smaller index")
            return select_bits(target, [place], is_scalar=True)
    return Variable(_convert_type(node.type), _evaluate(node, wiring))


def _evaluate(node: Any, wiring: Scope) -> Value:
    """Evaluate a condition or an expression. The result of each node is cast to the type that Qiskit states for it."""
    match node:
        case tuple():
            return values.apply_binary("==", _evaluate(node[0], wiring), int(node[1]))
        case qiskit.Clbit() | qiskit.ClassicalRegister():
            return _find_storage(node, wiring).read()
    own = _convert_type(node.type)
    match node:
        case expr.Value():
            value = node.value
        case expr.Cast():
            value = _evaluate(node.operand, wiring)
        case expr.Unary() if node.op.name in _OPERATORS:
            value = values.apply_unary(_OPERATORS[node.op.name], _evaluate(node.operand, wiring))
        case expr.Binary() if node.op.name in _OPERATORS:
            operands = _evaluate(node.left, wiring), _evaluate(node.right, wiring)
            value = values.apply_binary(_OPERATORS[node.op.name], *operands)
        case expr.Var() | expr.Index():
            value = _find_storage(node, wiring).read()
        case _:
            raise ClassicalError("an expression is not supported", "Use logic, comparisons, shifts and arithmetic")
    return values.cast(value, own)
