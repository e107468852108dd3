"""Classical expressions on measured bits, as conditions on records. OpenQASM's and Qiskit's both come here.

A value is a number, or a `Word` of bits. Each bit is the condition under which it is 1, so `c[0] ^ c[1]` is one
parity, and `c == 2` says that c[0] is 0 and c[1] is 1.
"""

import itertools
from dataclasses import dataclass

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.conditions import ALWAYS, NEVER, AllOf, Condition, Parity, all_of, negation, reduced


@dataclass(frozen=True)
class Word:
    """The least significant bit comes first. In a `signed` word the last bit is the sign."""

    bits: tuple[Condition, ...]
    signed: bool = False


Value = Word | int


def measured(record: int) -> Condition:
    return Parity((record,), 1)


def truth(value: Value) -> Condition:
    """That the value is not 0."""
    if isinstance(value, int):
        return ALWAYS if value else NEVER
    return _not(all_of(map(_not, value.bits)))


def logical_not(value: Value) -> Word:
    return Word((_not(truth(value)),))


def complement(value: Value) -> Value:
    return ~value if isinstance(value, int) else Word(tuple(map(_not, value.bits)), value.signed)


def cast(value: Value, kind: str, width: int | None, line: int) -> Value:
    """To `bool`, `int`, `uint` or `bit`."""
    if kind == "bool":
        return Word((truth(value),))
    if isinstance(value, int):
        return value
    if width is not None and width < len(value.bits):
        raise InputError(f"The cast at line {line} fits {len(value.bits)} bits into {width}. Give it their number.")
    return Word(value.bits, signed=kind == "int" and (value.signed or width == len(value.bits)))


def fitted(value: Value, width: int, line: int) -> list[Condition]:
    """The bits that an assignment stores."""
    if _width(value) > width:
        raise InputError(f"Line {line} stores {_width(value)} bits in {width}. Correct it.")
    return _extended(value, width)


def combined(operator: str, left: Value, right: Value, line: int) -> Word:
    """For `&&`, `||`, `==`, `!=`, `&`, `|` and `^`."""
    if operator in ("&&", "||"):
        bits = [_bitwise(operator[0], truth(left), truth(right))]
    else:
        width = max(map(_width, (left, right))) + 1  # The extra bit tells a negative number from a large one.
        pairs = list(zip(_extended(left, width), _extended(right, width), strict=True))
        if operator in ("==", "!="):
            equal = all_of(_not(_bitwise("^", one, other)) for one, other in pairs)
            bits = [equal if operator == "==" else _not(equal)]
        else:
            bits = [_bitwise(operator, one, other) for one, other in pairs[:-1]]
    if any(map(_is_too_large, bits)):
        raise LimitError(f"The condition at line {line} is past the limit on nesting or on bits. Simplify it.")
    return Word(tuple(bits))


def _is_too_large(bit: Condition) -> bool:
    """Assignments can double a condition with each statement."""
    level = [bit]
    count = 0
    for _ in range(limits.NESTING):
        level = [part for condition in level if isinstance(condition, AllOf) for part in condition.parts]
        count += len(level)
        if not level or count > 2 * limits.CIRCUIT_QUBITS:
            break
    return bool(level)


def _width(value: Value) -> int:
    return max(1, value.bit_length()) if isinstance(value, int) else len(value.bits)


def _extended(value: Value, width: int) -> list[Condition]:
    if isinstance(value, int):
        return [truth(value >> place & 1) for place in range(width)]
    padding = value.bits[-1] if value.signed else NEVER
    return [*value.bits, *itertools.repeat(padding, width - len(value.bits))]


def _not(bit: Condition) -> Condition:
    return Parity(bit.records, 1 - bit.value) if isinstance(bit, Parity) else negation(bit)


def _bitwise(operator: str, one: Condition, other: Condition) -> Condition:
    if operator == "&":
        return all_of([*_conjuncts(one), *_conjuncts(other)])
    if operator == "|":
        return _not(_bitwise("&", _not(one), _not(other)))
    if isinstance(one, Parity) and isinstance(other, Parity):
        return Parity(reduced(one.records + other.records, 2), (one.value + other.value + 1) % 2)
    return _bitwise("|", _bitwise("&", one, _not(other)), _bitwise("&", _not(one), other))


def _conjuncts(bit: Condition) -> tuple[Condition, ...]:
    return bit.parts if isinstance(bit, AllOf) and not bit.negated else (bit,)
