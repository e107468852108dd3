"""Estimate the output error from a device's counts, and compare it with the prediction."""

import math
from typing import Any

from msdsim.api.adapter import (
    read_circuit,
    read_job,
)
from msdsim.api.options import (
    ESTIMATE,
    INPUT,
)
from msdsim.api.public import public
from msdsim.api.sources import CircuitSource, CodeSource, CountSource
from msdsim.base.errors import log, option, require_choice
from msdsim.circuits.readers.circuit_set import read_set
from msdsim.experiments.counts import compare_counts
from msdsim.results.counts import Estimate


@public(ESTIMATE)
def estimate(
    protocol: CodeSource,
    counts: CountSource,
    *,
    bit_order: str | None = None,
    circuit: CircuitSource | None = None,
    **options: Any,
) -> Estimate:
    """Estimate ε′ and the success probability from the counts of a circuit that was exported with `measure_output`.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        counts: A file of counts, a mapping from outcomes to counts, a list of shots, or a device's result. The
            results of several circuits are added up.
        bit_order: `qiskit` if bit 0 is written last, or `stim` if it is written first. By default the form decides, and
            where it cannot, bit 0 is last.
        circuit: The export that was run, as its file or as a Qiskit circuit, which may have been transpiled again.
            Without it, the prediction is for what `export` gives for the `backend`, or else for the unrouted circuit.

    Returns:
        The measured figures with their intervals, the prediction, and whether the two are consistent.

    Examples:
        >>> import msdsim
        >>> result = msdsim.estimate("qr:5", {"00000": 1290, "00001": 18, "01100": 8692}, eps=0.1)
        >>> round(result.eps_out, 4), round(result.predicted.eps_out, 4), result.consistent
        (0.0275, 0.0273, True)
    """
    require_choice("bit order", bit_order or "qiskit", ["qiskit", "stim"])
    circuits = read_set(circuit)
    circuit, eps_of_set = circuits.first, circuits.eps
    if eps_of_set is not None and options.keys().isdisjoint(INPUT):
        options["eps"] = eps_of_set
    job = read_job(protocol, options, fits=False)
    if eps_of_set is not None and not all(math.isclose(eps, eps_of_set) for eps in job.inputs.errors):
        log.warning(
            f"The set of circuits prepares inputs with eps = {eps_of_set:g}, and the prediction is for other inputs. "
            f"Give {option('eps', eps_of_set)} if the shots were shared out by its weights."
        )
    as_run = None if circuit is None else read_circuit({"circuit": circuit})._written
    return compare_counts(job, counts, None if bit_order is None else bit_order == "qiskit", as_run, circuits)
