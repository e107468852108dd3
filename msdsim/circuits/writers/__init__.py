"""Write a compiled circuit in other tools' formats. To add a format, write a module and name it in `FORMATS`."""

import importlib

from msdsim.base.errors import InputError, option, require_choice
from msdsim.circuits.writers.program import Program

# This gives each format's module and its usual suffix.
FORMATS = {
    "qasm2": ("qasm", ".qasm"),
    "qasm3": ("qasm", ".qasm3"),
    "stim": ("stim_text", ".stim"),
    "cirq": ("cirq_json", ".json"),
    "sdim": ("sdim_text", ".chp"),
}


def write_program(program: Program, format: str) -> str:
    require_writable(program, format)
    return importlib.import_module(f"{__name__}.{FORMATS[format][0]}").write(program, format)


def require_writable(program: Program, format: str) -> None:
    """Refuse whatever the format would drop, such as noise or feedback."""
    require_choice("format", format, FORMATS)
    if format != "stim" and any(program.circuit.channels()):
        raise InputError(
            f"Only {option('format', 'stim')} holds noise. Leave the noise options out, or use that format, which "
            f"takes no {option('basis')} or {option('coupling')}."
        )
    if program.circuit.dimension > 3 and program.conditions:
        raise InputError(
            f"No format holds the feedback of {option('correct', True)} on qudits larger than qutrits. Leave the "
            "option out, for post-selection."
        )
    if format == "qasm2" and program.needs_expressions:
        raise InputError(
            f"OpenQASM 2 cannot condition a gate on the parities of a block. Use {option('format', 'qasm3')}."
        )
    if not format.startswith("qasm"):
        if program.conditions:
            raise InputError(
                f"{option('format')} {format} cannot hold the feedback of {option('correct', True)}. Use qasm2 or "
                "qasm3."
            )
        if program.measures_outputs:
            raise InputError(
                f"{option('measure_output', True)} needs non-Clifford gates. Use {option('format', 'qasm2')} or qasm3."
            )
