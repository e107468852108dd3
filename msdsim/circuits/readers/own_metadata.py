"""This module reads the header that `to_qiskit` stores in a circuit's `metadata`.

Qiskit's `transpile` keeps the metadata but may move the qubits, so the header is valid only as long as the layout is
the exported one.
"""

from typing import Any

from msdsim.circuits.circuit import Circuit
from msdsim.circuits.readers.own_header import as_merged, with_own_header


def is_moved(made: Any) -> bool:
    """Return whether a Qiskit circuit that msdsim exported has since been given a different layout."""
    if "starts" not in made.metadata or made.layout is None:
        return False
    layout = made.layout.initial_index_layout(filter_ancillas=True), made.layout.final_index_layout()
    return layout != (made.metadata["starts"], made.metadata.get("ends"))


def find_starts(made: Any) -> list[int]:
    """Return the qubit on which each wire of the unrouted circuit starts."""
    if made.layout is None:
        return list(made.metadata.get("starts", range(made.num_qubits)))
    placed: list[int] = made.layout.initial_index_layout(filter_ancillas=True)
    return [placed[qubit] for qubit in made.metadata["starts"]] if is_moved(made) else placed


def with_header_from_metadata(circuit: Circuit, made: Any) -> Circuit:
    """Return the circuit with the header from a Qiskit circuit's metadata, if that is present and still valid.

    A Qiskit circuit has no comments to mark the gates that prepare its inputs, so they count as merged with the rest.
    """
    if not made.metadata.keys() >= {"header", "starts"} or is_moved(made):
        return circuit
    text = "".join(f"// {line}\n" for line in made.metadata["header"])
    return with_own_header(circuit, as_merged(text))
