"""Hold a circuit that is to be exported, and compose the header that tells a reader how to use it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from msdsim.base.files import one_line
from msdsim.circuits.circuit import Gate, Measure
from msdsim.circuits.conditions import LookUp
from msdsim.circuits.deferral import Deferred
from msdsim.circuits.roles import name_qudit
from msdsim.circuits.writers.embedding import QubitStep, preparation
from msdsim.circuits.writers.feedback import renumber
from msdsim.circuits.writers.tabulated_checks import describe_checks
from msdsim.protocol.states import State


@dataclass(frozen=True)
class Program:
    """A program is a circuit that is ready to be written, with the facts that its file's header states.

    Attributes:
        measures_outputs: Whether each output is measured last, in a basis in which 0 is the target.
        output_name: A description of the output, where that is not a copy of the inputs' state.
        is_entangled: Whether the target is entangled. The circuit itself then ends with the change of basis.
        conditions: The condition on measured wires under which each conditional gate acts.
        look_ups: The conditions for acceptance that are not plain parities.
        never_leaks: Whether a qutrit's preparation must keep every level clear of the unused state 11.
    """

    name: str
    circuit: Deferred
    target: State
    prepares_inputs: bool = True
    measures_outputs: bool = False
    output_name: str | None = None
    is_entangled: bool = False
    conditions: Mapping[Gate, LookUp] = field(default_factory=dict)
    look_ups: tuple[LookUp, ...] = ()
    never_leaks: bool = False

    @property
    def span(self) -> int:
        """Return the number of qubits that hold one qudit in OpenQASM."""
        return self.circuit.dimension - 1

    def list_qubits(self, wires: Iterable[int]) -> list[int]:
        """Return the qubits that hold these wires in OpenQASM. A qutrit's low qubit comes first."""
        return [self.span * wire + part for wire in wires for part in range(self.span)]

    def list_preparation(self) -> list[QubitStep]:
        """Return the gates that prepare one input."""
        return preparation(self.target.vector(), self.never_leaks)

    @property
    def checks(self) -> list[LookUp]:
        """Return every condition for acceptance as a table."""
        return [*(LookUp((one.records,), frozenset([(one.value,)])) for one in self.circuit.accept), *self.look_ups]

    @property
    def checked_wires(self) -> set[int]:
        return {wire for check in self.checks for wires in check.sums for wire in wires}

    @property
    def needs_expressions(self) -> bool:
        """Return whether some condition is more than a test of one register, which is all that OpenQASM 2 has."""
        checked = self.checked_wires
        return any(
            len(one.cases) > 1 or sum(map(len, one.sums)) > 1 or one.sums[0][0] in checked
            for one in self.conditions.values()
        )

    @property
    def wires_by_bit(self) -> list[int]:
        """Return the measured wires in the order of their bits: the outputs, the checks, and then the rest."""
        measured = {step.qudits[0] for step in self.circuit.steps if isinstance(step, Measure)}
        checked = self.checked_wires
        return [*(self.circuit.outputs if self.measures_outputs else ()), *sorted(checked), *sorted(measured - checked)]

    @property
    def accepts_zeros(self) -> bool:
        """Return whether a run is accepted exactly when each checked wire reads 0."""
        return not self.look_ups and all(len(one.records) == 1 and not one.value for one in self.circuit.accept)

    def header(self, prepared: bool) -> list[str]:
        """Return the lines of the file's opening comment. The name is a user's text, so it is kept on one line."""
        circuit = self.circuit
        unit = name_qudit(circuit.dimension)
        free = sorted(set(range(circuit.width)) - {*self.checked_wires, *circuit.outputs})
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
        measured = (step.qudits[0] for step in circuit.steps if isinstance(step, Measure))
        positions = {wire: position for position, wire in enumerate(measured)}
        lines += describe_checks(renumber(check, positions) for check in self.look_ups)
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
