"""`export`: the compiled circuit as a file, or as a Stim or Qiskit object."""

from dataclasses import dataclass
from typing import Any, Unpack

from msdsim.api.experiment import load_experiment
from msdsim.api.options import NoiseOptions, ProtocolOptions, noise_from, public
from msdsim.api.result import Block, Result
from msdsim.base.errors import InputError, require_choice
from msdsim.base.files import PathLike, require_not_input, write_file
from msdsim.checks.circuit_flows import check_flows
from msdsim.circuits.deferral import defer
from msdsim.circuits.noisy import with_noise
from msdsim.circuits.writers import FORMATS, write_program
from msdsim.circuits.writers.program import Program
from msdsim.compute.runner import Resources
from msdsim.protocol.protocol import Protocol


class ExportOptions(ProtocolOptions, NoiseOptions, total=False):
    basis: str | list[str] | None
    coupling: Any


@public
def export(
    protocol: Any,
    format: str | None = None,
    *,
    path: PathLike | None = None,
    bare: bool = False,
    measure_output: bool = False,
    **options: Unpack[ExportOptions],
) -> str:
    """The circuit's text, which also goes to `path` if that is given.

    With no format, the path's suffix names it, or else it is qasm2.

    >>> export("qr:5", "stim").splitlines()[2:4]
    ['# Output: qubit 0.', '# Accept: all zeros on qubits 1 to 4.']
    """
    format = _format_for(path, format)
    require_not_input(path, protocol, options.get("state"), options.get("coupling"))
    noise, experiment = noise_from(options), load_experiment(protocol, options, Resources())
    circuit = defer(with_noise(experiment.task, noise))
    program = Program(experiment.name, circuit, experiment.target, not bare, measure_output)
    text = write_program(program, format)
    if experiment.protocol and (options.get("basis") is not None or options.get("coupling") is not None):
        text = _routed(experiment.protocol, program, format, options.get("basis"), options.get("coupling"))
    if path is not None:
        write_file(path, text)
    return text


def _format_for(path: PathLike | None, given: str | None) -> str:
    by_suffix = (name for name, (_, suffix) in FORMATS.items() if str(path).lower().endswith(suffix))
    format = given or next(by_suffix, "qasm2")
    require_choice("format", format, FORMATS)
    return format


def _routed(protocol: Protocol, program: Program, format: str, basis: Any, coupling: Any) -> str:
    """The text is read back, and must still measure the code and output its logical operators."""
    from msdsim.circuits.writers.routing import route

    routed = route(program, format, basis, coupling)
    roles = {"circuit": routed.bare, "inputs": routed.inputs, "output": routed.outputs}
    for finding in check_flows(protocol, load_experiment(None, roles, Resources()).task):
        if finding.status != "passed":
            raise InputError(
                f"The routed circuit could not be verified, so it is not written. {finding.detail} "
                "Choose a --basis whose gates can stay Clifford, such as rz,sx,cx."
            )
    return routed.text


@public
def to_stim(protocol: Any, **options: Unpack[ExportOptions]) -> Any:
    """The circuit as a `stim.Circuit`, with any noise. Stim cannot prepare the inputs."""
    import stim

    return stim.Circuit(export(protocol, "stim", **options))


@public
def to_qiskit(
    protocol: Any, *, bare: bool = False, measure_output: bool = False, **options: Unpack[ExportOptions]
) -> Any:
    """The circuit as a `qiskit.QuantumCircuit`."""
    from qiskit import qasm2

    text = export(protocol, "qasm2", bare=bare, measure_output=measure_output, **options)
    return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


@dataclass(frozen=True)
class Exported(Result):
    format: str
    path: str | None
    text: str

    def _blocks(self) -> list[Block]:
        return [f"Wrote {self.path}"]

    def __str__(self) -> str:
        return self.text.rstrip("\n") if self.path is None else super().__str__()


def exported(protocol: str, format: str | None = None, path: str | None = None, **options: Any) -> Exported:
    """The command's form of `export`."""
    return Exported(_format_for(path, format), path, export(protocol, format, path=path, **options))
