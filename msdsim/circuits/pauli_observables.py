"""Stim's observables with Pauli targets, as operations that any engine can run.

`OBSERVABLE_INCLUDE(0) X0` multiplies an observable by a Pauli at that moment, and measures nothing. So the observable
gets a flag in |+⟩, which controls each of its Paulis and is read in the X basis at the end: a Hadamard test. Where two
observables anticommute on the way, as a logical X and Z do, their flags gain a phase, and a CZ between them undoes it.
"""

import contextlib
import itertools
from collections.abc import Mapping
from dataclasses import replace

from msdsim.base.errors import LimitError
from msdsim.base.paulis import X_SYMBOL
from msdsim.circuits.circuit import Circuit, Gate, Measure, Operation, Reset
from msdsim.circuits.frames import Frames
from msdsim.circuits.lowering import opened


def with_flags_read(circuit: Circuit, flag_of: Mapping[int, int], first_record: int) -> Circuit:
    """For a circuit in which each observable's flag already controls its Paulis."""
    observables = dict(circuit.observables)
    readouts = []
    frames = Frames()
    for record, (index, flag) in enumerate(flag_of.items(), first_record):
        readouts.append(Measure("measure", (flag,), record, (X_SYMBOL,), line=observables[index].line))
        observables[index] = replace(observables[index], records=(*observables[index].records, record))
        frames.watch(observables[index].records, 1 << flag)
    start: list[Operation] = [Reset("reset", (flag,), X_SYMBOL) for flag in flag_of.values()]
    # Past a gate that no frame can follow, a phase may stay. The reference run then finds the observable random.
    with contextlib.suppress(LimitError):
        for operation in reversed([*opened(circuit.operations), *readouts]):
            frames.step_back(operation)
        for one, other in itertools.combinations_with_replacement(flag_of.values(), 2):
            if frames.x[one] >> other & 1:
                start.append(Gate("s", (one,)) if one == other else Gate("cz", (one, other)))
    return replace(circuit, operations=(*start, *circuit.operations, *readouts), observables=observables)
