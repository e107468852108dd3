"""Define a distillation protocol, which is a code together with its target state."""

from dataclasses import dataclass

from msdsim.codes.stabilizer import StabilizerCode
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.states import State


@dataclass(frozen=True, eq=False)
class Protocol:
    """Project the inputs on the code space, decode, and compare each output with the target.

    The output correction is part of the code's logical operators. With `adaptive`, the code is triorthogonal, and every
    Z syndrome is accepted and corrected by a Clifford. If there is a `joint` target, the outputs are compared with it
    together, and `target` is only the state of the inputs. `depends_on_basis` says that the logical basis was an
    arbitrary choice, on which the figures of single outputs depend.
    """

    code: StabilizerCode
    target: State
    adaptive: bool = False
    joint: Joint | None = None
    depends_on_basis: bool = False

    @property
    def aim(self) -> Aim:
        return self.joint or self.target
