"""Parses OpenQASM's expressions on bits, such as `c[0] ^ c[1]` or `int[4](c) == 3`. Here `^` is never a power."""

import functools
import re
from collections.abc import Callable
from typing import Any

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.readers import bits
from msdsim.circuits.readers.bits import Value, Word
from msdsim.circuits.readers.qasm_numbers import OPERATORS
from msdsim.circuits.readers.qasm_tokens import Expression, Scope, Tokens, integer_of
from msdsim.circuits.readers.recorder import require_nesting

# Evaluated with the constants in scope, and with a function that gives the value of a named operand.
Classical = Callable[[Scope, Callable[[Any], Value]], Value]

_BINDINGS = {
    "||": 1,
    "&&": 2,
    "|": 3,
    "^": 4,
    "&": 5,
    "==": 6,
    "!=": 6,
    **dict.fromkeys(("<", ">", "<=", ">="), 7),
    **dict.fromkeys(("<<", ">>"), 8),
    **dict.fromkeys(("+", "-"), 9),
    **dict.fromkeys(("*", "/", "%"), 10),
    "**": 11,
}
_TIGHTEST = max(_BINDINGS.values())
_CASTS = ("bool", "int", "uint", "bit")


class ClassicalParser:
    """`operand` parses a name with its indices."""

    def __init__(self, tokens: Tokens, operand: Callable[[], Any]) -> None:
        self._tokens = tokens
        self._operand = operand

    def expression(self, depth: int = 0, binding: int = 1) -> Classical:
        """By precedence climbing: takes the operators that bind at least as tightly as `binding`."""
        tokens = self._tokens
        line = self._tokens.line
        require_nesting(depth, line)
        first = self._term(depth)
        rest = []
        while _BINDINGS.get(tokens.current, 0) >= binding:
            operator = tokens.take()
            rest.append((operator, self.expression(depth + 1, min(_BINDINGS[operator] + 1, _TIGHTEST))))
            if len(rest) > limits.EXPRESSION_TERMS:
                raise LimitError(f"The expression at line {line} has more than {limits.EXPRESSION_TERMS} terms.")

        def evaluate(scope: Scope, look_up: Callable[[Any], Value]) -> Value:
            value = first(scope, look_up)
            for operator, term in rest:
                value = _applied(operator, value, term(scope, look_up), line)
            return value

        return evaluate

    def _term(self, depth: int) -> Classical:
        tokens = self._tokens
        token = self._tokens.current
        line = self._tokens.line
        if token in ("!", "~", "-"):
            tokens.take()
            unary = {"!": bits.logical_not, "~": bits.complement, "-": functools.partial(_applied, "-", 0, line=line)}
            inner = self.expression(depth + 1, _TIGHTEST)
            apply = unary[token]
            return lambda scope, look_up: apply(inner(scope, look_up))  # type: ignore[operator]
        if token in _CASTS:
            return self._cast(depth)
        if token == "(":
            return self._bracketed(depth)
        if re.fullmatch(r'"[01_]+"|[0-9]{1,999}', token):  # Doubles would round a long register's value.
            number = int(tokens.take().strip('"').replace("_", "") or "0", 2 if token[0] == '"' else 10)
            return lambda *_: number
        if tokens.starts_a_number():
            return _whole(tokens.operand(depth), line)
        operand = self._operand()
        return lambda _, look_up: look_up(operand)

    def _bracketed(self, depth: int) -> Classical:
        self._tokens.expect("(")
        inner = self.expression(depth + 1)
        self._tokens.expect(")")
        return inner

    def _cast(self, depth: int) -> Classical:
        tokens = self._tokens
        line = self._tokens.line
        kind = tokens.take()
        size = tokens.width(depth)
        inner = self._bracketed(depth)

        def evaluate(scope: Scope, look_up: Callable[[Any], Value]) -> Value:
            return bits.cast(inner(scope, look_up), kind, None if size is None else integer_of(size, scope, line), line)

        return evaluate


def any_of(value: Classical, cases: list[Classical], line: int) -> Classical:
    return lambda *context: bits.is_any_of(value(*context), (case(*context) for case in cases), line)


def _whole(number: Expression, line: int) -> Classical:
    return lambda scope, _: integer_of(number, scope, line)


def _applied(operator: str, left: Value, right: Value, line: int) -> Value:
    is_arithmetic = operator in ("<<", ">>") and isinstance(left, int) and isinstance(right, int)
    if _BINDINGS[operator] < _BINDINGS["+"] and not is_arithmetic:
        return bits.combined(operator, left, right, line)
    if isinstance(left, Word) or isinstance(right, Word):
        raise InputError(f"`{operator}` at line {line} does arithmetic on measured bits. Write a parity with `^`.")
    return integer_of(lambda _: OPERATORS[3][operator][1](left, right), {}, line)
