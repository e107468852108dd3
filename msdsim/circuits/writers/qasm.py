"""Write OpenQASM 2 and 3, with the gates of their standard libraries alone."""

import cmath
import math
from collections.abc import Callable
from fractions import Fraction

from msdsim.base.errors import InputError, option
from msdsim.circuits.circuit import PREPARATION_BEGINS, PREPARATION_ENDS, QUTRIT_ENCODING, Gate
from msdsim.circuits.conditions import LookUp
from msdsim.circuits.writers.embedding import QubitStep, preparation, qutrit_gate, undone
from msdsim.circuits.writers.program import Program


def write(program: Program, format: str) -> str:
    if program.circuit.dimension > 3:
        raise InputError(f"OpenQASM export embeds qutrits, not larger qudits. Use {option('format', 'cirq')} or sdim.")
    return "\n".join(_Writer(program, format == "qasm2").lines()) + "\n"


class _Writer:
    """The writer lays out one program's registers, and writes its lines. A qutrit takes two qubits."""

    def __init__(self, program: Program, is_qasm2: bool) -> None:
        self._program = program
        self._circuit = program.circuit
        self._is_qasm2 = is_qasm2
        self._span = program.span
        self._qubits = program.list_qubits
        self._read = list(self._circuit.outputs) if program.measures_outputs else []
        # OpenQASM 2 tests whole registers, so a result that is only fed back has a register of its own.
        in_c = program.checked_wires.union(self._read)
        qubits = {"c": self._qubits(wire for wire in program.wires_by_bit if wire in in_c)}
        qubits |= {f"m{wire}": self._qubits([wire]) for wire in program.wires_by_bit if wire not in in_c}
        self._registers = {name: len(own) for name, own in qubits.items()}
        self._bits = {qubit: f"{name}[{bit}]" for name, own in qubits.items() for bit, qubit in enumerate(own)}
        self._needs_expressions = program.needs_expressions

    def lines(self) -> list[str]:
        program, circuit = self._program, self._circuit
        comments = program.header(program.prepares_inputs)
        if self._span == 2:
            comments = [*comments, QUTRIT_ENCODING]
        library = "qelib1" if self._is_qasm2 else "stdgates"
        lines = [f"OPENQASM {2 if self._is_qasm2 else 3}.0;", *(f"// {line}" for line in comments)]
        lines += [f'include "{library}.inc";', *self._definitions()]
        for name, size in {"q": self._span * circuit.width, **self._registers}.items():
            old, new = ("qreg", "qubit") if name == "q" else ("creg", "bit")
            if size:
                lines.append(f"{old} {name}[{size}];" if self._is_qasm2 else f"{new}[{size}] {name};")

        if program.prepares_inputs and circuit.inputs:
            lines += [
                f"// {PREPARATION_BEGINS}",
                *self._on_each(program.list_preparation(), tuple(circuit.inputs)),
                f"// {PREPARATION_ENDS}",
            ]
        for step in circuit.steps:
            if isinstance(step, Gate):
                lines.append(self._condition(program.conditions.get(step)) + self._gate(step))
            else:
                lines += self._measure(step.qudits)
        change_of_basis = [] if program.is_entangled else undone(preparation(program.target.vector()))
        return lines + self._on_each(change_of_basis, tuple(self._read)) + self._measure(tuple(self._read))

    def _definitions(self) -> list[str]:
        """Return a `gate` definition for each qutrit gate that is used."""
        if self._span == 1:
            return []
        used = {(gate.name, gate.power, len(gate.qudits)) for gate in self._circuit.plain_gates()}
        definitions = []
        for name, power, arity in sorted(used):
            arguments = "abde"[: 2 * arity]  # `c` names the classical register.
            body = " ".join(self._step(step, arguments.__getitem__) for step in qutrit_gate(name, power))
            definitions.append(f"gate {_qutrit_name(name, power)} {','.join(arguments)} {{ {body} }}")
        return definitions

    def _condition(self, table: LookUp | None) -> str:
        """Return the `if` that precedes a conditional gate."""
        if table is None:
            return ""
        if self._needs_expressions:
            parities = [f"({' ^ '.join(self._bits[wire] for wire in wires)})" for wires in table.sums]
            cases = (zip(case, parities, strict=True) for case in sorted(table.cases))
            terms = (" && ".join("!" * (not value) + parity for value, parity in case) for case in cases)
            return f"if ({' || '.join(terms)}) "
        ((wire,),), ((value,),) = table.sums, table.cases
        return f"if (m{wire} == {value}) " if self._is_qasm2 or self._span == 2 else f"if (m{wire}[0]) "

    def _gate(self, gate: Gate) -> str:
        name = gate.name if self._span == 1 else _qutrit_name(gate.name, gate.power)
        angle = None if gate.matrix is None or name != "rz" else cmath.phase(gate.matrix[1, 1] / gate.matrix[0, 0])
        return self._step(QubitStep(name, tuple(self._qubits(gate.qudits)), angle), "q[{}]".format)

    def _on_each(self, steps: list[QubitStep], qudits: tuple[int, ...]) -> list[str]:
        return [
            self._step(step._replace(qubits=tuple(self._span * qudit + q for q in step.qubits)), "q[{}]".format)
            for qudit in qudits
            for step in steps
        ]

    def _step(self, step: QubitStep, spell: Callable[[int], str]) -> str:
        name = {"p": "u1", "cp": "cu1"}.get(step.name, step.name) if self._is_qasm2 else step.name
        angle = "" if step.angle is None else f"({_angle(step.angle)})"
        return f"{name}{angle} {','.join(map(spell, step.qubits))};"

    def _measure(self, qudits: tuple[int, ...]) -> list[str]:
        form = "measure q[{0}] -> {1};" if self._is_qasm2 else "{1} = measure q[{0}];"
        return [form.format(qubit, self._bits[qubit]) for qubit in self._qubits(qudits)]


def _qutrit_name(name: str, power: int) -> str:
    return f"qutrit_{name}{power if power > 1 else ''}"


def _angle(angle: float) -> str:
    """Write a simple multiple of π exactly, and any other angle to 14 decimals, which do not depend on the machine."""
    turn = Fraction(angle / math.pi).limit_denominator(12)
    if abs(turn * math.pi - angle) > 1e-13:
        return f"{angle:.14f}"
    factor = {1: "", -1: "-"}.get(turn.numerator, f"{turn.numerator}*")
    return f"{factor}pi" + (f"/{turn.denominator}" if turn.denominator > 1 else "")
