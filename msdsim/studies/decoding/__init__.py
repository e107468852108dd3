"""Decoders, and soft post-selection: exact on the table of syndromes where there is one, and otherwise sampled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from msdsim.base.errors import InputError, LimitError, import_extra, option
from msdsim.base.files import PathLike
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, Kind, ask, engines_named
from msdsim.engines.plans import Parameters
from msdsim.engines.precision import require_known
from msdsim.protocol.outcome import Outcome
from msdsim.studies.decoding.decoders import OPTIMAL, as_sampled
from msdsim.studies.decoding.exact import scored
from msdsim.studies.decoding.tradeoff import Kept


class Decoded(NamedTuple):
    """The outcome has the observables that have a reference, after their correction."""

    outcome: Outcome
    tradeoff: list[Kept] | None


def decoded(
    task: Task,
    points: Sequence[Parameters],
    decoder: Any,
    engine: str,
    resources: Resources,
    stats: PathLike | None,
    name: str | None,
) -> tuple[str, list[Decoded]]:
    """What ran, and each point's result. `name` is that of the circuit's file, for the CSV."""
    first = engines_named(engine)[0]
    asks_for_tsim = first.kind is Kind.SAMPLE
    if engine != AUTO and not asks_for_tsim and Capability.TABLE not in first.offers:
        raise InputError(f"The {engine} engine has no table of syndromes. Use {option('engine', 'auto')}.")
    reason = f"{option('stats')} and {option('engine', 'tsim')} sample."
    if stats is None and not asks_for_tsim:
        try:
            return "contraction", [_exact(task, point, decoder, resources) for point in points]
        except LimitError as error:
            if engine != AUTO:
                raise
            reason = str(error)
    if decoder == OPTIMAL or resources.shots is None:
        raise LimitError(
            f"{reason} To sample, give {option('shots', 'N')} and one of sinter's decoders, such as pymatching."
        )
    import_extra("sinter", "decoding", "Sampling with a decoder, or into a CSV,")
    from msdsim.studies.decoding.sampled import sampled

    sampler, results = sampled(task, points, decoder, asks_for_tsim, resources, stats, name)
    return sampler, [Decoded(*result) for result in results]


def _exact(task: Task, point: Parameters, decoder: Any, resources: Resources) -> Decoded:
    table = ask(Capability.TABLE, AUTO, task, point, resources)
    result = Decoded(*scored(task.scaled(point.noise_scale, point.rates), table, decoder))
    require_known(replace(as_sampled(task), accept=task.accept), result.outcome, "contraction")
    return result
