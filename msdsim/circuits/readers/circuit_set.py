"""Find the circuit with perfect inputs in an exported set of weighted circuits. The others differ only by flips."""

import json
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.files import read_text
from msdsim.circuits.readers import is_circuit_set, is_path
from msdsim.circuits.readers.own_header import as_merged


def take_first_of_set(source: Any) -> tuple[Any, float | None]:
    """Return that circuit and the set's ε, from the JSON of `export` or from the list of `to_qiskit`.

    Any other source is returned as it is, with None.
    """
    if isinstance(source, list) and source and all("weight" in getattr(one, "metadata", ()) for one in source):
        return min(source, key=lambda one: len(one.metadata.get("flipped", ()))), source[0].metadata.get("eps")
    text = read_text(source) if is_path(source) else source
    if not (isinstance(text, str) and is_circuit_set(text)):
        return source, None
    try:
        whole = json.loads(text)
        (first,) = (one["qasm"] for one in whole["circuits"] if not one["flipped"])
        # Each circuit of a set runs its own preparation, with that preparation's noise.
        return as_merged(f"{first}\n"), float(whole["eps"])
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError("The set of circuits is not as `export` wrote it. Export it again.") from error
