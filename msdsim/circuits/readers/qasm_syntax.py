"""This module parses OpenQASM 2 and 3 into statements.

Existing parsers do not suit: Qiskit's loaders record no line numbers and expand gates without limit, and the reference
parser is far slower (see the benchmark of reading). This one covers the part of the language that distillation circuits
need.
"""

import re
from dataclasses import dataclass, field

from msdsim.base.errors import InputError
from msdsim.circuits.readers import values
from msdsim.circuits.readers.qasm_expressions import TYPES, Expression, ExpressionParser, Operand, TypeExpression
from msdsim.circuits.readers.qasm_tokens import TOKENS_PER_OPERATION
from msdsim.circuits.readers.recorder import require_nesting, require_qubits
from msdsim.circuits.readers.values import Value
from msdsim.circuits.readers.variables import Scope

_LIBRARIES = ('"qelib1.inc"', '"stdgates.inc"', '"hqslib1.inc"', '"hqslib1_dev.inc"', '"braket_gates.inc"')
_ASSIGNMENTS = {f"{symbol}=" for symbol in ("", "+", "-", "*", "/", "%", "**", "&", "|", "^", "<<", ">>")}
_MODIFIERS = ("inv", "pow", "ctrl", "negctrl")
_UNSUPPORTED = {
    "while": "Write a `for` loop with a fixed range, and leave it with `break`.",
    "input": "Declare it with `const` and give it a value.",
    "output": "Declare the variable without it.",
    "complex": "Use real numbers.",
    **dict.fromkeys(("extern", "defcal", "cal", "pragma", "opaque"), "Write the gates out in its place."),
}
_MOST_REMEMBERED = 2**12  # Statements that never repeat would only slow the garbage collector.
_SHORT_STATEMENT = re.compile(r'[^;"\n]{1,200}+;')
_OPAQUE_DELAY = re.compile(r"opaque\s+delay\b")
_END = re.compile(r"end\s*;")
_ONE_ENTRY = r"\w{1,40}+\[[0-9]{1,9}\]"
_APPLIED = r'\w{1,40}+(?:\([^;"@\n]{1,120}\))?+'  # A gate or a modifier, with its arguments.
_CALL_ON_ENTRIES = re.compile(rf"(?:{_APPLIED} ?@ ?){{0,6}}{_APPLIED} ?{_ONE_ENTRY}(?:, ?{_ONE_ENTRY}){{0,5}}(?=;)")


RETURNED = Operand("return", None)  # A subroutine keeps its result under this name, which no variable can have.


@dataclass(slots=True)
class Statement:
    """This is one parsed statement, whose `kind` is a keyword, `call`, `invoke`, `declare`, `assign` or `value`.

    A `call` applies a gate, and an `invoke` runs a subroutine. A declaration or an assignment has its right side in
    `body`, as one statement of the kind `value`, `measure` or `invoke`. `cost` is a lower bound on the number of
    operations that the statement counts towards the limit.
    """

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
    type: TypeExpression | None = None  # This is the type of a variable, or of a subroutine's result.
    has_jump: bool = False

    def at(self, line: int) -> "Statement":
        """Return a copy of a simple statement with a different line number."""
        parts = self.name, self.values, self.operands, self.modifiers, self.parameters, self.body, self.otherwise
        return Statement(self.kind, line, *parts, self.cost, self.type)


class Parser:
    """This parser works by recursive descent. It expands nothing, so its time is proportional to the file's length."""

    def __init__(self, text: str) -> None:
        self.tokens = ExpressionParser(text)
        self._seen: dict[str, tuple[list[Statement], int]] = {}  # A statement that repeats is parsed once.
        self._subroutines: dict[str, list[str]] = {}  # This holds the kinds of each subroutine's parameters.
        self._jump_count = 0
        self._jumps = {"end"}  # These jumps are allowed in the block that is being read.

    def statements(self, depth: int = 0) -> list[Statement]:
        """Read the next statement of the file, and return the list of statements to which it translates."""
        tokens = self.tokens
        require_nesting(depth, tokens.line)
        keyword = tokens.current
        line = tokens.line
        start = tokens.count
        if keyword in _UNSUPPORTED and not tokens.ahead(_OPAQUE_DELAY):
            raise InputError(f"`{keyword}` at line {line} is not supported. {_UNSUPPORTED[keyword]}")
        if keyword in ("box", "{"):  # A box only guides a compiler, but it has a scope of its own.
            while tokens.current not in ("{", "") and tokens.line == line:
                tokens.take()
            return [self._scoped_block(line, depth)]
        if keyword in ("break", "continue", "return") or (keyword == "end" and tokens.ahead(_END)):
            return self._jump(line)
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
        """Read a statement that has no block. Return an empty list if it has no effect on the simulation."""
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
        if keyword in ("OPENQASM", "stretch", "duration", ";", "opaque"):
            while tokens.current not in (";", "") and tokens.line == line:
                tokens.take()
            return []
        if keyword in ("qreg", "creg"):
            tokens.take()
            return [Statement("qubit" if keyword == "qreg" else "bit", line, tokens.name(), self._size())]
        if keyword == "array":
            return [self._array(line)]
        if keyword == "const":
            tokens.take()
            if tokens.current in ("duration", "stretch"):
                return self._simple(tokens.current, line)
            constant = Statement("const", line, type=tokens.type(), name=tokens.name())
            tokens.expect("=")
            constant.values = [tokens.expression()]
            return [constant]
        if keyword == "qubit" or keyword in TYPES:
            declaration = self._declaration(line)
            if keyword != "qubit" and tokens.skip("="):
                declaration.body = [self._source(line, is_real=keyword in ("float", "angle"))]
            return [declaration]
        if keyword == "let":
            alias = Statement(tokens.take(), line, tokens.name())
            tokens.expect("=")
            while not alias.operands or tokens.skip("++"):
                alias.operands.append(self.tokens.operand())
            return [alias]
        if keyword in self._subroutines and tokens.starts_a_call():
            return [self._invocation(line)]
        if keyword == "measure":
            measure = self._source(line)
            return [
                Statement("assign", line, operands=[tokens.operand()], body=[measure]) if tokens.skip("->") else measure
            ]
        if keyword in ("reset", "barrier"):
            return [Statement(tokens.take(), line, operands=self._operands())]
        return [self._call_or_assignment(line)]

    def _declaration(self, line: int) -> Statement:
        """Read the type and the name of a register, a variable or a subroutine's parameter."""
        tokens = self.tokens
        if tokens.current in ("qubit", "bit"):
            return Statement(tokens.take(), line, values=self._size(), name=tokens.name())
        return Statement("declare", line, type=tokens.type(), name=tokens.name())

    def _jump(self, line: int) -> list[Statement]:
        """Read `break`, `continue`, `return` or `end`. A `return` with a value becomes an assignment and a jump."""
        kind = self.tokens.take()
        if kind not in self._jumps:
            place = "subroutine" if kind == "return" else "loop"
            raise InputError(f"The `{kind}` at line {line} is outside any {place}. Remove it.")
        self._jump_count += 1
        found = [Statement("jump", line, kind)]
        if kind == "return" and self.tokens.current != ";":
            found.insert(0, Statement("assign", line, operands=[RETURNED], body=[self._source(line)]))
        self.tokens.expect(";")
        return found

    def _delay(self, line: int) -> Statement:
        """Read a delay, keeping its duration as text in `name`.

        Qiskit's OpenQASM 2 writes `delay(n)`, in units of dt.
        """
        tokens = self.tokens
        delay = Statement(tokens.take(), line)
        if tokens.skip("("):
            delay.name = f"{tokens.take()}dt"
            tokens.expect(")")
            delay.operands = self._operands()
            return delay
        tokens.expect("[")
        depth = 1
        while tokens.current and (depth := depth + (tokens.current == "[") - (tokens.current == "]")):
            delay.name += tokens.take()
        tokens.expect("]")
        delay.operands = self._operands()
        return delay

    def _switch(self, line: int, depth: int) -> list[Statement]:
        """Read a `switch` statement as a chain of `if` and `else`."""
        tokens = self.tokens
        tokens.take()
        tokens.expect("(")
        value = tokens.classical()
        tokens.expect(")")
        tokens.expect("{")
        whole: list[Statement] = []
        last = whole
        while tokens.skip("case"):
            depth += 1
            cases = [tokens.classical()]
            while tokens.skip(","):
                cases.append(tokens.classical())
            last.append(Statement("if", line, values=[_match_any(value, cases)], body=self._block(depth)))
            last = last[0].otherwise
        if tokens.skip("default"):
            last.append(self._scoped_block(line, depth))
        tokens.expect("}")
        return whole

    def _array(self, line: int) -> Statement:
        """Read an array's declaration. The statement's `values` hold the size, followed by the entries."""
        tokens = self.tokens
        tokens.take()
        tokens.expect("[")
        entry_type = tokens.type()
        tokens.expect(",")
        size = tokens.expression()
        if not tokens.skip("]"):
            raise InputError(f"The `array` at line {line} has several dimensions. Use one-dimensional arrays.")
        name = tokens.name()
        tokens.expect("=")
        return Statement("array", line, name, [size, *tokens.enclosed("{", "}")], type=entry_type)

    def _call_or_assignment(self, line: int) -> Statement:
        tokens = self.tokens
        call = Statement("call", line)
        while tokens.current in _MODIFIERS:
            modifier = tokens.take()
            arguments = self._parenthesised()
            call.modifiers.append((modifier, arguments[0] if arguments else None))
            require_nesting(len(call.modifiers), line)
            tokens.expect("@")
        first = self.tokens.operand()
        if tokens.current in _ASSIGNMENTS and not call.modifiers:
            return Statement("assign", line, tokens.take()[:-1], operands=[first], body=[self._source(line)])
        if first.indices:
            raise tokens.unexpected("an assignment")
        call.name, call.values, call.operands = first.name, self._parenthesised(), self._operands()
        return call

    def _source(self, line: int, is_real: bool = False) -> Statement:
        """Read the right side of an assignment."""
        tokens = self.tokens
        if tokens.skip("measure"):
            return Statement("measure", line, operands=[tokens.operand()])
        if tokens.current not in self._subroutines or not tokens.starts_a_call():
            return Statement("value", line, values=[tokens.expression() if is_real else tokens.classical()])
        call = self._invocation(line)
        if tokens.current != ";":
            raise InputError(
                f"The call of `{call.name}` at line {line} is part of an expression. Store its result first."
            )
        return call

    def _invocation(self, line: int) -> Statement:
        """Read a subroutine's call, with its qubits in `operands` and its other arguments in `values`."""
        tokens = self.tokens
        call = Statement("invoke", line, tokens.take())
        tokens.expect("(")
        for number, kind in enumerate(self._subroutines[call.name]):
            if number:
                tokens.expect(",")
            if kind == "qubit":
                call.operands.append(tokens.operand())
            else:
                call.values.append(tokens.expression())
        tokens.expect(")")
        return call

    def _signature(self, subroutine: Statement) -> None:
        """Read a subroutine's name, parameters and result type. The parameters are declarations in `otherwise`."""
        tokens = self.tokens
        subroutine.name = tokens.name()
        tokens.expect("(")
        while not tokens.skip(")"):
            if subroutine.otherwise:
                tokens.expect(",")
            subroutine.otherwise.append(self._declaration(subroutine.line))
        if tokens.skip("->"):
            subroutine.type = tokens.type()

    def _compound(self, statement: Statement, depth: int) -> Statement:
        """Read the rest of a statement that has a block: a definition, a loop or an `if`."""
        tokens = self.tokens
        start = tokens.count
        outer_jumps, jump_count = self._jumps, self._jump_count
        if statement.kind == "gate":
            statement.name = tokens.name()
            if tokens.skip("(") and not tokens.skip(")"):
                statement.parameters = [operand.name for operand in self._operands()]
                tokens.expect(")")
            statement.operands = self._operands()
        elif statement.kind == "def":
            self._signature(statement)
            self._jumps = {"end", "return"}
        elif statement.kind == "for":
            statement.type = tokens.type() if tokens.current in TYPES else None
            statement.name = tokens.name()
            tokens.expect("in")
            is_listed = tokens.current in ("[", "{")
            statement.operands = [Operand("", tokens.indices(may_be_open=False)) if is_listed else tokens.operand()]
            self._jumps = outer_jumps | {"break", "continue"}
        else:
            tokens.expect("(")
            statement.values = [tokens.classical()]
            tokens.expect(")")
        statement.cost += (tokens.count - start) // TOKENS_PER_OPERATION
        statement.body = self._block(depth)
        statement.has_jump = self._jump_count > jump_count
        self._jumps = outer_jumps
        if statement.kind == "def":  # A subroutine is registered after its body, so that it cannot call itself.
            self._subroutines[statement.name] = [parameter.kind for parameter in statement.otherwise]
        if statement.kind == "if" and tokens.skip("else"):
            statement.otherwise = self._block(depth)
        return statement

    def _scoped_block(self, line: int, depth: int) -> Statement:
        """Read a block that always runs, as an `if` whose test is true."""
        return Statement("if", line, values=[lambda _: 1], body=self._block(depth))

    def _block(self, depth: int) -> list[Statement]:
        if not self.tokens.skip("{"):
            return self.statements(depth + 1)
        body = []
        while not self.tokens.skip("}"):
            body += self.statements(depth + 1)
        return body

    def _size(self) -> list[Expression]:
        return [size] if (size := self.tokens.size()) else []

    def _parenthesised(self) -> list[Expression]:
        return self.tokens.enclosed("(", ")") if self.tokens.current == "(" else []

    def _operands(self) -> list[Operand]:
        operands = [] if self.tokens.current == ";" else [self.tokens.operand()]
        while self.tokens.skip(","):
            operands.append(self.tokens.operand())
            require_qubits(len(operands), self.tokens.line)
        return operands


def _match_any(value: Expression, cases: list[Expression]) -> Expression:
    """Return the test of one case of a `switch`."""

    def test(scope: Scope) -> Value:
        return values.match_any(value(scope), [case(scope) for case in cases])

    return test


class Skimmer(Parser):
    """This faster parser is used only to count operations.

    For a gate call on individual qubits it reads just the gate's name, which determines a lower bound on the count.
    """

    def _call_or_assignment(self, line: int) -> Statement:
        if not (text := self.tokens.ahead(_CALL_ON_ENTRIES)):
            return super()._call_or_assignment(line)
        self.tokens.pass_over(text, 1)
        return Statement("call", line, text.rpartition("@")[2].replace("(", " ").split()[0])
