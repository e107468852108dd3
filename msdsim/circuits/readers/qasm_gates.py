"""This module expands OpenQASM gate calls, including the modifiers `inv`, `pow`, `ctrl` and `negctrl`.

A gate that the file defines keeps its name, so that a noise rule can refer to it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.base.modular import Array
from msdsim.circuits import rotations
from msdsim.circuits.circuit import Block, Gate, Rotation, Unitary, elementary_gates
from msdsim.circuits.gates import controlled_matrix, unitary
from msdsim.circuits.readers.qasm_expressions import evaluate_real
from msdsim.circuits.readers.qasm_syntax import Statement
from msdsim.circuits.readers.recorder import Recorder, require_distinct, require_nesting
from msdsim.circuits.readers.standard_gates import standard_gate, standard_matrix, standard_shape
from msdsim.circuits.readers.values import get_integer
from msdsim.circuits.readers.variables import Scope
from msdsim.circuits.readers.vendor_gates import ALIASES, MATRICES

_SAME_GATE = 1e-9


class _Applied(NamedTuple):
    """This is one application of a standard gate, or of a user-defined gate if it has a `body`.

    `controls` holds the value that each of the leading qubits must have. A global phase is a gate on no qubits.
    """

    name: str
    angles: tuple[float, ...]
    qubits: tuple[int, ...]
    body: "list[_Applied] | None" = None
    inverse: bool = False
    controls: tuple[int, ...] = ()

    def leaves(self) -> "Iterator[_Applied]":
        if self.body is None:
            yield self
        for part in self.body or []:
            yield from part.leaves()


class _Definition(NamedTuple):
    """This holds a gate that the file defines, with the operation count and the nesting depth of its expansion."""

    statement: Statement
    cost: int
    depth: int


class GateLibrary:
    """This holds the gates that a program has defined so far, which take precedence over the standard ones."""

    def __init__(self, recorder: Recorder, constants: Scope) -> None:
        self._recorder = recorder
        self._constants = constants
        self._defined: dict[str, _Definition] = {}

    def define(self, gate: Statement) -> None:
        if gate.name in self._defined:
            raise InputError(f"The gate `{gate.name}` at line {gate.line} is already defined. Rename it.")
        # The statements are copied because they are renamed below, and the parser reuses its own.
        gate.body = [inner.at(inner.line) for inner in gate.body if inner.kind != "barrier"]
        formal = {operand.name for operand in gate.operands}
        for inner in gate.body:
            if inner.kind != "call" or any(o.indices or o.name not in formal for o in inner.operands):
                raise InputError(
                    f"At line {inner.line} a gate's body must apply gates to its own arguments. Correct it."
                )
            if inner.name not in self._defined:
                _standard_shape(inner)
                inner.name = "\0" + inner.name  # A later definition of that name must not capture this call.
        called = [self._defined[inner.name] for inner in gate.body if inner.name in self._defined]
        cost = sum(inner.cost for inner in gate.body) + sum(definition.cost for definition in called)
        self._defined[gate.name] = _Definition(gate, cost, 1 + max((d.depth for d in called), default=0))
        require_nesting(self._defined[gate.name].depth, gate.line)

    def least_cost(self, call: Statement) -> int:
        """Return a lower bound on the number of operations that `gates` counts for this call."""
        return call.cost + (self._defined[call.name].cost if call.name in self._defined else 0)

    def gates(self, call: Statement, scope: Scope, qubits: tuple[int, ...]) -> list[Unitary]:
        """Return the gates that a call applies to these qubits."""
        return _as_gates(self._expand(call, scope, qubits), call.line)

    def _expand(self, call: Statement, scope: Scope, qubits: tuple[int, ...]) -> list[_Applied]:
        """Expand a call, applying its modifiers."""
        self._recorder.spend(call.cost, call.line)
        controls: list[int] = []
        power = 1
        for modifier, argument in call.modifiers:
            count = get_integer(argument(scope)) if argument else 1
            if modifier.endswith("ctrl"):
                controls += [int(modifier == "ctrl")] * min(count, limits.GATE_WIRES + 1)
            else:
                power *= -1 if modifier == "inv" else count
        angles = tuple([self._recorder.snap_angle(evaluate_real(v, scope, call.line), call.line) for v in call.values])
        require_distinct(qubits, call.line)
        applied = [self._plain(call, angles, qubits[len(controls) :])]
        if power != 1:
            leaves = list(applied[0].leaves())
            self._recorder.spend(abs(power) * max(1, len(leaves)), call.line)
            inverse = [leaf._replace(inverse=not leaf.inverse) for leaf in reversed(leaves)]
            applied = (applied if power > 0 else inverse) * abs(power)
        if not controls:
            return applied
        return [_controlled(leaf, qubits, controls, call.line) for gate in applied for leaf in gate.leaves()]

    def _plain(self, call: Statement, angles: tuple[float, ...], qubits: tuple[int, ...]) -> _Applied:
        """Expand a call without its modifiers. A user-defined gate keeps its name, so that a noise rate can name it."""
        definition = self._defined.get(call.name)
        gate = definition and definition.statement
        shape = (len(gate.parameters), len(gate.operands)) if gate else _standard_shape(call)
        if shape != (len(angles), len(qubits)):
            raise InputError(
                f"The gate `{_name(call)}` at line {call.line} takes {shape[0]} parameter(s) and {shape[1]} "
                f"qubit(s), not {len(angles)} and {len(qubits)}. Correct it."
            )
        if definition is None or gate is None:
            return _Applied(_name(call), angles, qubits)
        self._recorder.expect(definition.cost, call.line)
        scope = Scope(zip(gate.parameters, angles, strict=True), self._constants)
        actual = {operand.name: qubit for operand, qubit in zip(gate.operands, qubits, strict=True)}
        body = [
            applied
            for inner in gate.body
            for applied in self._expand(inner, scope, tuple(actual[operand.name] for operand in inner.operands))
        ]
        return _Applied(call.name, angles, qubits, body)


def _name(call: Statement) -> str:
    name = call.name.lstrip("\0")
    return ALIASES.get(name, name)


def _standard_shape(call: Statement) -> tuple[int, int]:
    if (shape := standard_shape(_name(call))) is None:
        raise InputError(
            f"The gate `{_name(call)[:40]}` at line {call.line} is not defined. Define it, or correct its name."
        )
    return shape


def _controlled(gate: _Applied, qubits: tuple[int, ...], controls: list[int], line: int) -> _Applied:
    if len(controls) + len(gate.qubits) > limits.GATE_WIRES:
        raise LimitError(f"The gate at line {line} is past the limit of {limits.GATE_WIRES} qubits. Decompose it.")
    if len(qubits) < len(controls):
        raise InputError(f"The gate at line {line} has fewer qubits than controls. Correct it.")
    return gate._replace(qubits=qubits[: len(controls)] + gate.qubits, controls=(*controls, *gate.controls))


def _as_gates(applied: list[_Applied], line: int) -> list[Unitary]:
    return [_as_gate(one, line) for one in applied if one.qubits]


def _as_gate(applied: _Applied, line: int) -> Unitary:
    name, angles, qubits, body, inverse, controls = applied
    if body is not None:
        block = Block(name, qubits, tuple(_as_gates(body, line)), custom=True, line=line)
        return standard_gate(name, angles, qubits, line) if _defines_a_standard_gate(block, angles) else block
    if not inverse and not controls:
        return standard_gate(name, angles, qubits, line)
    prefix = "c" * len(controls)
    full_name = prefix + ("inv_" if inverse else "") + name
    if all(controls) and rotations.has_decomposition(prefix + name):
        parts = list(elementary_gates(standard_gate(prefix + name, angles, qubits, line)))
        return Block(full_name, qubits, tuple(map(_invert, reversed(parts)) if inverse else parts), line=line)
    matrix: Array = standard_matrix(name, angles)
    matrix = controlled_matrix(matrix.conj().T if inverse else matrix, len(controls), (controls,), 2)
    return Gate(full_name, qubits, matrix=matrix, line=line)


def _invert(rotation: Gate | Rotation) -> Rotation:
    assert isinstance(rotation, Rotation)
    return replace(rotation, half_turns=-rotation.half_turns, radians=-rotation.radians)


def _defines_a_standard_gate(block: Block, angles: tuple[float, ...]) -> bool:
    """Return whether a definition has the name of a standard gate, and its matrix up to a global phase.

    Qiskit writes a definition for each gate that OpenQASM's library lacks, such as `ecr`, which must still count as one
    gate.
    """
    if block.name in MATRICES or standard_shape(block.name) != (len(angles), len(block.qudits)):
        return False
    defined = unitary(block, 2)
    standard = standard_matrix(block.name, angles)
    phase = np.vdot(standard, defined) / len(standard)
    return bool(abs(defined - phase * standard).max() < _SAME_GATE)
