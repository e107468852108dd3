"""Runs the statements of an OpenQASM program into a `Recorder`."""

from collections import ChainMap
from collections.abc import Sequence
from operator import itemgetter

from msdsim.base.errors import InputError
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.conditions import ALWAYS, NEVER, Condition, all_of
from msdsim.circuits.readers import bits
from msdsim.circuits.readers.bits import Value, Word
from msdsim.circuits.readers.qasm_gates import GateLibrary
from msdsim.circuits.readers.qasm_syntax import Indices, Operand, Parser, Skimmer, Statement
from msdsim.circuits.readers.qasm_tokens import integer_of, value_of
from msdsim.circuits.readers.recorder import Recorder, require_qubits

_Scope = ChainMap[str, float]


def record(text: str, recorder: Recorder) -> Circuit:
    for parser, program in (Skimmer(text), _CountingProgram(Recorder())), (Parser(text), _Program(recorder)):
        while parser.tokens.current:
            program.run(parser.statements(), program.scope, ALWAYS)
    return recorder.circuit()


class _Program:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        constants: dict[str, float] = {}
        self.scope = ChainMap(constants)
        self._gates = GateLibrary(self.recorder, constants)
        self._registers: dict[str, dict[str, range]] = {"qubit": {}, "bit": {}}
        self._declared = {"qubit": 0, "bit": 0}
        self._results: dict[int, Condition] = {}  # When each written bit is 1. Any other is 0.

    def run(self, statements: list[Statement], scope: _Scope, condition: Condition) -> None:
        for statement in statements:
            kind, line = statement.kind, statement.line
            if kind == "call":
                self._call(statement, scope, condition)
                continue
            self.recorder.spend(statement.cost, line)
            if condition != ALWAYS and kind in ("measure", "reset", "assign"):
                raise InputError(f"The conditional `{kind}` at line {line} is not supported. Make it unconditional.")
            if kind in self._registers:
                self._declare(statement, scope)
            elif kind == "const":
                scope[statement.name] = value_of(statement.values[0], scope, line)
            elif kind == "gate":
                self._gates.define(statement)
            elif kind == "for":
                self._loop(statement, scope, condition)
            elif kind == "if":
                self._branch(statement, scope, condition)
            elif kind == "measure":
                self._measure(statement, scope)
            elif kind == "assign":
                self._assign(statement, scope)
            else:
                qubits = [q for operand in statement.operands for q in self._select("qubit", operand, scope, line)]
                self.recorder.spend(len(qubits) if kind == "reset" else len(qubits) // 64, line)
                for qubit in qubits if kind == "reset" else []:
                    self.recorder.reset(qubit, line)

    def _declare(self, statement: Statement, scope: _Scope) -> None:
        kind, name, line = statement.kind, statement.name, statement.line
        size = integer_of(statement.values[0], scope, line) if statement.values else 1
        if size < 0 or any(name in registers for registers in self._registers.values()):
            raise InputError(f"The register `{name}` at line {line} is declared twice or has a negative size.")
        first = self._declared[kind]
        require_qubits(first + size, line)
        self._registers[kind][name], self._declared[kind] = range(first, first + size), first + size
        if kind == "qubit":
            self.recorder.names |= {first + index: f"{name}[{index}]" for index in range(size)}

    def _select(self, kind: str, operand: Operand, scope: _Scope, line: int) -> Sequence[int]:
        if operand.name[0] == "$" and kind == "qubit":
            require_qubits(int(operand.name[1:10]) + 1, line)
            return [int(operand.name[1:10])]
        if (register := self._registers[kind].get(operand.name)) is None:
            raise InputError(f"`{operand.name[:40]}` at line {line} is not a {kind} register. Declare it first.")
        if operand.indices is None:
            return register
        selected = []
        for index in _numbers(operand.indices, scope, line):
            if not -len(register) <= index < len(register):
                raise InputError(
                    f"{operand.name}[{index}] at line {line} is past the end of the register, which has "
                    f"{len(register)} {kind}s. Use an index from 0 to {len(register) - 1}."
                )
            selected.append(register[index])
        return selected

    def _call(self, call: Statement, scope: _Scope, condition: Condition) -> None:
        groups = [self._select("qubit", operand, scope, call.line) for operand in call.operands]
        sizes = {len(group) for group in groups} - {1}
        if len(sizes) > 1:
            raise InputError(f"The registers at line {call.line} differ in size. Give single qubits.")
        for index in range(sizes.pop() if sizes else 1):
            qubits = tuple(group[index % len(group)] for group in groups)
            for gate in self._gates.gates(call, scope, qubits):
                self.recorder.gate(gate, condition)

    def _measure(self, statement: Statement, scope: _Scope) -> None:
        source, *target = statement.operands
        qubits = self._select("qubit", source, scope, statement.line)
        places = self._select("bit", target[0], scope, statement.line) if target else [-1] * len(qubits)
        if len(places) != len(qubits):
            raise InputError(
                f"Line {statement.line} measures {len(qubits)} qubits into {len(places)} bits. Correct it."
            )
        self.recorder.spend(max(0, len(qubits) - 1), statement.line)
        for qubit, place in zip(qubits, places, strict=True):
            self._results[place] = bits.measured(self.recorder.readout(qubit, statement.line))

    def _assign(self, statement: Statement, scope: _Scope) -> None:
        places = self._select("bit", statement.operands[0], scope, statement.line)
        values = bits.fitted(self._evaluate(statement, scope), len(places), statement.line)
        self._results |= zip(places, values, strict=True)

    def _evaluate(self, statement: Statement, scope: _Scope) -> Value:
        def look_up(operand: Operand) -> Value:
            if operand.name in scope and operand.indices is None:
                return integer_of(itemgetter(operand.name), scope, statement.line)
            places = self._select("bit", operand, scope, statement.line)
            self.recorder.spend(len(places) // 8, statement.line)
            return Word(tuple(self._results.get(place, NEVER) for place in places))

        assert statement.classical is not None
        return statement.classical(scope, look_up)

    def _loop(self, loop: Statement, scope: _Scope, condition: Condition) -> None:
        name, indices = loop.operands[0]
        values = _numbers(indices, scope, loop.line) if indices else []
        self.recorder.expect(len(values[: 2**40]) * max(1, len(loop.body)), loop.line)
        for value in values:
            self.recorder.spend(not loop.body, loop.line)
            self.run(loop.body, scope.new_child({name: float(value)}), condition)

    def _branch(self, branch: Statement, scope: _Scope, condition: Condition) -> None:
        test = self._evaluate(branch, scope)
        for body, value in (branch.body, test), (branch.otherwise, bits.logical_not(test)):
            if (holds := bits.truth(value)) != NEVER:
                self.run(body, scope.new_child(), all_of([condition, holds]))


class _CountingProgram(_Program):
    """Counts gates without expanding them, so that a limit near the end of a long file is met early."""

    def _call(self, call: Statement, scope: _Scope, condition: Condition) -> None:
        whole = [len(self._select("qubit", o, scope, call.line)) for o in call.operands if o.indices is None]
        self.recorder.spend(self._gates.least_cost(call) * min({*whole} - {1}, default=1), call.line)


def _numbers(indices: Indices, scope: _Scope, line: int) -> Sequence[int]:
    numbers = [integer_of(item, scope, line) for item in indices.items]
    if not indices.is_range:
        return numbers
    step = numbers[1] if len(numbers) == 3 else 1
    if step == 0:
        raise InputError(f"The range at line {line} has a step of 0. Correct it.")
    return range(numbers[0], numbers[-1] + (1 if step > 0 else -1), step)
