"""The exact Pauli sum: every term of the accepted projector, carried back to the inputs.

The projector times each output Pauli is a mean of Paulis. Before the circuit each is still one
Pauli, scaled by every channel that it touches, and its value in a product state is a product. When
the channels have few distinct rates, an integer histogram of the terms is the exact answer.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import flint
import numpy as np

from msdsim.base import modular
from msdsim.base.balls import Ball, Polynomial
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.circuits.circuit import Channel, Circuit
from msdsim.circuits.flows import first_non_clifford, kept_by_ancillas, pull_back
from msdsim.compute.runner import Resources
from msdsim.compute.span import Counter, Span, Tally, tally
from msdsim.protocol.expectation import symbol_classes
from msdsim.protocol.outcome import Outcome, Response, output_paulis
from msdsim.protocol.states import State

_FIXED_POINT_BITS = 256
_MOST_CARRIED_SYMBOLS = 2**26


@dataclass(frozen=True)
class Terms:
    """The sum's generators and then its cosets, on the inputs and on each channel's wires.

    The cosets in `vanishing` have no term that the ancillas keep. `scale` turns a sum into a trace.
    """

    inputs: Paulis
    channels: list[tuple[Channel, Paulis]]
    rank: int
    vanishing: Array
    scale: Fraction

    @property
    def count(self) -> int:
        return len(self.vanishing) * self.inputs.dimension**self.rank


def require_runnable(circuit: Circuit, resources: Resources) -> None:
    if gate := first_non_clifford(circuit):
        raise LimitError(f"The pauli engine takes Clifford gates only, and {gate} is not one.")
    if any(channel.kind == "kraus" for channel in circuit.channels()):
        raise LimitError("The pauli engine takes Pauli noise only, and this noise is of another kind.")
    rows = len(circuit.accept) + len(circuit.outputs) * circuit.dimension**2
    if rows * (circuit.width + 4 * sum(1 for _ in circuit.channels())) > _MOST_CARRIED_SYMBOLS:
        raise LimitError("The circuit has too many measurements and channels together for the pauli engine.")
    resources.require_terms(_terms(circuit).count, "The Pauli sum", "")


def steps(circuit: Circuit) -> int:
    return _terms(circuit).count


def run(circuit: Circuit, state: State, eps_values: Sequence[float], resources: Resources) -> list[Outcome]:
    terms = _terms(circuit)
    polynomials = _histogram_sums(terms, state, resources)
    if polynomials is None:
        from msdsim.engines.pauli_products import product_sums

        polynomials = product_sums(terms.inputs, terms.channels, terms.rank, state, resources)
    kept = [polynomial * int(not gone) for polynomial, gone in zip(polynomials, terms.vanishing, strict=True)]
    response = Response.from_cosets(circuit.dimension, kept, flint.arb(terms.scale.numerator) / terms.scale.denominator)
    return [response.at(eps) for eps in eps_values]


@functools.lru_cache(maxsize=4)
def _terms(circuit: Circuit) -> Terms:
    d, measured = circuit.dimension, len(circuit.accept)
    touched: list[tuple[Channel, Paulis]] = []
    placed = [(circuit.outputs[0], 0), *output_paulis(d, circuit.outputs)]
    rows = pull_back(circuit, placed, lambda channel, local: touched.append((channel, local)))

    powers, repairable = kept_by_ancillas(circuit, rows)
    checks = len(powers) - len(placed)
    inputs = rows.products(powers).on_qudits(circuit.inputs)
    touched = [
        (channel, Paulis.from_vectors(d, modular.matmul(powers, local.vectors, d))) for channel, local in touched
    ]

    # A product that nothing can see is a check with a certain outcome: it passes always or never.
    seen = np.hstack([inputs.vectors, *(local.vectors for _, local in touched)])[:checks]
    needed = modular.independent_rows(seen, d)
    passes = len(needed) == checks or not inputs[:checks].products(modular.null_space(seen.T, d)).phase.any()
    kept = [*needed, *range(checks, len(powers))]
    scale = passes * Fraction(d) ** (checks - len(needed) - measured)
    return Terms(inputs[kept], [(channel, local[kept]) for channel, local in touched], len(needed), ~repairable, scale)


def _histogram_sums(terms: Terms, state: State, resources: Resources) -> list[Polynomial] | None:
    """Each coset's sum in 1 − ε, or None if the histogram would be too large."""
    d, classes = state.dimension, symbol_classes(state)
    sites_by_factor: dict[tuple[Fraction, int], list[Array]] = defaultdict(list)
    for channel, local in terms.channels:
        if channel.table is not None:
            return None
        site = local.z if channel.kind == "flip" else local.vectors
        errors = d ** site.shape[1]
        sites_by_factor[1 - channel.rate * Fraction(errors, errors - 1), site.shape[1]].append(site)
    noise = [Counter(np.stack(sites, axis=1), len(sites) + 1) for sites in sites_by_factor.values()]
    span = Span(terms.inputs, terms.rank, (*classes.counters(terms.inputs, terms.rank), *noise))
    if not span.fits_histogram:
        return None
    powers = [_fixed_point_powers(factor, len(sites)) for (factor, _), sites in sites_by_factor.items()]
    return [
        classes.polynomial(terms.inputs.width, *_weigh_noise(counted, powers))
        for counted in tally(span, resources, "Pauli sum")
    ]


def _fixed_point_powers(factor: Fraction, highest: int) -> Array:
    """Each is short of the true power by less than its exponent, in units of the last bit."""
    powers = [1 << _FIXED_POINT_BITS]
    for _ in range(highest):
        powers.append(powers[-1] * factor.numerator // factor.denominator)
    return np.array(powers, object)


def _weigh_noise(counted: Tally, powers: list[Array]) -> tuple[Array, Array, list[Ball]]:
    """Sum out the noise counters, which are the last columns, in integers."""
    if not powers:
        return counted.phases, counted.values, counted.counts.tolist()
    keys, sums = np.column_stack([counted.phases, counted.values]), counted.counts.astype(object)
    order = np.lexsort(keys.T[::-1])
    keys, sums = keys[order], sums[order]
    for table in reversed(powers):
        firsts = np.flatnonzero(np.diff(keys[:, :-1], axis=0, prepend=-1).any(axis=1))
        keys, sums = keys[firsts, :-1], np.add.reduceat(sums * table[keys[:, -1]], firsts)
    unit = flint.arb(2) ** -_FIXED_POINT_BITS
    error = flint.arb(0, 2 * sum(map(len, powers)) * int(counted.counts.sum())) * unit
    return keys[:, 0], keys[:, 1:], [total * unit ** len(powers) + error for total in sums]
