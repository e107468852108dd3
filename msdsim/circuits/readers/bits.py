"""This module does exact symbolic arithmetic on integers whose bits depend on measurement results.

Each bit is represented by the condition under which it is 1. For example, `c[0] ^ c[1]` is one parity, and `c == 2` is
the condition that c[0] is 0 and c[1] is 1. A `Word` supports Python's operators and never overflows, and a result that
is the same in every run is a plain `int`. `values.py` adds widths and types.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.conditions import ALWAYS, NEVER, AllOf, Condition, Parity

_MOST_STEPS = 5 * limits.OPERATIONS  # A step handles one bit, or one part of a condition.
_SMALL = 48  # A condition with more parts than this is rebuilt from its truth table, if it reads few records.
_FEW_RECORDS = 8
_steps: ContextVar[list[int]] = ContextVar("steps")


class ClassicalError(Exception):
    """This is raised when a classical operation cannot be evaluated. The reader that catches it adds the line."""

    def __init__(self, cause: str, remedy: str, kind: type[InputError] = InputError, subject: str = "") -> None:
        super().__init__(cause, remedy)
        self.kind = kind
        self.subject = subject


def locate(error: Exception, line: int) -> InputError:
    """Convert a failed evaluation to an `InputError` that names the line. An `InputError` is returned unchanged."""
    if isinstance(error, ClassicalError):
        place = f"{error.subject} at line {line}" if error.subject else f"At line {line}"
        return error.kind(f"{place} {error.args[0]}. {error.args[1]}.")
    if isinstance(error, InputError):
        return error
    return InputError(f"An expression at line {line} has no finite value. Correct it.")


def reset_budget() -> None:
    """Start counting a program's classical work, which has its own limit because it produces no operations."""
    _steps.set([0])


def _spend(count: int) -> None:
    steps = _steps.get([0])
    steps[0] += count
    if steps[0] > _MOST_STEPS:
        cause = f"the classical computation passes the limit of {_MOST_STEPS} steps on bits"
        raise ClassicalError(cause, "Use narrower values or shorter loops", LimitError)


class Word:
    """A word is an integer in two's complement, with the least significant bit first and the sign bit last.

    The sign bit is understood to repeat indefinitely.
    """

    __slots__ = ("bits",)

    def __init__(self, bits: Sequence[Condition]) -> None:
        self.bits = bits

    def __and__(self, other: Integer) -> Integer:
        return _bitwise(both, self, other)

    def __or__(self, other: Integer) -> Integer:
        return _bitwise(either, self, other)

    def __xor__(self, other: Integer) -> Integer:
        return _bitwise(_differ, self, other)

    def __invert__(self) -> Integer:
        return from_bits([negate(bit) for bit in self.bits], signed=True)

    def __lshift__(self, count: int) -> Integer:
        return from_bits([*itertools.repeat(NEVER, count), *self.bits], signed=True)

    def __rshift__(self, count: int) -> Integer:
        return from_bits(self.bits[min(count, len(self.bits) - 1) :], signed=True)

    def __add__(self, other: Integer) -> Integer:
        return _add(self, other, NEVER)

    def __sub__(self, other: Integer) -> Integer:
        return _add(self, ~other, ALWAYS)

    def __rsub__(self, other: Integer) -> Integer:
        return _add(other, ~self, ALWAYS)

    def __mul__(self, other: Integer) -> Integer:
        *terms, sign = (choose(bit, other, 0) << place for place, bit in enumerate(self.bits))
        total: Integer = 0
        for term in terms:
            total += term
        return total - sign

    __rand__, __ror__, __rxor__, __radd__, __rmul__ = __and__, __or__, __xor__, __add__, __mul__


Integer = Word | int


def measured(record: int) -> Condition:
    """Return the condition that a measurement gave 1."""
    return Parity((record,), 1)


def from_bits(bits: Sequence[Condition], signed: bool = False) -> Integer:
    """Return the integer with these bits, least significant first. If it is `signed`, the last one is the sign."""
    if len(bits) == 1 and not signed:
        return 1 if (bit := bits[0]) is ALWAYS else 0 if bit is NEVER else Word((bit, NEVER))
    _spend(len(bits))
    bits = [*bits] if signed else [*bits, NEVER]
    while len(bits) > 1 and bits[-1] is bits[-2]:
        bits.pop()
    number = 0
    for place, bit in enumerate(bits):
        if bit is ALWAYS:
            number |= 1 << place
        elif bit is not NEVER:
            return Word(bits)
    return number - ((bits[-1] is ALWAYS) << len(bits))


def to_bits(number: Integer, width: int) -> list[Condition]:
    """Return the lowest `width` bits."""
    _spend(width)
    if isinstance(number, int):
        return [ALWAYS if number >> place & 1 else NEVER for place in range(width)]
    return [*number.bits[:width], *itertools.repeat(number.bits[-1], width - len(number.bits))]


def length(number: Integer) -> int:
    """Return how many bits the number needs, with its sign."""
    return max(number, ~number).bit_length() + 1 if isinstance(number, int) else len(number.bits)


def may_be_negative(number: Integer) -> bool:
    return number < 0 if isinstance(number, int) else number.bits[-1] is not NEVER


def fits(number: Integer, width: int, signed: bool) -> bool:
    """Return whether the number fits into `width` bits in every run."""
    return length(number) <= width if signed else not may_be_negative(number) and length(number) <= width + 1


def wrap(number: Integer, width: int, signed: bool) -> Integer:
    """Reduce a number modulo 2^width."""
    if isinstance(number, Word):
        return number if fits(number, width, signed) else from_bits(to_bits(number, width), signed)
    half = 1 << (width - 1) if signed else 0
    return (number + half) % (1 << width) - half


def is_nonzero(number: Integer | float) -> Condition:
    if isinstance(number, Word):
        return negate(both(*map(negate, number.bits)))
    return ALWAYS if number else NEVER


def is_equal(left: Integer, right: Integer) -> Condition:
    return both(*(negate(_differ(one, other)) for one, other in _pair_bits(left, right)))


def is_less(left: Integer, right: Integer) -> Condition:
    """Return the condition that `left` is less than `right`.

    The bits are compared from the lowest upwards, so that a higher bit that differs overrides the lower ones.
    """
    *pairs, signs = _pair_bits(left, right)
    less: Condition = NEVER
    for one, other in [*pairs, signs[::-1]]:
        less = _majority(negate(one), other, less)
    return less


def choose(condition: Condition, new: Integer, old: Integer) -> Integer:
    """Return the integer that is `new` where the condition holds, and `old` elsewhere."""
    return from_bits([choose_bit(condition, one, other) for one, other in _pair_bits(new, old)], signed=True)


def choose_bit(condition: Condition, new: Condition, old: Condition) -> Condition:
    """Return the bit that is `new` where the condition holds, and `old` elsewhere."""
    if condition is ALWAYS or new == old:
        return new
    # Written as an XOR, a conditional flip of a parity is still a parity, which every engine supports.
    if new == negate(old):
        return _differ(condition, old)
    return either(both(condition, new), both(negate(condition), old))


def negate(bit: Condition) -> Condition:
    if bit is ALWAYS or bit is NEVER:
        return NEVER if bit is ALWAYS else ALWAYS
    if isinstance(bit, Parity):
        return Parity(bit.records, 1 - bit.value)
    return AllOf(bit.parts, not bit.negated) if isinstance(bit, AllOf) else AllOf((bit,), negated=True)


def both(*bits: Condition) -> Condition:
    """Return the conjunction of any number of bits. A constant result is the object `ALWAYS` or `NEVER` itself."""
    _spend(len(bits))
    undecided = []
    for bit in bits:
        if bit is NEVER:
            return NEVER
        if bit is not ALWAYS:
            undecided.append(bit)
    if len(undecided) < 2:
        return undecided[0] if undecided else ALWAYS
    parts = tuple(dict.fromkeys(part for bit in undecided for part in _conjuncts(bit)))
    return _shrink(AllOf(parts)) if len(parts) > 1 else parts[0]


def either(*bits: Condition) -> Condition:
    return negate(both(*map(negate, bits)))


def assuming(known: Condition, bit: Condition) -> Condition:
    """Simplify a bit for the runs in which `known` holds."""
    if known is ALWAYS:
        return bit
    facts = set(_conjuncts(known))
    return both(*(part for part in _conjuncts(bit) if part not in facts))


def _conjuncts(bit: Condition) -> tuple[Condition, ...]:
    return bit.parts if isinstance(bit, AllOf) and not bit.negated else (bit,)


def _differ(one: Condition, other: Condition) -> Condition:
    """Return the XOR of two bits."""
    if one is NEVER or other is NEVER:
        return other if one is NEVER else one
    if isinstance(one, Parity) and isinstance(other, Parity):
        records = tuple(sorted({*one.records} ^ {*other.records}))
        value = one.value ^ other.value ^ 1
        return Parity(records, value) if records else NEVER if value else ALWAYS
    return either(both(one, negate(other)), both(negate(one), other))


def _majority(one: Condition, other: Condition, third: Condition) -> Condition:
    return either(both(one, other), both(either(one, other), third))


def _pair_bits(left: Integer, right: Integer, spare: int = 0) -> Iterable[tuple[Condition, Condition]]:
    width = max(length(left), length(right)) + spare
    return zip(to_bits(left, width), to_bits(right, width), strict=True)


def _bitwise(gate: Callable[[Condition, Condition], Condition], left: Integer, right: Integer) -> Integer:
    return from_bits([gate(one, other) for one, other in _pair_bits(left, right)], signed=True)


def _add(left: Integer, right: Integer, carry: Condition) -> Integer:
    total = []
    for one, other in _pair_bits(left, right, spare=1):
        total.append(_differ(_differ(one, other), carry))
        carry = _majority(one, other, carry)
    return from_bits(total, signed=True)


def _shrink(bit: AllOf) -> Condition:
    """Keep a condition small, since each assignment can double its size.

    A large condition on few records is rebuilt from its truth table. One that is too large or too deep is refused.
    """
    parts: list[Condition] = []
    level = list(bit.parts)
    for _ in range(limits.NESTING):
        parts += level
        level = [inner for part in level if isinstance(part, AllOf) for inner in part.parts]
        if not level or len(parts) > 2 * limits.CIRCUIT_QUBITS:
            break
    if level:
        raise ClassicalError("a condition passes the limit on nesting or on bits", "Simplify it", LimitError)
    _spend(len(parts))
    if len(parts) <= _SMALL:
        return bit
    sums = {part.records for part in parts if isinstance(part, Parity)}
    records = sorted({record for own in sums for record in own})
    # An engine's cost grows with the number of distinct sums in a condition.
    if len(records) > min(_FEW_RECORDS, len(sums)):
        return bit
    _spend(2 ** len(records) * len(records))
    rows = range(2 ** len(records))
    columns = {record: sum((row >> place & 1) << row for row in rows) for place, record in enumerate(records)}
    return _expand_table(_tabulate(bit, columns) % (1 << len(rows)), records)


def _tabulate(bit: Condition, columns: dict[int, int]) -> int:
    """Return a truth table as the bits of an integer, given such a table for each record."""
    if isinstance(bit, Parity):
        return functools.reduce(operator.xor, (columns[record] for record in bit.records), bit.value - 1)
    assert isinstance(bit, AllOf)
    table = functools.reduce(operator.and_, (_tabulate(part, columns) for part in bit.parts))
    return ~table if bit.negated else table


def _expand_table(table: int, records: Sequence[int]) -> Condition:
    """Build a condition from its truth table by Shannon's expansion on the last record."""
    half = 2 ** len(records) // 2
    if not records or table in (0, 4**half - 1):
        return ALWAYS if table else NEVER
    tables = divmod(table, 2**half)
    if tables[0] == tables[1]:
        return _expand_table(tables[0], records[:-1])
    cases = []
    for value, part in zip((1, 0), tables, strict=True):
        if (rest := _expand_table(part, records[:-1])) is not NEVER:
            reading = Parity((records[-1],), value)
            cases.append(reading if rest is ALWAYS else AllOf((reading, *_conjuncts(rest))))
    return cases[0] if len(cases) == 1 else AllOf(tuple(map(negate, cases)), negated=True)
