"""Have Stim prove the stabilizer flows of a qubit code's circuit, from its exported text.

The flows end in raw measurement records. A detector is compared with a reference run, and so would hide a wrong sign.
"""

from collections.abc import Iterator

import numpy as np
import stim

from msdsim.checks.finding import Finding, judged
from msdsim.circuits.deferral import defer
from msdsim.circuits.task import Task
from msdsim.circuits.writers import write_program
from msdsim.circuits.writers.program import Program
from msdsim.protocol.protocol import Protocol


def check_with_stim(protocol: Protocol, task: Task) -> Iterator[Finding]:
    """Yield Stim's findings. Stim reads the exported text, so a bug in the exporter shows too."""
    code = protocol.code
    generators = list(map(stim.PauliString, code.generators.labels()))
    program = stim.Circuit(write_program(Program(code.name, defer(task), protocol.target), "stim"))
    gates = stim.Circuit("\n".join(str(instruction) for instruction in program if instruction.name != "M"))

    def carries(operator: stim.PauliString, output: stim.PauliString) -> bool:
        """Tell whether the circuit maps the operator to `output` times some of the measured Z's, with a plus sign."""
        _, zs = operator.after(gates).to_numpy()
        records = np.flatnonzero(zs[code.k :]).tolist()
        return program.has_flow(stim.Flow(input=operator, output=output, measurements=records))

    clashes = (
        f"Generators {second + 1} and {first + 1} anticommute."
        for first, one in enumerate(generators)
        for second in range(first)
        if not one.commutes(generators[second])
    )
    yield judged("Stim: the generators commute", "certified", next(clashes, None), f"All pairs of {len(generators)}.")

    faults = [
        f"Generator {row + 1} (`{generator}`) is not a product of the measurements with a plus sign."
        for row, generator in enumerate(generators)
        if not carries(generator, stim.PauliString(code.n))
    ]
    if program.num_measurements != len(generators):
        faults.append(f"There are {program.num_measurements} measurements for {len(generators)} generators.")
    detail = "Each generator flows into raw measurements, and all zeros means +1."
    yield judged("Stim: the circuit measures the signed group", "certified", next(iter(faults), None), detail)

    lost = (
        f"Logical {'XZ'[row // code.k]} (`{label}`) does not arrive on qubit {row % code.k}."
        for row, label in enumerate(code.logicals.labels())
        if not carries(stim.PauliString(label), stim.PauliString(f"{'XZ'[row // code.k]}{row % code.k}"))
    )
    yield judged("Stim: the logical flows", "certified", next(lost, None), "Logical X and Z flow to the outputs.")

    if code.claims_twirl:
        twirl = stim.CircuitInstruction("C_XYZ", range(code.n))
        broken = (
            f"The twirl takes generator {row + 1} (`{generator}`) out of the signed group."
            for row, generator in enumerate(generators)
            if not carries(generator.after(twirl), stim.PauliString(code.n))
        )
        detail = "X to Y to Z on every qubit keeps each generator in the signed group."
        yield judged("Stim: the transversal twirl preserves the code", "certified", next(broken, None), detail)
