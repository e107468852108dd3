"""OpenQASM's arithmetic. Version 2 has reals alone. Version 3 has integers too, and there `^` is XOR and 3/2 is 1."""

import math
import operator
import re
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

Number = int | float
_MOST_BITS = 1024
# The divisions that have dropped a remainder while a file is read. Their author may have meant a fraction.
truncations: ContextVar[list[str]] = ContextVar("truncations")


def _bounded(value: Number) -> Number:
    if isinstance(value, int) and value.bit_length() > _MOST_BITS:
        raise OverflowError
    return value


def _divided(left: Number, right: Number) -> Number:
    if isinstance(left, float) or isinstance(right, float):
        return left / right
    quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
    if quotient * right != left:
        truncations.get([]).append(f"{left}/{right} is {quotient}")
    return quotient


def _remainder(left: Number, right: Number) -> Number:
    """With the sign of the dividend, to match the division."""
    return abs(left) % abs(right) * (-1 if left < 0 else 1)


def _power(base: Number, exponent: Number) -> Number:
    approximate = math.pow(base, exponent)
    return base**exponent if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 else approximate


def _shifted(left: int, right: int) -> Number:
    return _bounded(left << min(right, 2 * _MOST_BITS))


POWER_BINDING = 9
SIGN_BINDING = 8
# Each operator's binding and function.
_SHARED: dict[str, tuple[int, Callable[[Any, Any], Number]]] = {
    "+": (6, operator.add),
    "-": (6, operator.sub),
    "*": (7, lambda left, right: _bounded(left * right)),
    "/": (7, _divided),
    "%": (7, _remainder),
    "**": (POWER_BINDING, _power),
}
OPERATORS = {
    2: _SHARED | {"^": (POWER_BINDING, _power)},
    3: _SHARED | {"|": (2, operator.or_), "^": (3, operator.xor), "&": (4, operator.and_)},
}
OPERATORS[3] |= {"<<": (5, _shifted), ">>": (5, operator.rshift)}
CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
CONSTANTS |= {"true": 1, "false": 0}
FUNCTIONS: dict[str, Callable[..., Number]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "sqrt")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": math.log,
    "floor": lambda value: float(math.floor(value)),
    "ceiling": lambda value: float(math.ceil(value)),
    "mod": _remainder,
    "popcount": lambda value: operator.index(value).bit_count(),
}
NUMBER_TYPES = ("int", "uint", "float", "angle", "bool")


def literal(token: str, version: int) -> Number:
    if re.fullmatch(r"0[xXbBoO].*", token):
        return int(token, 0)
    return int(token) if version == 3 and re.fullmatch(r"[0-9_]{1,300}", token) else float(token)


def as_type(kind: str, width: int | None, value: Number) -> Number:
    """What a declaration or a cast makes of a value."""
    if width is not None and not 0 < width <= _MOST_BITS:
        raise ValueError
    if kind == "bool":
        return int(bool(value))
    if kind == "float":
        return float(value)
    if kind == "angle":  # With a width it is a whole number of 2^-width turns.
        turns = value / math.tau
        return value % math.tau if width is None else round(turns * 2**width) % 2**width * math.tau / 2**width
    whole = int(value)
    if width is None:
        return whole
    half = 2 ** (width - 1) if kind == "int" else 0
    return (whole + half) % 2**width - half
