"""This module parses `--postselect`, which sets the value that each detector or observable must have.

That is a given number, the reference value (`ideal`), or any value (`x`), which frees it from post-selection.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from msdsim.base.errors import InputError, option
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.conditions import Parity


@dataclass(frozen=True)
class Detector:
    """This describes one detector to a user's `postselect` function, which returns whether to post-select it."""

    index: int
    coordinates: tuple[float, ...]
    tag: str


Postselection = str | Sequence[str] | Mapping[str, int | str | None] | Callable[[Detector], bool]
FREE, IDEAL = "x", "ideal"
Chosen = dict[str, int | str]  # This maps a name such as `D3` to its required value, `FREE` or `IDEAL`.


def chosen_values(circuit: Circuit, postselect: Postselection | None) -> Chosen:
    """Return the user's choice for each detector and observable that is named. Later items override earlier ones."""
    if callable(postselect):
        shown = (Detector(index, one.coordinates, one.tag) for index, one in enumerate(circuit.detectors))
        return {f"D{detector.index}": IDEAL if postselect(detector) else FREE for detector in shown}
    if isinstance(postselect, Mapping):
        postselect = [f"{name}={FREE if value is None else value}" for name, value in postselect.items()]
    text = postselect if isinstance(postselect, str) else ",".join(map(str, postselect or []))
    chosen: Chosen = {}
    for item in re.findall(r"[^\s,;]+", re.sub(r"\s*=\s*", "=", text)):
        selector, _, value = item.rpartition("=")
        if not selector or value.lower() not in {*map(str, range(circuit.dimension)), FREE, IDEAL}:
            raise InputError(
                f"Cannot read `{item[:40]}` in {option('postselect')}. Give each item 0, 1, x or ideal, as in "
                "D3=x,L1=1."
            )
        if not (parities := _selected(circuit, selector)):
            raise InputError(
                f"{option('postselect')} names `{selector[:40]}`, which the circuit lacks. "
                f"{_describe_parities(circuit)}"
            )
        chosen |= dict.fromkeys((parity.name for parity in parities), int(value) if value.isdigit() else value.lower())
    return chosen


def _selected(circuit: Circuit, selector: str) -> Sequence[Parity]:
    """Return the detectors or observables that a selector matches. A range that goes out of bounds matches none."""
    detectors = circuit.detectors
    if selector.lower() == "all":
        return detectors
    if selector.lower().startswith("tag:"):
        return [detector for detector in detectors if detector.tag == selector[len("tag:") :]]
    if found := re.fullmatch(r"(?i)coord(\d{1,2}):([-+]?\d{1,15}(?:\.\d*)?)", selector):
        axis = int(found[1])
        return [one for one in detectors if sum(one.coordinates[axis : axis + 1]) == float(found[2])]
    if found := re.fullmatch(r"([DL])(\d{1,9})(?:-\1?(\d{1,9}))?", selector.upper()):
        known = dict(enumerate(detectors)) if found[1] == "D" else circuit.observables
        first, last = int(found[2]), int(found[3] or found[2])
        return [known[index] for index in known if first <= index <= last] if {first, last} <= known.keys() else []
    return []


def _describe_parities(circuit: Circuit) -> str:
    groups = {"detector": circuit.detectors, "observable": tuple(circuit.observables.values())}
    return " ".join(
        f"Its last {kind} is {parities[-1].name}, at line {parities[-1].line}." if parities else f"It has no {kind}."
        for kind, parities in groups.items()
    )
