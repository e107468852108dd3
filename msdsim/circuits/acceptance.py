"""This module determines which runs of a circuit are accepted, and which of its observables are reported.

If `--accept` is given, it sets the required value of each measurement. Otherwise every detector of the file is
post-selected at its reference value, which is the value that it has without noise. If there are no detectors either,
every measurement must give 0 unless it controls a later gate. Finally, `--postselect` may change the required value of
a detector or an observable, or free it from post-selection.
"""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.circuits.circuit import ERASURE_TAG
from msdsim.circuits.conditions import KnownParities, Parity
from msdsim.circuits.postselection import FREE, IDEAL, Chosen
from msdsim.circuits.task import Observable, Task

Outcomes = str | Sequence[int | str]


@dataclass(frozen=True)
class Reference:
    """A reference describes how a sum of records behaves without noise.

    Attributes:
        value: The value that the sum always has, or None if it is random.
        probability_of_zero: The probability that the sum is 0. It is NaN if no run is accepted.
        is_rounded: If true, the sum is deterministic only once every angle is rounded to a multiple of π/4. The
            remainder of each angle then counts as coherent noise.
    """

    value: int | None
    probability_of_zero: float
    is_rounded: bool = False

    @property
    def is_certain(self) -> bool:
        return self.value is not None and not self.is_rounded


# A function of this type returns the reference of each sum, over the task's accepted runs.
References = Callable[[Task, Sequence[Parity]], list[Reference]]


@dataclass(frozen=True)
class Acceptance:
    """This holds a task with its checks and observables, and their references, keyed by names such as `D3`."""

    task: Task
    references: Mapping[str, Reference]


def with_acceptance(task: Task, accept: Outcomes | None, chosen: Chosen, find_references: References) -> Acceptance:
    """Add the post-selection checks and the reported observables to a task that still accepts every run."""
    circuit = task.circuit
    if circuit.header and circuit.header.expects_zeros:
        find_references = functools.partial(_find_zero_references, find_references)
    made = {measure.record for measure in circuit.measurements()}
    measured = _list_default_checks(task) if accept is None else _parse_outcomes(task, accept)
    unnamed = IDEAL if accept is None else FREE
    chosen = dict.fromkeys((one.name for one in circuit.erasure_heralds), 0) | chosen
    values = {one.name: chosen.get(one.name, unnamed) for one in circuit.detectors}
    values |= {one.name: chosen.get(one.name, FREE) for one in circuit.observables.values()}
    checks = [one for one in (*circuit.detectors, *circuit.observables.values()) if values[one.name] != FREE]
    for parity in checks:
        if not made.issuperset(parity.records):
            raise InputError(
                f"{parity.name} at line {parity.line} needs the last measurement of an output, which is not simulated. "
                f"Choose another {option('output')}, or free it with {option('postselect')} {parity.name}=x."
            )
    reported = {}
    for index, observable in circuit.observables.items():
        if not made.issuperset(observable.records):
            log.warning(f"Observable {index} is not reported, since it needs the last measurement of an output.")
        elif values[observable.name] == FREE:
            reported[index] = observable
    at_reference = [parity for parity in checks if values[parity.name] == IDEAL]
    _require_few(at_reference, limits.DETECTORS, "detectors", f"Give a shorter circuit, or use {option('accept')}.")
    _require_few(list(reported.values()), limits.OBSERVABLES, "observables", "Remove or post-select some.")
    references = {one.name: found for one, found in zip(at_reference, find_references(task, at_reference), strict=True)}
    by_name = [replace(one, value=value) for one in checks if isinstance(value := values[one.name], int)]
    task = replace(
        task, accept=(*measured, *(_with_reference_value(one, references[one.name]) for one in at_reference), *by_name)
    )
    _require_heralds_checked(task)
    observables = []
    for (index, one), found in zip(reported.items(), find_references(task, list(reported.values())), strict=True):
        references[one.name] = found
        p_one_ideal = 1 - found.probability_of_zero if found.value is None and found.probability_of_zero >= 0 else None
        observables.append(Observable(index, one.records, found.value, found.is_certain, p_one_ideal))
    return Acceptance(replace(task, observables=tuple(observables)), references)


def with_heralds_chosen(task: Task, first_herald: int, chosen: Chosen) -> Task:
    """Apply `--postselect` to the erasure heralds, which are the task's checks from `first_herald` on."""
    values = [(one, chosen.get(one.name, IDEAL)) for one in task.accept[first_herald:]]
    heralds = (one if value == IDEAL else replace(one, value=int(value)) for one, value in values if value != FREE)
    return replace(task, accept=(*task.accept[:first_herald], *heralds)) if values else task


def with_decoded(task: Task, find_references: References) -> Task:
    """Return the task with a syndrome for a decoder, or raise `InputError` if it is not one that can be decoded."""
    if task.outputs or task.dimension != 2 or not (task := with_free_detectors(task, find_references)).decoded:
        raise InputError(
            f"{option('decoder')} takes a qubit circuit with observables, no output, and detectors that are not "
            f"post-selected. Free some, as in {option('postselect')} all=x."
        )
    return task


def with_free_detectors(task: Task, find_references: References) -> Task:
    """Return the task whose syndrome consists of the detectors that are not post-selected, with their references."""
    checked = {parity.name for parity in task.accept}
    made = {measure.record for measure in task.circuit.measurements()}
    free = [one for one in task.circuit.detectors if one.name not in checked and made.issuperset(one.records)]
    references = find_references(replace(task, accept=()), free)
    return replace(task, decoded=tuple(map(_with_reference_value, free, references)))


def with_decoded_checks(task: Task, find_references: References) -> Task:
    """Move the post-selected observables to `decoded_checks`, so that they are checked after their correction."""
    indices = {one.name: index for index, one in task.circuit.observables.items()}
    checks = [one for one in task.accept if one.name in indices]
    task = replace(task, accept=tuple(one for one in task.accept if one.name not in indices))
    moved = []
    for check, reference in zip(checks, find_references(task, checks), strict=True):
        if reference.value is None:
            raise InputError(
                f"{check.name} at line {check.line} is post-selected, and is random without noise, so a decoder has "
                f"no value to correct it to. Free it with {check.name}=x in {option('postselect')}, or declare it as "
                "a DETECTOR to post-select its raw value."
            )
        moved.append(
            (Observable(indices[check.name], check.records, reference.value, reference.is_certain), check.value)
        )
    return replace(task, decoded_checks=tuple(moved))


def _with_reference_value(detector: Parity, reference: Reference) -> Parity:
    """Return the detector with its reference as the required value. A random detector is required to be 0."""
    return replace(detector, value=reference.value or 0, is_certain=reference.is_certain)


def _find_zero_references(find_references: References, task: Task, parities: Sequence[Parity]) -> list[Reference]:
    """Return 0 as the reference of every sum. If a sum can be 1 without noise, that counts as coherent noise."""
    found = find_references(task, parities)
    return [one if one.value == 0 else Reference(0, one.probability_of_zero, is_rounded=True) for one in found]


def _list_default_checks(task: Task) -> list[Parity]:
    """Return the checks on individual measurements that apply when `--accept` is not given.

    A file that has detectors is post-selected on those instead. The exceptions are detectors that only herald erasures,
    and detectors that were added to a file that msdsim exported.
    """
    circuit = task.circuit
    if circuit.header and circuit.header.accept:
        return list(circuit.header.accept)
    is_export = circuit.header is not None and not circuit.header.expects_zeros
    has_checks = any(detector.tag != ERASURE_TAG for detector in circuit.detectors)
    if not is_export and (has_checks or (circuit.observables and not (task.inputs and task.outputs))):
        return []
    fed_back = circuit.fed_back_records
    parities = [*circuit.detectors, *(circuit.observables.values() if is_export else ())]
    free = fed_back.union(*(parity.records for parity in parities))
    measured = [Parity((record,), 0) for record in sorted(_list_own_records(task)) if record not in free]
    if fed_back and not (measured or has_checks):
        log.warning(
            "Every measurement controls a later gate, so none is post-selected and every run is accepted. "
            f"To post-select, give {option('accept')}."
        )
    return measured


def _list_own_records(task: Task) -> list[int]:
    """Return the records in the order of their measurements, without the heralds that a noise rule has added."""
    heralds = {record for detector in task.circuit.erasure_heralds for record in detector.records}
    return [measure.record for measure in task.circuit.measurements() if measure.record not in heralds]


def _require_heralds_checked(task: Task) -> None:
    """Raise `InputError` unless the post-selection discards every run in which a qubit is lost."""
    if not task.circuit.heralds:
        return
    known = KnownParities(task.accept, task.dimension)
    for record, line in task.circuit.heralds.items():
        if known.infer_value((record,)) != 0:
            raise InputError(
                f"The herald at line {line} is not post-selected at 0, so a run with a lost qubit could be accepted, "
                "and no engine can simulate that. Give it a detector of its own, and keep that post-selected."
            )


def _require_few(parities: list[Parity], most: int, what: str, remedy: str) -> None:
    if len(parities) > most:
        raise LimitError(f"At line {parities[most].line} the circuit passes the limit of {most} {what}. {remedy}")


def _parse_outcomes(task: Task, given: Outcomes) -> list[Parity]:
    """Parse `--accept` into one check for each measurement that is not marked `x`."""
    records = _list_own_records(task)
    d = task.dimension
    text = ",".join(map(str, np.ravel(given))).lower()
    values = re.findall(r"[^\s,]" if d < 10 else r"[^\s,]+", text)
    if len(values) != len(records) or not {*values} <= {*map(str, range(d)), "x"}:
        raise InputError(
            f"{option('accept')} is `{given}`, and the circuit has {len(records)} measurements besides its output. "
            f"Give a value from 0 to {d - 1}, or x for any, for each measurement in the order of the file."
        )
    return [Parity((record,), int(value)) for record, value in zip(records, values, strict=True) if value != "x"]
