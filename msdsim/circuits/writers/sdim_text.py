"""Write the text format of sdim, a stabilizer simulator for qudits. It cannot prepare the magic states."""

from msdsim.circuits.circuit import Gate
from msdsim.circuits.writers.program import Program

_NAMES = {"x": "X", "z": "Z", "s": "P", "cx": "CNOT", "cz": "CZ"}


def write(program: Program, format: str = "sdim") -> str:
    circuit = program.circuit
    lines = [*program.header(prepared=False), "#", f"d {circuit.dimension} qudits={circuit.width}"]
    for gate in circuit.plain_gates():
        lines += _lines(gate, circuit.dimension)
    return "\n".join([*lines, *(f"M {wire}" for wire in circuit.accepted_wires)]) + "\n"


def _lines(gate: Gate, d: int) -> list[str]:
    targets = " ".join(map(str, gate.qudits))

    def repeated(name: str, power: int) -> list[str]:
        forward, backward = power % d, -power % d
        return [f"{name} {targets}"] * forward if forward <= backward else [f"{name}_INV {targets}"] * backward

    match gate.name:
        case "h":
            return [f"H {targets}"]
        case "mul":
            return [f"MUL {targets} a={gate.power}"]
        case "y":
            return repeated("X", 1) + repeated("Z", 1)
        case "s" if d > 2:  # sdim's P is ω^(j(j − 1)/2), which lacks ω^(j/2).
            return repeated("P", gate.power) + repeated("Z", gate.power * (d + 1) // 2)
    return repeated(_NAMES[gate.name], gate.power)
