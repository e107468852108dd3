"""What a simulation runs: a task, compiled or from the user's circuit, with the protocol that it should follow."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from msdsim.api.inputs import Inputs, load_inputs, load_target
from msdsim.api.loading import load_code, load_joint, load_protocol, require_outputs
from msdsim.api.request import Request
from msdsim.api.sources import CodeSource
from msdsim.base.errors import InputError, require_choice
from msdsim.base.files import naming
from msdsim.checks.circuit_flows import with_logicals_of
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, cheapest_plan
from msdsim.engines.noise_free import noise_free_values
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.synthesis.blocks import with_decoded_outputs, with_standard_logicals
from msdsim.synthesis.compact import compact_task
from msdsim.synthesis.decoder import compile_protocol, outline, require_compilable
from msdsim.synthesis.encoded import encoded_task

_CIRCUIT_FLAGS = ("inputs", "output", "accept", "postselect", "output_code")


@dataclass(frozen=True)
class Experiment:
    """The task's inputs are copies of its target. `inputs` holds those that the user asks for.

    `as_laid_out` is the task before an encoded output is decoded: what a device would run.
    """

    name: str
    protocol: Protocol | None
    task: Task
    inputs: Inputs
    as_laid_out: Task

    @property
    def target(self) -> State:
        return self.task.target


def load_experiment(
    source: CodeSource | None,
    request: Request,
    resources: Resources,
    engine: str | None = None,
    as_written: bool | None = False,
    rewrite: Callable[[Circuit], Circuit] | None = None,
) -> Experiment:
    """Given the `engine` that will run it, a code that is too large is refused before it is compiled.

    A circuit that runs `as_written` takes no inputs. None leaves that to the circuit: it does if it resets every qudit,
    or has observables and no output. `rewrite` changes a user's circuit as soon as it is read.
    """
    code = None if source is None else load_code(source, request)
    _require_consistent(request)
    if request.circuit is not None:
        task = _users_task(code, request, as_written, rewrite)
        inputs = load_inputs(task.target, request)
        protocol = None if code is None else load_protocol(code, task.target, request, resources)
        if protocol is not None and task.inputs and request.output_code is None:
            protocol = with_logicals_of(protocol, task)
    else:
        if code is None:
            raise InputError("There is nothing to run. Give a PROTOCOL such as qr:5, or --circuit FILE.")
        target = load_target(code, request)
        inputs = load_inputs(target, request)
        require_compilable(code)
        if engine not in (None, AUTO) and not (request.wants_correction or code.needs_correction):
            cheapest_plan(str(engine), outline(code, target), [], resources)
        protocol = load_protocol(code, target, request, resources)
        task = compact_task(protocol, request.over_rotation or 0.0) if request.compact else compile_protocol(protocol)
    laid_out, task = _on_blocks(task, request)
    joint = protocol.joint if protocol else load_joint(task.dimension, request)
    if joint is not None and task.joint is None:
        require_outputs(joint, len(task.outputs), f"the circuit has {len(task.outputs)}")
        task = replace(task, joint=joint)
    return Experiment(code.name if code else "the circuit", protocol, task, inputs, laid_out)


def _require_consistent(request: Request) -> None:
    if request.circuit is None and (given := [name for name in _CIRCUIT_FLAGS if name in request.given]):
        raise InputError(f"--{given[0].replace('_', '-')} describes a circuit file. Add --circuit FILE.")
    if request.compact and request.circuit is not None:
        raise InputError(
            "--compact and --circuit each give the circuit. To hold yours against the protocol, use --correct."
        )
    if request.compact and request.encode is not None:
        raise InputError("No code here has the transversal pi/8 rotations of --compact. Use --correct with --encode.")
    if request.over_rotation is not None and not (request.compact and math.isfinite(request.over_rotation)):
        raise InputError(
            "--over-rotation is a finite angle for the rotations of --compact. Add that flag, or leave it out."
        )
    if request.encode is not None and request.output_code is not None:
        raise InputError("--encode makes the outputs blocks itself. Leave --output-code out.")
    if request.decode is not None:
        require_choice("way to decode", request.decode, ["discard", "correct"])
        if request.encode is None and request.output_code is None:
            raise InputError("--decode is for blocks of a code. Add --encode or --output-code.")


def _block_code(source: CodeSource | None) -> StabilizerCode | None:
    return None if source is None else with_standard_logicals(load_code(source, Request()))


def _on_blocks(task: Task, request: Request) -> tuple[Task, Task]:
    """The task before and after its output blocks are decoded."""
    corrects = request.decode == "correct"
    if code := _block_code(request.encode):
        task = encoded_task(task, code, corrects)
    elif (code := _block_code(request.output_code)) is None:
        return task, task
    elif code.dimension != task.dimension or not task.outputs or len(task.outputs) % code.n:
        raise InputError(
            f"A block of {code.name} has {code.n} qudits of dimension {code.dimension}, and the circuit's output has "
            f"{len(task.outputs)} of dimension {task.dimension}. Name whole blocks with --output."
        )
    return task, with_decoded_outputs(task, code, corrects)


def _users_task(
    code: StabilizerCode | None, request: Request, as_written: bool | None, rewrite: Callable[[Circuit], Circuit] | None
) -> Task:
    from msdsim.circuits.acceptance import with_acceptance
    from msdsim.circuits.readers import is_path, read_circuit
    from msdsim.circuits.roles import Roles, assign_roles, takes_inputs

    if code is None and (request.syndrome is not None or request.correct):
        raise InputError("--syndrome and --correct describe a PROTOCOL. For a circuit alone, use --accept.")
    source: Any = request.circuit
    circuit = read_circuit(source, code.dimension if code else request.dimension, bool(as_written))
    if as_written and request.inputs is not None:
        raise InputError("--inputs names qudits, and no input state is given. Add --eps 0.1, or leave --inputs out.")
    if as_written is None:
        as_written = request.inputs is None and not takes_inputs(circuit, request.output is not None)
    joint = load_joint(circuit.dimension, request)
    outputs = joint.qudits if joint else None
    if code:
        outputs = code.k
    if request.output_code is not None:
        block = load_code(request.output_code, Request())
        outputs = block.n * math.ceil((outputs or 1) / block.k)
    code_size = (code.n, outputs or 1) if code else None
    roles = Roles(
        inputs=request.inputs, outputs=request.output, shape=code_size, as_written=as_written, output_count=outputs
    )
    target = load_target(code or circuit, request)
    with naming(source) if is_path(source) else contextlib.nullcontext():
        task = assign_roles(rewrite(circuit) if rewrite else circuit, roles, target)
        return with_acceptance(task, request.accept, request.postselect, noise_free_values)
