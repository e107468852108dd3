"""This module holds the classical state of a program while it is unrolled: its variables, scopes and pending jumps.

When a test depends on measurement results, both branches are followed, each under its own condition. An assignment
under a condition therefore keeps the old value for the other runs, and a `break` restricts the condition under which
the later statements are reached.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from msdsim.circuits.conditions import ALWAYS, NEVER, Condition
from msdsim.circuits.readers import bits, values
from msdsim.circuits.readers.bits import ClassicalError
from msdsim.circuits.readers.values import BOOL, INT, Type, Typed, Value

_Step = TypeVar("_Step")
_UNSIZED_BITS = 64  # This many bits of an integer that states no width can be indexed.


class Scope(dict[Any, Any]):
    """A scope holds the names that one block declares. Any other name is looked up in the `outer` scope."""

    __slots__ = ("outer",)

    def __init__(self, names: Any = (), outer: Scope | None = None) -> None:
        if names:
            self.update(names)
        self.outer = outer

    def find(self, name: Any) -> Any:
        """Return what a name stands for, or None."""
        scope: Scope | None = self
        while scope is not None:
            if name in scope:
                return scope[name]
            scope = scope.outer
        return None

    def __missing__(self, name: Any) -> Any:
        if (entry := self.find(name)) is None:
            text = str(getattr(name, "name", name))[:40]
            raise ClassicalError(f"the name `{text}` has no value", "Declare it in this scope or an outer one")
        return entry


class Variable:
    """A variable holds a value of a fixed type. It exists only in the runs that reach its declaration."""

    __slots__ = ("_declared", "_value", "is_written", "type")

    def __init__(self, own: Type, value: Value = 0, declared: Condition = ALWAYS) -> None:
        self.type = own
        self._value = values.cast(value, own)
        self._declared = declared
        self.is_written = False

    def read(self) -> Value:
        return self._value

    def write(self, value: Value, condition: Condition) -> None:
        value = values.cast(value, self.type)
        if (condition := bits.assuming(self._declared, condition)) is not ALWAYS and value != self._value:
            if self.type.kind in ("float", "angle"):
                raise ClassicalError(
                    f"a variable of type `{self.type}` is assigned under a condition on measured bits",
                    "Put the gates that use it under that condition instead",
                )
            number = bits.choose(condition, values.get_number(value), values.get_number(self._value))
            value = number if self.type == INT else Typed(number, self.type)
        self._value = value
        self.is_written = True


class Bit:
    """This is one bit of a register. `line` is the line of the last assignment to it."""

    __slots__ = ("_declared", "_state", "line")

    def __init__(self, declared: Condition = ALWAYS) -> None:
        self._state: Condition = NEVER
        self._declared = declared
        self.line: int | None = None

    def get(self) -> Condition:
        return self._state

    def set(self, state: Condition, condition: Condition) -> None:
        if condition is not ALWAYS:
            state = bits.choose_bit(bits.assuming(self._declared, condition), state, self._state)
        self._state = state


class _BitOfInteger(Bit):
    """This is a view of one bit of an integer variable, through which that bit is read and written."""

    __slots__ = ("_place", "_variable")

    def __init__(self, variable: Variable, place: int) -> None:
        self._variable = variable
        self._place = place

    def get(self) -> Condition:
        return bits.to_bits(values.get_number(self._variable.read()) >> self._place, 1)[0]

    def set(self, state: Condition, condition: Condition) -> None:
        others = values.get_number(self._variable.read()) & ~(1 << self._place)
        self._variable.write(others | bits.from_bits([state]) << self._place, condition)


class Register:
    """A register is a list of bits, least significant first. A slice or an alias shares its bits with the original."""

    __slots__ = ("members", "type")

    def __init__(self, members: Sequence[Bit], is_scalar: bool = False) -> None:
        self.members = members
        self.type = BOOL if is_scalar else values.make_type("bit", len(members))

    def read(self) -> Value:
        return Typed(bits.from_bits([bit.get() for bit in self.members]), self.type)

    def write(self, value: Value, condition: Condition) -> None:
        width = len(self.members)
        if values.get_type(value) is not BOOL:
            value = values.cast(value, values.make_type("bit", width))
        number = values.get_number(value)
        for bit, state in zip(self.members, bits.to_bits(number, width), strict=True):
            bit.set(state, condition)


Storage = Variable | Register


def count_bits(storage: Storage) -> int:
    """Return the number of bits that an index can reach."""
    if storage.type.kind in ("float", "angle"):
        raise ClassicalError(f"the bits of the type `{storage.type}` are not supported", "Use an integer type")
    return _UNSIZED_BITS if storage.type.width is None else storage.type.width


def select_bits(storage: Storage, places: Iterable[int], is_scalar: bool) -> Register:
    """Return a view of some bits of a register or an integer."""
    if isinstance(storage, Register):
        return Register([storage.members[place] for place in places], is_scalar)
    return Register([_BitOfInteger(storage, place) for place in places], is_scalar)


class Jumps:
    """This tracks the `break`, `continue`, `return` and `end` statements whose destinations have not been reached.

    Each pending jump has the condition under which it was taken.
    """

    def __init__(self) -> None:
        self._pending: list[tuple[str, Condition]] = []

    def take(self, kind: str, condition: Condition) -> None:
        self._pending.append((kind, condition))

    def follow(
        self, steps: Iterable[_Step], condition: Condition, is_loop: bool = False
    ) -> Iterator[tuple[_Step, Condition]]:
        """Yield each step of a block or a loop with the condition under which it is reached, while any run does."""
        pending = self._pending
        start = len(pending)
        for step in steps:
            before = len(pending)
            yield step, condition
            if len(pending) > before:
                if is_loop:
                    self.land("continue", before)
                for _, taken in pending[before:]:
                    condition = bits.both(condition, bits.negate(bits.assuming(condition, taken)))
                if condition is NEVER:
                    break
        if is_loop:
            self.land("break", start)

    def mark(self) -> int:
        """Return the current position in the list of pending jumps, for a later call of `land`."""
        return len(self._pending)

    def land(self, kind: str, start: int) -> bool:
        """Complete the jumps of one kind that were taken since `start`, and return whether there were any."""
        count = len(self._pending)
        self._pending[start:] = [jump for jump in self._pending[start:] if jump[0] != kind]
        return len(self._pending) < count
