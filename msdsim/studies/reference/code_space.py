"""Find the stabilizers that can be violated in an accepted run, which leaves the final state outside the code space.

They are of two kinds. A *freed* stabilizer is one that the circuit checks, with detectors that the user does not
post-select. Any other is *unmeasured*: no noise-free check covers it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msdsim.base.modular import Echelon, set_bits
from msdsim.circuits.channels import Fault, MeasurementError
from msdsim.circuits.circuit import Measure, Operation, Reset
from msdsim.circuits.clifford_part import CliffordPart
from msdsim.circuits.conditions import KnownParities, Records
from msdsim.circuits.frames import Frames
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.studies.reference.readout import Readout
from msdsim.studies.reference.signed_paulis import SignedPauli, multiply


class OpenStabilizers(NamedTuple):
    """These stabilizers are independent. If none of them fires in an accepted run, then no stabilizer does."""

    freed: list[SignedPauli]
    unmeasured: list[SignedPauli]


def find_open_stabilizers(task: Task, readout: Readout, stabilizers: list[SignedPauli]) -> OpenStabilizers:
    """Find the freed and the unmeasured stabilizers among the products of a code's generators.

    A product is represented by a bit mask of positions in `stabilizers`.
    """
    pairs = [one.measured(record) for record, one in enumerate(stabilizers, task.circuit.next_record)]
    measuring = lowered(task.with_operations([*readout.body, *(measure for measure, _ in pairs), *readout.closing]))
    sums = [parity.records for _, parity in pairs]
    syndromes = _undetected_syndromes(measuring, sums)
    block = {qubit for one in stabilizers for qubit in one.qubits}
    known = Echelon()

    def can_fire_alone(mask: int) -> bool:
        return known.add(sum((syndrome & mask).bit_count() % 2 << at for at, syndrome in enumerate(syndromes)))

    freed = list(filter(can_fire_alone, _freed_masks(measuring, sums, block))) if syndromes else []
    unmeasured = [one for at, one in enumerate(stabilizers) if can_fire_alone(1 << at)]
    return OpenStabilizers([multiply(stabilizers[at] for at in set_bits(mask)) for mask in freed], unmeasured)


def free_detectors(task: Task) -> list[Records]:
    """Return the detectors that are neither decided by the post-selection nor decoded."""
    accepted = KnownParities((*task.accept, *task.decoded), 2)
    return [one.records for one in task.circuit.detectors if accepted.infer_value(one.records) is None]


def _undetected_syndromes(task: Task, stabilizers: list[Records]) -> list[int]:
    """Return a basis of the syndromes that faults can leave while they fire no check and no decoded detector.

    A reversed rotation leaves a superposition with its own axis as an error, so each axis counts as a fault too.
    """
    checks = [parity.records for parity in (*task.accept, *task.decoded)]
    signatures: set[int] = set()

    def collect(fault: Fault, frames: Frames) -> None:
        if isinstance(fault, MeasurementError):
            signatures.add(frames.records[fault.record])
        signatures.update(bits[qubit] for qubit in fault.qudits for bits in (frames.x, frames.z))

    rotations = CliffordPart(task, [*checks, *stabilizers], collect)
    watched = (1 << rotations.first_bit) - 1
    basis = Echelon(sorted({signature & watched for signature in (*signatures, *rotations.axes)}))
    return [row >> len(checks) for pivot, (row, _) in basis.rows.items() if pivot >= len(checks)]


def _freed_masks(task: Task, stabilizers: list[Records], block: set[int]) -> Iterator[int]:
    """Yield the products of stabilizers that, at some moment, the same errors flip as a product of free detectors.

    A detector also covers its ancillas. So the errors on the block alone are tried, as well as those on all qubits.
    """
    if not (free := free_detectors(task)):
        return
    frames = Frames()
    for bit, records in enumerate([*stabilizers, *free]):
        frames.watch(records, 1 << bit)
    found: list[int] = []
    for _ in _around_each_round(frames, task.circuit.operations):
        for qubits in block, {*frames.x, *frames.z}:
            regions = [0] * (len(stabilizers) + len(free))  # For each sum, the single-qubit errors that flip it now.
            for error, signature in enumerate(bits[qubit] for qubit in qubits for bits in (frames.x, frames.z)):
                for bit in set_bits(signature):
                    regions[bit] |= 1 << error
            basis, known = Echelon(), Echelon(found)
            for bit, region in enumerate(regions):
                is_stabilizer = bit < len(stabilizers)
                rest, mask = basis.reduced(region, is_stabilizer << bit)
                if rest:
                    basis.add(rest, mask)
                elif known.add(mask) and not is_stabilizer:  # A product that no error flips yet has met no detector.
                    found.append(mask)
                    yield mask


def _around_each_round(frames: Frames, operations: Sequence[Operation]) -> Iterator[None]:
    """Step the frames back through the circuit, and pause on both sides of each layer of measurements or resets."""
    layer: set[int] = set()
    for operation in reversed(operations):
        if isinstance(operation, Fault):
            continue
        is_collapsing = isinstance(operation, Measure | Reset)
        if is_collapsing != bool(layer) or not layer.isdisjoint(operation.qudits):
            yield
            layer = set()
        frames.step_back(operation)
        layer.update(operation.qudits if is_collapsing else ())
    yield
