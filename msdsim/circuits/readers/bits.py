"""Classical expressions on measured bits, as conditions on records. OpenQASM's and Qiskit's both come here.

A value is a number, or a `Word` of bits. Each bit is the condition under which it is 1, so `c[0] ^ c[1]` is one
parity, and `c == 2` says that c[0] is 0 and c[1] is 1.
"""

import itertools
from collections.abc import Iterable, Sequence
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
    """For logic, comparisons and shifts."""
    if operator in ("<<", ">>"):
        return _shifted(operator, left, right, line)
    if operator in ("&&", "||"):
        bits = [_bitwise(operator[0], truth(left), truth(right))]
    else:
        width = max(map(_width, (left, right))) + 1  # The extra bit tells a negative number from a large one.
        pairs = list(zip(_extended(left, width), _extended(right, width), strict=True))
        if operator in ("==", "!="):
            equal = all_of(_not(_bitwise("^", one, other)) for one, other in pairs)
            bits = [equal if operator == "==" else _not(equal)]
        elif operator in ("<", ">", "<=", ">="):
            less = _is_less(pairs if operator in ("<", ">=") else [pair[::-1] for pair in pairs], line)
            bits = [less if operator in ("<", ">") else _not(less)]
        else:
            bits = [_bitwise(operator, one, other) for one, other in pairs[:-1]]
    return Word(tuple(_within_limits(bit, line) for bit in bits))


def chosen(condition: Condition, new: Sequence[Condition], old: Sequence[Condition], line: int) -> list[Condition]:
    """The bits after an assignment that happens only where the condition holds."""
    if condition == ALWAYS:
        return list(new)
    pairs = zip(new, old, strict=True)
    either = (
        _bitwise("|", _bitwise("&", condition, one), _bitwise("&", _not(condition), other)) for one, other in pairs
    )
    return [_within_limits(bit, line) for bit in either]


def is_any_of(value: Value, cases: Iterable[Value], line: int) -> Word:
    """The test of one case of a `switch`."""
    matches = tuple(combined("==", value, case, line).bits[0] for case in cases)
    return Word((truth(Word(matches)),))


def _shifted(operator: str, value: Value, count: Value, line: int) -> Word:
    """A register keeps its width."""
    if not isinstance(count, int) or not isinstance(value, Word) or count < 0:
        raise InputError(f"`{operator}` at line {line} must shift measured bits by a fixed number. Correct it.")
    width = len(value.bits)
    count = min(count, width)
    bits = (
        [*itertools.repeat(NEVER, count), *value.bits] if operator == "<<" else _extended(value, width + count)[count:]
    )
    return Word(tuple(bits[:width]), value.signed)


def _is_less(pairs: Sequence[tuple[Condition, ...]], line: int) -> Condition:
    """From the lowest bit up: a higher bit that differs overrules those before it. The last one is the sign."""
    less: Condition = NEVER
    for one, other in [*pairs[:-1], pairs[-1][::-1]]:
        is_below, is_not_above = _bitwise("&", _not(one), other), _bitwise("|", _not(one), other)
        less = _within_limits(_bitwise("|", is_below, _bitwise("&", is_not_above, less)), line)
    return less


def _within_limits(bit: Condition, line: int) -> Condition:
    if _is_too_large(bit):
        raise LimitError(f"The condition at line {line} is past the limit on nesting or on bits. Simplify it.")
    return bit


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
