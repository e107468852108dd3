"""Evaluate complete enumerators in odd dimension at one state, while the words are being enumerated.

A state with no symmetry has too many compositions to tabulate, so each word's expectation is computed as a product. The
sums are in doubles, and come with a bound on their rounding error.

For the qutrit generator Z ⊗ Z, the words add up to 1 + (⟨Z⟩² + ⟨Z²⟩²)·y², where the power of y is the weight.
"""

import functools
import uuid

import numpy as np

from msdsim.base import modular
from msdsim.base.balls import Polynomial
from msdsim.base.errors import LimitError
from msdsim.base.field import quadratic_field
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.compute.checkpoint import job_in
from msdsim.compute.jit import kernel
from msdsim.compute.products_gpu import Tables, Words, sum_products
from msdsim.compute.rounded_sums import sum_tiles
from msdsim.compute.runner import Resources

MOST_WORDS = 2**33
_MOST_LISTED = 2**11


def evaluate_cosets(
    name: str, generators: Paulis, cosets: Paulis, values: Array, resources: Resources
) -> list[Polynomial]:
    """Return Σ phase·Π values[symbol]·y^weight over the words of each coset, as polynomials in y."""
    d = generators.dimension
    rank = len(generators)
    if len(cosets) * d**rank > MOST_WORDS:
        raise LimitError(
            f"The complete enumerator of {name} for this state has {len(cosets)} x {d}^{rank} words, past the "
            "limit of 2^33. Use a smaller code or a more symmetric state."
        )
    listed = max(digits for digits in range(rank // 2 + 1) if d**digits <= _MOST_LISTED)
    device_job = uuid.uuid4().hex if resources.on_gpu else None
    work = functools.partial(_evaluate_tile, generators, cosets, values, listed, device_job)
    rows = Paulis.stack(generators, cosets)
    roundings = 4 * generators.width + 2 * d**listed + 8
    job = job_in(d, "evaluated", rows.vectors, rows.phase, rank, listed, values)
    description = f"Enumeration of the cosets of {name}"
    return sum_tiles(work, len(cosets), d ** (rank - 2 * listed), roundings, job, description, resources)


def _evaluate_tile(
    generators: Paulis, cosets: Paulis, values: Array, listed: int, device_job: str | None, tile: int
) -> tuple[Array, Array]:
    """Return the sum of the expectations of one tile's words for each weight, and the sum of their sizes."""
    d = generators.dimension
    rank = len(generators)
    coset, number = divmod(tile, d ** (rank - 2 * listed))
    rows = Paulis.stack(generators, cosets[coset])
    steps = np.arange(d**listed)
    heads = rows.products(modular.digits((steps + number * d**listed) * d**listed + d**rank, d, rank + 1))
    tails = rows.products(modular.digits(steps, d, rank + 1))
    sums = quadratic_field(d).add(np.arange(d * d)[:, None], np.arange(d * d))
    head_phases, tail_phases = (np.exp(2j * np.pi * words.phase / d) for words in (heads, tails))
    if device_job is None:
        by_position = np.ascontiguousarray(tails.symbols.T)
        return _sum_words(heads.symbols, by_position, head_phases, tail_phases, values[sums], sums > 0)
    # Every position reads one table, at its row for the head's symbol and its column for the tail's.
    nothing = np.zeros((len(steps), 0))
    starts = np.zeros(rows.width)
    tables = Tables(starts, values[sums].ravel(), (sums > 0).ravel(), starts[:0], starts[:0])
    first = Words(head_phases, heads.symbols * d * d, nothing)
    second = Words(tail_phases, tails.symbols, nothing)
    return sum_products(
        device_job, first, lambda: second, np.zeros(len(steps), np.uint64), tables, rows.width, by_xor=False
    )


@kernel
def _sum_words(
    heads: Array, tails: Array, head_phases: Array, tail_phases: Array, factors: Array, occupied: Array
) -> tuple[Array, Array]:
    """Return the sum of head·tail for each weight, and the sum of their sizes. `tails` has a row for each position."""
    totals = np.zeros(len(tails) + 1, np.complex128)
    sizes = np.zeros(len(tails) + 1)
    for head in range(len(heads)):
        terms = tail_phases.copy()
        weights = np.zeros(len(tail_phases), np.int64)
        partial = np.zeros_like(totals)
        for position in range(len(tails)):
            factor = factors[heads[head, position]]
            counts = occupied[heads[head, position]]
            for tail, symbol in enumerate(tails[position]):
                terms[tail] *= factor[symbol]
                weights[tail] += counts[symbol]
        for tail, term in enumerate(terms):
            partial[weights[tail]] += term
            sizes[weights[tail]] += abs(term.real) + abs(term.imag)
        totals += head_phases[head] * partial
    return totals, sizes
