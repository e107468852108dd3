"""Defines an experiment: a circuit with its inputs, its post-selection, its decoder, its noise and its metric.

What the user says is taken first. The rest is determined by a run without noise, and each such choice keeps its
reason. docs/own-circuit.md has the rules.
"""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

from msdsim.base.errors import InputError, log, option
from msdsim.base.files import naming
from msdsim.checks.circuit_flows import with_logicals_of
from msdsim.circuits.acceptance import Outcomes, with_acceptance, with_decoded
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.conditions import Parity
from msdsim.circuits.measured_outputs import with_basis_restored
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.noise.presets import describe_ideal_layers
from msdsim.circuits.postselection import Postselection
from msdsim.circuits.readers.own_header import without_preparation
from msdsim.circuits.roles import QubitList, Told, assign_roles
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Kind, cheapest_plan, engines_named
from msdsim.engines.noise_free import references_of
from msdsim.experiments.recipe import Recipe, require_outputs
from msdsim.protocol.joint import Joint
from msdsim.protocol.joint_reader import read_joint
from msdsim.protocol.noise import Noise
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import NAMED_STATES, State, named_state
from msdsim.results.roles import Roles, describe_metric, roles_of
from msdsim.studies.reference.detectors import random_detectors, reference_reasons, warn_of_random
from msdsim.studies.reference.sanity import warn_of_an_unfit_block, warn_of_fixed_observables, warn_of_no_magic
from msdsim.studies.reference.scoring import Scoring, find_scoring
from msdsim.studies.reference.target import warn_of_a_miss, with_own_target
from msdsim.synthesis.blocks import with_decoded_outputs, with_standard_logicals
from msdsim.synthesis.compact import compact_task
from msdsim.synthesis.decoder import compile_protocol, outline, require_compilable
from msdsim.synthesis.encoded import encoded_task

_INPUT_REASONS = {
    True: "It takes inputs, since an input state, their qudits or a protocol is given.",
    False: "It takes no inputs, since no input state, no qudits for them and no protocol are given.",
}


@dataclass(frozen=True)
class Overrides:
    """What a user says of their own circuit. `inputs` may be True, for the default qudits."""

    has_input_state: bool = False
    inputs: QubitList | None = None
    output: QubitList | None = None
    accept: Outcomes | None = None
    postselect: Postselection | None = None
    decoder: Any = None


@dataclass(frozen=True, eq=False)
class ExperimentDefinition:
    """Everything that decides an experiment's figures, but for its input states and its noise scale.

    Attributes:
        task: The circuit with its roles, before `noise` is placed. Its inputs are copies of its target.
        as_laid_out: The same before an encoded output is decoded, which is what a device would run.
        circuit: A user's own circuit. `with_s` is that circuit before T replaced S, if it did.
        reasons: A sentence for each choice that was made for that user.
        random: The detectors that are post-selected at 0 only because they are random without noise.
        has_own_target: Whether the target is what the circuit makes without noise.
        cache: The engines' plans, so that an experiment that is run again is not planned again.
    """

    name: str
    protocol: Protocol | None
    recipe: Recipe
    noise: Noise
    task: Task
    as_laid_out: Task
    circuit: Circuit | None = None
    with_s: Circuit | None = None
    overrides: Overrides = Overrides()
    reasons: tuple[str, ...] = ()
    random: tuple[Parity, ...] = ()
    has_own_target: bool = False
    cache: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def target(self) -> State:
        return self.task.target

    @functools.cached_property
    def noisy(self) -> Task:
        return with_noise(self.task, self.noise)

    @functools.cached_property
    def scoring(self) -> Scoring | None:
        """The state before a random readout, if that is what the error is of."""
        random = ", ".join(f"L{one.index}" for one in self.task.observables if one.ideal is None)
        if self.task.outputs or not random:
            return None
        if (scoring := find_scoring(self.noisy)) is None:
            effect = "The logical error leaves out" if self.task.ideals else "No error is given for"
            log.warning(
                f"{effect} what is random without noise: {random}. See its `p_one`. To score a magic state, end the "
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
        reasons = [*self.reasons, describe_metric(self.task, self.scoring)] if self.reasons else []
        if self.noise.preset:
            reasons += describe_ideal_layers(self.task.circuit)
        return roles_of(self.task, self.scored.metric, self.scoring, reasons)

    @property
    def may_miss_its_target(self) -> bool:
        """Whether the output has a target that neither a protocol nor a run without noise has yet confirmed."""
        is_open = self.protocol is None and not self.has_own_target and "target" not in self.cache
        return is_open and bool(self.task.outputs)

    def check_target(self, resources: Resources, noise_free: Outcome | None = None) -> None:
        """Warn, once, if the output misses its target even without noise. A known outcome spares that run."""
        if self.may_miss_its_target:
            warn_of_a_miss(self.task, resources, noise_free)
            self.cache["target"] = True

    def on_circuit(self, circuit: Circuit, recipe: Recipe, resources: Resources) -> "ExperimentDefinition":
        """Return the same experiment on a variant of its circuit, such as the one with S for T."""
        return define_from_circuit(circuit, None, None, recipe, self.overrides, self.noise, resources)

    def __getstate__(self) -> dict[str, Any]:
        """A copy plans again, since plans hold compiled code."""
        return vars(self) | {"cache": {key: True for key in self.cache if key == "target"}}


def define_from_protocol(
    code: StabilizerCode, recipe: Recipe, noise: Noise, resources: Resources, engine: str = AUTO
) -> ExperimentDefinition:
    """Compile a protocol. Given the `engine` that will run it, a code that is too large is refused before that."""
    target = recipe.choose_target(code)
    require_compilable(code)
    is_exact = engine != AUTO and engines_named(engine)[0].kind is Kind.EXACT
    if is_exact and not (recipe.is_adaptive or code.needs_correction):
        cheapest_plan(engine, outline(code, target), [], resources)
    protocol = recipe.build_protocol(code, resources)
    task = compact_task(protocol, recipe.over_rotation or 0.0) if recipe.compact else compile_protocol(protocol)
    laid_out, task = _on_blocks(task, recipe)
    return ExperimentDefinition(code.name, protocol, recipe, noise, _against(task, protocol.joint), laid_out)


def define_from_circuit(
    circuit: Circuit,
    with_s: Circuit | None,
    code: StabilizerCode | None,
    recipe: Recipe,
    overrides: Overrides,
    noise: Noise,
    resources: Resources,
) -> ExperimentDefinition:
    """Assign the roles, then determine what is post-selected, and then what is scored. The circuit may run a `code`."""
    has_inputs = code is not None or overrides.inputs is not None or overrides.has_input_state
    if recipe.compact:
        raise InputError(
            f"{option('compact', True)} and {option('circuit')} each give the circuit. To compare yours with the "
            f"protocol, use {option('correct', True)}."
        )
    if has_inputs and with_s is not None:
        raise InputError(
            f"{option('t_for_s', True)} is for a circuit that makes its own states. Give it no inputs, and no PROTOCOL."
        )
    completed, target_reason = _with_headers_target(recipe, circuit, needs_name=has_inputs and code is None)
    target = completed.choose_target(code or circuit)
    with naming(circuit.path):
        roles = _expected_roles(circuit, code, completed, overrides, has_inputs)
        task = assign_roles(without_preparation(circuit, has_inputs), roles, target)
        acceptance = with_acceptance(task, overrides.accept, overrides.postselect, references_of)
        task = acceptance.task if overrides.decoder is None else with_decoded(acceptance, references_of)
    task = _in_the_targets_basis(task, target if completed.state else None)
    random = [] if has_inputs or circuit.header else random_detectors(acceptance)
    if random:
        warn_of_random(acceptance, random, with_s is not None)
    warn_of_fixed_observables(task)
    protocol = None if code is None else completed.build_protocol(code, resources)
    if protocol is not None and recipe.output_code is None:
        protocol = with_logicals_of(protocol, task)
    laid_out, task = _on_blocks(task, recipe)
    task = _against(task, protocol.joint if protocol else completed.joint)
    reasons = [_INPUT_REASONS[has_inputs], *reference_reasons(acceptance)]
    own = with_own_target(task, resources) if task.outputs and not (has_inputs or target_reason) else None
    if (task := own or task).outputs:
        default = "the output without noise" if own else "the default"
        reasons.append(f"Target: {task.aim.name}, {target_reason or f'which is {default}'}.")
    name = code.name if code else "the circuit"
    experiment = ExperimentDefinition(
        name, protocol, recipe, noise, task, laid_out, circuit, with_s, overrides, (*reasons,), (*random,), bool(own)
    )
    if with_s is not None:
        warn_of_no_magic(task, experiment.scoring, bool(own))
    return experiment


def _against(task: Task, joint: Joint | None) -> Task:
    if joint is None or task.joint is not None:
        return task
    require_outputs(joint, len(task.outputs), "the circuit")
    return replace(task, joint=joint)


def _on_blocks(task: Task, recipe: Recipe) -> tuple[Task, Task]:
    """Return the task before and after its output blocks are decoded."""
    if (given := recipe.encode or recipe.output_code) is None:
        return task, task
    code = with_standard_logicals(given)
    if recipe.encode:
        task = encoded_task(task, code, recipe.corrects_blocks)
    elif code.dimension != task.dimension or not task.outputs or len(task.outputs) % code.n:
        raise InputError(
            f"A block of {code.name} has {code.n} qudits of dimension {code.dimension}, and the circuit's output has "
            f"{len(task.outputs)} of dimension {task.dimension}. Name whole blocks with {option('output')}."
        )
    else:
        warn_of_an_unfit_block(with_decoded_outputs(task, code, corrects=False), len(task.accept))
    return task, with_decoded_outputs(task, code, recipe.corrects_blocks)


def _with_headers_target(recipe: Recipe, circuit: Circuit, needs_name: bool) -> tuple[Recipe, str | None]:
    """Return the recipe with the target that one of our own exports names, and the reason for its target."""
    named = circuit.header.target if circuit.header else ""
    if recipe.state is not None or recipe.joint is not None:
        return recipe, "as it is given"
    if named in NAMED_STATES:
        return replace(recipe, state=named_state(named)), "as the file's header says"
    if named in ("CCZ", "CS"):
        return replace(recipe, joint=read_joint(named, circuit.dimension)), "as the file's header says"
    if named and needs_name:
        raise InputError(
            f"The file's header calls its target `{named[:40]}`, which is no state with a name. "
            f"Give {option('state')} or {option('target')} as for the export."
        )
    return recipe, None


def _expected_roles(
    circuit: Circuit, code: StabilizerCode | None, recipe: Recipe, overrides: Overrides, has_inputs: bool
) -> Told:
    """Combine the qudits that the user names with those of an export's header, and with the protocol's shape."""
    inputs, outputs = None if overrides.inputs is True else overrides.inputs, overrides.output
    if header := circuit.header:
        inputs = header.inputs or None if inputs is None else inputs
        outputs = header.outputs or None if outputs is None and recipe.output_code is None else outputs
    count = code.k if code else recipe.joint and recipe.joint.qudits
    if block := recipe.output_code:
        count = block.n * math.ceil((count or 1) / block.k)
    return Told(inputs, outputs, (code.n, count or 1) if code else None, not has_inputs, count or None)


def _in_the_targets_basis(task: Task, given: State | None) -> Task:
    """For an export that measures its outputs, undo its last change of basis, so that the target is what it names."""
    header = task.circuit.header
    if not (header and header.measures_outputs):
        return task
    if task.dimension != 2:
        raise InputError(f"This export measures its qutrits. Export it without {option('measure_output', True)}.")
    target = named_state(header.target) if header.target in NAMED_STATES else given
    return task if target is None else with_basis_restored(task, set(header.outputs) & set(task.outputs), target)
