"""`export`: the compiled circuit as a file, or as a Stim or Qiskit object."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

from msdsim.api.arguments.inputs import load_target
from msdsim.api.arguments.loading import load_code
from msdsim.api.arguments.options import (
    ConversionOptions,
    LayoutOptions,
    NoiseOptions,
    ProtocolOptions,
    keywords_of,
    public,
)
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource, CouplingSource, Values
from msdsim.api.setup import Setup, load_setup, with_circuit_read
from msdsim.base.errors import InputError, option, require_choice, silenced
from msdsim.base.files import PathLike, one_line, require_not_input, write_file
from msdsim.checks.circuit_flows import check_flows
from msdsim.circuits.deferral import defer
from msdsim.circuits.lowering import with_named_gates
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.task import Task
from msdsim.circuits.writers import FORMATS, write_program
from msdsim.circuits.writers.program import Program
from msdsim.circuits.writers.tsim_text import write_circuit, write_task
from msdsim.codes.triorthogonal import is_triorthogonal
from msdsim.compute.runner import Resources
from msdsim.protocol.protocol import Protocol
from msdsim.results.result import Block, Result
from msdsim.synthesis.compact import compact_task

if TYPE_CHECKING:
    import qiskit
    import stim

_WHOLE, _UNIT = "tsim", "qdk"  # Formats that need more than a circuit.


class ExportOptions(ProtocolOptions, LayoutOptions, NoiseOptions, ConversionOptions, total=False):
    eps: Values | None
    infidelity: Values | None
    basis: str | list[str] | None
    coupling: CouplingSource | None


@public
def export(
    protocol: CodeSource | None = None,
    format: str | None = None,
    *,
    path: PathLike | None = None,
    bare: bool = False,
    measure_output: bool = False,
    **options: Unpack[ExportOptions],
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
    request = Request(bare=bare, measure_output=measure_output, **options)
    request = with_circuit_read(request)
    sources = protocol, request.state, request.coupling, request.encode, request.target
    require_not_input(path, *sources, request.circuit and request.circuit.path)
    if (protocol is None) == (request.circuit is None):
        raise InputError(f"Give either a PROTOCOL or {option('circuit', 'FILE')} to export.")
    text = (
        _converted(format, request) if protocol is None else exported_text(protocol, _format_for(path, format), request)
    )
    if path is not None:
        write_file(path, text)
    return text


def exported_text(protocol: CodeSource, format: str, request: Request) -> str:
    if format == _UNIT:
        return _as_unit(protocol, request)
    experiment = load_setup(protocol, request, Resources())
    if format == _WHOLE or (format == "stim" and _has_own_layout(request)):
        return _as_whole(experiment, request)
    return _as_circuit(experiment, format, request)


def _converted(format: str | None, request: Request) -> str:
    if format not in (None, "stim", _WHOLE):
        raise InputError(
            f"A circuit of your own is written in Stim's language, with T gates. Leave {option('format')} out."
        )
    allowed = {*keywords_of(ConversionOptions), *keywords_of(NoiseOptions), "dimension"}
    _refuse(request, [name for name in request.given if name not in allowed], "for a circuit of your own")
    request.require_one_noise()
    return write_circuit(load_setup(None, request, Resources()).noisy)


def _has_own_layout(request: Request) -> bool:
    return bool(request.compact) or request.encode is not None


def _refuse(request: Request, names: Iterable[str], where: str) -> None:
    for name in names:
        if name in request.given:
            raise InputError(f"{option(name)} has no meaning {where}. Leave it out.")


def task_to_export(experiment: Setup, request: Request, eps: float) -> Task:
    """What a device would run. A compact circuit has its inputs' errors, at `eps`, on its rotations."""
    if request.compact and experiment.protocol:
        return compact_task(experiment.protocol, request.over_rotation or 0.0, eps)
    return experiment.as_laid_out


def _as_circuit(experiment: Setup, format: str, request: Request) -> str:
    """The gates and measurements alone, with perfect inputs, for a device or for another compiler."""
    _refuse(
        request,
        ["eps", "infidelity"],
        f"in {option('format')} {format}, whose inputs are perfect; use {option('format')} {_WHOLE}",
    )
    if _has_own_layout(request):
        if not format.startswith("qasm"):
            raise InputError("Compact and encoded circuits are written as qasm2, qasm3 or stim. Use one of those.")
        _refuse(request, ["basis", "coupling", "decode"], "for a compact or an encoded circuit in OpenQASM")
    if experiment.task.joint is not None or request.encode is not None:
        _refuse(request, ["measure_output"], "for outputs that are entangled or encoded")
    task = with_noise(task_to_export(experiment, request, eps=0.0), request.noise)
    name = experiment.task.aim.name + (", as a block of its code" if request.encode is not None else "")
    program = Program(
        name=experiment.name,
        circuit=defer(with_named_gates(task)),
        target=task.target,
        prepares_inputs=not request.bare,
        measures_outputs=bool(request.measure_output),
        output_name=name,
    )
    text = write_program(program, format)
    if experiment.protocol and (request.basis is not None or request.coupling is not None):
        return _routed(experiment.protocol, program, format, request)
    return text


def _as_whole(experiment: Setup, request: Request) -> str:
    """With its preparation, its detectors, and an observable for each output's measurement against the target."""
    _refuse(request, ["bare", "basis", "coupling"], "for a whole circuit in Stim's language")
    eps, *others = experiment.inputs.eps_values or [0.0]
    if others or experiment.inputs.state is not experiment.target:
        raise InputError(f"A file holds one depolarized input. Give one value of {option('eps')}.")
    task = task_to_export(experiment, request, eps) if request.compact else experiment.task
    header = [
        f"msdsim: distillation with {one_line(experiment.name)}, from inputs with eps = {eps!r}.",
        "A run is accepted if every detector is 0.",
        "Each output is then measured without noise, and all observables are 0 for the target, "
        f"{one_line(task.aim.name)}.",
    ]
    return "".join(f"# {line}\n" for line in header) + write_task(with_noise(task, request.noise), eps)


def _as_unit(source: CodeSource, request: Request) -> str:
    from msdsim.studies.estimator_unit import distillation_unit

    others = request.given - keywords_of(ProtocolOptions).keys()
    _refuse(request, sorted(others), "for the estimator, which sets the error rates and the layout itself")
    code = load_code(source, request)
    if not request.wants_correction and is_triorthogonal(code) and load_target(code, request).name == "A":
        request = replace(request, compact=True)
    experiment = load_setup(source, request, Resources())
    assert experiment.protocol is not None
    return json.dumps(distillation_unit(experiment.protocol, experiment.task, Resources()), indent=2) + "\n"


def _format_for(path: PathLike | None, given: str | None) -> str:
    by_suffix = (name for name, (_, suffix) in FORMATS.items() if str(path).lower().endswith(suffix))
    format = given or next(by_suffix, "qasm2")
    require_choice("format", format, [*FORMATS, _WHOLE, _UNIT])
    return format


def _routed(protocol: Protocol, program: Program, format: str, request: Request) -> str:
    """The text is read back, and must still measure the code and output its logical operators."""
    from msdsim.circuits.writers.routing import route

    routed = route(program, format, request.basis, request.coupling)
    roles = Request(circuit=routed.bare, inputs=routed.inputs, output=routed.outputs, state=protocol.target)
    with silenced():
        task = load_setup(None, roles, Resources()).task
    for finding in check_flows(protocol, task):
        if finding.status != "passed":
            raise InputError(
                f"The routed circuit could not be verified, so it is not written. {finding.detail} "
                f"Choose a {option('basis')} whose gates can stay Clifford, such as rz,sx,cx."
            )
    return routed.text


@public
def to_stim(protocol: CodeSource, **options: Unpack[ExportOptions]) -> "stim.Circuit":
    """The circuit as a `stim.Circuit`, with any noise. Stim cannot prepare the inputs.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.

    Returns:
        The gates and the measurements, with the output on the first qubits.
    """
    import stim

    _refuse(
        Request(**options),
        ["compact", "encode"],
        'for Stim, which has no T gate; use export(..., "tsim")',
    )
    return stim.Circuit(export(protocol, "stim", **options))


@public
def to_qiskit(
    protocol: CodeSource, *, bare: bool = False, measure_output: bool = False, **options: Unpack[ExportOptions]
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
