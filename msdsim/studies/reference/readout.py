"""Split a circuit into the part that prepares a logical state and the measurements that read that state out.

An observable may hold many measurements, of which only the last few read the logical qubit. In
`RX 0; T 0; CX 0 1; MX 0; MY 1`, the measurement of qubit 0 teleports the state to qubit 1, and its result is only
feed-forward. The readout is therefore the shortest suffix of the observable's measurements that reads the qubit.

A suffix never splits measurements that a detector compares. They are the transversal readout of one code block, and
half a block would not have the code's distance.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from msdsim.circuits.channels import Fault, MeasurementError
from msdsim.circuits.circuit import Conditional, Measure, Operation, Pause
from msdsim.circuits.conditions import Records
from msdsim.circuits.task import Observable, Task


@dataclass(frozen=True)
class Readout:
    """This is one way to split a circuit.

    Attributes:
        body: The operations that prepare the state.
        closing: The measurements that follow it, with their errors. They include any last checks.
    """

    body: tuple[Operation, ...]
    closing: tuple[Measure | MeasurementError, ...]


def candidate_readouts(task: Task, observable: Observable) -> Iterator[list[Readout]]:
    """Yield the ways to split the circuit for each suffix of the observable, from the shortest to the longest.

    In the first way only the observable's earlier measurements come before the readout. In the second, if there is
    one, so does every other qubit that is measured earlier.
    """
    checks = [one.records for one in (*task.accept, *task.circuit.detectors)]
    own = set(observable.records)
    seen: set[frozenset[int]] = set()
    for passes_gates in False, True:
        operations, final = _final_measurements(task, max(own), set().union(*checks, *task.sums), passes_gates)
        for block in _suffixes(sorted(own & final.keys()), [final.keys() & records for records in checks]):
            feed_forward = own - block
            measured_first = {record for record, one in final.items() if one.is_readout and record < min(block)}
            ways = (frozenset(final.keys() - earlier) for earlier in (feed_forward, feed_forward | measured_first))
            if closings := [closing for closing in dict.fromkeys(ways) if closing not in seen]:
                seen.update(closings)
                yield [_split(operations, closing) for closing in closings]


def _split(operations: list[Operation], closing_records: frozenset[int]) -> Readout:
    body: list[Operation] = []
    closing = []
    for operation in operations:
        if isinstance(operation, Measure | MeasurementError) and operation.record in closing_records:
            closing.append(operation)
        else:
            body.append(operation)
    return Readout(tuple(body), tuple(closing))


def _suffixes(own: Records | list[int], checks: list[set[int]]) -> Iterator[set[int]]:
    """Yield ever longer suffixes of `own`, each with all the records that the checks link to it."""
    block: set[int] = set()
    for count in range(1, len(own) + 1):
        block.add(own[-count])
        while linked := set().union(*(check for check in checks if not block.isdisjoint(check))) - block:
            block |= linked
        if block.isdisjoint(own[:-count]):
            yield set(block)


def _final_measurements(
    task: Task, last_record: int, used_records: set[int], passes_gates: bool
) -> tuple[list[Operation], dict[int, Measure]]:
    """Return the operations that matter, and by record the measurements that could be postponed to the very end.

    Whatever acts on a qubit after its last measurement does not matter. With `passes_gates`, a measurement may be
    postponed even past gates on other qubits.
    """
    operations = task.circuit.operations
    positions = {op: at for at, op in enumerate(operations) if isinstance(op, Measure)}
    last_of = {qubit: measure for measure in positions for qubit in measure.qudits}
    end = next(at for measure, at in positions.items() if measure.record == last_record)

    def is_over(qubit: int, position: int) -> bool:
        last = last_of.get(qubit)
        return position > end if last is None else position > max(positions[last], 0 if last.is_readout else end)

    kept: list[Operation] = []
    final: dict[int, Measure] = {}
    used_later: dict[int, list[tuple[int, int]]] = defaultdict(list)  # By qubit: each record, with its Pauli there.
    busy: set[int] = set()
    fed_back: set[int] = set()
    is_closed = False
    for position, operation in reversed(list(enumerate(operations))):
        if isinstance(operation, Pause | MeasurementError):
            kept.append(operation)
        elif (
            isinstance(operation, Measure)
            and not is_closed
            and operation.record not in fed_back
            and busy.isdisjoint(operation.qudits)
            and not _anticommutes(operation, used_later)
        ):
            kept.append(operation)
            final[operation.record] = operation
            for qubit, symbol in _factors(operation) if operation.record in used_records else ():
                used_later[qubit].append((operation.record, symbol))
        elif isinstance(operation, Measure) or not all(is_over(qubit, position) for qubit in operation.qudits):
            kept.append(operation)
            busy.update(operation.qudits)
            fed_back.update(operation.records if isinstance(operation, Conditional) else ())
            is_closed |= not (passes_gates or isinstance(operation, Fault | Measure))
    return kept[::-1], final


def _factors(measure: Measure) -> Iterable[tuple[int, int]]:
    return zip(measure.qudits, measure.symbols, strict=True)


def _anticommutes(measure: Measure, others: dict[int, list[tuple[int, int]]]) -> bool:
    """Return whether it anticommutes with any of the other measurements, which are listed by qubit."""
    clashes = Counter(
        record for qubit, symbol in _factors(measure) for record, other in others[qubit] if other != symbol
    )
    return any(count % 2 for count in clashes.values())
