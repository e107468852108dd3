"""Define an experiment: a circuit with its inputs, its post-selection, its decoder, its noise and its metric."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

from msdsim.base.errors import InputError, log, option
from msdsim.circuits.acceptance import Outcomes, with_decoded, with_decoded_checks, with_heralds_chosen
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.conditions import Parity
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.postselection import Chosen, Postselection
from msdsim.circuits.roles import QubitList
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Kind, cheapest_plan, engines_named
from msdsim.engines.noise_free import find_references
from msdsim.experiments.recipe import Recipe, require_outputs
from msdsim.protocol.joint import Joint
from msdsim.protocol.noise import Noise
from msdsim.protocol.outcome import ExactOutcome
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.results.roles import Reason, Roles, describe_metric, describe_roles
from msdsim.studies.reference.sanity import warn_if_outside_code
from msdsim.studies.reference.scoring import Scoring, find_scoring
from msdsim.studies.reference.target import warn_if_off_target
from msdsim.synthesis.blocks import with_decoded_outputs, with_standard_logicals
from msdsim.synthesis.compact import compact_task
from msdsim.synthesis.decoder import compile_protocol, outline, require_compilable
from msdsim.synthesis.encoded import encoded_task


@dataclass(frozen=True)
class Overrides:
    """This holds the choices that a user makes for their own circuit. `inputs=True` means the default qudits."""

    has_input_state: bool = False
    inputs: QubitList | None = None
    output: QubitList | None = None
    accept: Outcomes | None = None
    postselect: Postselection | None = None
    decoder: Any = None
    decoder_model: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ExperimentDefinition:
    """A definition holds all that determines an experiment's figures, except its input states and its noise scale.

    Attributes:
        task: The circuit with its roles, before `noise` is placed. Its inputs are copies of its target.
        as_laid_out: The same task before an encoded output is decoded, which is what a device would run.
        circuit: The user's own circuit, if there is one.
        with_s: That circuit before T replaced S, if it did.
        reasons: A sentence for each choice that was made on the user's behalf.
        random: The detectors that are post-selected at 0 only because they are random without noise.
        has_own_target: Whether the target is the state that the circuit makes without noise.
        chosen: The values that the user has given to detectors. Those of erasures apply once the noise is placed.
        is_routed: Whether the task is the protocol's circuit after routing on a device.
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
    reasons: tuple[Reason, ...] = ()
    random: tuple[Parity, ...] = ()
    has_own_target: bool = False
    chosen: Chosen = field(default_factory=dict)
    is_routed: bool = False
    cache: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def target(self) -> State:
        return self.task.target

    @functools.cached_property
    def noisy(self) -> Task:
        task = with_heralds_chosen(with_noise(self.task, self.noise), len(self.task.accept), self.chosen)
        return task if self.overrides.decoder is None else with_decoded(task, find_references)

    @functools.cached_property
    def corrected(self) -> Task:
        """Return the noisy task, with its decoder if it has one."""
        decoder, model = self.overrides.decoder, self.overrides.decoder_model
        if decoder is None:
            return self.noisy
        return replace(with_decoded_checks(self.noisy, find_references), decoder=decoder, decoder_model=model)

    @functools.cached_property
    def scoring(self) -> Scoring | None:
        """Return how to score the logical state before a random readout, if the error is that state's infidelity."""
        random = ", ".join(f"L{one.index}" for one in self.task.observables if one.ideal is None)
        if self.task.outputs or not random:
            return None
        if (scoring := find_scoring(self.corrected)) is None:
            effect = "The logical error leaves out" if self.task.ideals else "No error is given for"
            log.warning(
                f"{effect} what is random without noise: {random}. See its `p_one`. To score a magic state, end the "
                f"circuit with one random observable that reads its logical qubit, or name it with {option('output')}."
            )
        return scoring

    @property
    def scored(self) -> Task:
        """Return the task whose metric is the error, without a decoder."""
        if self.scoring is None:
            return self.noisy
        return self.scoring.task if self.overrides.decoder is None else self.scoring.task.without_decoder()

    @functools.cached_property
    def decoded(self) -> Task:
        """Return the task whose metric is the error after the decoder's correction. It has no random observable."""
        task = self.scoring.task if self.scoring else self.corrected
        return task.with_decoder(self.overrides.decoder)

    @functools.cached_property
    def unscored(self) -> Task | None:
        """Return the task that gives the success, if the scored task post-selects more than the circuit does."""
        return replace(self.noisy, observables=()) if self.scoring and self.scoring.added_checks else None

    @property
    def judged_observables(self) -> set[int]:
        """Return the indices of the circuit's observables that the logical error counts."""
        judged = {one.index for one in self.task.observables if one.ideal is not None}
        return judged | ({self.scoring.observable} if self.scoring else set())

    @functools.cached_property
    def roles(self) -> Roles:
        reasons = [*self.reasons, describe_metric(self.task, self.scoring)] if self.reasons else []
        reasons += map(Reason, self.noisy.circuit.notes)
        is_plain = self.circuit is None and self.recipe.encode is None and not self.is_routed
        has_heralds = len(self.noisy.accept) > len(self.task.accept)
        return describe_roles(self.noisy, self.scored.metric, self.scoring, reasons, is_plain and not has_heralds)

    @property
    def may_miss_its_target(self) -> bool:
        """Return whether the output has a target that neither a protocol nor a run without noise has confirmed."""
        is_open = self.protocol is None and not self.has_own_target and "target" not in self.cache
        return is_open and bool(self.task.outputs)

    def check_target(self, resources: Resources, noise_free: ExactOutcome | None = None) -> None:
        """Warn, once, if the output misses its target even without noise. A known outcome spares that run."""
        if self.may_miss_its_target:
            warn_if_off_target(self.task, resources, noise_free)
            self.cache["target"] = True

    def __getstate__(self) -> dict[str, Any]:
        """Leave the plans out of a pickled copy, since they hold compiled code."""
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
    laid_out, task = with_blocks_decoded(task, recipe)
    task = with_joint_target(task, protocol.joint)
    return ExperimentDefinition(
        name=code.name, protocol=protocol, recipe=recipe, noise=noise, task=task, as_laid_out=laid_out
    )


def with_joint_target(task: Task, joint: Joint | None) -> Task:
    if joint is None or task.joint is not None:
        return task
    require_outputs(joint, len(task.outputs), "the circuit")
    return replace(task, joint=joint)


def with_blocks_decoded(task: Task, recipe: Recipe) -> tuple[Task, Task]:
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
        warn_if_outside_code(with_decoded_outputs(task, code, corrects=False), len(task.accept))
    return task, with_decoded_outputs(task, code, recipe.corrects_blocks)
