"""Chain rounds of one distillation unit into a T factory for `qdk.qre`, Microsoft's current resource estimator.

That interface takes no file, but a Python class that turns a machine's instructions into better ones. Each round here
runs on logical qubits of a surface code, with a cycle of lattice surgery for each layer of its circuit. Its gates,
waits and readouts all fail at that code's error rate for one qubit and one cycle.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qdk import qre
from qdk.qre.instruction_ids import CNOT, LATTICE_SURGERY, MEAS_Z, H, T
from qdk.qre.models import SurfaceCode

from msdsim.studies.estimator_unit import DistillationUnit

_MOST_ROUNDS = 3
_LARGEST_RATE = 3e-3  # The unit's series is known to hold up to this rate of its gates.


class LogicalQubits(NamedTuple):
    """This holds a code's error rate and nanoseconds for one cycle, and the physical qubits of one unit in it."""

    error_rate: float
    cycle: int
    space: int


class Factory(NamedTuple):
    """This holds the physical qubits and the mean nanoseconds that one output takes, and its infidelity."""

    space: int
    time: int
    error_rate: float


def chain_rounds(unit: DistillationUnit, codes: Sequence[LogicalQubits], raw_error: float) -> Factory | None:
    """Return the factory with a round on each of these codes, or None if one of those rounds does not help.

    The rounds run one after another on qubits of their own. Each has enough copies to feed the next on average.
    """
    error, successes = raw_error, []
    for code in codes:
        before, (error, success) = error, unit.evaluate(error, code.error_rate, code.error_rate)
        if not (0 <= error < before and success > 0):
            return None
        successes.append(success)
    copies, space = 1, codes[-1].space
    for code, success in zip(codes[-2::-1], successes[-2::-1], strict=True):
        copies = math.ceil(copies * unit.inputs / (unit.outputs * success))
        space += copies * code.space
    time = unit.layers * sum(code.cycle for code in codes) / successes[-1]
    return Factory(math.ceil(space / unit.outputs), math.ceil(time), error)


@dataclass
class _Machine(qre.Architecture):
    """This architecture has just the given instructions."""

    instructions: Any

    def provided_isa(self, ctx: Any) -> Any:
        return ctx.make_isa(*map(ctx.add_instruction, self.instructions))


def make_factory(unit: DistillationUnit) -> type:
    """Return a subclass of `qre.ISATransform` that offers T states from rounds of this unit."""

    @dataclass(frozen=True)
    class DistillationFactory(qre.ISATransform):
        """Offer a T instruction for each sequence of rounds that no other beats in space, time and error at once."""

        @staticmethod
        def required_isa() -> Any:
            return qre.ISARequirements(*map(qre.constraint, (T, H, MEAS_Z)), qre.constraint(CNOT, arity=2))

        def provided_isa(self, impl_isa: Any, ctx: Any) -> Iterator[Any]:
            # The codes are listed in a context of their own, so that the application is not offered them.
            surgeries = (isa[LATTICE_SURGERY] for isa in SurfaceCode.q().enumerate(_Machine(impl_isa).context()))
            codes = [
                LogicalQubits(one.expect_error_rate(1), one.expect_time(1), one.expect_space(unit.qubits))
                for one in surgeries
            ]
            codes = sorted((code for code in codes if code.error_rate <= _LARGEST_RATE), reverse=True)
            chains = (itertools.combinations_with_replacement(codes, rounds + 1) for rounds in range(_MOST_ROUNDS))
            raw = impl_isa[T]
            found = {chain_rounds(unit, chain, raw.expect_error_rate()) for chain in itertools.chain(*chains)}
            kept: list[Factory] = []
            for factory in sorted(filter(None, found)):
                if not any(other.time <= factory.time and other.error_rate <= factory.error_rate for other in kept):
                    kept.append(factory)
                    node = ctx.add_instruction(
                        T, encoding=qre.LOGICAL, transform=self, source=[raw], **factory._asdict()
                    )
                    yield ctx.make_isa(node)

    return DistillationFactory
