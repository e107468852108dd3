"""A distillation protocol."""

from dataclasses import dataclass

from msdsim.codes.stabilizer import StabilizerCode
from msdsim.protocol.states import State


@dataclass(frozen=True, eq=False)
class Protocol:
    """Project on the code, decode, and hold each output against the target.

    The output correction is part of the code's logical operators. With `adaptive`, the code is
    triorthogonal: every Z syndrome is accepted, and undone by a Clifford.
    """

    code: StabilizerCode
    target: State
    adaptive: bool = False
