"""The tokens of OpenQASM, and its arithmetic, which is evaluated here and never by Python."""

import math
import operator
import re
from collections.abc import Callable, Mapping

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.readers import qasm_numbers as numbers
from msdsim.circuits.readers.qasm_numbers import Number
from msdsim.circuits.readers.recorder import require_nesting, require_operations
from msdsim.circuits.readers.vendor_gates import NOISE_PREFIX, matrix_parts

Scope = Mapping[str, Number]
Expression = Callable[[Scope], Number]

TOKENS_PER_OPERATION = 32  # A long statement costs more than one operation each time that it runs.

_COMMENT = re.compile(r'"[^"\n]*"|//.*|/\*(?s:.*?)(?:\*/|\Z)')
# Pragmas, annotations, and the # comments that people add. Each runs to the end of its line.
_LINE_DIRECTIVE = re.compile(r"(?m)^[ \t]*(?:(?:#[ \t]?)?pragma\b(.*)|#.*|@[^\W\d].*)")
_NUMBER = r"0[xX][0-9a-fA-F_]+|0[bB][01_]+|0[oO][0-7_]+|(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf'[^\W\d]\w*|\$[0-9]+|{_NUMBER}|"[^"]*"|->|[=!<>]=|\*\*|&&|\|\||<<|>>|\+\+|\S')
_CALL = re.compile(r"\w+\s*\(")


def _directive(found: re.Match[str]) -> str:
    """Braket's noise and matrices become statements. Any other pragma that could change the state is refused."""
    pragma = (found[1] or "").strip()
    if noise := re.fullmatch(r"braket +noise +(\w+ ?\([^\[\]]*\).*?);?", pragma):
        return f"{NOISE_PREFIX}{noise[1]};"
    matrices = re.fullmatch(r"braket +(?:noise +(kraus)|(unitary)) ?\(([^()]*)\)(.*?);?", pragma)
    if matrices and (parts := matrix_parts(matrices[3])):
        return f"{NOISE_PREFIX}{matrices[1] or matrices[2]}({', '.join(map(repr, parts))}) {matrices[4]};"
    return "pragma;" if re.search(r"(?i)noise|unitary", pragma) else ""


class Tokens:
    """`current` is the next token, and the empty string at the end."""

    def __init__(self, text: str) -> None:
        text = _COMMENT.sub(lambda found: found[0] if found[0][0] == '"' else " " + "\n" * found[0].count("\n"), text)
        text = _LINE_DIRECTIVE.sub(_directive, text)
        stated = re.search(r"\bOPENQASM\s+([23])", text)
        if stated:
            self.version = int(stated[1])
        else:
            self.version = 3 if re.search(r"\bqubit\b|stdgates", text) else 2
        self._operators = numbers.OPERATORS[self.version]
        if text.count(";") > limits.OPERATIONS:
            last = len(text) - len(text.split(";", limits.OPERATIONS)[-1])
            require_operations(limits.OPERATIONS + 1, text.count("\n", 0, last) + 1)
        marks = sum(map(text.count, "[](),"))
        require_operations(marks // TOKENS_PER_OPERATION, text.count("\n", 0, len(text.rstrip())) + 1)
        self._text = text
        self._matches = _TOKEN.finditer(text)
        self._position = 0
        self.current = ""
        self.line = 1
        self.previous_line = 1
        self.count = 0
        self.take()

    def take(self) -> str:
        taken = self.current
        match = next(self._matches, None)
        self.previous_line = self.line
        self.current = match[0] if match else ""
        self.count += 1
        if match:
            self.line += self._text.count("\n", self._position, match.start())
            self._position = match.start()
        return taken

    def ahead(self, pattern: re.Pattern[str]) -> str:
        """What the pattern matches from the current token on, if anything."""
        match = pattern.match(self._text, self._position)
        return match[0] if match and self.current else ""

    def pass_over(self, text: str, count: int) -> None:
        """Move past the text `ahead`, which is on one line and holds `count` tokens."""
        self._matches = _TOKEN.finditer(self._text, self._position + len(text))
        self.count += count - 1
        self.take()

    def skip(self, token: str) -> bool:
        """Take that token if it comes next, and say whether it did."""
        if self.current != token:
            return False
        self.take()
        return True

    def expect(self, token: str) -> None:
        if not self.skip(token):
            raise self.unexpected(f"`{token}`")

    def name(self) -> str:
        if not self.current.isidentifier() and not (self.current[:1] == "$" and self.current[1:]):
            raise self.unexpected("a name")
        return self.take()

    def unexpected(self, wanted: str) -> InputError:
        found = f"`{self.current[:40]}`" if self.current else "the end of the file"
        return InputError(f"Expected {wanted} at line {self.previous_line}, and found {found}. Correct the statement.")

    def expression(self, depth: int = 0, binding: int = 1) -> Expression:
        """Reads on for as long as the operators bind at least as tightly as `binding`."""
        require_nesting(depth, self.line)
        first = self.operand(depth)
        rest = []
        while self.current in self._operators and self._operators[self.current][0] >= binding:
            own, apply = self._operators[self.take()]
            rest.append((apply, self.expression(depth + 1, min(own + 1, numbers.POWER_BINDING))))
            if len(rest) > limits.EXPRESSION_TERMS:
                raise LimitError(f"The expression at line {self.line} has more than {limits.EXPRESSION_TERMS} terms.")

        def evaluate(scope: Scope) -> Number:
            value = first(scope)
            for apply, operand in rest:
                value = apply(value, operand(scope))
            return value

        return evaluate if rest else first

    def starts_a_number(self) -> bool:
        return not self.current.isidentifier() or self.current in ("true", "false") or self._starts_a_call()

    def _starts_a_call(self) -> bool:
        return self.current in numbers.FUNCTIONS and bool(self.ahead(_CALL))

    def operand(self, depth: int) -> Expression:
        """A number, a name, a call or a bracket, with its signs, as a function of the scope."""
        token = self.current
        if token in ("-", "+", "~"):
            self.take()
            inner = self.expression(depth + 1, numbers.SIGN_BINDING)
            apply = {"-": operator.neg, "+": operator.pos, "~": operator.invert}[token]
            return lambda scope: apply(inner(scope))  # type: ignore[operator]
        if token in numbers.NUMBER_TYPES and self.version == 3:
            return self.typed(self.take(), self.width(depth), self._arguments(depth)[0])
        if token == "(" or self._starts_a_call():
            function = (lambda value: value) if token == "(" else numbers.FUNCTIONS[self.take()]
            arguments = self._arguments(depth)
            return lambda scope: function(*(argument(scope) for argument in arguments))
        if re.match(r"\.?[0-9]", token):
            try:
                number = numbers.literal(token, self.version)
            except ValueError:
                raise self.unexpected("a number") from None
            self.take()
            return lambda _: number
        if not token.isidentifier():
            raise self.unexpected("a number")
        self.take()
        if self.version == 3 and (index := self.width(depth)):
            return lambda scope: scope[entry_name(token, operator.index(index(scope)))]  # type: ignore[arg-type]
        # A name of the program's own, such as a gate's parameter `tau`, hides a constant.
        return lambda scope: (
            numbers.CONSTANTS[token] if token in numbers.CONSTANTS and token not in scope else scope[token]
        )

    def width(self, depth: int = 0) -> Expression | None:
        """The size in `int[8]`, or the index in `angles[2]`, if there is one."""
        if not self.skip("["):
            return None
        width = self.expression(depth + 1)
        self.expect("]")
        return width

    @staticmethod
    def typed(kind: str, width: Expression | None, value: Expression) -> Expression:
        return lambda scope: numbers.as_type(kind, None if width is None else int(width(scope)), value(scope))

    def _arguments(self, depth: int) -> list[Expression]:
        self.expect("(")
        arguments = [self.expression(depth + 1)]
        if self.skip(","):
            arguments.append(self.expression(depth + 1))
        self.expect(")")
        return arguments


def entry_name(array: str, index: int) -> str:
    """Each entry of an array is a constant of its own."""
    return f"{array}[{index}]"


def value_of(expression: Expression, scope: Scope, line: int) -> Number:
    try:
        if math.isfinite(value := expression(scope)):
            return value
    except KeyError as error:
        raise InputError(f"The name {error} at line {line} has no value. Define it, or write a number.") from None
    except TypeError:
        raise InputError(
            f"An expression at line {line} has an operand of the wrong kind. In OpenQASM 3 `^` is XOR on integers: "
            "write a power as `**`."
        ) from None
    except (ArithmeticError, ValueError):
        pass
    raise InputError(f"An expression at line {line} has no finite value. Correct it.")


def integer_of(expression: Expression, scope: Scope, line: int) -> int:
    value = value_of(expression, scope, line)
    if value != int(value):
        raise InputError(f"Expected a whole number at line {line}, and found {value:g}. Correct it.")
    return int(value)
