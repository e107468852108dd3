"""Runs the statements of an OpenQASM program into a `Recorder`."""

from collections import ChainMap
from collections.abc import Sequence
from fractions import Fraction

from msdsim.base.errors import InputError
from msdsim.circuits.readers.qasm_gates import GateLibrary
from msdsim.circuits.readers.qasm_syntax import Indices, Operand, Parser, Skimmer, Statement
from msdsim.circuits.readers.qasm_tokens import integer_of, value_of
from msdsim.circuits.readers.recorder import Condition, Recorder, require_qubits

_Scope = ChainMap[str, float]


def record(text: str, recorder: Recorder) -> Recorder:
    for parser, program in (Skimmer(text), _Rehearsal(_Unrecorded())), (Parser(text), _Program(recorder)):
        while parser.tokens.current:
            program.run(parser.statements(), program.scope, ())
    recorder.finish()
    return recorder


class _Program:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        constants: dict[str, float] = {}
        self.scope = ChainMap(constants)
        self._gates = GateLibrary(self.recorder, constants)
        self._registers: dict[str, dict[str, range]] = {"qubit": {}, "bit": {}}
        self._declared = {"qubit": 0, "bit": 0}
        self._results: dict[int, int] = {}  # Each written bit's wire.

    def run(self, statements: list[Statement], scope: _Scope, condition: Condition) -> None:
        for statement in statements:
            kind, line = statement.kind, statement.line
            if kind == "call":
                self._call(statement, scope, condition)
                continue
            self.recorder.spend(statement.cost, line)
            if condition and kind in ("measure", "reset"):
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
            else:
                qubits = [q for operand in statement.operands for q in self._select("qubit", operand, scope, line)]
                self.recorder.spend(len(qubits) if kind == "reset" else len(qubits) // 64, line)
                for qubit in qubits if kind == "reset" else []:
                    self.recorder.reset(qubit)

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
            for gate in self._gates.expand(call, scope, qubits):
                if gate.qubits:
                    self.recorder.gate(*gate, call.line, condition)
            self.recorder.end_call(call.name)

    def _measure(self, statement: Statement, scope: _Scope) -> None:
        source, *target = statement.operands
        qubits = self._select("qubit", source, scope, statement.line)
        bits = self._select("bit", target[0], scope, statement.line) if target else [-1] * len(qubits)
        if len(bits) != len(qubits):
            raise InputError(f"Line {statement.line} measures {len(qubits)} qubits into {len(bits)} bits. Correct it.")
        self.recorder.spend(max(0, len(qubits) - 1), statement.line)
        for qubit, bit in zip(qubits, bits, strict=True):
            self._results[bit] = self.recorder.measure(qubit)

    def _loop(self, loop: Statement, scope: _Scope, condition: Condition) -> None:
        name, indices = loop.operands[0]
        values = _numbers(indices, scope, loop.line) if indices else []
        self.recorder.expect(len(values[: 2**40]) * max(1, len(loop.body)), loop.line)
        for value in values:
            self.recorder.spend(not loop.body, loop.line)
            self.run(loop.body, scope.new_child({name: float(value)}), condition)

    def _branch(self, branch: Statement, scope: _Scope, condition: Condition) -> None:
        demands, possible, negated = dict[int, int](), True, False
        for operand, comparison, expression in zip(branch.operands, branch.parameters, branch.values, strict=True):
            bits, number = (
                self._select("bit", operand, scope, branch.line),
                integer_of(expression, scope, branch.line),
            )
            self.recorder.spend(len(bits) // 8, branch.line)
            if comparison == "!=" and len(bits) == 1 and number in (0, 1):
                number = 1 - number
            elif comparison == "!=":
                negated = True
            possible &= number >> len(bits) == 0
            for place, bit in enumerate(bits):
                value = number >> place & 1
                # A bit that no measurement has written is 0.
                possible &= value == (demands.setdefault(self._results[bit], value) if bit in self._results else 0)
        if negated and len(branch.operands) > 1:
            raise InputError(f"The condition at line {branch.line} joins `!=` on a register with `&&`. Nest two `if`s.")
        met, unmet = (branch.otherwise, branch.body) if negated else (branch.body, branch.otherwise)
        pairs = tuple(demands.items())
        cases = [(met, pairs)] if possible else [(unmet, ())]
        if possible and unmet:  # Split the other outcomes by the first bit that differs.
            cases += [(unmet, (*pairs[:index], (wire, 1 - value))) for index, (wire, value) in enumerate(pairs)]
        for body, added in cases:
            merged = dict(condition)
            if all(merged.setdefault(wire, value) == value for wire, value in added):
                self.run(body, scope.new_child(), tuple(merged.items()))


class _Unrecorded(Recorder):
    def measure(self, qubit: int, turns: tuple[str, ...] = (), flip: Fraction = Fraction(0)) -> int:
        return self.fresh_wire()

    def reset(self, qubit: int, turns: Sequence[str] = ()) -> None:
        pass


class _Rehearsal(_Program):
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
