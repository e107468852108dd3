"""Define the columns of a shot, which the samplers fill and the decoders read.

Detectors and observables keep the numbers that they have in the file, since a decoder may rely on them. As in Stim, a
column holds the flip relative to a run without noise. A detector that is post-selected on the opposite of its
noise-free value has therefore fired in every accepted shot.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base.modular import Array
from msdsim.circuits.clifford_part import run_clifford_part
from msdsim.circuits.conditions import Parity
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Observable, Task
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.engines.noise_free import find_references


@dataclass(frozen=True)
class ShotLayout:
    """The layout assigns a column to each detector and observable of a task.

    Attributes:
        detectors: The file's detectors in order, and then any other post-selected parities. A post-selected one carries
            its accepted value.
        decoded: The column of each of the task's decoded detectors.
        is_checked: Whether each detector is post-selected.
        is_fired: Whether each detector's value in `detectors` differs from its noise-free value.
        observables: The file's observables by index, each with its noise-free value, or with 0 if it is random. A
            logical state adds the flip of its conjugate operator, its own readout, and its unmeasured stabilizers.
        predicted: The number of leading observables that a decoder predicts.
    """

    detectors: tuple[Parity, ...]
    decoded: list[int]
    is_checked: Array
    is_fired: Array
    observables: tuple[Parity, ...]
    predicted: int

    @classmethod
    def from_task(cls, task: Task) -> "ShotLayout":
        """Lay out a task's columns. A detector that is neither post-selected nor decoded gets a column of zeros."""
        numbered = task.circuit.detectors
        numbers = {detector.name: number for number, detector in enumerate(numbered)}
        detectors = [_unused(detector) for detector in numbered]
        columns = []
        for parity in *task.accept, *task.decoded:
            if (column := numbers.pop(parity.name, None)) is None:
                column = len(detectors)
                detectors.append(parity)
            detectors[column] = parity
            columns.append(column)
        is_checked, is_fired = np.zeros((2, len(detectors)), bool)
        is_checked[columns[: len(task.accept)]] = True
        doubtful = [column for column in columns if not detectors[column].is_certain]
        values = _noise_free_values(task, [detectors[column] for column in doubtful])
        is_fired[doubtful] = [value != detectors[column].value for column, value in zip(doubtful, values, strict=True)]
        observables = _observable_columns(task)
        predicted = len(observables) - (1 + len(task.state.unmeasured) if task.state else 0)
        return cls(tuple(detectors), columns[len(task.accept) :], is_checked, is_fired, observables, predicted)

    @property
    def is_quiet(self) -> Array:
        """Return a mask of the detectors that fire in no accepted shot."""
        return self.is_checked & ~self.is_fired

    @property
    def conjugate(self) -> int:
        """Return the column of a logical state's conjugate operator. The next column holds the state's own readout."""
        return self.predicted - 1

    def program(self, task: Task, eps: float) -> str:
        """Write the task for Stim or tsim, so that a detector's parity is 0 when it has its value in `detectors`."""
        observables = tuple(Observable(index, one.records) for index, one in enumerate(self.observables))
        text = write_task(replace(task, observables=observables), eps, self.detectors)
        places = (", ".join(map(repr, detector.coordinates)) for detector in self.detectors)
        return re.sub("(?m)^DETECTOR", lambda _: f"DETECTOR({next(places)})".replace("()", ""), text)


def _unused(parity: Parity) -> Parity:
    return replace(parity, records=(), value=0, is_certain=True)


def _observable_columns(task: Task) -> tuple[Parity, ...]:
    used = {one.index: one for one in (*task.observables, *(one for one, _ in task.decoded_checks))}
    columns = [_unused(Parity(()))] * (1 + max([*used, *task.circuit.observables], default=-1))
    for index, one in used.items():
        columns[index] = Parity(one.records, one.ideal or 0, f"L{index}", is_certain=one.is_certain)
    if state := task.state:
        readout = replace(columns[state.observable], records=state.readout)
        columns += [_unused(Parity(())), readout, *state.unmeasured]
    return tuple(columns)


def _noise_free_values(task: Task, parities: list[Parity]) -> list[int]:
    """Return each parity's noise-free value.

    Random parities take their values from one common run, since a sum of them may be deterministic.
    """
    every_run = replace(task.without_decoder(), accept=())
    values = [reference.value for reference in find_references(every_run, parities)]
    if None not in values or task.inputs or not task.is_clifford:
        return [parity.value if value is None else value for parity, value in zip(parities, values, strict=True)]
    results = run_clifford_part(every_run, lowered(every_run).circuit.operations)
    return [sum(results[record] for record in parity.records) % 2 for parity in parities]
