"""Fit an exported circuit to a device's gates and couplings, through Qiskit's transpiler.

The routed circuit has the classical bits of the unrouted one, so its counts are read in the same way.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from msdsim.base.errors import InputError, option
from msdsim.circuits.circuit import PREPARATION_BEGINS, PREPARATION_ENDS
from msdsim.circuits.devices.calibration import Device
from msdsim.circuits.devices.timing import Step, find_waits
from msdsim.circuits.readers.own_header import IN_A_PAIR, MERGED_PREPARATION
from msdsim.circuits.writers.feedback import renumber
from msdsim.circuits.writers.program import Program
from msdsim.circuits.writers.tabulated_checks import describe_checks

_MOST_RESYNTHESIZED_QUBITS = 8


def may_resynthesize(program: Program) -> bool:
    """Return whether Qiskit may merge the program's sections and use its level 3.

    Both turn Clifford gates into others, so that only a simulation without noise can check the result. That suits a
    small circuit, and one on qutrits, whose gates are no Clifford gates on qubits in any case. It does not suit a
    look-up, which only an error would exercise.
    """
    is_small = program.circuit.width <= _MOST_RESYNTHESIZED_QUBITS
    return program.span == 2 or (is_small and not (program.look_ups or program.needs_expressions))


@dataclass(frozen=True)
class Routed:
    """This holds a program as a Qiskit circuit on a device's qubits.

    Attributes:
        starts: The qubit on which each wire of the program starts. `ends` has the one on which it ends.
        sections: How many instructions prepare the inputs, and how many come before the outputs' change of basis.
            It is None if the transpiler was free to merge those gates with the rest.
        device: The device whose schedule the circuit's delays spell out.
        notes: Sentences for the header.
    """

    program: Program
    circuit: Any
    starts: list[int]
    ends: list[int]
    sections: tuple[int, int] | None
    device: Device | None = None
    notes: tuple[str, ...] = ()

    @property
    def outputs(self) -> list[int]:
        return [self.ends[qubit] for qubit in self.program.list_qubits(self.program.circuit.outputs)]

    def list_instructions(self) -> list[tuple[str, tuple[int, ...]]]:
        """Return each instruction's name and qubits. A conditional gate goes by the name of the gate."""
        circuit = self.circuit
        inner = (one.operation.blocks[0].data[0] if one.is_control_flow() else one for one in circuit.data)
        places = (tuple(circuit.find_bit(qubit).index for qubit in one.qubits) for one in circuit.data)
        return [(one.name, qubits) for one, qubits in zip(inner, places, strict=True)]

    def header(self) -> list[str]:
        """Return the lines of the file's opening comment, which say where the routing has put each qubit."""
        program, circuit = self.program, self.program.circuit
        inputs = _listed([self.starts[qubit] for qubit in program.list_qubits(circuit.inputs)])
        prepared = "prepared here" if self._marks_preparation else MERGED_PREPARATION
        first, taken, *_ = program.header(program.prepares_inputs)
        if circuit.inputs:
            how = prepared if program.prepares_inputs else "not prepared here"
            lines = [first, f"Input: code positions 0, 1, ... are qubits {inputs}, {how}."]
        else:
            lines = [first, taken, f"Rows 0, 1, ... start on qubits {_listed(self.starts)}."]
        lines += [f"Output: qubit {_listed(self.outputs)}.", *self._describe_acceptance()]
        if program.span == 2:
            lines[0] = f"{first[:-1]}{IN_A_PAIR}."
            lines.append("Each qutrit is two qubits of these lists, low and then high. Its level is low + 2*high.")
        if program.conditions and len(self.circuit.cregs) > 1:
            lines.append("Any outcome will do in the registers after c: feedback corrects it.")
        if program.measures_outputs:
            lines.append("The first bits read the outputs, in a basis in which 0 is the target.")
        return [*lines, *self.notes]

    def _describe_acceptance(self) -> list[str]:
        program, circuit = self.program, self.circuit
        if program.accepts_zeros:
            qubits = [self.ends[qubit] for qubit in program.list_qubits(program.circuit.accepted_wires)]
            return [f"Accept: all zeros on qubits {_listed(qubits)}."]
        if not (program.conditions or program.look_ups):
            return [
                f"Accept: parity {one.value} of the qubits {_listed([self.ends[w] for w in one.records], ', ')}."
                for one in program.circuit.accept
            ]
        wires = program.wires_by_bit
        bits = (circuit.find_bit(one.clbits[0]).index for one in circuit.data if one.name == "measure")
        positions = {wires[bit]: position for position, bit in enumerate(bits)}
        return describe_checks(renumber(check, positions) for check in program.checks)

    @property
    def _marks_preparation(self) -> bool:
        """Return whether comments set the preparation apart, so that given inputs can take its place.

        On a device they do not, since the preparation has noise of its own.
        """
        return self.sections is not None and self.device is None

    def keep_core(self) -> "Routed":
        """Return the circuit without the preparation and the outputs' readout.

        For a stabilizer code, the rest is Clifford.
        """
        assert self.sections is not None
        first, stop = self.sections
        outputs = {self.circuit.qubits[qubit] for qubit in self.outputs}
        checks = [one for one in self.circuit.data[stop:] if outputs.isdisjoint(one.qubits)]
        program = replace(self.program, prepares_inputs=False, measures_outputs=False)
        return replace(self, program=program, circuit=_with_data(self.circuit, self.circuit.data[first:stop] + checks))

    def with_flips(self, wires: Collection[int]) -> "Routed":
        """Return the circuit in which these wires start in |1⟩. Where it can, a change of frame does that for free."""
        from qiskit.circuit import CircuitInstruction
        from qiskit.circuit.library import RZGate

        data, places = list(self.circuit.data), self.list_instructions()
        added: list[tuple[int, Any]] = []
        for qubit in (self.starts[wire] for wire in wires):
            own = [at for at, (name, qubits) in enumerate(places) if qubit in qubits]
            first = next(at for at in own if places[at][0] != "rz")
            on = (self.circuit.qubits[qubit],)
            if places[first][0] == "sx" and "rz" in self.circuit.count_ops():  # √X|1⟩ is Z·√X|0⟩, up to a phase.
                added.append((first + 1, CircuitInstruction(RZGate(math.pi), on)))
            else:
                added += [(own[0], CircuitInstruction(gate, on)) for gate in self._synthesize_x()]
        for at, instruction in sorted(added, key=lambda pair: pair[0])[::-1]:
            data.insert(at, instruction)
        sections = self.sections and (self.sections[0] + len(added), self.sections[1] + len(added))
        return replace(self, circuit=_with_data(self.circuit, data), sections=sections)

    def _synthesize_x(self) -> list[Any]:
        from qiskit import QuantumCircuit, transpile

        (flip := QuantumCircuit(1)).x(0)
        used = {name for name, _ in self.list_instructions()}
        return [
            one.operation for one in transpile(flip, basis_gates=self.device.gate_names if self.device else [*used])
        ]

    def schedule(self) -> Any:
        """Return the circuit with a delay for each wait on its device. Aer relaxes an idle qubit only in a delay."""
        if (device := self.device) is None:
            return self.circuit
        circuit = self.circuit
        steps = [
            Step(
                place[1], tuple(circuit.find_bit(b).index for b in one.clbits), device.instructions[place].duration or 0
            )
            for one, place in zip(circuit.data, self.list_instructions(), strict=True)
        ]
        scheduled = circuit.copy_empty_like()

        def add_delay(qubit: Any, seconds: float) -> None:
            if seconds and device.dt:
                scheduled.delay(round(seconds / device.dt), qubit, "dt")
            elif seconds:
                scheduled.delay(round(seconds * 1e9, 3), qubit, "ns")

        idle = find_waits(steps, device)
        # An input that is not prepared here arrives just in time for its first gate, as the layout's figures assume.
        inputs = () if self.program.prepares_inputs else self.program.list_qubits(self.program.circuit.inputs)
        awaited = {circuit.qubits[self.starts[wire]] for wire in inputs}
        for instruction, waits in zip(circuit.data, idle.before, strict=True):
            for qubit, wait in zip(instruction.qubits, waits, strict=True):
                add_delay(qubit, 0.0 if qubit in awaited else wait)
            awaited.difference_update(instruction.qubits)
            scheduled.append(instruction)
        for qubit in self.outputs:
            add_delay(qubit, idle.at_the_end.get(qubit, 0.0))
        return scheduled

    def write(self, format: str) -> str:
        """Return the circuit as OpenQASM, with its header and with any delays."""
        from qiskit import QuantumCircuit, qasm2, qasm3

        # OpenQASM 2 has delays only in the device's own unit of time.
        has_delays = format == "qasm3" or self.device is None or self.device.dt is not None
        data = list((self.schedule() if has_delays else self.circuit).data)
        whole = QuantumCircuit(*self.circuit.qregs, *self.circuit.cregs)
        is_marked = self._marks_preparation and self.program.prepares_inputs and self.program.circuit.inputs
        for position, instruction in enumerate(data):
            if is_marked and self.sections and position in (0, self.sections[0]):
                whole.barrier(0)  # It holds the place of a comment.
            whole.append(instruction)
        text = (qasm2 if format == "qasm2" else qasm3).dumps(whole)
        # Qiskit declares a gate of its own for each length of delay, and then loads only the one named `delay`.
        text = re.sub(r"(?m)^delay_\w+", "delay", re.sub(r"(?m)^opaque delay_.*\n", "", text))
        first, *lines = text.strip().split("\n")
        comments = iter([f"// {PREPARATION_BEGINS}", f"// {PREPARATION_ENDS}"])
        lines = [next(comments) if line.startswith("barrier ") else line for line in lines]
        header = self.header() + ([] if has_delays else ["It has no delays. Schedule it as late as possible."])
        return "\n".join([first, *(f"// {line}" for line in header), *lines]) + "\n"


class Router:
    """A router transpiles one program any number of times.

    A program has three sections: the preparation, the protocol's gates, and the last measurements. Unless the router
    `merges` them, barriers keep them apart.
    """

    def __init__(self, program: Program, merges: bool) -> None:
        from msdsim.circuits.writers.qiskit_circuit import build_circuit

        # The gates of an embedded qutrit are not Clifford gates, so nothing is gained by keeping its sections apart.
        self._program, self._merges = replace(program, never_leaks=True), merges or program.span == 2
        self._source = build_circuit(self._program)
        if not self._merges:
            self._source = self._with_barriers(self._source)

    def _with_barriers(self, whole: Any) -> Any:
        from qiskit.circuit import Barrier, CircuitInstruction

        program, data = self._program, list(whole.data)
        each = len(program.list_preparation())
        first = each * len(program.circuit.inputs) * program.prepares_inputs
        stop = (
            len(data)
            - (1 + each * (not program.is_entangled)) * len(program.circuit.outputs) * program.measures_outputs
        )
        checked = {bit for register in whole.cregs if register.name == "c" for bit in register}
        checked -= {bit for one in data if one.is_control_flow() for bit in one.clbits}  # Feedback needs these early.
        core = [one for one in data[first:stop] if checked.isdisjoint(one.clbits)]
        checks = [one for one in data[first:stop] if not checked.isdisjoint(one.clbits)]
        barrier = CircuitInstruction(Barrier(whole.num_qubits), whole.qubits)
        return _with_data(whole, [*data[:first], barrier, *core, barrier, *checks, *data[stop:]])

    def route(self, level: int, seed: int, **constraints: Any) -> Routed:
        """Transpile the program at that level of optimization.

        `constraints` are the keywords of `qiskit.transpile` that describe the device, and any `initial_layout`.
        """
        from qiskit import QiskitError, transpile

        try:
            fitted = transpile(self._source, optimization_level=level, seed_transpiler=seed, **constraints)
        except (QiskitError, ValueError) as error:
            reason = str(error).split(".")[0].strip("'\"")[:200]
            given = option("backend") if "target" in constraints else f"{option('basis')} and {option('coupling')}"
            raise InputError(f"Qiskit cannot fit the circuit to the device: {reason}. Check {given}.") from error
        wires = list(range(self._source.num_qubits))
        starts = fitted.layout.initial_index_layout(filter_ancillas=True) if fitted.layout else wires
        ends = fitted.layout.final_index_layout() if fitted.layout else wires
        circuit, barriers = _with_data(fitted, []), []
        for instruction in fitted.data:
            if instruction.name == "barrier":
                barriers.append(len(circuit))
            elif instruction.is_control_flow():
                _append_gate_by_gate(circuit, instruction)
            else:
                circuit.append(instruction)
        return Routed(self._program, circuit, starts, ends, None if self._merges else (barriers[0], barriers[-1]))


def _append_gate_by_gate(circuit: Any, conditional: Any) -> None:
    """Give each gate a condition of its own, as OpenQASM 2 needs, and name its qubits as the whole circuit does."""
    (body,) = conditional.operation.blocks
    for inner in body.data:
        with circuit.if_test(conditional.operation.condition):
            circuit.append(inner.operation, [conditional.qubits[body.find_bit(qubit).index] for qubit in inner.qubits])


def _with_data(circuit: Any, data: Sequence[Any]) -> Any:
    copy = circuit.copy_empty_like()
    copy.global_phase = 0
    copy.data = data
    return copy


def _listed(qubits: list[int], separator: str = ",") -> str:
    return separator.join(map(str, qubits))
