"""Finds the circuit with perfect inputs in an exported set of weighted circuits. The others differ only by flips."""

import json
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.files import read_text
from msdsim.circuits.readers import is_path


def take_first_of_set(source: Any) -> Any:
    """Return it from the JSON of `export` or from the list of `to_qiskit`. Any other source is returned as it is."""
    if isinstance(source, list) and source and all("weight" in getattr(one, "metadata", ()) for one in source):
        return min(source, key=lambda one: len(one.metadata.get("flipped", ())))
    text = read_text(source) if is_path(source) else source
    if not (isinstance(text, str) and text.lstrip().startswith("{") and '"circuits"' in text):
        return source
    try:
        (first,) = (one["qasm"] for one in json.loads(text)["circuits"] if not one["flipped"])
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError("The set of circuits is not as `export` wrote it. Export it again.") from error
    return f"{first}\n"
