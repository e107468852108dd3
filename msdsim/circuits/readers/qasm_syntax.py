"""Parses OpenQASM 2 and 3 into statements.

Qiskit's loaders keep no line for a gate and expand without limit, and the reference parser is far slower (see the
benchmark of reading). So the part of the language that a distillation circuit needs is parsed here.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from msdsim.base.errors import InputError
from msdsim.circuits.readers.qasm_conditions import Classical, ClassicalParser, any_of
from msdsim.circuits.readers.qasm_numbers import NUMBER_TYPES
from msdsim.circuits.readers.qasm_tokens import TOKENS_PER_OPERATION, Expression, Tokens
from msdsim.circuits.readers.recorder import require_nesting, require_qubits

_LIBRARIES = ('"qelib1.inc"', '"stdgates.inc"', '"hqslib1.inc"', '"hqslib1_dev.inc"', '"braket_gates.inc"')
_VARIABLES = ("bool", "int", "uint")  # The types that can hold measured bits.
_MODIFIERS = ("inv", "pow", "ctrl", "negctrl")
_UNSUPPORTED = {
    "while",
    "input",
    "output",
    "extern",
    "defcal",
    "cal",
    "pragma",
    "opaque",
}
_MOST_REMEMBERED = 2**12  # Statements that never repeat would only slow the garbage collector.
_SHORT_STATEMENT = re.compile(r'[^;"\n]{1,200}+;')
_ONE_ENTRY = re.compile(r"\w{1,40}+\[[0-9]{1,9}\]")
_APPLIED = r'\w{1,40}+(?:\([^;"@\n]{1,120}\))?+'  # A gate or a modifier, with its arguments.
_CALL_ON_ENTRIES = re.compile(
    rf"(?:{_APPLIED} ?@ ?){{0,6}}{_APPLIED} ?{_ONE_ENTRY.pattern}(?:, ?{_ONE_ENTRY.pattern}){{0,5}}(?=;)"
)


class Indices(NamedTuple):
    """A list, or the bounds of an inclusive range: start, [step,] stop. A bound that is left out is that end."""

    items: list[Expression]
    is_range: bool


class Operand(NamedTuple):
    """A register, or with `indices` a part of it."""

    name: str
    indices: Indices | None


RETURNED = Operand("return", None)  # Where a subroutine puts its result.


@dataclass(slots=True)
class Statement:
    """`kind` is a keyword, `call`, `invoke` or `assign`. `cost` is the fewest operations that it takes to run."""

    kind: str
    line: int
    name: str = ""
    values: list[Expression] = field(default_factory=list)
    operands: list[Operand] = field(default_factory=list)
    modifiers: list[tuple[str, Expression | None]] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    body: list["Statement"] = field(default_factory=list)
    otherwise: list["Statement"] = field(default_factory=list)
    cost: int = 1
    classical: Classical | None = None  # The test of an `if`, or the value that is assigned.

    def at(self, line: int) -> "Statement":
        """The same simple statement, on another line."""
        parts = self.name, self.values, self.operands, self.modifiers
        return Statement(self.kind, line, *parts, body=self.body, cost=self.cost, classical=self.classical)


class Parser:
    """Recursive descent from text to statements. It expands nothing, so its work is in proportion to the file."""

    def __init__(self, text: str) -> None:
        self.tokens = Tokens(text)
        self._classical = ClassicalParser(self.tokens, self._operand)
        # A long circuit repeats its statements and its operands, so each text is parsed once.
        self._seen: dict[str, tuple[list[Statement], int]] = {}
        self._entries: dict[str, Operand] = {}
        self._bit_names: set[str] = set()  # Of all that may hold measured bits.
        self._subroutines: dict[str, list[str]] = {}  # The kind of each one's parameters.

    def statements(self, depth: int = 0) -> list[Statement]:
        """Those that the next statement of the file amounts to."""
        tokens = self.tokens
        require_nesting(depth, tokens.line)
        keyword = tokens.current
        line = tokens.line
        start = tokens.count
        if keyword in _UNSUPPORTED:
            raise InputError(f"`{keyword}` at line {line} is not supported. Write the gates out in its place.")
        if keyword == "box":  # It only guides a compiler.
            tokens.take()
            while tokens.current not in ("{", "") and tokens.line == line:
                tokens.take()
            return self._block(depth)
        if keyword == "switch":
            return self._switch(line, depth)
        if keyword in ("gate", "for", "if", "def"):
            return [self._compound(Statement(tokens.take(), line), depth)]
        if (text := tokens.ahead(_SHORT_STATEMENT)) in self._seen:
            found, count = self._seen[text]
            tokens.pass_over(text, count)
            return [statement.at(line) for statement in found]
        found = self._simple(keyword, line)
        tokens.expect(";")
        for statement in found:
            statement.cost += (tokens.count - start) // TOKENS_PER_OPERATION
        if text and len(self._seen) < _MOST_REMEMBERED:
            self._seen[text] = found, tokens.count - start
        return found

    def _simple(self, keyword: str, line: int) -> list[Statement]:
        """A statement that has no block. One that means nothing here gives an empty list."""
        tokens = self.tokens
        if keyword == "include":
            tokens.take()
            if (library := tokens.take()) not in _LIBRARIES:
                raise InputError(
                    f"The include of {library[:60]} at line {line} is refused: only {', '.join(_LIBRARIES)} "
                    "are read. Paste the gate definitions into the file."
                )
            return []
        if keyword == "delay":
            return [self._delay(line)]
        if keyword in ("OPENQASM", "stretch", "duration", ";"):
            while tokens.current not in (";", "") and tokens.line == line:
                tokens.take()
            return []
        if keyword in ("qreg", "creg"):
            tokens.take()
            self._bit_names.add(name := tokens.name())
            return [Statement("qubit" if keyword == "qreg" else "bit", line, name, self._size())]
        if keyword in ("qubit", "bit"):
            kind = tokens.take()
            size = self._size()
            self._bit_names.add(name := tokens.name())
            assigned = [self._assignment(line, Operand(name, None))] if tokens.skip("=") else []
            return [Statement(kind, line, name, size), *assigned]
        if keyword == "array":
            return [self._array(line)]
        if keyword == "const" or keyword in NUMBER_TYPES:
            is_constant = tokens.skip("const")
            if tokens.current in ("duration", "stretch"):
                return self._simple(tokens.current, line)
            kind = tokens.name()
            width = tokens.width()
            name = tokens.name()
            if kind not in NUMBER_TYPES:
                raise InputError(f"A constant of type `{kind[:40]}` at line {line} is not supported. Use a number.")
            if kind in _VARIABLES and not is_constant:
                return self._variable(Statement("variable", line, name, [width] if width else [], parameters=[kind]))
            tokens.expect("=")
            return [Statement("const", line, name, [tokens.typed(kind, width, tokens.expression())])]
        if keyword == "let":
            alias = Statement(tokens.take(), line, tokens.name())
            tokens.expect("=")
            while not alias.operands or tokens.skip("++"):
                alias.operands.append(self._operand())
            return [alias]
        if keyword == "return":
            tokens.take()
            return [Statement("return", line, body=[] if tokens.current == ";" else [self._assignment(line, RETURNED)])]
        if keyword in self._subroutines:
            return [self._invocation(line, None)]
        if keyword == "measure":
            return [self._measure(line, None)]
        if keyword in ("reset", "barrier"):
            return [Statement(tokens.take(), line, operands=self._operands())]
        return [self._call_or_assignment(line)]

    def _variable(self, declaration: Statement) -> list[Statement]:
        """It is a plain number, fit for an index or an angle, until measured bits are stored in it."""
        tokens = self.tokens
        self._bit_names.add(declaration.name)
        if not tokens.skip("="):
            return [declaration]
        if self._bit_names.intersection(re.findall(r"\w+", tokens.ahead(_SHORT_STATEMENT) or "")):
            return [declaration, self._assignment(declaration.line, Operand(declaration.name, None))]
        width = declaration.values[0] if declaration.values else None
        value = tokens.typed(declaration.parameters[0], width, tokens.expression())
        return [declaration, Statement("const", declaration.line, declaration.name, [value])]

    def _delay(self, line: int) -> Statement:
        """`name` holds the duration as it is written."""
        tokens = self.tokens
        delay = Statement(tokens.take(), line)
        tokens.expect("[")
        depth = 1
        while tokens.current and (depth := depth + (tokens.current == "[") - (tokens.current == "]")):
            delay.name += tokens.take()
        tokens.expect("]")
        delay.operands = self._operands()
        return delay

    def _switch(self, line: int, depth: int) -> list[Statement]:
        """As a chain of `if` and `else`."""
        tokens = self.tokens
        tokens.take()
        tokens.expect("(")
        value = self._classical.expression()
        tokens.expect(")")
        tokens.expect("{")
        whole: list[Statement] = []
        last = whole
        while tokens.skip("case"):
            depth += 1
            cases = [self._classical.expression()]
            while tokens.skip(","):
                cases.append(self._classical.expression())
            last.append(Statement("if", line, classical=any_of(value, cases, line), body=self._block(depth)))
            last = last[0].otherwise
        if tokens.skip("default"):
            last += self._block(depth)
        tokens.expect("}")
        return whole

    def _array(self, line: int) -> Statement:
        """`values` holds its size, and then its entries."""
        tokens = self.tokens
        tokens.take()
        tokens.expect("[")
        kind = tokens.name()
        width = tokens.width()
        tokens.expect(",")
        size = tokens.expression()
        if kind not in NUMBER_TYPES or not tokens.skip("]"):
            raise InputError(f"The `array` at line {line} is not one row of real numbers. Write it as such rows.")
        name = tokens.name()
        tokens.expect("=")
        entries = [tokens.typed(kind, width, entry) for entry in self._enclosed("{", "}")]
        return Statement("array", line, name, [size, *entries])

    def _call_or_assignment(self, line: int) -> Statement:
        tokens = self.tokens
        call = Statement("call", line)
        while tokens.current in _MODIFIERS:
            modifier = tokens.take()
            arguments = self._parenthesised()
            call.modifiers.append((modifier, arguments[0] if arguments else None))
            require_nesting(len(call.modifiers), line)
            tokens.expect("@")
        first = self._operand()
        if tokens.skip("="):
            return self._assignment(line, first)
        if first.indices:
            raise tokens.unexpected("`= measure`")
        call.name, call.values, call.operands = first.name, self._parenthesised(), self._operands()
        return call

    def _assignment(self, line: int, target: Operand) -> Statement:
        if self.tokens.current == "measure":
            return self._measure(line, target)
        if self.tokens.current in self._subroutines:
            return self._invocation(line, target)
        return Statement("assign", line, operands=[target], classical=self._classical.expression())

    def _invocation(self, line: int, target: Operand | None) -> Statement:
        """`operands` holds the registers that are passed, and then any that takes the result."""
        tokens = self.tokens
        call = Statement("invoke", line, tokens.take())
        tokens.expect("(")
        for number, kind in enumerate(self._subroutines[call.name]):
            if number:
                tokens.expect(",")
            if kind in NUMBER_TYPES:
                call.values.append(tokens.expression())
            else:
                call.operands.append(self._operand())
        tokens.expect(")")
        if target:
            call.operands.append(target)
        return call

    def _signature(self, subroutine: Statement) -> None:
        """Each parameter is a declaration, in `otherwise`."""
        tokens = self.tokens
        subroutine.name = tokens.name()
        tokens.expect("(")
        while not tokens.skip(")"):
            if subroutine.otherwise:
                tokens.expect(",")
            if tokens.current not in ("qubit", "bit", *NUMBER_TYPES):
                raise tokens.unexpected("a parameter's type")
            kind = tokens.take()
            size = self._size()
            self._bit_names.add(name := tokens.name())
            subroutine.otherwise.append(Statement(kind, subroutine.line, name, size))
        if tokens.skip("->"):
            if not tokens.skip("bool"):
                tokens.expect("bit")
            self._size()

    def _measure(self, line: int, target: Operand | None) -> Statement:
        self.tokens.expect("measure")
        source = self._operand()
        if target is None and self.tokens.skip("->"):
            target = self._operand()
        return Statement("measure", line, operands=[source, target] if target else [source])

    def _compound(self, statement: Statement, depth: int) -> Statement:
        """Fills in a statement that has a block: a definition, a loop or a condition."""
        tokens = self.tokens
        start = self.tokens.count
        if statement.kind == "gate":
            statement.name = tokens.name()
            if tokens.skip("(") and not tokens.skip(")"):
                statement.parameters = [operand.name for operand in self._operands()]
                tokens.expect(")")
            statement.operands = self._operands()
        elif statement.kind == "def":
            self._signature(statement)
        elif statement.kind == "for":
            if tokens.current in NUMBER_TYPES:
                statement.name = tokens.take()
                self._size()
            name = tokens.name()
            tokens.expect("in")
            statement.operands = [Operand(name, self._indices())]
        else:
            tokens.expect("(")
            statement.classical = self._classical.expression()
            tokens.expect(")")
        statement.cost += (tokens.count - start) // TOKENS_PER_OPERATION
        statement.body = self._block(depth)
        if statement.kind == "def":  # Only now, so that it cannot call itself.
            self._subroutines[statement.name] = [parameter.kind for parameter in statement.otherwise]
        if statement.kind == "if" and tokens.skip("else"):
            statement.otherwise = self._block(depth)
        return statement

    def _block(self, depth: int) -> list[Statement]:
        if not self.tokens.skip("{"):
            return self.statements(depth + 1)
        body = []
        while not self.tokens.skip("}"):
            body += self.statements(depth + 1)
        return body

    def _size(self) -> list[Expression]:
        return self._enclosed("[", "]") if self.tokens.current == "[" else []

    def _parenthesised(self) -> list[Expression]:
        return self._enclosed("(", ")") if self.tokens.current == "(" else []

    def _enclosed(self, opening: str, closing: str) -> list[Expression]:
        self.tokens.expect(opening)
        items = [] if self.tokens.current == ")" else [self.tokens.expression()]
        while self.tokens.skip(","):
            items.append(self.tokens.expression())
            require_qubits(len(items), self.tokens.line)
        self.tokens.expect(closing)
        return items

    def _indices(self) -> Indices:
        tokens = self.tokens
        if tokens.current == "{":
            return Indices(self._enclosed("{", "}"), False)
        tokens.expect("[")
        if tokens.current == "{":
            items = self._enclosed("{", "}")
        else:
            items = [(lambda _: 0) if tokens.current == ":" else tokens.expression()]
        is_range = len(items) == 1 and tokens.current == ":"
        while is_range and len(items) < 3 and tokens.skip(":"):
            items.append((lambda _: -1) if tokens.current == "]" else tokens.expression())
        tokens.expect("]")
        return Indices(items, is_range)

    def _operand(self) -> Operand:
        if (text := self.tokens.ahead(_ONE_ENTRY)) in self._entries:
            self.tokens.pass_over(text, 4)
            return self._entries[text]
        operand = Operand(self.tokens.name(), self._indices() if self.tokens.current == "[" else None)
        if text:
            self._entries[text] = operand
        return operand

    def _operands(self) -> list[Operand]:
        operands = [] if self.tokens.current == ";" else [self._operand()]
        while self.tokens.skip(","):
            operands.append(self._operand())
            require_qubits(len(operands), self.tokens.line)
        return operands


class Skimmer(Parser):
    """For counting operations. Of a call on single qubits it reads only the name, which fixes the least cost."""

    def _call_or_assignment(self, line: int) -> Statement:
        if not (text := self.tokens.ahead(_CALL_ON_ENTRIES)):
            return super()._call_or_assignment(line)
        self.tokens.pass_over(text, 1)
        return Statement("call", line, text.rpartition("@")[2].replace("(", " ").split()[0])
