"""Find the circuit with perfect inputs in an exported set of weighted circuits. The others differ only by flips."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from msdsim.base.errors import InputError
from msdsim.base.files import read_text
from msdsim.circuits.readers import is_circuit_set, is_path
from msdsim.circuits.readers.own_header import as_merged


class CircuitSet(NamedTuple):
    """This holds a set's circuit with perfect inputs, the set's ε, and the weight of each of its circuits."""

    first: Any
    eps: float | None = None
    weights: Sequence[float] = ()

    def require_shared_out(self, shots: Sequence[int]) -> None:
        """Refuse one result for each circuit if their numbers of shots are far from the weights' shares."""
        if len(shots) != len(self.weights):
            return
        for number, (count, weight) in enumerate(zip(shots, self.weights, strict=True)):
            share = sum(shots) * weight / sum(self.weights)
            # This allows for shots that are drawn at random, and for a share that is rounded up to one shot.
            if abs(count - share) > 6 * math.sqrt(share) + 3:
                raise InputError(
                    f"Circuit {number} of the set has {count} shots, and its weight calls for about {share:.0f}. Draw "
                    "each circuit's number of shots from the weights, and give the results in the order of the set."
                )


def read_set(source: Any) -> CircuitSet:
    """Read the JSON of `export` or the list of `to_qiskit`. Any other source stands for itself, and has no ε."""
    is_list = isinstance(source, list | tuple)
    if is_list and source and all("weight" in getattr(one, "metadata", ()) for one in source):
        first = min(source, key=lambda one: len(one.metadata.get("flipped", ())))
        return CircuitSet(first, first.metadata.get("eps"), [one.metadata["weight"] for one in source])
    text = read_text(source) if is_path(source) else source
    if not (isinstance(text, str) and is_circuit_set(text)):
        return CircuitSet(source)
    try:
        whole = json.loads(text)
        (first,) = (one["qasm"] for one in whole["circuits"] if not one["flipped"])
        weights = [float(one["weight"]) for one in whole["circuits"]]
        # Each circuit of a set runs its own preparation, with that preparation's noise.
        return CircuitSet(as_merged(f"{first}\n"), float(whole["eps"]), weights)
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError("The set of circuits is not as `export` wrote it. Export it again.") from error
