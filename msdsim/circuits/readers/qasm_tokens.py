"""The tokens of OpenQASM, and its arithmetic, which is evaluated here and never by Python."""

import math
import operator
import re
from collections.abc import Callable, Mapping

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.readers.recorder import require_nesting, require_operations

Scope = Mapping[str, float]
Expression = Callable[[Scope], float]

TOKENS_PER_OPERATION = 32  # A long statement costs more than one operation each time that it runs.

_COMMENT = re.compile(r'"[^"\n]*"|//.*|/\*(?s:.*?)(?:\*/|\Z)')
_TOKEN = re.compile(
    r'[^\W\d]\w*|\$[0-9]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|"[^"]*"|->|[=!]=|\*\*|&&|\|\||\S'
)
ARITHMETIC = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "%": (2, operator.mod),
    "^": (4, math.pow),
    "**": (4, math.pow),
}
_SIGN_BINDING = 3
_CONSTANTS = {
    "pi": math.pi,
    "π": math.pi,
    "tau": math.tau,
    "τ": math.tau,
    "euler": math.e,
    "true": 1,
    "false": 0,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    name: getattr(math, name.replace("arc", "a").replace("ln", "log"))
    for name in "sin cos tan exp ln log sqrt asin acos atan arcsin arccos arctan floor".split()  # noqa: SIM905
}


class Tokens:
    """`current` is the next token, and the empty string at the end."""

    def __init__(self, text: str) -> None:
        text = _COMMENT.sub(lambda found: found[0] if found[0][0] == '"' else " " + "\n" * found[0].count("\n"), text)
        if text.count(";") > limits.OPERATIONS:
            last = len(text) - len(text.split(";", limits.OPERATIONS)[-1])
            require_operations(limits.OPERATIONS + 1, text.count("\n", 0, last) + 1)
        marks = sum(map(text.count, "[](),"))
        require_operations(marks // TOKENS_PER_OPERATION, text.count("\n", 0, len(text.rstrip())) + 1)
        self._text, self._matches, self._position = text, _TOKEN.finditer(text), 0
        self.current, self.line, self.previous_line, self.count = "", 1, 1, 0
        self.take()

    def take(self) -> str:
        taken, match = self.current, next(self._matches, None)
        self.previous_line, self.current = self.line, match[0] if match else ""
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
        return self.current == token and bool(self.take())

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
        require_nesting(depth, self.line)
        first, rest = self.operand(depth), []
        while self.current in ARITHMETIC and ARITHMETIC[self.current][0] >= binding:
            own, apply = ARITHMETIC[self.take()]
            rest.append((apply, self.expression(depth + 1, min(own + 1, 4))))
            if len(rest) > limits.EXPRESSION_TERMS:
                raise LimitError(f"The expression at line {self.line} has more than {limits.EXPRESSION_TERMS} terms.")

        def evaluate(scope: Scope) -> float:
            value = first(scope)
            for apply, operand in rest:
                value = apply(value, operand(scope))
            return value

        return evaluate if rest else first

    def starts_a_number(self) -> bool:
        return self.current in _CONSTANTS or self.current in _FUNCTIONS or not self.current.isidentifier()

    def operand(self, depth: int) -> Expression:
        token = self.current
        if token in ("-", "+"):
            sign, inner = float(self.take() + "1"), self.expression(depth + 1, _SIGN_BINDING)
            return lambda scope: sign * inner(scope)
        if token == "(" or token in _FUNCTIONS:
            function = float if token == "(" else _FUNCTIONS[self.take()]
            self.expect("(")
            argument = self.expression(depth + 1)
            self.expect(")")
            return lambda scope: function(argument(scope))
        if token in _CONSTANTS or re.match(r"\.?[0-9]", token):
            number = float(_CONSTANTS.get(self.take(), token))
            return lambda _: number
        if not token.isidentifier():
            raise self.unexpected("a number")
        return operator.itemgetter(self.take())


def value_of(expression: Expression, scope: Scope, line: int) -> float:
    try:
        if math.isfinite(value := expression(scope)):
            return value
    except KeyError as error:
        raise InputError(f"The name {error} at line {line} has no value. Define it, or write a number.") from None
    except (ArithmeticError, ValueError):
        pass
    raise InputError(f"An expression at line {line} has no finite value. Correct it.")


def integer_of(expression: Expression, scope: Scope, line: int) -> int:
    value = value_of(expression, scope, line)
    if value != int(value):
        raise InputError(f"Expected a whole number at line {line}, and found {value:g}. Correct it.")
    return int(value)
