"""Decoders, and soft post-selection: exact on the table of syndromes where there is one, and otherwise sampled."""

from collections.abc import Sequence
from typing import Any, Protocol

from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.files import PathLike
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, Kind, engines_named
from msdsim.engines.plans import Parameters
from msdsim.studies.decoding.decoders import NO_DECODER, OPTIMAL
from msdsim.studies.decoding.exact import ExactDecoding
from msdsim.studies.decoding.tradeoff import Decoded


class DecodingPlan(Protocol):
    """A decoding job that has passed every check which needs no heavy work.

    Attributes:
        method: The name that is reported as the engine.
        seconds: The estimated time on two cores, or None if it is unknown.
        memory: The estimated bytes, or None if they are unknown.
    """

    method: str
    seconds: float | None
    memory: int | None

    def run(self) -> list[Decoded]:
        """Return the result at each point."""


def plan_decoding(
    task: Task,
    points: Sequence[Parameters],
    decoder: Any,
    engine: str,
    resources: Resources,
    stats: PathLike | None,
    name: str | None,
) -> DecodingPlan:
    """Choose between the exact table and sampling, and raise every refusal that is known in advance.

    No file is written. `name` is that of the circuit's file, and labels the rows of `stats`.
    """
    if decoder not in (None, NO_DECODER):
        _require_no_checked_observable(task)
    first = engines_named(engine)[0]
    asks_for_tsim = first.kind is Kind.SAMPLE
    if engine != AUTO and not asks_for_tsim and Capability.TABLE not in first.offers:
        raise InputError(f"The {engine} engine has no table of syndromes. Use {option('engine', 'auto')}.")
    reason = f"{option('stats')} and {option('engine', 'tsim')} sample."
    if stats is None and not asks_for_tsim:
        try:
            return ExactDecoding(task, points, decoder, resources)
        except LimitError as error:
            if engine != AUTO:
                raise
            reason = str(error)
    if decoder == OPTIMAL or resources.shots is None:
        raise LimitError(
            f"{reason} To sample, give {option('shots', 'N')} and one of sinter's decoders, such as pymatching."
        )
    from msdsim.studies.decoding.sampled import SampledDecoding

    return SampledDecoding(task, points, decoder, asks_for_tsim, resources, stats, name)


def _require_no_checked_observable(task: Task) -> None:
    """Such a check would be applied to the raw parity, which is not the logical value that its user means."""
    checked = {parity.name for parity in task.accept}
    for observable in task.circuit.observables.values():
        if observable.name in checked:
            raise InputError(
                f"{observable.name} at line {observable.line} is post-selected, and an observable cannot yet be "
                f"post-selected after it is decoded. Free it with {observable.name}=x in {option('postselect')}, or "
                "declare it as a DETECTOR to post-select its raw value."
            )
