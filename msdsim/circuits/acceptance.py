"""Decides which runs of a circuit count, and which of its observables are reported.

`--accept` gives a value to each measurement. Without it, a file's detectors decide, each at its noise-free value.
Without either, every measurement must read 0, unless it is fed back. `--postselect` then sets or frees parities.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log
from msdsim.circuits.circuit import Conditional
from msdsim.circuits.conditions import Parity
from msdsim.circuits.task import Observable, Task

Outcomes = str | Sequence[int | str]
Postselection = str | Sequence[str] | Mapping[str, int | str | None]
# Each sum's value in a task's accepted runs without noise, or None. Last come the parities that then always hold.
NoiseFreeValues = Callable[[Task, Sequence[Parity], Sequence[Parity]], list[int | None]]


def with_acceptance(
    task: Task, accept: Outcomes | None, postselect: Postselection | None, noise_free: NoiseFreeValues
) -> Task:
    """For a task that still accepts every run."""
    circuit = task.circuit
    chosen = _chosen_parities(task, postselect)
    made = {measure.record for measure in circuit.measurements()}
    is_annotated = circuit.detectors or (circuit.observables and not (task.inputs and task.outputs))
    if accept is not None:
        measured = _given_outcomes(task, accept)
        detectors = []
    elif is_annotated:
        measured = []
        detectors = [detector for detector in circuit.detectors if detector.name not in chosen]
    else:
        fed_back = {record for op in circuit.operations if isinstance(op, Conditional) for record in op.records}
        measured = [Parity((record,), 0) for record in sorted(made - fed_back)]
        detectors = []
        if fed_back and not measured:
            log.warning(
                "Every measurement is fed back, so none is post-selected and every run is accepted. "
                "To post-select, give --accept."
            )
    by_name = [parity for parity in chosen.values() if parity is not None]
    for parity in detectors + by_name:
        if not made.issuperset(parity.records):
            raise InputError(
                f"{parity.name} at line {parity.line} needs the last measurement of an output, which is left out. "
                f"Choose another --output, or free it with --postselect {parity.name}=x."
            )
    reported = {}
    for index, observable in circuit.observables.items():
        if not made.issuperset(observable.records):
            log.warning(f"Observable {index} is left out, with the last measurement of the output that it needs.")
        elif chosen.get(observable.name) is None:
            reported[index] = observable
    _require_few(detectors, limits.DETECTORS, "detectors", "Give a shorter circuit, or use --accept.")
    _require_few(list(reported.values()), limits.OBSERVABLES, "observables", "Remove or post-select some.")

    values = noise_free(task, detectors, [])
    detected = [replace(detector, value=value or 0) for detector, value in zip(detectors, values, strict=True)]
    task = replace(task, accept=(*measured, *detected, *by_name))
    certain = [detector for detector, value in zip(detected, values, strict=True) if value is not None]
    ideals = noise_free(task, list(reported.values()), certain)
    observables = (
        Observable(index, reported[index].records, ideal) for index, ideal in zip(reported, ideals, strict=True)
    )
    return replace(task, observables=tuple(observables))


def _require_few(parities: list[Parity], most: int, what: str, remedy: str) -> None:
    if len(parities) > most:
        raise LimitError(f"At line {parities[most].line} the circuit passes the limit of {most} {what}. {remedy}")


def _given_outcomes(task: Task, given: Outcomes) -> list[Parity]:
    records = [measure.record for measure in task.circuit.measurements()]
    d = task.dimension
    text = ",".join(map(str, np.ravel(given))).lower()
    values = re.findall(r"[^\s,]" if d < 10 else r"[^\s,]+", text)
    if len(values) != len(records) or not {*values} <= {*map(str, range(d)), "x"}:
        raise InputError(
            f"--accept is `{given}`, and the circuit has {len(records)} measurements besides its output. Give "
            f"a value from 0 to {d - 1}, or x for any, for each, in the order in which the file makes them."
        )
    return [Parity((record,), int(value)) for record, value in zip(records, values, strict=True) if value != "x"]


def _chosen_parities(task: Task, postselect: Postselection | None) -> dict[str, Parity | None]:
    """By name, each with its value. One that is freed is None."""
    if isinstance(postselect, Mapping):
        postselect = [f"{name}={'x' if value is None else value}" for name, value in postselect.items()]
    text = postselect if isinstance(postselect, str) else ",".join(map(str, postselect or []))
    circuit = task.circuit
    known = {parity.name: parity for parity in (*circuit.detectors, *circuit.observables.values())}
    chosen: dict[str, Parity | None] = {}
    for item in re.findall(r"[^\s,;]+", re.sub(r"\s*=\s*", "=", text)):
        name, _, value = item.upper().partition("=")
        if value not in {*map(str, range(task.dimension)), "X"} or name in chosen:
            raise InputError(
                f"Cannot read `{item[:40]}` in --postselect. Name each parity once, with 0, 1 or x, as in D3=x,L1=1."
            )
        if name not in known:
            raise InputError(f"--postselect names `{name[:40]}`, which the circuit lacks. {_what_it_has(task)}")
        chosen[name] = None if value == "X" else replace(known[name], value=int(value))
    return chosen


def _what_it_has(task: Task) -> str:
    groups = {"detector": task.circuit.detectors, "observable": tuple(task.circuit.observables.values())}
    return " ".join(
        f"Its last {kind} is {parities[-1].name}, at line {parities[-1].line}." if parities else f"It has no {kind}."
        for kind, parities in groups.items()
    )
