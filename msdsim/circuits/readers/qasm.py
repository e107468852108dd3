"""This module interprets the statements of an OpenQASM program, and writes its operations to a `Recorder`.

Loops and subroutines are unrolled, and each block has its own scope. Measurement results are not known while the file
is read, so each statement runs together with the condition on those results under which it is reached.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log
from msdsim.circuits.circuit import BARRIER, Circuit, Pause
from msdsim.circuits.conditions import ALWAYS, NEVER, Condition, Parity
from msdsim.circuits.readers import bits, values
from msdsim.circuits.readers.bits import ClassicalError, locate
from msdsim.circuits.readers.qasm_expressions import (
    CONSTANTS,
    Operand,
    Qubits,
    evaluate_range,
    evaluate_real,
    find_places,
    find_storage,
)
from msdsim.circuits.readers.qasm_gates import GateLibrary
from msdsim.circuits.readers.qasm_syntax import RETURNED, Parser, Skimmer, Statement
from msdsim.circuits.readers.recorder import Recorder, require_nesting, require_qubits, require_unconditional
from msdsim.circuits.readers.values import BOOL, Typed, Value, get_integer, get_type
from msdsim.circuits.readers.variables import Bit, Jumps, Register, Scope, Storage, Variable
from msdsim.circuits.readers.vendor_gates import NOISE_PREFIX, braket_noise, braket_unitary

_DURATION = re.compile(r"(\d+\.?\d*(?:[eE][-+]?\d+)?)(dt|ns|us|µs|ms|s)")


def record(text: str, recorder: Recorder) -> Circuit:
    """Read an OpenQASM program, after a quick first pass that checks it against the limit on operations."""
    truncated: list[str] = []
    values.truncations.set(truncated)
    with contextlib.suppress(_CountingStopsError):
        _CountingProgram(Recorder()).run_whole(Skimmer(text))
    _QasmReader(recorder).run_whole(Parser(text))
    if truncated:
        log.warning(f"OpenQASM 3 divides integers as integers, so {truncated[0]}. For a fraction, write one with `.0`.")
    return recorder.circuit()


class _QasmReader:
    """This interpreter holds the state of a program while it is unrolled."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self._globals = Scope(outer=Scope(CONSTANTS))
        self._gates = GateLibrary(self.recorder, self._globals)
        self._subroutines: dict[str, Statement] = {}
        self._jumps = Jumps()
        self._depth = 0  # This counts the blocks and subroutines that are running.
        self._declared = {"qubit": 0, "bit": 0}
        self._physical: set[int] = set()  # These are the qubits that are named as `$3`.

    def run_whole(self, parser: Parser) -> None:
        def parse() -> Iterator[Statement]:
            while parser.tokens.current:
                yield from parser.statements()

        bits.reset_budget()
        self.run(parse(), self._globals, ALWAYS)
        if isinstance(self._globals.get("rec"), Register):  # Stim's `to_qasm` computes its detectors from that.
            self.recorder.detectors = list(self._parities("dets", "D").values())
            self.recorder.observables = self._parities("obs", "L")

    def _parities(self, name: str, letter: str) -> dict[int, Parity]:
        """Return the parities that the program has assigned to the bits of a register, such as Stim's `dets`."""
        register = self._globals.get(name)
        return {
            index: Parity(state.records, 0, f"{letter}{index}", bit.line)
            for index, bit in enumerate(register.members if isinstance(register, Register) else ())
            if bit.line is not None and isinstance(state := bit.get(), Parity)
        }

    def run(self, statements: Iterable[Statement], scope: Scope, condition: Condition) -> None:
        """Interpret a block that is reached in the runs where `condition` holds."""
        line = 0
        self._depth += 1
        try:
            for statement, reached in self._jumps.follow(statements, condition):
                line = statement.line
                if statement.kind != "call":
                    self.recorder.spend(statement.cost, line)
                    self._run_statement(statement, scope, reached)
                elif statement.name.startswith(NOISE_PREFIX):
                    self._noise(statement, scope, reached)
                else:
                    self._call(statement, scope, reached)
        except (ClassicalError, ArithmeticError, ValueError) as error:
            raise locate(error, line) from None
        self._depth -= 1

    def _run_statement(self, statement: Statement, scope: Scope, condition: Condition) -> None:
        kind, line = statement.kind, statement.line
        if kind == "assign":
            self._assign(statement, scope, condition)
        elif kind == "if":
            self._branch(statement, scope, condition)
        elif kind == "for":
            self._loop(statement, scope, condition)
        elif kind == "measure":
            self._measure(statement, scope, condition, line)
        elif kind == "invoke":
            self._invoke(statement, scope, condition, line)
        elif kind == "jump":
            self._jumps.take(statement.name, condition)
        elif kind == "gate":
            self._gates.define(statement)
        elif kind == "def":
            self._subroutines[statement.name] = statement
        elif kind in ("reset", "barrier", "delay"):
            self._reset_or_pause(statement, scope, condition)
        else:
            if statement.name in scope and kind in ("qubit", "bit", "array"):
                raise InputError(f"`{statement.name}` at line {line} is declared twice in one scope. Rename it.")
            scope[statement.name] = self._declare(statement, scope, condition)

    def _reset_or_pause(self, statement: Statement, scope: Scope, condition: Condition) -> None:
        line = statement.line
        qubits = [qubit for operand in statement.operands for qubit in self._select_qubits(operand, scope, line)]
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

    def _declare(self, declaration: Statement, scope: Scope, condition: Condition) -> Any:
        """Return the object that a declaration creates. Its value is computed before it shadows an outer name."""
        kind, line = declaration.kind, declaration.line
        if kind == "let":
            return self._alias(declaration, scope)
        if declaration.type is None:
            register = self._make_register(declaration, scope, condition)
            if declaration.body and isinstance(register, Register):
                self._store(register, declaration, scope, condition)
            return register
        own = declaration.type(scope)
        if kind == "const":
            return values.cast(declaration.values[0](scope), own)
        if kind == "array":
            size, *entries = (value(scope) for value in declaration.values)
            if get_integer(size) != len(entries):
                raise InputError(
                    f"`{declaration.name}` at line {line} lacks its {get_integer(size)} entries. Correct it."
                )
            return [Variable(own, entry, condition) for entry in entries]
        variable = Variable(own, declared=condition)
        if declaration.body:
            self._store(variable, declaration, scope, condition)
        return variable

    def _make_register(self, declaration: Statement, scope: Scope, condition: Condition) -> Qubits | Register:
        kind, name, line = declaration.kind, declaration.name, declaration.line
        size = get_integer(declaration.values[0](scope)) if declaration.values else 1
        if size < 0:
            raise InputError(f"The register `{name}` at line {line} has a negative size. Correct it.")
        first = self._declared[kind]
        require_qubits(first + size, line)
        if scope is self._globals:
            self._declared[kind] += size
        elif kind == "qubit":
            raise InputError(
                f"The qubits `{name}` at line {line} are declared inside a block or a subroutine. "
                "Declare them at the top level."
            )
        if kind == "bit":
            self.recorder.spend(size // 64, line)
            return Register([Bit(condition) for _ in range(size)], is_scalar=not declaration.values)
        self.recorder.names |= {first + index: f"{name}[{index}]" for index in range(size)}
        return Qubits(range(first, first + size))

    def _alias(self, alias: Statement, scope: Scope) -> Qubits | Register:
        line = alias.line
        is_classical = isinstance(scope.find(alias.operands[0].name), Register)
        members: list[Any] = []
        for operand in alias.operands:
            if not is_classical:
                members += self._select_qubits(operand, scope, line)
            elif isinstance(part := find_storage(operand, scope), Register):
                members += part.members
            else:
                raise InputError(f"`{operand.name}` at line {line} is not a bit register. Join only registers.")
            require_qubits(len(members), line)
        self.recorder.spend(len(members) // 64, line)
        return Register(members) if is_classical else Qubits(members)

    def _invoke(self, call: Statement, scope: Scope, condition: Condition, line: int) -> Value | None:
        """Run a subroutine and return its result. It sees its parameters and the globals, but no other names."""
        if (subroutine := self._subroutines.get(call.name)) is None:
            raise InputError(f"The subroutine `{call.name[:40]}` at line {line} is not defined here. Define it first.")
        require_nesting(self._depth, line)
        inner = Scope(outer=self._globals)
        operands, arguments = iter(call.operands), iter(call.values)
        for parameter in subroutine.otherwise:
            if parameter.type:
                inner[parameter.name] = Variable(parameter.type(self._globals), next(arguments)(scope), condition)
                continue
            size = get_integer(parameter.values[0](self._globals)) if parameter.values else 1
            if parameter.kind == "qubit":
                inner[parameter.name] = Qubits(self._select_qubits(next(operands), scope, line))
                given = len(inner[parameter.name].members)
            else:
                value = next(arguments)(scope)
                inner[parameter.name] = self._make_register(parameter, Scope(outer=self._globals), condition)
                if (given := get_type(value).rank if get_type(value).kind in ("bit", "bool") else size) == size:
                    inner[parameter.name].write(value, condition)
            if given != size:
                raise InputError(f"`{parameter.name}` takes {size} {parameter.kind}(s), and line {line} gives {given}.")
        own = subroutine.type(self._globals) if subroutine.type else values.INT
        inner[RETURNED.name] = result = Variable(own, declared=condition)
        start = self._jumps.mark()
        self.run(subroutine.body, inner, condition)
        self._jumps.land("return", start)
        return result.read() if result.is_written else None

    def _noise(self, call: Statement, scope: Scope, condition: Condition) -> None:
        self.recorder.spend(call.cost, call.line)
        require_unconditional("pragma", condition, call.line)
        qubits = tuple(q for operand in call.operands for q in self._select_qubits(operand, scope, call.line))
        numbers = [evaluate_real(value, scope, call.line) for value in call.values]
        name = call.name.removeprefix(NOISE_PREFIX)
        if name == "unitary":
            self.recorder.gate(braket_unitary(numbers, qubits, call.line))
        else:
            self.recorder.channel(braket_noise(name, numbers, qubits, call.line))

    def _select_qubits(self, operand: Operand, scope: Scope, line: int) -> Sequence[int]:
        """Return the numbers of the qubits that an operand names."""
        if operand.name[0] == "$":
            if (qubit := int(operand.name[1:10])) > limits.QUBIT_INDEX:
                raise LimitError(f"At line {line} a qubit's number passes {limits.QUBIT_INDEX}. Renumber the qubits.")
            self._physical.add(qubit)
            require_qubits(len(self._physical), line)
            return [qubit]
        if not isinstance(register := scope.find(operand.name), Qubits):
            raise InputError(f"`{operand.name[:40]}` at line {line} is not a qubit register. Declare it first.")
        members = register.members
        if operand.indices is None:
            return members
        places = find_places(operand, scope, len(members), "qubits")
        return [members[places[0]]] if len(places) == 1 else [members[place] for place in places]

    def _call(self, call: Statement, scope: Scope, condition: Condition) -> None:
        groups = [self._select_qubits(operand, scope, call.line) for operand in call.operands]
        sizes = set(map(len, groups)) - {1}
        if len(sizes) > 1:
            raise InputError(f"The registers at line {call.line} differ in size. Give single qubits.")
        for index in range(sizes.pop() if sizes else 1):  # A single qubit is broadcast over the registers.
            qubits = tuple([group[index % len(group)] for group in groups])
            for gate in self._gates.gates(call, scope, qubits):
                self.recorder.gate(gate, condition)

    def _measure(self, measure: Statement, scope: Scope, condition: Condition, line: int) -> list[Condition]:
        require_unconditional("measure", condition, line)
        qubits = self._select_qubits(measure.operands[0], scope, line)
        self.recorder.spend(max(0, len(qubits) - 1), line)
        return [bits.measured(self.recorder.readout(qubit, line)) for qubit in qubits]

    def _assign(self, assignment: Statement, scope: Scope, condition: Condition) -> None:
        operand = assignment.operands[0]
        if not isinstance(target := find_storage(operand, scope), Storage):
            cause, remedy = "a constant", "Declare it without `const`"
            if isinstance(target, list):
                cause, remedy = "an array", "Assign its entries one at a time"
            raise InputError(f"`{operand.name}` is {cause}, and line {assignment.line} assigns to it. {remedy}.")
        self._store(target, assignment, scope, condition, assignment.name)

    def _store(
        self, target: Storage, statement: Statement, scope: Scope, condition: Condition, symbol: str = ""
    ) -> None:
        """Evaluate a statement's right side and store it. For a compound assignment, `symbol` is the operator."""
        line = statement.line
        (source,) = statement.body
        value: Value | None
        if source.kind == "measure":
            results = self._measure(source, scope, condition, line)
            if target.type.kind in ("bit", "bool") and len(results) != target.type.width:
                raise InputError(
                    f"Line {line} measures {len(results)} qubits into {target.type.width} bits. Correct it."
                )
            if isinstance(target, Register) and not symbol:
                for bit, result in zip(target.members, results, strict=True):
                    bit.set(result, ALWAYS)
                return
            value = Typed(bits.from_bits(results), BOOL if len(results) == 1 else values.make_type("bit", len(results)))
        elif source.kind == "value":
            value = source.values[0](scope)
        elif (value := self._invoke(source, scope, condition, line)) is None:
            raise InputError(f"`{source.name}` returns nothing, and line {line} stores its result. Correct it.")
        target.write(values.apply_binary(symbol, target.read(), value) if symbol else value, condition)
        if isinstance(target, Register):
            for bit in target.members:
                bit.line = line

    def _loop(self, loop: Statement, scope: Scope, condition: Condition) -> None:
        items = _list_loop_values(loop.operands[0], scope)
        own = loop.type(scope) if loop.type else None
        if not loop.has_jump:  # A loop with a jump may end long before its range does.
            self.recorder.expect(len(items[: 2**40]) * max(1, len(loop.body)), loop.line)
        for item, reached in self._jumps.follow(items, condition, is_loop=True):
            if not loop.body:  # An empty loop still takes time to read, so it counts towards the limit.
                self.recorder.spend(1, loop.line)
            self.run(loop.body, Scope({loop.name: Variable(own or get_type(item), item, reached)}, scope), reached)

    def _branch(self, branch: Statement, scope: Scope, condition: Condition) -> None:
        test = values.is_true(branch.values[0](scope))
        for body, holds in (branch.body, test), (branch.otherwise, bits.negate(test)):
            if body and holds is not NEVER:
                self.run(body, Scope(outer=scope), bits.both(condition, holds))


class _CountingStopsError(Exception):
    """This ends the counting pass where going on would take nearly as long as reading the program."""


class _CountingProgram(_QasmReader):
    """This pass counts gates without expanding them, so that a file that is too long is refused quickly."""

    def _call(self, call: Statement, scope: Scope, condition: Condition) -> None:
        repeats = 1
        for operand in call.operands:
            if operand.indices is None and repeats == 1:
                repeats = len(self._select_qubits(operand, scope, call.line))
        self.recorder.spend(self._gates.least_cost(call) * repeats, call.line)

    def _noise(self, call: Statement, scope: Scope, condition: Condition) -> None:
        self.recorder.spend(call.cost, call.line)

    def _loop(self, loop: Statement, scope: Scope, condition: Condition) -> None:
        if any(inner.kind != "call" for inner in loop.body):
            super()._loop(loop, scope, condition)
        else:
            rounds = len(_list_loop_values(loop.operands[0], scope)[: 2**40])
            self.recorder.spend(rounds * sum(map(self._gates.least_cost, loop.body)), loop.line)

    def _invoke(self, call: Statement, scope: Scope, condition: Condition, line: int) -> Value | None:
        raise _CountingStopsError


def _list_loop_values(operand: Operand, scope: Scope) -> Sequence[Value]:
    """Return the values of a range, a set, an array or a bit register, as they are when the loop starts."""
    if not operand.name and operand.indices is not None:
        if operand.indices.form == "range":
            return evaluate_range(operand.indices, scope)
        return [item(scope) for item in operand.indices.items]
    entry = find_storage(operand, scope)
    if isinstance(entry, list):
        return [variable.read() for variable in entry]
    value = entry.read() if isinstance(entry, Storage) else entry
    if (own := get_type(value)).kind != "bit":
        raise ClassicalError(f"a loop runs over a value of type `{own}`", "Give a range, a set, an array or a register")
    return [values.make_bool(bit) for bit in bits.to_bits(values.get_number(value), own.rank)]
