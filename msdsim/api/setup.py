"""Settles the one question that every command asks of a protocol or a circuit: see docs/own-circuit.md.

What the user said is taken first. The rest comes from a run without noise, and each such choice keeps its reason.
"""

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

from msdsim.api.arguments.inputs import Inputs, load_inputs, load_target, names_an_input
from msdsim.api.arguments.keywords import NOISE_FLAGS
from msdsim.api.arguments.loading import load_code, load_joint, load_protocol, require_outputs
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource
from msdsim.api.arguments.sweeps import Sweep, sweep_from
from msdsim.api.circuit import keywords_of
from msdsim.base.errors import InputError, log, option, require_choice
from msdsim.base.files import as_read_once
from msdsim.checks.circuit_flows import with_logicals_of
from msdsim.circuits.acceptance import with_acceptance, with_decoded
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.conditions import Parity
from msdsim.circuits.measured_outputs import with_basis_restored
from msdsim.circuits.noise.placement import with_fixed_noise, with_noise
from msdsim.circuits.noise.presets import describe_ideal_layers
from msdsim.circuits.roles import Told, assign_roles
from msdsim.circuits.t_for_s import with_t_for_s
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Kind, cheapest_plan, engines_named
from msdsim.engines.noise_free import references_of
from msdsim.protocol.joint import Joint
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import NAMED_STATES, State, named_state
from msdsim.results.roles import Roles, describe_scoring, roles_of
from msdsim.studies.reference.detectors import random_detectors, reference_reasons, warn_of_random
from msdsim.studies.reference.sanity import warn_of_an_unfit_block, warn_of_fixed_observables, warn_of_no_magic
from msdsim.studies.reference.scoring import Scoring, find_scoring
from msdsim.studies.reference.target import warn_of_a_miss, with_own_target
from msdsim.synthesis.blocks import with_decoded_outputs, with_standard_logicals
from msdsim.synthesis.compact import compact_task
from msdsim.synthesis.decoder import compile_protocol, outline, require_compilable
from msdsim.synthesis.encoded import encoded_task

_CIRCUIT_FLAGS = ("inputs", "output", "accept", "postselect", "output_code", "t_for_s", "t_lines", "decoder")


@dataclass(frozen=True, eq=False)
class Setup:
    """A question with everything settled. The task's inputs are copies of its target, and `inputs` those asked for.

    Attributes:
        task: Before the request's own noise is placed.
        as_laid_out: The same before an encoded output is decoded: what a device would run.
        reasons: For a user's circuit, a sentence for each choice that was made for them.
        random: The detectors that are post-selected at 0 only because they are random without noise.
        has_own_target: Whether the target is what the circuit makes without noise.
        may_miss: Whether the output without noise has yet to be held against the target.
    """

    name: str
    protocol: Protocol | None
    task: Task
    inputs: Inputs
    as_laid_out: Task
    request: Request
    reasons: tuple[str, ...] = ()
    random: tuple[Parity, ...] = ()
    has_own_target: bool = False
    may_miss: bool = False

    @property
    def target(self) -> State:
        return self.task.target

    @functools.cached_property
    def sweep(self) -> Sweep:
        return sweep_from(self.request)

    def sweep_of(self, run: Request) -> Sweep:
        """A run of this experiment may differ from it in the noise scale, and in no other rate."""
        return self.sweep if run.noise_scale is self.request.noise_scale else sweep_from(run)

    @functools.cached_property
    def noisy(self) -> Task:
        """Where the request sweeps a rate, this has the largest value."""
        return with_noise(self.task, self.sweep.noise)

    @functools.cached_property
    def scoring(self) -> Scoring | None:
        """The state before a random readout, if that is what the error is of."""
        if self.task.outputs or all(observable.ideal is not None for observable in self.task.observables):
            return None
        scoring = find_scoring(self.noisy)
        if scoring is None:
            names = ", ".join(f"L{one.index}" for one in self.task.observables if one.ideal is None)
            effect = "The logical error leaves out" if self.task.ideals else "No error is given for"
            log.warning(
                f"{effect} what is random without noise: {names}. See its `p_one`. To score a magic state, end the "
                f"circuit with one random observable that reads its logical qubit, or name it with {option('output')}."
            )
        return scoring

    @property
    def scored(self) -> Task:
        """The task whose metric is the error."""
        return self.scoring.task if self.scoring else self.noisy

    @property
    def judged_observables(self) -> set[int]:
        """The indices of the circuit's observables that the logical error counts."""
        judged = {one.index for one in self.task.observables if one.ideal is not None}
        return judged | ({self.scoring.observable} if self.scoring else set())

    @functools.cached_property
    def roles(self) -> Roles:
        reasons = [*self.reasons, _why_this_metric(self)] if self.reasons else []
        if any(noise.preset for noise in (self.sweep.noise, *self.request.earlier_noise)):
            reasons += describe_ideal_layers(self.task.circuit)
        return roles_of(self.task, self.scored.metric, self.scoring, reasons)

    @functools.cached_property
    def plans(self) -> dict[Hashable, Any]:
        """The engines' plans, so that an experiment that is run again is not planned again."""
        return {}


def load_setup(
    source: CodeSource | None,
    request: Request,
    resources: Resources,
    engine: str | None = None,
    rewrite: Callable[[Circuit], Circuit] | None = None,
    holds_target: bool = True,
) -> Setup:
    """Given the `engine` that will run it, a code that is too large is refused before it is compiled.

    `rewrite` changes a user's circuit as soon as it is read. Without `holds_target`, the check for a missed target is
    left to the simulation, which may get it for nothing.
    """
    code = None if source is None else load_code(source, request)
    _require_consistent(request)
    if request.circuit is not None:
        setup = _users_setup(code, with_circuit_read(request), resources, rewrite)
        if setup.request.puts_t_for_s:
            warn_of_no_magic(setup.task, setup.scoring, setup.has_own_target)
        if not (holds_target and setup.may_miss):
            return setup
        warn_of_a_miss(setup.task, resources)
        return replace(setup, may_miss=False)
    if code is None:
        raise InputError(f"There is nothing to run. Give a PROTOCOL such as qr:5, or {option('circuit', 'FILE')}.")
    target = load_target(code, request)
    inputs = load_inputs(target, request)
    require_compilable(code)
    is_exact = engine not in (None, AUTO) and engines_named(str(engine))[0].kind is Kind.EXACT
    if is_exact and not (request.wants_correction or code.needs_correction):
        cheapest_plan(str(engine), outline(code, target), [], resources)
    protocol = load_protocol(code, target, request, resources)
    task = compact_task(protocol, request.over_rotation or 0.0) if request.compact else compile_protocol(protocol)
    laid_out, task = _on_blocks(task, request)
    return Setup(code.name, protocol, _against(task, protocol.joint), inputs, laid_out, request)


def with_circuit_read(request: Request) -> Request:
    """With its circuit as a `Source`. A public `Circuit` brings its own keywords."""
    from msdsim.circuits.readers import Source

    circuit = request.circuit
    if isinstance(circuit, list | tuple):
        if len(circuit) != 1:
            raise InputError(f"This takes one {option('circuit')}. `simulate`, `noise` and `plot` compare several.")
        (circuit,) = circuit
    keywords = getattr(circuit, "_keywords", {})
    if twice := [name for name in keywords if name in request.given]:
        raise InputError(f"The circuit has {option(twice[0])} already. Leave it out here.")
    if noises := getattr(circuit, "_noises", ()):  # Each noise is placed by itself, so that none changes another.
        has_own = not {*NOISE_FLAGS, "gate_rates", "noise_model"}.isdisjoint(request.given)
        last = {} if has_own else keywords_of(noises[-1])
        keywords = keywords | last | {"earlier_noise": noises if has_own else noises[:-1]}
    circuit = getattr(circuit, "_source", circuit)
    if circuit is not None and not isinstance(circuit, Source):
        circuit = Source(as_read_once(circuit))
    return request if circuit is request.circuit else replace(request, circuit=circuit, **keywords)


def _against(task: Task, joint: Joint | None) -> Task:
    if joint is None or task.joint is not None:
        return task
    require_outputs(joint, len(task.outputs), f"the circuit has {len(task.outputs)}")
    return replace(task, joint=joint)


def _why_this_metric(setup: Setup) -> str:
    if scoring := setup.scoring:
        return describe_scoring(scoring)
    if setup.task.outputs:
        return "Error: eps_out, since there is an output."
    if setup.task.ideals:
        return "Error: logical_error, the chance that an observable is off its value without noise."
    if setup.task.observables:
        return "Error: none, since every observable is random, and no last readout reads one logical qubit."
    return "Error: none, since there is no output and no observable."


def _require_consistent(request: Request) -> None:
    """Refuses options that contradict one another, or that would be ignored."""
    if request.circuit is None and (given := [name for name in _CIRCUIT_FLAGS if name in request.given]):
        raise InputError(f"{option(given[0])} describes a circuit file. Add {option('circuit', 'FILE')}.")
    if request.compact and request.circuit is not None:
        raise InputError(
            f"{option('compact', True)} and {option('circuit')} each give the circuit. To hold yours against the "
            f"protocol, use {option('correct', True)}."
        )
    if request.compact and request.encode is not None:
        raise InputError(
            f"No code here has the transversal pi/8 rotations of {option('compact', True)}. Use "
            f"{option('correct', True)} with {option('encode')}."
        )
    if request.over_rotation is not None and not (request.compact and math.isfinite(request.over_rotation)):
        raise InputError(
            f"{option('over_rotation')} is a finite angle for the rotations of {option('compact', True)}. Add that "
            "option, or leave it out."
        )
    if request.encode is not None and request.output_code is not None:
        raise InputError(f"{option('encode')} makes the outputs blocks itself. Leave {option('output_code')} out.")
    if request.decode is not None:
        require_choice("way to decode", request.decode, ["discard", "correct"])
        if request.encode is None and request.output_code is None:
            raise InputError(
                f"{option('decode')} is for blocks of a code. Add {option('encode')} or {option('output_code')}."
            )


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
            f"{len(task.outputs)} of dimension {task.dimension}. Name whole blocks with {option('output')}."
        )
    else:
        warn_of_an_unfit_block(with_decoded_outputs(task, code, corrects=False), len(task.accept))
    return task, with_decoded_outputs(task, code, corrects)


def _users_setup(
    code: StabilizerCode | None, request: Request, resources: Resources, rewrite: Callable[[Circuit], Circuit] | None
) -> Setup:
    """The order matters: convert the gates, assign the roles, settle what is accepted, and then what is scored."""
    if code is None and (request.syndrome is not None or request.correct):
        raise InputError(
            f"{option('syndrome')} and {option('correct', True)} describe a PROTOCOL. For a circuit alone, use "
            f"{option('accept')}."
        )
    has_inputs = code is not None or request.inputs is not None or names_an_input(request)
    if has_inputs and request.puts_t_for_s:
        raise InputError(
            f"{option('t_for_s', True)} is for a circuit that makes its own states. Give it no inputs, and no PROTOCOL."
        )
    circuit = request.circuit.circuit(code.dimension if code else request.dimension, not has_inputs)
    asked, target_reason = _with_header(request, circuit, has_inputs, code)
    target = load_target(code or circuit, asked)
    with request.circuit.naming():
        circuit = with_t_for_s(circuit, request.t_lines) if request.puts_t_for_s else circuit
        task = assign_roles(rewrite(circuit) if rewrite else circuit, _told(code, circuit, asked, has_inputs), target)
        acceptance = with_acceptance(task, request.accept, request.postselect, references_of)
        task = acceptance.task if request.decoder is None else with_decoded(acceptance, references_of)
    task = _in_the_targets_basis(task, target if asked.state is not None else None)
    random = [] if has_inputs or circuit.header else random_detectors(acceptance)
    if random:
        warn_of_random(acceptance, random, request.puts_t_for_s)
    warn_of_fixed_observables(task)
    protocol = None if code is None else load_protocol(code, target, asked, resources)
    if protocol is not None and request.output_code is None:
        protocol = with_logicals_of(protocol, task)
    laid_out, task = _on_blocks(task, request)
    task = _against(task, protocol.joint if protocol else load_joint(task.dimension, asked))
    for noise in request.earlier_noise:
        task = with_fixed_noise(task, noise)
    reasons = [_INPUT_REASONS[has_inputs], *reference_reasons(acceptance)]
    own = None
    if task.outputs:
        own = None if has_inputs or target_reason else with_own_target(task, resources)
        task = own or task
        default = "the output without noise" if own else "the default"
        reasons.append(f"Target: {task.aim.name}, {target_reason or f'which is {default}'}.")
    inputs = load_inputs(task.target, request)
    return Setup(
        code.name if code else "the circuit",
        protocol,
        task,
        inputs,
        laid_out,
        request,
        (*reasons,),
        (*random,),
        has_own_target=own is not None,
        may_miss=bool(task.outputs) and own is None and protocol is None,
    )


_INPUT_REASONS = {
    True: "It takes inputs, since an input state, their qudits or a protocol is given.",
    False: "It takes no inputs, since no input state, no qudits for them and no protocol are given.",
}


def _with_header(
    request: Request, circuit: Circuit, has_inputs: bool, code: StabilizerCode | None
) -> tuple[Request, str | None]:
    """The request, filled in from the header of one of our own exports, and the reason for its target."""
    header = circuit.header
    if header and header.outputs and request.output is None and request.output_code is None:
        request = replace(request, output=header.outputs)
    if header and header.inputs and (request.inputs is None or request.inputs is True):
        request = replace(request, inputs=header.inputs)
    if request.state is not None or request.target is not None:
        return request, "as it is given"
    if not (header and header.target):
        return request, None
    if header.target in NAMED_STATES:
        return replace(request, state=header.target), "as the file's header says"
    if header.target in ("CCZ", "CS"):
        return replace(request, target=header.target), "as the file's header says"
    if has_inputs and code is None:
        raise InputError(
            f"The file's header calls its target `{header.target[:40]}`, which is no state with a name. "
            f"Give {option('state')} or {option('target')} as for the export."
        )
    return request, None


def _in_the_targets_basis(task: Task, given: State | None) -> Task:
    """For an export that measures its outputs, undo its last change of basis, so that the target is what it names."""
    header = task.circuit.header
    if not (header and header.measures_outputs):
        return task
    target = named_state(header.target) if header.target in NAMED_STATES else given
    if task.dimension != 2:
        raise InputError(
            f"This export measures its qutrit outputs. Export it without {option('measure_output', True)}."
        )
    return task if target is None else with_basis_restored(task, set(header.outputs) & set(task.outputs), target)


def _told(code: StabilizerCode | None, circuit: Circuit, request: Request, has_inputs: bool) -> Told:
    joint = load_joint(circuit.dimension, request)
    outputs = code.k if code else joint and joint.qudits
    if request.output_code is not None:
        block = load_code(request.output_code, Request())
        outputs = block.n * math.ceil((outputs or 1) / block.k)
    return Told(
        inputs=None if request.inputs is True else request.inputs,
        outputs=request.output,
        shape=(code.n, outputs or 1) if code else None,
        as_written=not has_inputs,
        output_count=outputs or None,
    )
