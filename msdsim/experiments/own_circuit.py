"""Define the experiment on a user's own circuit.

The user's choices come first. A run without noise determines the rest, and each choice that is made in that way is
recorded with its reason. docs/own-circuit.md has the rules.
"""

import math
from dataclasses import replace

from msdsim.base.errors import InputError, option
from msdsim.base.files import naming
from msdsim.checks.circuit_flows import with_logicals_of
from msdsim.circuits.acceptance import Acceptance, with_acceptance
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.exported_inputs import with_inputs_in_place
from msdsim.circuits.measured_outputs import with_basis_restored
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.postselection import Chosen, Postselection, chosen_values
from msdsim.circuits.readers.own_header import refuse_routed_qutrits
from msdsim.circuits.roles import RoleOverrides, assign_roles
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.engines.noise_free import find_references
from msdsim.experiments.definition import ExperimentDefinition, Overrides, with_blocks_decoded, with_joint_target
from msdsim.experiments.recipe import Recipe
from msdsim.protocol.joint import Joint
from msdsim.protocol.joint_reader import read_joint
from msdsim.protocol.noise import Noise
from msdsim.protocol.noise_rules import Effect
from msdsim.protocol.states import NAMED_STATES, State, named_state
from msdsim.results.roles import Reason
from msdsim.studies.reference.detectors import random_detectors, warn_of_random
from msdsim.studies.reference.sanity import warn_of_fixed_observables, warn_of_no_magic
from msdsim.studies.reference.target import with_own_target

_MOST_NAMED = 40
_INPUT_REASONS = {
    True: "The circuit takes magic states as inputs, since an input state, input qudits or a protocol is given.",
    False: "The circuit prepares its own states, since no input state, input qudits or protocol is given.",
}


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
    with naming(circuit.path):
        refuse_routed_qutrits("\n".join(circuit.header.comments if circuit.header else ()))
    completed, target_reason = _with_headers_target(recipe, circuit, needs_name=has_inputs and code is None)
    target = completed.choose_target(code or circuit)
    with naming(circuit.path):
        roles = _expected_roles(circuit, code, completed, overrides, has_inputs)
        to_run = circuit.rewritten(lambda one: with_inputs_in_place(one, target if has_inputs else None))
        task = assign_roles(to_run, roles, target)
        chosen = _read_postselection(task, noise, overrides.postselect)
        acceptance = with_acceptance(task, overrides.accept, chosen, find_references)
    if callable(overrides.postselect):  # Its answers can be pickled, which a function often cannot.
        overrides = replace(overrides, postselect=chosen)
    task = _in_the_targets_basis(acceptance.task, completed.joint or (target if completed.state else None))
    random = [] if has_inputs or circuit.header else random_detectors(acceptance)
    if random:
        warn_of_random(acceptance, random, with_s is not None)
    warn_of_fixed_observables(task)
    protocol = None if code is None else completed.build_protocol(code, resources)
    if protocol is not None and recipe.output_code is None:
        protocol = with_logicals_of(protocol, task)
    laid_out, task = with_blocks_decoded(task, recipe)
    task = with_joint_target(task, protocol.joint if protocol else completed.joint)
    reasons = [Reason(_INPUT_REASONS[has_inputs], is_obvious=True), *_explain_references(acceptance)]
    own = with_own_target(task, resources) if task.outputs and not (has_inputs or target_reason) else None
    if (task := own or task).outputs:
        default = "the output without noise" if own else "the default"
        is_given = recipe.state is not None or recipe.joint is not None
        reasons.append(Reason(f"Target: {task.aim.name}, {target_reason or f'which is {default}'}.", is_given))
    experiment = ExperimentDefinition(
        name=code.name if code else "the circuit",
        protocol=protocol,
        recipe=recipe,
        noise=noise,
        task=task,
        as_laid_out=laid_out,
        circuit=circuit,
        with_s=with_s,
        overrides=overrides,
        reasons=tuple(reasons),
        random=tuple(random),
        has_own_target=bool(own),
        chosen=chosen,
    )
    if with_s is not None:
        warn_of_no_magic(experiment.noisy, experiment.scoring, bool(own))
    return experiment


def redefine(
    experiment: ExperimentDefinition, circuit: Circuit, recipe: Recipe, resources: Resources
) -> ExperimentDefinition:
    """Return the same experiment on a variant of its circuit, such as the one with S for T."""
    return define_from_circuit(circuit, None, None, recipe, experiment.overrides, experiment.noise, resources)


def _read_postselection(task: Task, noise: Noise, postselect: Postselection | None) -> Chosen:
    """Return the values that the user gives to the detectors and the observables.

    These may name the heralds of erasures, which get their numbers only when the noise is placed. In that case the
    noise is placed here just to number them. The experiment places it on the finished task, whose circuit may differ.
    """
    has_heralds = postselect is not None and any(rule.error == Effect.ERASE for rule in noise.rules)
    return chosen_values((with_noise(task, noise, warn=False) if has_heralds else task).circuit, postselect)


def _explain_references(acceptance: Acceptance) -> list[Reason]:
    """Say at which values the detectors are post-selected, and whether finding those needed the angles rounded."""
    if (header := acceptance.task.circuit.header) and header.expects_zeros:
        return [Reason("Every detector and observable should be 0, as the file's header says.")]
    references, reasons = acceptance.references, []
    if any(parity.name in references for parity in acceptance.task.accept):
        text = "Each detector is post-selected at its value without noise, unless that is overridden."
        reasons.append(Reason(text, is_obvious=True))
    if rounded := [name for name, reference in references.items() if reference.is_rounded]:
        text = (
            f"The reference of {', '.join(rounded[:_MOST_NAMED])} is certain only with every angle rounded to a "
            "multiple of pi/4, so the rest of each angle counts as noise."
        )
        reasons.append(Reason(text))
    return reasons


def _with_headers_target(recipe: Recipe, circuit: Circuit, needs_name: bool) -> tuple[Recipe, str | None]:
    """Return the recipe with the target that an export's header names, and the reason for the recipe's target."""
    named = circuit.header.target if circuit.header else ""
    if recipe.state is not None or recipe.joint is not None:
        return recipe, "as it is given"
    if named in NAMED_STATES:
        return replace(recipe, state=named_state(named)), "as the file's header says"
    if named in ("CCZ", "CS"):
        return replace(recipe, joint=read_joint(named, circuit.dimension)), "as the file's header says"
    if named and needs_name:
        raise InputError(
            f"The file's header calls its target `{named[:40]}`, which is not a named state. "
            f"Give {option('state')} or {option('target')} as for the export."
        )
    return recipe, None


def _expected_roles(
    circuit: Circuit, code: StabilizerCode | None, recipe: Recipe, overrides: Overrides, has_inputs: bool
) -> RoleOverrides:
    """Combine the qudits that the user names with those of an export's header, and with the protocol's shape."""
    inputs, outputs = None if overrides.inputs is True else overrides.inputs, overrides.output
    if header := circuit.header:
        inputs = header.inputs or None if inputs is None else inputs
        outputs = header.outputs or None if outputs is None and recipe.output_code is None else outputs
    count = code.k if code else recipe.joint and recipe.joint.qudits
    if block := recipe.output_code:
        count = block.n * math.ceil((count or 1) / block.k)
    return RoleOverrides(inputs, outputs, (code.n, count or 1) if code else None, not has_inputs, count or None)


def _in_the_targets_basis(task: Task, given: State | Joint | None) -> Task:
    """Undo the last change of basis in an export that measures its outputs, so that they hold the named target."""
    header = task.circuit.header
    if not (header and header.measures_outputs):
        return task
    target = named_state(header.target) if header.target in NAMED_STATES else given
    outputs = [qubit for qubit in header.outputs if qubit in task.outputs]
    if target is None or (isinstance(target, Joint) and target.qudits != len(outputs)):
        return task
    return with_basis_restored(task, outputs, target)
