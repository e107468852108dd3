"""What a decoder is told of a task: the order of its detectors, and the error model of its Clifford proxy.

The detectors keep the numbers and the coordinates that they have in the file, since a decoder may rely on either. A
decoder sees the post-selected ones too. One that is post-selected against its noise-free value has fired in every
accepted run.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msdsim.base.errors import InputError, option
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.circuits.conditions import Parity
from msdsim.circuits.proxy import with_plain_readout, with_s_for_t
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.engines.noise_free import references_of


@dataclass(frozen=True)
class DetectorLayout:
    """The columns of a decoder's input.

    Attributes:
        detectors: The file's detectors by their numbers, and then any other checks.
        decoded: The column of each of the task's decoded detectors.
        is_checked: Whether each column is post-selected.
        is_fired: Whether each column is post-selected against its noise-free value.
    """

    detectors: tuple[Parity, ...]
    decoded: list[int]
    is_checked: Array
    is_fired: Array

    @classmethod
    def from_task(cls, task: Task) -> "DetectorLayout":
        parities = *task.accept, *task.decoded
        numbered = task.circuit.detectors if task.decoded else ()  # With no decoder, only the checks are sampled.
        numbers = {detector.name: number for number, detector in enumerate(numbered)}
        detectors = [replace(detector, records=(), value=0) for detector in numbered]
        columns = []
        for parity in parities:
            if (column := numbers.pop(parity.name, None)) is None:
                column = len(detectors)
                detectors.append(parity)
            detectors[column] = parity
            columns.append(column)
        is_checked, is_fired = np.zeros((2, len(detectors)), bool)
        checks = dict(zip(columns, task.accept, strict=False))
        is_checked[list(checks)] = True
        doubtful = {column: check for column, check in checks.items() if task.decoded and not check.is_certain}
        references = references_of(replace(task, accept=(), decoder=None), list(doubtful.values()))
        for (column, check), reference in zip(doubtful.items(), references, strict=True):
            is_fired[column] = reference.value not in (None, check.value)
        return cls(tuple(detectors), columns[len(task.accept) :], is_checked, is_fired)

    def program(self, task: Task, eps: float) -> str:
        """Write the task for Stim or tsim. A check's parity is 0 where it passes, and any other's without noise."""
        text = write_task(replace(task, accept=self.detectors, decoded=()), eps)
        places = (", ".join(map(repr, detector.coordinates)) for detector in self.detectors)
        return re.sub("(?m)^DETECTOR", lambda _: f"DETECTOR({next(places)})".replace("()", ""), text)

    def error_model(self, task: Task) -> Any:
        """Return Stim's error model of the task, with S in place of T."""
        import stim

        if task.inputs:
            raise InputError(
                f"sinter's decoders take a circuit that makes its own states. Use {option('decoder', 'optimal')}."
            )
        is_proxy = task.is_clifford
        reason = ""
        for rewrite in [lambda circuit: circuit] if is_proxy else [with_s_for_t, with_plain_readout]:
            circuit = stim.Circuit(self.program(replace(task, circuit=rewrite(task.circuit)), eps=0))
            try:
                return circuit.detector_error_model(
                    decompose_errors=True, ignore_decomposition_failures=True, approximate_disjoint_errors=True
                ).flattened()
            except ValueError as error:
                reason = one_line(str(error).splitlines()[0])
        raise InputError(
            f"Stim gives no error model for this circuit{'' if is_proxy else ' with S for T'}: {reason} "
            f"Use {option('decoder', 'optimal')}."
        )
