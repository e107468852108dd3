"""This module represents parities of measurement records, and the Boolean conditions that are built from them.

Records are numbered from 0 in the order in which a circuit makes them. `Parity((0, 2), 1)` holds when records 0 and 2
add up to 1, and `AllOf((a, b), negated=True)` holds unless both a and b do.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

Records = tuple[int, ...]  # This is a sum of records modulo d. A record that is listed twice counts twice.


@dataclass(frozen=True)
class Parity:
    """A parity holds when its records add up to `value`, modulo the dimension.

    Attributes:
        name: The name of the detector or the observable, such as `D3`, for use in messages.
        line: Its line in the file, for use in messages.
        tag: Its Stim tag, by which a user can select it.
        coordinates: Its Stim coordinates, by which a user can select it.
        is_certain: If true, it is known to hold in every run without noise.
    """

    records: Records
    value: int = 0
    name: str = field(default="", compare=False)
    line: int | None = field(default=None, compare=False)
    tag: str = field(default="", compare=False)
    coordinates: tuple[float, ...] = field(default=(), compare=False)
    is_certain: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class AllOf:
    """This condition holds if all of its parts do. With `negated` it holds if any part fails, which expresses "or"."""

    parts: tuple[Condition, ...]
    negated: bool = False


@dataclass(frozen=True, eq=False)
class LookUp:
    """This condition holds if the values of `sums`, which are all distinct, match one of `cases`."""

    sums: tuple[Records, ...]
    cases: frozenset[tuple[int, ...]]


Condition = Parity | AllOf | LookUp
ALWAYS = Parity((), 0)
NEVER = Parity((), 1)


def coefficients(records: Iterable[int], dimension: int) -> dict[int, int]:
    """Return the coefficient of each record in a sum, leaving out the records that cancel."""
    return {record: count % dimension for record, count in Counter(records).items() if count % dimension}


def reduced(records: Iterable[int], dimension: int) -> Records:
    """Return the canonical form of a sum, in which the records are sorted and those that cancel are removed."""
    return tuple(sorted(Counter(coefficients(records, dimension)).elements()))


def negation(condition: Condition) -> Condition:
    if condition in (ALWAYS, NEVER):
        return NEVER if condition == ALWAYS else ALWAYS
    if isinstance(condition, AllOf):
        return AllOf(condition.parts, not condition.negated)
    return AllOf((condition,), negated=True)


def conjoin(parts: Iterable[Condition]) -> Condition:
    """Return the conjunction of some conditions, with any constants simplified away."""
    undecided = tuple(part for part in parts if part != ALWAYS)
    if NEVER in undecided:
        return NEVER
    if len(undecided) > 1:
        return AllOf(undecided)
    return undecided[0] if undecided else ALWAYS


def sums_in(condition: Condition) -> list[Records]:
    """Return the distinct sums of records on which a condition depends."""
    if isinstance(condition, Parity):
        return [condition.records]
    if isinstance(condition, LookUp):
        return list(condition.sums)
    return list(dict.fromkeys(records for part in condition.parts for records in sums_in(part)))


def list_cases(condition: Condition, dimension: int) -> list[tuple[int, ...]]:
    """Return every assignment of values to `sums_in(condition)` for which the condition holds."""
    sums = sums_in(condition)
    every_case = itertools.product(range(dimension), repeat=len(sums))
    return [case for case in every_case if _holds(condition, dict(zip(sums, case, strict=True)))]


def _holds(condition: Condition, values: Mapping[Records, int]) -> bool:
    if isinstance(condition, Parity):
        return values[condition.records] == condition.value
    if isinstance(condition, LookUp):
        return tuple(values[records] for records in condition.sums) in condition.cases
    return all(_holds(part, values) for part in condition.parts) != condition.negated


class KnownParities:
    """This finds the sums whose values follow from a list of parities, by sparse Gaussian elimination."""

    def __init__(self, parities: Iterable[Parity], dimension: int) -> None:
        self._dimension = dimension
        # Each row is stored under its last record, and is scaled so that this record has the coefficient 1.
        self._rows: dict[int, tuple[dict[int, int], int]] = {}
        for parity in parities:
            rest, known = self._eliminate(parity.records)
            value = (parity.value - known) % dimension
            if rest:
                inverse = pow(rest[max(rest)], -1, dimension)
                row = {record: coefficient * inverse % dimension for record, coefficient in rest.items()}
                self._rows[max(rest)] = row, value * inverse

    def infer_value(self, records: Records) -> int | None:
        """Return the value that the known parities imply for a sum, or None if they do not determine it."""
        rest, known = self._eliminate(records)
        return None if rest else known

    def simplify(self, condition: Condition) -> Condition:
        """Return the condition with each parity whose value is known replaced by `ALWAYS` or `NEVER`."""
        if isinstance(condition, AllOf):
            joined = conjoin(map(self.simplify, condition.parts))
            return negation(joined) if condition.negated else joined
        if isinstance(condition, LookUp):
            return condition
        known = self.infer_value(condition.records)
        if known is None:
            return condition
        return ALWAYS if known == condition.value else NEVER

    def _eliminate(self, records: Records) -> tuple[dict[int, int], int]:
        """Split a sum into the terms that remain unknown and the total value of the others."""
        d = self._dimension
        rest = coefficients(records, d)
        known = 0
        while rest and max(rest) in self._rows:
            factor = rest[max(rest)]
            row, value = self._rows[max(rest)]
            known = (known + factor * value) % d
            for record, coefficient in row.items():
                rest[record] = (rest.get(record, 0) - factor * coefficient) % d
                if not rest[record]:
                    del rest[record]
        return rest, known
