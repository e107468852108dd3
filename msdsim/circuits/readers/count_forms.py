"""Convert the forms in which devices and libraries give their shots to entries of (place, outcome, count).

An outcome is a string of bits as it was written, or a whole number whose binary digits are that string.
"""

import collections
import json
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from msdsim.base.errors import InputError

Entry = tuple[str, str | int, str]
_ROUNDED_SHOT = 0.01  # A probability times the shots may be this far from a whole number.


class Entries(list[Entry]):
    """This is a list of entries. `starts_with_bit_zero` is set if their form is known to list bit 0 first."""

    starts_with_bit_zero = False


def list_results(source: Any) -> list[Any]:
    """Return the counts of each circuit in a job's result, or in a list of results. Any other source is one result."""
    if hasattr(source, "join_data"):  # One circuit's result from Qiskit's samplers has an array for each register.
        source = source.join_data()
    if hasattr(source, "get_counts"):
        source = source.get_counts()
    # The result of a whole job from those samplers is a sequence that is no list.
    is_sequence = isinstance(source, list | tuple) or (hasattr(source, "metadata") and hasattr(source, "__iter__"))
    if is_sequence and not isinstance(source, Mapping) and len(source) and all(map(_is_result, source)):
        return [counts for one in source for counts in list_results(one)]
    return [source]


def _is_result(item: Any) -> bool:
    return isinstance(item, Mapping) or any(hasattr(item, name) for name in ("join_data", "get_counts", "metadata"))


def from_object(source: Any) -> Entries:
    """Read a mapping of counts, a list of shots, or the JSON of an IBM or a Braket result."""
    if isinstance(source, Mapping):
        return _from_result(source) or _from_mapping(source)
    if isinstance(source, Iterable):
        return _from_mapping(collections.Counter(map(_outcome, source)), listed=source)
    raise InputError("Give the counts as a mapping from bit strings to numbers, as a list of shots, or as a file.")


def from_json(text: str) -> Entries | None:
    """Read a list of shots or a device's result from JSON, or return None for any other text.

    Plain counts are left to be read line by line, so that a message can name the line and no repeated key is lost.
    """
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if isinstance(content, list) and content:
        return from_object(content)
    return _from_result(content) if isinstance(content, dict) else None


def from_cirq_text(text: str) -> Entries | None:
    """Read a printed `cirq.Result`, or return None for any other text.

    Each key of such a result has a string for each of its qubits, with one character for each shot.
    """
    lines = [re.fullmatch(r"([^=\s]{1,80})=([01][01, ]*)", line.strip()) for line in text.split("\n") if line.strip()]
    if not lines or not all(lines):
        return None
    by_key = sorted((line for line in lines if line), key=lambda line: _in_natural_order(line[1]))
    columns = [column for line in by_key for column in re.findall("[01]+", line[2])]
    if len({len(column) for column in columns}) > 1:
        raise InputError("The result's keys have different numbers of shots. Is the file whole?")
    return from_object(list(zip(*columns, strict=True)))


def _in_natural_order(name: str) -> list[str]:
    return [part.zfill(80) for part in re.split(r"(\d+)", name)]


def _outcome(key: Any) -> str | int:
    if isinstance(key, numbers.Integral):
        return int(key)
    if isinstance(key, tuple | list | np.ndarray):
        return "".join(str(int(bit)) if isinstance(bit, bool | np.bool_) else str(bit) for bit in key)
    return str(key)


def _from_mapping(counts: Mapping[Any, Any], listed: Iterable[Any] = ()) -> Entries:
    entries = Entries((f"the key {str(key)[:40]}", _outcome(key), str(count)) for key, count in counts.items())
    first_key = next(iter(counts), "")
    first_shot = next(iter(listed), first_key)
    entries.starts_with_bit_zero = isinstance(first_shot, tuple | list | np.ndarray)
    return entries


def _from_result(result: Mapping[Any, Any]) -> Entries | None:
    """Read a whole result of IBM's or Braket's, or return None if the mapping is not one."""
    samples = list(_find_values(result, "samples"))
    if len(samples) > 1:
        raise InputError("The result holds several registers or circuits. Save the samples of one alone.")
    if samples and isinstance(samples[0], list):
        return from_object(samples[0])
    by_name = {str(key).lower().replace("_", ""): value for key, value in result.items()}
    probabilities = by_name.get("measurementprobabilities") or by_name.get("probabilities")
    if isinstance(by_name.get("measurements"), list):
        entries = from_object(by_name["measurements"])
    elif isinstance(by_name.get("measurementcounts"), Mapping):
        entries = _from_mapping(by_name["measurementcounts"])
        entries.starts_with_bit_zero = True  # This is Braket's order.
    elif isinstance(probabilities, Mapping):
        shots = next((value for name in ("shots", "total") for value in _find_values(result, name)), None)
        entries = Entries(convert_to_counts(_from_mapping(probabilities), shots))
        entries.starts_with_bit_zero = "measurementprobabilities" in by_name
    else:
        return None
    if isinstance(qubits := by_name.get("measuredqubits"), list) and all(isinstance(q, int) for q in qubits):
        order = np.argsort(qubits)
        entries = Entries((place, _reordered(str(bits), order), count) for place, bits, count in entries)
        entries.starts_with_bit_zero = True
    return entries


def _reordered(bits: str, order: Any) -> str:
    return "".join(bits[place] for place in order) if len(bits) == len(order) else bits


def _find_values(tree: Any, name: str) -> Iterator[Any]:
    """Yield the value of every key with that name, at any depth of a JSON document."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Mapping):
            yield from (value for key, value in node.items() if key == name)
            waiting += [value for key, value in node.items() if key != name]
        elif isinstance(node, list):
            waiting += [item for item in node if isinstance(item, Mapping)]


def convert_to_counts(entries: Iterable[Entry], shots: Any) -> Iterator[Entry]:
    """Yield the entries with each probability turned into its whole number of shots."""
    if not isinstance(shots, int) or not 0 < shots < 10**15:
        raise InputError("Probabilities need the number of shots. Add a key `shots`, or a row `Total`.")
    total = 0
    for place, outcome, probability in entries:
        try:
            count = float(probability.replace(",", ".")) * shots
        except ValueError:
            count = -1.0
        if not 0 <= count <= shots or abs(count - round(count)) > _ROUNDED_SHOT:
            raise InputError(f"The probability `{probability[:20]}` at {place} is no whole number of {shots} shots.")
        total += round(count)
        yield place, outcome, str(round(count))
    if total != shots:
        raise InputError(f"The probabilities account for {total} of the {shots} shots. Is the file whole?")
