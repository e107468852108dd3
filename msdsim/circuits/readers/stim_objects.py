"""This module converts circuit objects of Stim, tsim and clifft to text, keeping every digit of each rate.

The objects' own string forms round the rates, and so cannot be used.
"""

import re
from typing import Any

from msdsim.circuits.readers.recorder import require_nesting, require_operations


def stim_as_text(circuit: Any, depth: int = 0) -> str:
    require_nesting(depth, 1)
    lines = []
    for step in circuit:
        if step.name == "REPEAT":
            tag = re.sub(r"[^\w-]", "_", step.tag)
            lines.append(f"REPEAT[{tag}] {step.repeat_count} {{\n{stim_as_text(step.body_copy(), depth + 1)}}}")
        elif arguments := step.gate_args_copy():
            lines.append(re.sub(r"\([^()]*\)(?=[^()]*$)", _bracketed(arguments), str(step)))
        else:
            lines.append(str(step))
    return "\n".join(lines) + "\n"


def clifft_as_text(circuit: Any) -> str:
    """Return a clifft circuit as text, with one line for each of its nodes.

    clifft numbers records from the start of the circuit, so they are converted to `rec` offsets. It stores readout
    noise in nodes of its own, which become lines of their own.
    """
    nodes = circuit.nodes
    records = 0
    require_operations(len(nodes) // 2, 1)
    instructions: list[tuple[str, list[float], str]] = []
    for node in nodes:
        name = node.gate.name
        arguments = list(node.args)
        separator = "*" if "PP" in name or name in ("R_PAULI", "EXP_VAL") else " "
        targets = separator.join(_clifft_target(target, records) for target in node.targets)
        if name[0] == "M" or name.startswith("HERALD"):
            records += 1
            arguments = [rate for rate in arguments if rate]
        instructions.append((name, arguments, targets))
    return "".join(f"{name}{_bracketed(arguments)} {targets}\n" for name, arguments, targets in instructions)


def _clifft_target(target: Any, records: int) -> str:
    if target.is_rec:
        return f"rec[{target.value - records}]"
    return f"{'!' if target.is_inverted else ''}{target.pauli_char if target.has_pauli else ''}{target.value}"


def _bracketed(arguments: list[float]) -> str:
    return f"({', '.join(map(repr, arguments))})" if arguments else ""
