"""Runs the statements of an OpenQASM program into a `Recorder`."""

import re
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

from msdsim.base.errors import InputError, log
from msdsim.circuits.circuit import BARRIER, Circuit, Pause
from msdsim.circuits.conditions import ALWAYS, NEVER, Condition, Parity, all_of
from msdsim.circuits.readers import bits
from msdsim.circuits.readers.bits import Value, Word
from msdsim.circuits.readers.qasm_gates import GateLibrary
from msdsim.circuits.readers.qasm_numbers import NUMBER_TYPES, Number, as_type, truncations
from msdsim.circuits.readers.qasm_syntax import RETURNED, Indices, Operand, Parser, Skimmer, Statement
from msdsim.circuits.readers.qasm_tokens import Tokens, entry_name, integer_of, value_of
from msdsim.circuits.readers.recorder import Recorder, require_nesting, require_qubits
from msdsim.circuits.readers.vendor_gates import NOISE_PREFIX, braket_noise, braket_unitary

_Scope = ChainMap[str, Number]
_Registers = dict[str, dict[str, Sequence[int]]]  # For `qubit` and for `bit`, each name's members.

_DEFAULT_WIDTH = 32  # Of an `int` that gives none.
_DURATION = re.compile(r"(\d+\.?\d*(?:[eE][-+]?\d+)?)(dt|ns|us|µs|ms|s)")


def record(text: str, recorder: Recorder) -> Circuit:
    truncated: list[str] = []
    truncations.set(truncated)
    _CountingProgram(Recorder()).run_whole(Skimmer(text))
    _Program(recorder).run_whole(Parser(text))
    if truncated:
        log.warning(f"OpenQASM 3 divides integers as integers, so {truncated[0]}. For a fraction, write one with `.0`.")
    return recorder.circuit()


class _Program:
    """The state of a program as it runs: its registers, its numbers, and the condition under which each bit is 1."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        constants: dict[str, Number] = {}
        self.scope = ChainMap(constants)
        self._gates = GateLibrary(self.recorder, constants)
        self._registers: _Registers = {"qubit": {}, "bit": {}}
        self._subroutines: dict[str, Statement] = {}
        self._depth = 0  # Of the subroutines that are running.
        self._declared = {"qubit": 0, "bit": 0}
        self._types: dict[str, tuple[str, int]] = {}  # Each variable's type and width.
        self._assigned: dict[int, int] = {}  # The line of each bit's last assignment.
        self._results: dict[int, Condition] = {}  # When each written bit is 1. Any other is 0.

    def run_whole(self, parser: Parser) -> None:
        while parser.tokens.current:
            self.run(parser.statements(), self.scope, ALWAYS)
        if "rec" in self._registers["bit"]:  # Stim's `to_qasm` computes its detectors and observables from that.
            self.recorder.detectors = list(self._parities("dets", "D").values())
            self.recorder.observables = self._parities("obs", "L")

    def _parities(self, register: str, letter: str) -> dict[int, Parity]:
        parities = {}
        for index, place in enumerate(self._registers["bit"].get(register, ())):
            if place in self._assigned and isinstance(bit := self._results[place], Parity):
                parities[index] = Parity(bit.records, 0, f"{letter}{index}", self._assigned[place])
        return parities

    def run(self, statements: list[Statement], scope: _Scope, condition: Condition) -> None:
        """Loops unroll here, and each `if` narrows the `condition` that its statements carry."""
        for statement in statements:
            kind, line = statement.kind, statement.line
            if kind == "call" and statement.name.startswith(NOISE_PREFIX):
                self._noise(statement, scope, condition)
                continue
            if kind == "call":
                self._call(statement, scope, condition)
                continue
            self.recorder.spend(statement.cost, line)
            if condition != ALWAYS and kind == "measure":
                raise InputError(f"The conditional `{kind}` at line {line} is not supported. Make it unconditional.")
            if kind in self._registers:
                self._declare(statement, scope)
            elif kind == "const":
                scope[statement.name] = value_of(statement.values[0], scope, line)
            elif kind == "variable":
                self._declare_variable(statement, scope)
            elif kind == "array":
                _declare_array(statement, scope)
            elif kind == "gate":
                self._gates.define(statement)
            elif kind == "def":
                self._subroutines[statement.name] = statement
            elif kind == "invoke":
                self._invoke(statement, scope, condition)
            elif kind == "return":
                raise InputError(f"The `return` at line {line} does not end a subroutine's body. Move it there.")
            elif kind == "let":
                self._alias(statement, scope)
            elif kind == "for":
                self._loop(statement, scope, condition)
            elif kind == "if":
                self._branch(statement, scope, condition)
            elif kind == "measure":
                self._measure(statement, scope)
            elif kind == "assign":
                self._assign(statement, scope, condition)
            else:
                self._reset_or_pause(statement, scope, condition)

    def _reset_or_pause(self, statement: Statement, scope: _Scope, condition: Condition) -> None:
        line = statement.line
        qubits = [qubit for operand in statement.operands for qubit in self._select("qubit", operand, scope, line)]
        if statement.kind != "reset":
            qubits = qubits or list(self.recorder.names)
        if statement.kind == "barrier":
            self.recorder.spend(len(qubits) // 64, line)
            self.recorder.pause(Pause(BARRIER, tuple(qubits), line=line))
            return
        self.recorder.spend(len(qubits), line)
        written = _DURATION.fullmatch(statement.name)
        for qubit in qubits:
            if statement.kind == "reset":
                self.recorder.reset_if(condition, qubit, line)
            else:
                duration = (float(written[1]), written[2].replace("µ", "u")) if written else None
                self.recorder.pause(Pause("delay", (qubit,), duration, condition, line=line))

    def _declare_variable(self, declaration: Statement, scope: _Scope) -> None:
        (kind,) = declaration.parameters
        width = integer_of(declaration.values[0], scope, declaration.line) if declaration.values else _DEFAULT_WIDTH
        self._types[declaration.name] = kind, 1 if kind == "bool" else width
        self._registers["bit"].pop(declaration.name, None)
        scope[declaration.name] = 0

    def _declare(self, statement: Statement, scope: _Scope) -> None:
        kind = statement.kind
        name = statement.name
        line = statement.line
        size = integer_of(statement.values[0], scope, line) if statement.values else 1
        if size < 0 or any(name in registers for registers in self._registers.values()):
            raise InputError(f"The register `{name}` at line {line} is declared twice or has a negative size.")
        first = self._declared[kind]
        require_qubits(first + size, line)
        if kind == "qubit" and self._depth:
            raise InputError(f"The qubits `{name}` at line {line} are declared inside a subroutine. Pass them to it.")
        self._registers[kind][name] = range(first, first + size)
        self._declared[kind] = first + size
        if kind == "qubit":
            self.recorder.names |= {first + index: f"{name}[{index}]" for index in range(size)}

    def _alias(self, alias: Statement, scope: _Scope) -> None:
        kind = "bit" if alias.operands[0].name in self._registers["bit"] else "qubit"
        members = [member for operand in alias.operands for member in self._select(kind, operand, scope, alias.line)]
        require_qubits(len(members), alias.line)
        self.recorder.spend(len(members) // 64, alias.line)
        self._registers[kind][alias.name] = members

    def _invoke(self, call: Statement, scope: _Scope, condition: Condition) -> None:
        """The body sees its parameters and the constants. Bits are passed by value."""
        subroutine = self._subroutines.get(call.name)
        line = call.line
        if subroutine is None:
            raise InputError(f"The subroutine `{call.name[:40]}` at line {line} is not defined here. Define it first.")
        first_free_bit = self._declared["bit"]
        registers, constants, receiver = self._arguments(subroutine, call, scope)
        body = list(subroutine.body)
        results = body.pop().body if body and body[-1].kind == "return" else []
        if receiver is not None and not results:
            raise InputError(f"`{call.name}` returns nothing, and line {line} stores its result. Correct it.")
        registers["bit"][RETURNED.name] = [] if receiver is None else self._select("bit", receiver, scope, line)

        outer_registers = self._registers
        self._registers = registers
        self._depth += 1
        require_nesting(4 * self._depth, line)
        self.run(body, constants, condition)
        for result in results:
            if receiver is not None:
                self.run([result], constants, condition)
            elif result.kind != "assign":  # A result that nobody stores may still measure.
                self.run([replace(result, operands=result.operands[:-1])], constants, condition)

        for place in range(first_free_bit, self._declared["bit"]):
            self._results.pop(place, None)
        self._declared["bit"] = first_free_bit
        self._registers = outer_registers
        self._depth -= 1

    def _arguments(
        self, subroutine: Statement, call: Statement, scope: _Scope
    ) -> tuple[_Registers, _Scope, Operand | None]:
        """The registers and the numbers that a body sees, and the operand that takes its result, if any does."""
        line = call.line
        operands = iter(call.operands)
        values = iter(call.values)
        registers: _Registers = {"qubit": {}, "bit": {}}
        constants = self.scope.new_child()
        for parameter in subroutine.otherwise:
            size = integer_of(parameter.values[0], self.scope, line) if parameter.values else None
            if parameter.kind in NUMBER_TYPES:
                constants[parameter.name] = value_of(Tokens.typed(parameter.kind, None, next(values)), scope, line)
                continue
            members = self._select(parameter.kind, next(operands), scope, line)
            if len(members) != (size or 1):
                raise InputError(
                    f"`{parameter.name}` takes {size or 1} {parameter.kind}(s), and line {line} gives {len(members)}."
                )
            if parameter.kind == "bit":
                members = self._copied(members, line)
            registers[parameter.kind][parameter.name] = members
        return registers, constants, next(operands, None)

    def _copied(self, places: Sequence[int], line: int) -> range:
        copies = range(self._declared["bit"], self._declared["bit"] + len(places))
        require_qubits(copies.stop, line)
        self._declared["bit"] = copies.stop
        self._results |= {copy: self._results.get(place, NEVER) for copy, place in zip(copies, places, strict=True)}
        return copies

    def _noise(self, call: Statement, scope: _Scope, condition: Condition) -> None:
        self.recorder.spend(call.cost, call.line)
        if condition != ALWAYS:
            raise InputError(f"The conditional pragma at line {call.line} is not supported. Make it unconditional.")
        qubits = tuple(q for operand in call.operands for q in self._select("qubit", operand, scope, call.line))
        numbers = [float(value_of(value, scope, call.line)) for value in call.values]
        name = call.name.removeprefix(NOISE_PREFIX)
        if name == "unitary":
            self.recorder.gate(braket_unitary(numbers, qubits, call.line))
        else:
            self.recorder.channel(braket_noise(name, numbers, qubits, call.line))

    def _select(self, kind: str, operand: Operand, scope: _Scope, line: int) -> Sequence[int]:
        """The numbers of the qubits or the bits that an operand names."""
        if operand.name[0] == "$" and kind == "qubit":
            require_qubits(int(operand.name[1:10]) + 1, line)
            return [int(operand.name[1:10])]
        if (register := self._registers[kind].get(operand.name)) is None:
            raise InputError(f"`{operand.name[:40]}` at line {line} is not a {kind} register. Declare it first.")
        if operand.indices is None:
            return register
        selected = []
        for index in _numbers(operand.indices, scope, line, len(register)):
            if not -len(register) <= index < len(register):
                raise InputError(
                    f"{operand.name}[{index}] at line {line} is past the end of the register, which has "
                    f"{len(register)} {kind}s. Use an index from 0 to {len(register) - 1}."
                )
            selected.append(register[index])
        if not selected:
            raise InputError(f"The slice of `{operand.name}` at line {line} is empty. Correct its bounds.")
        return selected

    def _call(self, call: Statement, scope: _Scope, condition: Condition) -> None:
        groups = [self._select("qubit", operand, scope, call.line) for operand in call.operands]
        sizes = {len(group) for group in groups} - {1}
        if len(sizes) > 1:
            raise InputError(f"The registers at line {call.line} differ in size. Give single qubits.")
        for index in range(max(sizes, default=1)):  # A single qubit serves in each call.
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

    def _assign(self, statement: Statement, scope: _Scope, condition: Condition) -> None:
        """A variable stays a plain number until a measured bit or a condition reaches it.

        It then becomes a register.
        """
        line = statement.line
        name, indices = target = statement.operands[0]
        value = self._evaluate(statement, scope)
        if name in self._types and indices is None:
            kind, width = self._types[name]
            value = as_type(kind, width, value) if isinstance(value, int) else bits.cast(value, kind, width, line)  # type: ignore[assignment]
            if isinstance(value, Word) and kind == "bool" and value.bits[0] in (ALWAYS, NEVER):
                value = int(value.bits[0] == ALWAYS)
        if name in self._types and (owner := next((names for names in scope.maps if name in names), None)) is not None:
            if isinstance(value, int) and condition == ALWAYS and indices is None:
                owner[name] = value
                return
            self._as_register(name, int(owner.pop(name)), line)
        places = self._select("bit", target, scope, line)
        old = [self._results.get(place, NEVER) for place in places]
        self._results |= zip(
            places, bits.chosen(condition, bits.fitted(value, len(places), line), old, line), strict=True
        )
        self._assigned |= dict.fromkeys(places, line)

    def _as_register(self, variable: str, number: int, line: int) -> None:
        """From here on its value depends on measurements."""
        width = self._types[variable][1]
        places = self._registers["bit"][variable] = self._copied([-2] * width, line)
        self._results |= zip(places, bits.fitted(number % 2**width, width, line), strict=True)

    def _evaluate(self, statement: Statement, scope: _Scope) -> Value:
        def look_up(operand: Operand) -> Value:
            if operand.name in scope and operand.indices is None:
                return integer_of(itemgetter(operand.name), scope, statement.line)
            is_signed = operand.indices is None and self._types.get(operand.name, ("",))[0] == "int"
            places = self._select("bit", operand, scope, statement.line)
            self.recorder.spend(len(places) // 8, statement.line)
            return Word(tuple(self._results.get(place, NEVER) for place in places), is_signed)

        assert statement.classical is not None
        return statement.classical(scope, look_up)

    def _loop(self, loop: Statement, scope: _Scope, condition: Condition) -> None:
        name, indices = loop.operands[0]
        assert indices is not None
        values: Sequence[Number] = [value_of(item, scope, loop.line) for item in indices.items]
        if indices.is_range:
            values = _numbers(indices, scope, loop.line)
        self.recorder.expect(len(values[: 2**40]) * max(1, len(loop.body)), loop.line)
        for value in values:
            if not loop.body:  # An empty loop still takes time.
                self.recorder.spend(1, loop.line)
            typed = as_type(loop.name, None, value) if loop.name else value
            self.run(loop.body, scope.new_child({name: typed}), condition)

    def _branch(self, branch: Statement, scope: _Scope, condition: Condition) -> None:
        test = self._evaluate(branch, scope)
        for body, value in (branch.body, test), (branch.otherwise, bits.logical_not(test)):
            if (holds := bits.truth(value)) != NEVER:
                self.run(body, scope.new_child(), all_of([condition, holds]))


class _CountingProgram(_Program):
    """Counts gates without expanding them, so that a limit near the end of a long file is met early."""

    def _call(self, call: Statement, scope: _Scope, condition: Condition) -> None:
        whole = [len(self._select("qubit", o, scope, call.line)) for o in call.operands if o.indices is None]
        repeats = min((size for size in whole if size != 1), default=1)
        self.recorder.spend(self._gates.least_cost(call) * repeats, call.line)

    def _noise(self, call: Statement, scope: _Scope, condition: Condition) -> None:
        self.recorder.spend(call.cost, call.line)


def _declare_array(array: Statement, scope: _Scope) -> None:
    size, *entries = (value_of(value, scope, array.line) for value in array.values)
    if size != len(entries) or entry_name(array.name, 0) in scope:
        raise InputError(
            f"`{array.name}` at line {array.line} is declared twice, or lacks its {size:g} entries. Correct it."
        )
    for index in range(-len(entries), len(entries)):
        scope[entry_name(array.name, index)] = entries[index]


def _numbers(indices: Indices, scope: _Scope, line: int, size: int = 0) -> Sequence[int]:
    """A negative bound counts from the end of a register of that `size`."""
    numbers = [integer_of(item, scope, line) for item in indices.items]
    if not indices.is_range:
        return numbers
    for end in 0, -1:
        if -size <= numbers[end] < 0:
            numbers[end] += size
    step = numbers[1] if len(numbers) == 3 else 1
    if step == 0:
        raise InputError(f"The range at line {line} has a step of 0. Correct it.")
    return range(numbers[0], numbers[-1] + (1 if step > 0 else -1), step)
