"""Tells a user of the detectors that are random without noise, and what might make them certain."""

from collections.abc import Sequence
from dataclasses import replace

from msdsim.base.errors import LimitError, log, option
from msdsim.circuits.acceptance import Acceptance
from msdsim.circuits.circuit import Rotation
from msdsim.circuits.conditions import Parity
from msdsim.circuits.lowering import lowered
from msdsim.circuits.skeleton import Turns
from msdsim.circuits.t_for_s import pattern_to_try
from msdsim.circuits.task import Task
from msdsim.engines.noise_free import references_of

_MOST_NAMED = 40


def random_detectors(acceptance: Acceptance) -> list[Parity]:
    """Those that are post-selected only for want of a word from the user."""
    references = acceptance.references
    return [one for one in acceptance.task.accept if one.name in references and references[one.name].value is None]


def warn_of_random(acceptance: Acceptance, detectors: Sequence[Parity], has_feed_forward: bool) -> None:
    named = [f"{one.name} ({acceptance.references[one.name].chance_of_zero:.3g})" for one in detectors[:_MOST_NAMED]]
    more = f", and {len(detectors) - _MOST_NAMED} more" if len(detectors) > _MOST_NAMED else ""
    remedy = f"If that is meant, name each in {option('postselect')}, as in {detectors[0].name}=0, or free it with =x."
    if has_feed_forward:
        remedy += _suggestion(acceptance.task) or " No pattern of T and its inverse was found that makes them certain."
    elif acceptance.task.dimension == 2:
        remedy += f" If T gates were put for S by hand, {option('t_for_s', True)} adds the feed-forward that they need."
    log.warning(
        f"{len(detectors)} detector(s) are random without noise, and each is post-selected at 0, which it is with this "
        f"probability: {', '.join(named)}{more}. {remedy}"
    )


def _suggestion(task: Task) -> str | None:
    """Only a pattern that a second reference run confirms."""
    clean = lowered(replace(task.without_noise(), accept=()))
    try:
        inverted = set(pattern_to_try(Turns(clean, [parity.records for parity in task.accept])))
    except LimitError:
        return None
    changed = (
        replace(one, half_turns=-one.half_turns) if isinstance(one, Rotation) and one in inverted else one
        for one in clean.circuit.operations
    )
    if not inverted or not all(one.is_certain for one in references_of(clean.with_operations(changed), task.accept)):
        return None
    by_line: dict[int, list[int]] = {}
    for rotation in inverted:
        by_line.setdefault(rotation.line or 0, []).extend(rotation.qudits)
    places = "; ".join(
        f"line {line}, qubits {' '.join(map(str, sorted(qubits)))}" for line, qubits in sorted(by_line.items())
    )
    return f" Every detector is certain if each of these gates is swapped for its inverse: {places}."


def reference_reasons(acceptance: Acceptance) -> list[str]:
    """A sentence for the checks, and one for any reference that needed the angles rounded."""
    references = acceptance.references
    reasons = []
    if any(parity.name in references for parity in acceptance.task.accept):
        reasons.append("Each detector is post-selected at its value without noise, unless that is overridden.")
    if (header := acceptance.task.circuit.header) and header.expects_zeros:
        return ["Every detector and observable should be 0, as the file's header says."]
    if rounded := [name for name, reference in references.items() if reference.is_rounded]:
        reasons.append(
            f"The reference of {', '.join(rounded[:_MOST_NAMED])} is certain only with every angle rounded to a "
            "multiple of pi/4, so the rest of each angle counts as noise."
        )
    return reasons
