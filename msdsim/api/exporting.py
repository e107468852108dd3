"""`export`: the compiled circuit as a file, or as a Stim or Qiskit object."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from msdsim.api.adapter import (
    Options,
    picked,
    read_code,
    read_job,
    read_recipe,
    refuse,
)
from msdsim.api.options import (
    EXPORT,
    NOISE,
    PROTOCOL,
    select,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.base.errors import InputError, option, require_choice
from msdsim.base.files import PathLike, require_not_input, write_file
from msdsim.circuits.writers import FORMATS
from msdsim.circuits.writers.tsim_text import write_circuit
from msdsim.codes.triorthogonal import is_triorthogonal
from msdsim.compute.runner import Resources
from msdsim.experiments.export import Hardware, write_gates, write_whole
from msdsim.results.result import Block, Result

if TYPE_CHECKING:
    import qiskit
    import stim

_WHOLE, _UNIT = "tsim", "qdk"  # Formats that need more than a circuit.


@public(EXPORT)
def export(
    protocol: CodeSource | None = None,
    format: str | None = None,
    *,
    path: PathLike | None = None,
    bare: bool = False,
    measure_output: bool = False,
    **options: Any,
) -> str:
    """Write a protocol's circuit in another tool's language. Or write a `circuit` with its T gates and its noise.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        format: `qasm2`, `qasm3`, `stim`, `tsim`, `cirq`, `sdim` or `qdk`. By default that of the path, or else `qasm2`.
        path: Also write the text to this file.
        bare: Leave out the preparation of the inputs.
        measure_output: Measure each output against the target, for `estimate`.

    Returns:
        The text.

    >>> export("qr:5", "stim").splitlines()[2:4]
    ['# Output: qubit 0.', '# Accept: all zeros on qubits 1 to 4.']
    """
    options |= {name: True for name, value in (("bare", bare), ("measure_output", measure_output)) if value}
    if (protocol is None) != ("circuit" in options):
        raise InputError(f"Give either a PROTOCOL or {option('circuit', 'FILE')} to export.")
    require_not_input(path, protocol, *picked(options, "state", "coupling", "encode", "target").values())
    if protocol is None:
        text = _own_circuit(format, path, options)
    else:
        format = _format_for(path, format)
        text = _estimator_unit(protocol, options) if format == _UNIT else _compiled(protocol, format, options)
    if path is not None:
        write_file(path, text)
    return text


def _own_circuit(format: str | None, path: PathLike | None, options: Options) -> str:
    if format not in (None, "stim", _WHOLE):
        raise InputError(
            f"A circuit of your own is written in Stim's language, with T gates. Leave {option('format')} out."
        )
    refuse(options, sorted(options.keys() - select("conversion", NOISE, "dimension")), "for a circuit of your own")
    experiment = read_job(None, options).experiment
    require_not_input(path, experiment.task.circuit.path)
    return write_circuit(experiment.noisy)


def _compiled(protocol: CodeSource, format: str, options: Options) -> str:
    job = read_job(protocol, options)
    has_own_layout = "compact" in options or "encode" in options
    if format == _WHOLE or (format == "stim" and has_own_layout):
        refuse(options, ["bare", "basis", "coupling"], "for a whole circuit in Stim's language")
        return write_whole(job)
    where = f"in {option('format')} {format}, whose inputs are perfect; use {option('format')} {_WHOLE}"
    refuse(options, select("input error"), where)
    if has_own_layout:
        if not format.startswith("qasm"):
            raise InputError("Compact and encoded circuits are written as qasm2, qasm3 or stim. Use one of those.")
        refuse(options, ["basis", "coupling", "decode"], "for a compact or an encoded circuit in OpenQASM")
    if job.experiment.task.joint is not None or "encode" in options:
        refuse(options, ["measure_output"], "for outputs that are entangled or encoded")
    device = Hardware(**hardware) if (hardware := picked(options, "hardware")) else None
    return write_gates(job.experiment, format, "bare" in options, "measure_output" in options, device)


def _estimator_unit(source: CodeSource, options: Options) -> str:
    from msdsim.studies.estimator_unit import distillation_unit

    where = "for the estimator, which sets the error rates and the layout itself"
    refuse(options, sorted(options.keys() - PROTOCOL), where)
    code = read_code(source, options)
    recipe = read_recipe(options, code.dimension)
    if not recipe.is_adaptive and is_triorthogonal(code) and recipe.choose_target(code).name == "A":
        options = {**options, "compact": True}
    experiment = read_job(source, options).experiment
    assert experiment.protocol is not None
    return json.dumps(distillation_unit(experiment.protocol, experiment.task, Resources()), indent=2) + "\n"


def _format_for(path: PathLike | None, given: str | None) -> str:
    by_suffix = (name for name, (_, suffix) in FORMATS.items() if str(path).lower().endswith(suffix))
    format = given or next(by_suffix, "qasm2")
    require_choice("format", format, [*FORMATS, _WHOLE, _UNIT])
    return format


@public(EXPORT)
def to_stim(protocol: CodeSource, **options: Any) -> "stim.Circuit":
    """The circuit as a `stim.Circuit`, with any noise. Stim cannot prepare the inputs.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.

    Returns:
        The gates and the measurements, with the output on the first qubits.
    """
    import stim

    refuse(options, ["compact", "encode"], 'for Stim, which has no T gate; use export(..., "tsim")')
    return stim.Circuit(export(protocol, "stim", **options))


@public(EXPORT)
def to_qiskit(
    protocol: CodeSource, *, bare: bool = False, measure_output: bool = False, **options: Any
) -> "qiskit.QuantumCircuit":
    """The circuit as a `qiskit.QuantumCircuit`.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        bare: Leave out the preparation of the inputs.
        measure_output: Measure each output against the target, for `estimate`.

    Returns:
        What Qiskit loads from the exported OpenQASM 2.
    """
    from qiskit import qasm2

    text = export(protocol, "qasm2", bare=bare, measure_output=measure_output, **options)
    return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


@dataclass(frozen=True)
class Exported(Result):
    """What the `export` command prints: the text, or the path that it went to."""

    format: str
    path: str | None
    text: str

    def _blocks(self) -> list[Block]:
        return [f"Wrote {self.path}"]

    def __str__(self) -> str:
        return self.text.rstrip("\n") if self.path is None else super().__str__()


def exported(
    protocol: str | None = None, format: str | None = None, path: str | None = None, **options: Any
) -> Exported:
    """The command's form of `export`."""
    return Exported(
        _format_for(path, format) if protocol else _WHOLE, path, export(protocol, format, path=path, **options)
    )
