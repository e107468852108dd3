"""A recipe turns a code into a protocol, by choosing the state to distil and the layout of the circuit."""

import math
from dataclasses import dataclass, replace

from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.circuits.circuit import Circuit
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import magic_state_name
from msdsim.compute.runner import Resources
from msdsim.experiments.inputs import require_dimension
from msdsim.protocol.joint import Joint
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.state_reader import is_pure
from msdsim.protocol.states import DEFAULT_STATES, State, named_state, pure_state
from msdsim.theory.correction import corrected_protocol, required_protocol


@dataclass(frozen=True)
class Recipe:
    """By default, a recipe post-selects on every stabilizer and distils the code's usual state.

    Attributes:
        state: The state to distil. A mixed state is taken as the input, and the target stays the default.
        joint: The target of all the outputs together.
        correct: Whether a triorthogonal code accepts every Z syndrome, and corrects it.
        compact: Whether a triorthogonal code runs as π/8 rotations.
        over_rotation: The angle by which each of those rotations is too large.
        encode: The code on whose blocks the circuit runs.
        output_code: The code of the blocks in which a circuit leaves its output.
        corrects_blocks: Whether a block with a nontrivial syndrome is corrected rather than discarded.
    """

    state: State | None = None
    joint: Joint | None = None
    correct: bool = False
    compact: bool = False
    over_rotation: float | None = None
    encode: StabilizerCode | None = None
    output_code: StabilizerCode | None = None
    corrects_blocks: bool = False

    def __post_init__(self) -> None:
        if self.compact and self.encode is not None:
            raise InputError(
                f"No code here has the transversal pi/8 rotations of {option('compact', True)}. Use "
                f"{option('correct', True)} with {option('encode')}."
            )
        if self.over_rotation is not None and not (self.compact and math.isfinite(self.over_rotation)):
            raise InputError(
                f"{option('over_rotation')} is a finite angle for the rotations of {option('compact', True)}. Add that "
                "option, or leave it out."
            )
        if self.encode is not None and self.output_code is not None:
            raise InputError(f"{option('encode')} makes the outputs blocks itself. Leave {option('output_code')} out.")

    @property
    def is_adaptive(self) -> bool:
        return self.correct or self.compact

    def has_target(self, code: StabilizerCode) -> bool:
        return self.state is not None or code.dimension in DEFAULT_STATES or code.default_state is not None

    def choose_target(self, subject: StabilizerCode | Circuit) -> State:
        """Return the pure state that this code or circuit should distil."""
        d = subject.dimension
        default = subject.default_state if isinstance(subject, StabilizerCode) else None
        is_factory = self.is_adaptive or (self.joint is not None and self.joint.name in ("CCZ", "CS"))
        default = default or (magic_state_name(d) if is_factory else DEFAULT_STATES.get(d))
        given = self.state and require_dimension(self.state, d)
        if given is not None and (is_pure(given) or default is None):
            return given if is_pure(given) else pure_state(given.vector())
        if default is None:
            raise InputError(f"Dimension {d} has no default magic state. Give one, as in {option('state', 'T')}{d}.")
        return named_state(default)

    def build_protocol(self, code: StabilizerCode, resources: Resources, needs_correction: bool = False) -> Protocol:
        """Return the protocol with its output correction.

        If the code is too large for the search and the correction is optional, it is left out with a warning.
        """
        target = self.choose_target(code)
        is_adaptive = self.is_adaptive or code.needs_correction
        if self.joint is not None:
            require_outputs(self.joint, code.k, code.name)
            if not is_adaptive:  # No correction is sought, since the outputs are not scored one by one.
                return Protocol(code, target, joint=self.joint, depends_on_basis=not code.logicals_given)
        if needs_correction or is_adaptive:
            protocol = required_protocol(code, target, is_adaptive, resources)
            return protocol if self.joint is None else replace(protocol, joint=self.joint)
        try:
            return corrected_protocol(code, target, False, resources)
        except LimitError:
            log.warning(f"{code.name} is too large to choose an output correction for this state, so it has none.")
            return Protocol(code, target, depends_on_basis=code.k > 1)


def require_outputs(joint: Joint, count: int, owner: str) -> None:
    if joint.qudits != count:
        raise InputError(
            f"{option('target')} is a state of {joint.qudits} qudit(s), and {owner} has {count} output(s). "
            f"Give a target with {joint.levels}^{count} amplitudes."
        )
