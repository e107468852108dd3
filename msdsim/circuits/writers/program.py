"""A circuit with what an exported file must say about it."""

from dataclasses import dataclass

from msdsim.base.files import one_line
from msdsim.circuits.circuit import Measure
from msdsim.circuits.deferral import Deferred
from msdsim.circuits.roles import unit_of
from msdsim.protocol.states import State


@dataclass(frozen=True)
class Program:
    """With `measures_outputs`, each output is read last, in a basis in which 0 is the target.

    `output_name` describes the output, where that is not a copy of the inputs' state. If the target `is_entangled`, the
    circuit itself ends with the change of basis.
    """

    name: str
    circuit: Deferred
    target: State
    prepares_inputs: bool = True
    measures_outputs: bool = False
    output_name: str | None = None
    is_entangled: bool = False

    @property
    def wires_by_bit(self) -> list[int]:
        """The measured wires in the order of their bits: the outputs, then the checks, and last those fed back."""
        measured = {step.qudits[0] for step in self.circuit.steps if isinstance(step, Measure)}
        checked = set(self.circuit.accepted_wires)
        return [*(self.circuit.outputs if self.measures_outputs else ()), *sorted(checked), *sorted(measured - checked)]

    @property
    def accepts_zeros(self) -> bool:
        return all(len(parity.records) == 1 and not parity.value for parity in self.circuit.accept)

    def header(self, prepared: bool) -> list[str]:
        """Lines for a comment. The name is a user's text, so it is kept on one line."""
        circuit = self.circuit
        unit = unit_of(circuit.dimension)
        free = sorted(set(range(circuit.width)) - {*circuit.accepted_wires, *circuit.outputs})
        inputs = list(circuit.inputs)
        how = f"{'' if prepared else 'not '}prepared here"
        if len(inputs) == circuit.width:
            taken = f"one magic state on each of {circuit.width} {unit}s, {how}"
        elif inputs:
            taken = (
                f"one magic state on each of the {unit}s {', '.join(map(str, inputs))}, {how}. The others start in |0>"
            )
        else:
            taken = "none. Each T gate stands for one magic state"
        lines = [
            f"msdsim: distillation with {one_line(self.name)}. "
            f"The target state is {one_line(self.output_name or self.target.name)}.",
            f"Input: {taken}.",
            f"Output: {_listed(unit, list(circuit.outputs))}.",
        ]
        if self.accepts_zeros:
            lines.append(f"Accept: all zeros on {_listed(unit, circuit.accepted_wires)}.")
        else:
            lines += [
                f"Accept: parity {one.value} of the {unit}s {', '.join(map(str, one.records))}."
                for one in circuit.accept
            ]
        if free:
            lines.append(f"Any outcome will do on {_listed(unit, free)}: feedback corrects it.")
        if self.measures_outputs:
            lines.append("Each output is measured last, in a basis in which 0 is the target.")
        return lines


def _listed(unit: str, qudits: list[int]) -> str:
    if not qudits:
        return f"no {unit}"
    first = min(qudits)
    last = max(qudits)
    if last - first >= len(qudits):  # The outputs of several blocks lie apart.
        return f"{unit}s {', '.join(map(str, qudits))}"
    return f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"
