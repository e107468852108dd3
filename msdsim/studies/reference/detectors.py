"""Warn about detectors that are random without noise, and suggest what might make them deterministic."""

from collections.abc import Sequence
from dataclasses import replace

from msdsim.base.errors import LimitError, log, option
from msdsim.circuits.acceptance import Acceptance
from msdsim.circuits.circuit import Rotation
from msdsim.circuits.clifford_part import CliffordPart
from msdsim.circuits.conditions import Parity
from msdsim.circuits.lowering import lowered
from msdsim.circuits.t_for_s import find_gates_to_invert
from msdsim.circuits.task import Task
from msdsim.engines.noise_free import find_references

_MOST_NAMED = 40


def random_detectors(acceptance: Acceptance) -> list[Parity]:
    """Return the random detectors that are post-selected only because the user has said nothing about them."""
    references = acceptance.references
    return [one for one in acceptance.task.accept if one.name in references and references[one.name].value is None]


def warn_of_random(acceptance: Acceptance, detectors: Sequence[Parity], has_feed_forward: bool) -> None:
    """Warn that these random detectors are post-selected at 0, and say how to confirm or to change that."""
    named = [
        f"{one.name} ({acceptance.references[one.name].probability_of_zero:.3g})" for one in detectors[:_MOST_NAMED]
    ]
    more = f", and {len(detectors) - _MOST_NAMED} more" if len(detectors) > _MOST_NAMED else ""
    remedy = f"If that is meant, name each in {option('postselect')}, as in {detectors[0].name}=0, or free it with =x."
    if has_feed_forward:
        remedy += (
            _suggest_inversions(acceptance.task)
            or " No pattern of T and its inverse was found that makes them certain."
        )
    elif acceptance.task.dimension == 2:
        remedy += f" If T gates were put for S by hand, {option('t_for_s', True)} adds the feed-forward that they need."
    log.warning(
        f"{len(detectors)} detector(s) are random without noise, and each is post-selected at 0, which it is with this "
        f"probability: {', '.join(named)}{more}. {remedy}"
    )


def _suggest_inversions(task: Task) -> str | None:
    """Return a sentence that names T gates whose inversion makes every detector deterministic, if there are any.

    A second noise-free run confirms the suggestion before it is made.
    """
    clean = lowered(replace(task.without_noise(), accept=()))
    try:
        inverted = set(find_gates_to_invert(CliffordPart(clean, [parity.records for parity in task.accept])))
    except LimitError:
        return None
    changed = (
        replace(one, half_turns=-one.half_turns) if isinstance(one, Rotation) and one in inverted else one
        for one in clean.circuit.operations
    )
    if not inverted or not all(one.is_certain for one in find_references(clean.with_operations(changed), task.accept)):
        return None
    by_line: dict[int, list[int]] = {}
    for rotation in inverted:
        by_line.setdefault(rotation.line or 0, []).extend(rotation.qudits)
    places = "; ".join(
        f"line {line}, qubits {' '.join(map(str, sorted(qubits)))}" for line, qubits in sorted(by_line.items())
    )
    return f" Every detector is certain if each of these gates is swapped for its inverse: {places}."
