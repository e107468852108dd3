"""This module implements the typed classical values of OpenQASM 3 and Qiskit, with their casts and operators.

A plain `int`, `Word` or `float` has the type `int` or `float` with no width, and any other value is `Typed`. An integer
with no width is unbounded. Bitwise operators and shifts keep their operand's width, and mixed types convert as in C99.

The OpenQASM specification leaves open whether arithmetic on integers narrower than C's `int` wraps or is promoted. Such
a result is therefore kept exact, even outside its type's range. A cast or an assignment to a type that is no wider
gives the same bits under both readings, and is allowed. Any other use of a result that is out of range is refused.
"""

import functools
import math
import operator
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from msdsim.base import limits
from msdsim.circuits.conditions import Condition
from msdsim.circuits.readers import bits
from msdsim.circuits.readers.bits import ClassicalError, Integer, Word

Number = int | float
_INT_WIDTH = 32  # This is the width of C's `int`, and is used as the rank of a type with no stated width.
_MOST_ANGLE_BITS = 1000  # A double must be able to hold 2 to this power, the number of steps in 2π.
_MOST_BITS = 2 * limits.CIRCUIT_QUBITS
# This collects integer divisions that drop a remainder, for a warning that a fraction may have been meant.
truncations: ContextVar[list[str]] = ContextVar("truncations")


class Type:
    """This is a classical type. `make_type` returns a single object for each, so that types compare by identity.

    `kind` is `bool`, `bit`, `int`, `uint`, `float` or `angle`. A scalar bit is a `bool`, as in the specification. `low`
    and `high` bound the numbers that the type holds, with `high` excluded.
    """

    __slots__ = ("high", "kind", "low", "rank", "width")

    def __init__(self, kind: str, width: int | None) -> None:
        self.kind = kind
        self.width = width
        self.rank = _INT_WIDTH if width is None else width
        self.high: float = math.inf if width is None or kind == "angle" else 2 ** (width - (kind == "int"))
        self.low: float = -self.high if kind == "int" else 0

    def __str__(self) -> str:
        return self.kind if self.width is None or self.kind == "bool" else f"{self.kind}[{self.width}]"

    def holds(self, number: Integer) -> bool:
        """Return whether the number is within the type's range in every run."""
        if not isinstance(number, Word):
            return self.low <= number < self.high
        if self.width is None:
            return self.kind == "int" or not bits.may_be_negative(number)
        return bits.fits(number, self.width, self.kind == "int")


@dataclass(slots=True)
class Typed:
    """This is a number with its type. If it `may_be_promoted`, C would make it an `int`, so its width is ambiguous."""

    number: Any
    type: Type
    may_be_promoted: bool = False


Value = Typed | Word | int | float
BOOL, FLOAT = Type("bool", 1), Type("float", None)


@functools.cache
def make_type(kind: str, width: int | None, /) -> Type:
    """Return the type that a declaration or a cast names. Every `float` is a double."""
    if kind == "bool" or (kind == "bit" and width is None):
        return BOOL
    least, most = 0 if kind == "bit" else 1, _MOST_ANGLE_BITS if kind == "angle" else limits.CIRCUIT_QUBITS
    if width is not None and not least <= width <= most:
        raise ClassicalError(f"`{kind}` cannot have the width {width}", f"Give it {least} to {most} bits")
    return FLOAT if kind == "float" else Type(kind, width)


INT, UINT = make_type("int", None), make_type("uint", None)


def get_type(value: Value) -> Type:
    return value.type if isinstance(value, Typed) else FLOAT if isinstance(value, float) else INT


def get_number(value: Value) -> Any:
    """Return a value's `int`, `Word` or `float`. Raise an error if an overflow makes it implementation-defined."""
    if not isinstance(value, Typed):
        return value
    if not value.type.holds(value.number):
        raise _overflow(value.type)
    return value.number


def get_fixed(value: Value) -> Number:
    """Return a value's number, or raise an error if it depends on measurement results."""
    if isinstance(number := get_number(value) if isinstance(value, Typed) else value, Word):
        raise ClassicalError(
            "a value depends on measurements, but an index, an angle, a size, a real number, a shift count "
            "and the operands of `/`, `%` and `**` must be known before the run",
            "Branch on the value with `if`, and write a fixed number in each branch",
        )
    return number


def get_integer(value: Value) -> int:
    """Return a value as an integer, or raise an error if it is fractional or depends on measurement results."""
    if type(value) is Typed and type(value.number) is int and value.type.low <= value.number < value.type.high:
        return value.number
    if (number := get_fixed(value)) != int(number):
        raise ClassicalError(f"a whole number is needed, and not {number:g}", "Correct it")
    return int(number)


def is_true(value: Value) -> Condition:
    return bits.is_nonzero(get_number(value))


def make_bool(condition: Condition) -> Typed:
    return Typed(bits.from_bits([condition]), BOOL)


def cast(value: Value, target: Type) -> Value:
    """Convert a value as a cast or an assignment does. An integer wraps, but a bit register is never truncated."""
    kind, width = target.kind, target.width
    if type(value) is int and kind != "angle" and kind != "float" and target.low <= value < target.high:
        return value if target is INT else Typed(value, target)
    source = get_type(value)
    if source is target and isinstance(value, Typed) and target.holds(value.number):
        return Typed(value.number, target)
    if kind == "float":
        if not math.isfinite(real := float(get_fixed(value))):
            raise OverflowError
        return real
    if {kind, source.kind} == {"bit", "angle"} or (kind == "bit" and source == FLOAT and get_fixed(value) % 1):
        raise ClassicalError(f"the cast of `{source}` to `{target}` is not supported", "Use an integer type")
    if kind == "angle":
        return _make_angle(get_fixed(value), target)
    if kind == "bool":
        return make_bool(is_true(value))
    number = value.number if isinstance(value, Typed) and target.rank <= source.rank else get_number(value)
    if isinstance(number, float):
        number = int(number)
    if width is None:
        if not target.holds(number):
            raise _overflow(target)
        return number if kind == "int" else Typed(number, target)
    if source.kind == "bit" and source.rank > width:
        raise _too_wide(source.rank, target)
    if kind == "bit" and source.width != width and not _fits_either_way(number, width):
        raise _too_wide(bits.length(number) - 1, target)
    return Typed(bits.wrap(number, width, kind == "int"), target)


def apply_unary(symbol: str, value: Value) -> Value:
    """Apply `!`, `~`, `-` or `+`."""
    if symbol == "!":
        return make_bool(bits.negate(is_true(value)))
    if symbol == "+":
        return value
    if symbol == "~":
        _require_bits(symbol, value)
        return _keep_width(~get_number(value), value)
    if isinstance(value, Typed) and value.type != BOOL:
        return apply_binary("-", cast(0, value.type), value)
    return -value if isinstance(value, float) else 0 - get_number(value)


def apply_binary(symbol: str, left: Value, right: Value) -> Value:
    """Apply an operator that is spelt as in OpenQASM 3."""
    if symbol in _ARITHMETIC:
        if type(left) in _PLAIN and type(right) in _PLAIN:
            return _ARITHMETIC[symbol](left, right)
        if (index := _apply_to_counters(symbol, left, right)) is not None:
            return index
    if symbol in ("&&", "||"):
        return make_bool((bits.both if symbol == "&&" else bits.either)(is_true(left), is_true(right)))
    if symbol in ("<<", ">>"):
        return _shift(symbol, left, right)
    if symbol in _BITWISE:
        _require_bits(symbol, left, right)
    common = _find_common_type(symbol, left, right)
    if common.kind == "angle":
        return _apply_to_angles(symbol, left, right, common)
    if common == FLOAT:
        return _apply_to_reals(symbol, left, right)
    if symbol in _MODULAR:
        one, other = (v.number if isinstance(v, Typed) and v.type == common else get_number(v) for v in (left, right))
        result = _settle(_MODULAR[symbol](one, other), common)
        if symbol in _BITWISE and isinstance(result, Typed) and result.may_be_promoted:
            # C would promote an integer that is combined with a plain one, but its rules do not cover bit registers.
            is_integer = common.kind in ("int", "uint")
            result.may_be_promoted = any(
                v.may_be_promoted if isinstance(v, Typed) else is_integer for v in (left, right)
            )
        return result
    one, other = (_settle(get_number(value), common) for value in (left, right))
    if symbol in _COMPARISONS:
        return _compare(symbol, get_number(one), get_number(other))
    return _settle(_ARITHMETIC[symbol](get_fixed(one), get_fixed(right if symbol == "**" else other)), common)


def match_any(value: Value, cases: list[Value]) -> Value:
    """Return whether a value is one of the labels of a `case`."""
    return make_bool(bits.either(*(is_true(apply_binary("==", value, case)) for case in cases)))


def count_ones(value: Value) -> Value:
    _require_bits("popcount", value)
    if (width := get_type(value).width) is None:
        width = bits.length(get_number(cast(value, UINT)))
    row = bits.to_bits(get_number(value), width)
    return Typed(sum(bits.from_bits([bit]) for bit in row), UINT)


def rotate_left(value: Value, distance: int) -> Value:
    _require_bits("rotl", value)
    own = get_type(value)
    if not own.width:
        raise ClassicalError(f"a value of type `{own}` is rotated, which has no width", "Cast it to a `uint[n]`")
    row = bits.to_bits(get_number(value), own.width)
    cut = -distance % own.width
    return Typed(bits.from_bits(row[cut:] + row[:cut], own.kind == "int"), own)


def _apply_to_counters(symbol: str, left: Value, right: Value) -> Value | None:
    """Compute index arithmetic on a loop variable and a plain integer quickly, or return None if it may overflow."""
    typed = left if type(right) is int else right if type(left) is int else None
    if not isinstance(typed, Typed) or typed.type.kind not in ("int", "uint") or type(typed.number) is not int:
        return None
    own = typed.type if typed.type.rank >= _INT_WIDTH else INT
    one: Any = typed.number if typed is left else left
    other: Any = right if typed is left else typed.number
    low, high = own.low, own.high
    if not (typed.type.low <= typed.number < typed.type.high and low <= one < high and low <= other < high):
        return None
    return _settle(_ARITHMETIC[symbol](one, other), own)


def _find_common_type(symbol: str, left: Value, right: Value) -> Type:
    """Return the type to which C's usual arithmetic conversions bring two operands."""
    one, other = get_type(left), get_type(right)
    if one == other and (one != BOOL or symbol in _BITWISE):
        return one
    if angles := [own for own in (one, other) if own.kind == "angle"]:
        return max(angles, key=lambda own: own.rank)
    if FLOAT in (one, other):
        return FLOAT
    if symbol not in _BITWISE:
        one, other = (INT if own == BOOL else own for own in (one, other))
    for own, partner, value in (one, other, right), (other, one, left):
        # A plain integer adopts the type of the other operand, if that is a register or a wide integer that can hold
        # it.
        adopts = partner == INT and (symbol in _BITWISE or own.kind == "bit" or own.rank >= _INT_WIDTH)
        if adopts and own.width is not None:
            return own if _fits_either_way(get_number(value), own.width) else INT
    return max(one, other, key=lambda own: (own.rank, own.kind != "int", own.width is not None, own.kind != "bool"))


def _settle(number: Any, own: Type) -> Value:
    """Give an exact result its type. It wraps only if the type is too wide for C to promote."""
    if own == INT or isinstance(number, float):
        return number
    if own.width is not None and own.width >= _INT_WIDTH:
        number = bits.wrap(number, own.width, own.kind == "int")
    return Typed(number, own, own.rank < _INT_WIDTH)


def _keep_width(number: Integer, operand: Value) -> Value:
    """Drop the bits that `~` or a shift has put outside an unsigned operand's width."""
    own = get_type(operand)
    is_open = isinstance(operand, Typed) and operand.may_be_promoted
    if own.width is None or own.kind == "int" or is_open:
        return _settle(number, own)
    return Typed(bits.wrap(number, own.width, False), own)


def _shift(symbol: str, value: Value, distance: Value) -> Value:
    _require_bits(symbol, value)
    if (count := get_integer(distance)) < 0:
        raise ClassicalError(f"`{symbol}` shifts by {count}", "Shift the other way by a positive count")
    number = get_number(value)
    if symbol == ">>":
        return _keep_width(number >> count, value)
    own = get_type(value)
    shifted = _bound(number << min(count, _MOST_BITS if own.width is None else max(own.width, _INT_WIDTH)))
    return _settle(shifted, BOOL) if own == BOOL else _keep_width(shifted, value)


def _compare(symbol: str, left: Any, right: Any) -> Typed:
    if not isinstance(left, Word) and not isinstance(right, Word):
        return Typed(int(_COMPARISONS[symbol](left, right)), BOOL)
    if symbol in (">", "<="):
        left, right = right, left
    holds = (bits.is_equal if symbol in ("==", "!=") else bits.is_less)(left, right)
    return make_bool(holds if symbol in ("==", "<", ">") else bits.negate(holds))


def _apply_to_reals(symbol: str, left: Value, right: Value) -> Value:
    if symbol not in _COMPARISONS:
        return _ARITHMETIC[symbol](get_fixed(left), get_fixed(right))
    numbers = [get_number(left), get_number(right)]
    if any(isinstance(number, Word) for number in numbers):
        numbers = [number if isinstance(number, Word) else get_integer(number) for number in numbers]
    return _compare(symbol, *numbers)


def _apply_to_angles(symbol: str, left: Value, right: Value, common: Type) -> Value:
    """Apply an operator to angles, which wrap at 2π and divide as unsigned integers do.

    An operation that the specification does not define is carried out on real numbers.
    """
    one, other = get_fixed(left), get_fixed(right)
    if symbol in _COMPARISONS:
        return _compare(symbol, _make_angle(one, common).number, _make_angle(other, common).number)
    result = _ARITHMETIC[symbol](one, other)
    if symbol in ("+", "-") or (symbol == "*" and int in (type(one), type(other))):
        return _make_angle(result, common)
    if symbol != "/" or get_type(left).kind != "angle" or get_type(right) == FLOAT:
        return result
    step = math.tau / 2 ** (common.width or 48)
    if get_type(right).kind == "angle":
        return round(one / step) // round(other / step)
    return _make_angle(result if common.width is None else round(one / step) // other * step, common)


def _make_angle(radians: Number, own: Type) -> Typed:
    if own.width is None:
        return Typed(radians % math.tau, own)
    steps = 2**own.width
    return Typed(round(radians / math.tau * steps) % steps * math.tau / steps, own)


def _fits_either_way(number: Integer, width: int) -> bool:
    return bits.fits(number, width, False) or bits.fits(number, width, True)


def _require_bits(symbol: str, *operands: Value) -> None:
    for operand in operands:
        if (kind := get_type(operand).kind) in ("float", "angle"):
            remedy = "In OpenQASM 3 `^` is XOR: write a power as `**`" if symbol == "^" else "Use an integer type"
            raise ClassicalError(f"`{symbol}` is read for integers and bits, and not for the type `{kind}`", remedy)


def _overflow(own: Type) -> ClassicalError:
    return ClassicalError(
        f"a value can fall outside the range of `{own}`, and OpenQASM leaves the result to the target machine",
        "Cast the operands to `int` for the exact result, or the result to a `uint[n]` of their width to wrap it",
    )


def _too_wide(width: int, target: Type) -> ClassicalError:
    return ClassicalError(
        f"fits {width} bits into {target.width}",
        "Take a slice of them, or widen the target",
        subject="The cast or store",
    )


def _bound(number: Any) -> Any:
    if not isinstance(number, float) and bits.length(number) > _MOST_BITS:
        raise OverflowError
    return number


def _divide(left: Number, right: Number) -> Number:
    if isinstance(left, float) or isinstance(right, float):
        return left / right
    quotient = abs(left) // abs(right) * (1 if (left < 0) == (right < 0) else -1)
    if quotient * right != left and not (truncated := truncations.get([])):
        truncated.append(f"{left}/{right} is {quotient}")
    return quotient


def _find_remainder(left: Number, right: Number) -> Number:
    """Return the remainder with the sign of the dividend, to match division that truncates towards zero."""
    return abs(left) % abs(right) * (-1 if left < 0 else 1)


def _raise_to(base: Number, exponent: Number) -> Number:
    approximate = math.pow(base, exponent)  # This overflows before an exact power could fill the memory.
    return base**exponent if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 else approximate


_PLAIN = (int, float)
_Operators = dict[str, Callable[[Any, Any], Any]]
_BITWISE: _Operators = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_RING: _Operators = {"+": operator.add, "-": operator.sub, "*": lambda left, right: _bound(left * right)}
_MODULAR = _BITWISE | _RING  # The low bits of these results depend only on the low bits of the operands.
_ARITHMETIC: _Operators = _RING | {"/": _divide, "%": _find_remainder, "**": _raise_to}
_COMPARISONS: _Operators = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
