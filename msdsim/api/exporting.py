"""Export a protocol's compiled circuit as a file, as a Stim or Qiskit object, or as a unit for a resource estimator."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from msdsim.api.adapter import (
    Options,
    picked,
    read_backend,
    read_code,
    read_job,
    read_recipe,
    refuse,
)
from msdsim.api.options import (
    DEVICE,
    EXPORT,
    NOISE,
    PROTOCOL,
    select,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.base.errors import InputError, import_extra, log, option, require_choice
from msdsim.base.files import PathLike, require_not_input, write_file
from msdsim.circuits.readers import is_circuit_set
from msdsim.circuits.writers import FORMATS
from msdsim.circuits.writers.tsim_text import write_circuit
from msdsim.codes.triorthogonal import is_triorthogonal
from msdsim.compute.runner import Resources
from msdsim.experiments.export import (
    Weighted,
    build_gates,
    fit_gates,
    get_one_eps,
    list_weighted,
    weigh_flips,
    write_gates,
    write_weighted,
    write_whole,
)
from msdsim.experiments.on_device import Hardware
from msdsim.results.result import Block, Result

if TYPE_CHECKING:
    import qiskit
    import stim

    from msdsim.studies.estimator_unit import DistillationUnit

_WHOLE, _UNIT = "tsim", "qdk"  # These two formats need more than a circuit.
_NEEDS_ROUTING = "hardware", "calibration", "input error"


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
    """Write a protocol's circuit in another tool's language, or write a `circuit` with its T gates and its noise.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        format: `qasm2`, `qasm3`, `stim`, `tsim`, `cirq`, `sdim` or `qdk`. The default is that of the path, or else
            `qasm2`. It is `qasm3` with a `backend`, and for an encoded circuit with corrections.
        path: Also write the text to this file.
        bare: Leave out the preparation of the inputs.
        measure_output: Measure each output against the target, for `estimate`.

    Returns:
        The text. With `eps` in OpenQASM, it is JSON that lists circuits with their weights, which prepare noisy inputs.

    Examples:
        >>> import msdsim
        >>> msdsim.export("qr:5", "stim").splitlines()[2:4]
        ['# Output: qubit 0.', '# Accept: all zeros on qubits 1 to 4.']
    """
    options |= {name: True for name, value in (("bare", bare), ("measure_output", measure_output)) if value}
    if (protocol is None) != ("circuit" in options):
        raise InputError(f"Give either a PROTOCOL or {option('circuit', 'FILE')} to export.")
    require_not_input(path, protocol, *picked(options, "state", "coupling", "backend", "encode", "target").values())
    if protocol is None:
        text = _own_circuit(format, path, options)
    else:
        format = _format_for(path, format, options)
        if format == _UNIT:
            text = json.dumps(_build_estimator_unit(protocol, options).to_specification(), indent=2) + "\n"
        else:
            text = _compiled(protocol, format, options)
    if path is not None:
        if is_circuit_set(text) and str(path).lower().endswith((".qasm", ".qasm3")):
            log.warning(f"With {option('eps')}, the file is JSON that lists circuits, and not OpenQASM. Name it .json.")
        write_file(path, text)
    return text


def _own_circuit(format: str | None, path: PathLike | None, options: Options) -> str:
    if format not in (None, "stim", _WHOLE):
        raise InputError(
            f"A circuit of your own is written in Stim's language, with T gates. Leave {option('format')} out."
        )
    refuse(
        options, sorted(options.keys() - select("conversion", NOISE, DEVICE, "dimension")), "for a circuit of your own"
    )
    experiment = read_job(None, options).experiment
    require_not_input(path, experiment.task.circuit.path)
    return write_circuit(experiment.noisy)


def _compiled(protocol: CodeSource, format: str, options: Options) -> str:
    has_own_layout = "compact" in options or "encode" in options
    if format == _WHOLE or (format == "stim" and (has_own_layout or "backend" in options)):
        refuse(options, ["bare", "basis", "coupling"], "for a whole circuit in Stim's language")
        return write_whole(read_job(protocol, options))
    if not format.startswith("qasm"):
        where = f"in {option('format')} {format}, whose inputs are perfect; use {option('format')} {_WHOLE}"
        refuse(options, select("input error"), where)
        refuse(options, select("hardware", "calibration"), f"in {option('format')} {format}; use qasm2 or qasm3")
        if has_own_layout:
            raise InputError("Compact and encoded circuits are written as qasm2, qasm3 or stim. Use one of those.")
    if not picked(options, *_NEEDS_ROUTING):
        experiment = read_job(protocol, options).experiment
        return write_gates(experiment, format, "bare" in options, "measure_output" in options)
    circuits, eps = _fitted(protocol, format, options)
    return circuits[0].routed.write(format) if eps is None else write_weighted(circuits, eps, format)


def _fitted(protocol: CodeSource, format: str, options: Options) -> tuple[list[Weighted], float | None]:
    """Return the circuit on the hardware, or if the inputs have an error, the set of circuits and that ε."""
    of_noise = ["angle_errors", "pauli_twirl", *(["over_rotation"] if "backend" in options else [])]
    refuse(options, of_noise, "in a circuit for a device, which brings its own noise")
    hardware = Hardware(**picked(options, "hardware"), device=read_backend(options))
    job = read_job(protocol, {name: value for name, value in options.items() if name != "backend"})
    eps = get_one_eps(job) if picked(options, "input error") else None
    refuse(options, [] if eps is None else ["bare"], "where noisy inputs are prepared")
    weights = weigh_flips(job.experiment, eps or 0.0)
    routed = fit_gates(job.experiment, hardware, format, "bare" in options, "measure_output" in options)
    for note in routed.notes:
        log.info(note)
    return list_weighted(routed, weights), eps


def _build_estimator_unit(source: CodeSource, options: Options) -> "DistillationUnit":
    from msdsim.studies.estimator_unit import compute_unit

    where = "for the estimator, which sets the error rates and the layout itself"
    refuse(options, sorted(options.keys() - PROTOCOL), where)
    code = read_code(source, options)
    recipe = read_recipe(options, code.dimension)
    if not recipe.is_adaptive and is_triorthogonal(code) and recipe.choose_target(code).name == "A":
        options = {**options, "compact": True}
    experiment = read_job(source, options).experiment
    assert experiment.protocol is not None
    return compute_unit(experiment.protocol, experiment.task, Resources())


def _format_for(path: PathLike | None, given: str | None, options: Options) -> str:
    """Return the format that is given, or else the one that the path's suffix or the options imply.

    A device's schedule and a block's feedback need OpenQASM 3. With noisy inputs, a JSON file holds a set of circuits
    in OpenQASM, and not Cirq's JSON.
    """
    by_suffix = (name for name, (_, suffix) in FORMATS.items() if str(path).lower().endswith(suffix))
    suited = (name for name in by_suffix if name != "cirq" or not picked(options, "input error"))
    has_feedback = "encode" in options and ("correct" in options or options.get("decode") == "correct")
    format = given or next(suited, "qasm3" if "backend" in options or has_feedback else "qasm2")
    require_choice("format", format, [*FORMATS, _WHOLE, _UNIT])
    return format


@public(EXPORT)
def to_stim(protocol: CodeSource, **options: Any) -> "stim.Circuit":
    """Return a protocol's circuit as a `stim.Circuit`, with any noise. Stim cannot prepare the inputs.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.

    Returns:
        The gates and the measurements, with the output on the first qubits.

    Examples:
        >>> import msdsim
        >>> circuit = msdsim.to_stim("qr:5", gate_noise=0.001)
        >>> circuit.num_qubits, circuit.num_measurements
        (5, 4)
    """
    import stim

    refuse(options, ["compact", "encode", "backend"], 'for Stim, which has no T gate; use export(..., "tsim")')
    return stim.Circuit(export(protocol, "stim", **options))


@public(EXPORT)
def to_qiskit(
    protocol: CodeSource, *, bare: bool = False, measure_output: bool = False, **options: Any
) -> "qiskit.QuantumCircuit | list[qiskit.QuantumCircuit]":
    """Return a protocol's circuit as a `qiskit.QuantumCircuit`.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        bare: Leave out the preparation of the inputs.
        measure_output: Measure each output against the target, for `estimate`.

    Returns:
        The exported circuit. With a `backend` it is scheduled, and ready to run. With `eps` it is a list of circuits
            that prepare noisy inputs, each with its probability in `metadata["weight"]`.

    Examples:
        >>> import msdsim
        >>> circuit = msdsim.to_qiskit("qr:5", measure_output=True)
        >>> circuit.num_qubits, circuit.count_ops()["measure"]
        (5, 5)
    """
    refuse(options, [*select("conversion"), "circuit"], "beside a protocol")
    if not picked(options, *_NEEDS_ROUTING):
        return build_gates(read_job(protocol, options).experiment, bare, measure_output)
    options |= {name: True for name, value in (("bare", bare), ("measure_output", measure_output)) if value}
    weighted, eps = _fitted(protocol, "qasm3", options)
    circuits = [one.routed.schedule() for one in weighted]
    for circuit, one in zip(circuits, weighted, strict=True):
        circuit.metadata = {"weight": one.weight, "flipped": one.flipped, "header": one.routed.header()}
        circuit.metadata |= {"eps": eps, "starts": one.routed.starts[:], "ends": one.routed.ends[:]}
    return circuits[0] if eps is None else circuits


@public(PROTOCOL)
def to_qre(protocol: CodeSource, **options: Any) -> type:
    """Make a T factory from up to three rounds of a protocol, for Microsoft's resource estimator `qdk.qre`.

    Args:
        protocol: A name such as `rm15`, a code file, or a code. It must distil the A state or the H state.

    Returns:
        A subclass of `qdk.qre.ISATransform`, to use as in `SurfaceCode.q() * factory.q()`.

    Examples:
        This example needs the `estimator` extra.

        >>> import msdsim
        >>> factory = msdsim.to_qre("steane", state="H")
        >>> factory.__name__
        'DistillationFactory'
    """
    import_extra("qdk.qre", "estimator", "to_qre()")
    from msdsim.studies.estimator_factory import make_factory

    return make_factory(_build_estimator_unit(protocol, options))


@dataclass(frozen=True)
class Exported(Result):
    """The `export` command prints this result, which shows the text or the path that it was written to."""

    format: str
    path: str | None
    text: str

    def _blocks(self) -> list[Block]:
        return [f"Wrote {self.path}"]

    def describe(self, verbose: bool = False) -> str:
        return self.text.rstrip("\n") if self.path is None else super().describe(verbose)


def exported(
    protocol: str | None = None, format: str | None = None, path: str | None = None, **options: Any
) -> Exported:
    """Run `export` for the command line, and return a result that it can print."""
    return Exported(
        _format_for(path, format, options) if protocol else _WHOLE, path, export(protocol, format, path=path, **options)
    )
