"""Find the permutation and local Cliffords that map one code to another, by a graph isomorphism.

A code's graph has a vertex for each Pauli on each qudit, with an arrow from P to Q when their commutator is ω. It also
has a vertex for each of the low-weight stabilizers that generate the group. The maps that preserve one qudit's arrows
are exactly its Cliffords. BLISS, in igraph, does the search, and the map that it finds is verified on the generators.

For the groups ⟨XX, ZZ⟩ and ⟨XZ, ZX⟩, the isomorphism swaps X and Z on the second qubit, so it is a Hadamard gate there.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msdsim.base import modular
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute import span_kernels
from msdsim.compute.runner import Resources, run_tiles
from msdsim.compute.simd import BYTE_LANES, WORD_LANES
from msdsim.enumerators.methods import find_enumerator
from msdsim.enumerators.scan_kernels import close_pairs
from msdsim.protocol.cliffords import all_symbols, identity

_MOST_WORDS = 2**37
_MOST_EDGES = 2**22
_MOST_DIMENSION = 13
_HEADS_AT_ONCE = 2**12


@dataclass(frozen=True)
class LocalMap:
    """Qudit i goes to `permutation[i]`, where its X and Z become the rows of `cliffords[i]`."""

    permutation: list[int]
    cliffords: list[Paulis]

    def apply(self, paulis: Paulis) -> Paulis:
        symbols = np.zeros_like(paulis.x)
        phase = paulis.phase.copy()
        for qudit, (place, clifford) in enumerate(zip(self.permutation, self.cliffords, strict=True)):
            image = clifford.map_paulis(paulis.on_qudits([qudit]).with_phase(0))
            symbols[:, place] = image.symbols[:, 0]
            phase = phase + image.phase
        return Paulis.from_symbols(paulis.dimension, symbols, phase)

    def takes(self, first: StabilizerCode, second: StabilizerCode) -> bool:
        """Tell whether this map is a Clifford that carries the first signed stabilizer group onto the second."""
        symplectic = identity(first.dimension).commutators(identity(first.dimension))
        offsets, found = second.generators.phase_offsets(self.apply(first.generators))
        return (
            sorted(self.permutation) == list(range(first.n))
            and all(np.array_equal(clifford.commutators(clifford), symplectic) for clifford in self.cliffords)
            and first.k == second.k
            and bool(found.all() and not offsets.any())
        )


def find_equivalence(first: StabilizerCode, second: StabilizerCode, resources: Resources) -> LocalMap | str:
    """Return a map from the first code to the second, or a sentence that says why there is none."""
    d, n = first.dimension, first.n
    if (d, n, first.k) != (second.dimension, second.n, second.k):
        return f"Their parameters differ: [[{n},{first.k}]]_{d} and [[{second.n},{second.k}]]_{second.dimension}."
    unsigned = LocalMap(list(range(n)), [identity(d)] * n)
    if not second.generators.phase_offsets(first.generators)[1].all():
        if d ** len(first.generators) > _MOST_WORDS or n > BYTE_LANES or d > _MOST_DIMENSION:
            raise LimitError(
                f"The search lists all {d}^{len(first.generators)} stabilizers, past its limits of 2^37 stabilizers, "
                f"{BYTE_LANES} qudits and dimension {_MOST_DIMENSION}. Compare smaller codes."
            )
        weights = find_enumerator(first, resources).weights
        if weights != find_enumerator(second, resources).weights:
            return "Their weight enumerators differ."
        words, heaviest = _generating_words(first, weights, resources)
        other_words = _light_words(second, heaviest, sum(weights[: heaviest + 1]), resources)
        (graph, colours), (other_graph, other_colours) = _graph(words, d), _graph(other_words, d)
        same, mapping, _ = graph.isomorphic_bliss(other_graph, True, color1=colours, color2=other_colours)
        if not same:
            return "They share a weight enumerator, but the graphs of their light stabilizers are not isomorphic."
        places, symbols = divmod(np.reshape(mapping[: n * d * d], (n, d * d))[:, [d, 1]], d * d)
        unsigned = LocalMap(places[:, 0].tolist(), [Paulis.from_symbols(d, pair[:, None]) for pair in symbols])
    found = _with_signs(unsigned, first, second)
    if not found.takes(first, second):
        raise AssertionError("The isomorphism does not map one code to the other.")
    return found


def _with_signs(unsigned: LocalMap, first: StabilizerCode, second: StabilizerCode) -> LocalMap:
    """Add phases to the images of X and Z so that the generators get the right signs.

    Those phases act as a Pauli operator, and some Pauli gives any pattern of signs.
    """
    offsets, _ = second.generators.phase_offsets(unsigned.apply(first.generators))
    phases = modular.express(-offsets[None], first.generators.vectors.T, first.dimension)[0].reshape(2, -1)
    cliffords = [clifford.with_phase(pair) for clifford, pair in zip(unsigned.cliffords, phases.T, strict=True)]
    return LocalMap(unsigned.permutation, cliffords)


def _generating_words(code: StabilizerCode, weights: list[int], resources: Resources) -> tuple[Paulis, int]:
    """Return the stabilizers up to the least weight at which they generate the group, and that weight."""
    for heaviest in np.flatnonzero(weights)[1:].tolist():
        count = sum(weights[: heaviest + 1])
        if count * heaviest > _MOST_EDGES:
            raise LimitError(
                f"The graph of {code.name} is past the limit of {_MOST_EDGES:,} edges. Compare smaller codes."
            )
        words = _light_words(code, heaviest, count, resources)
        if modular.rank(words.vectors, code.dimension) == len(code.generators):
            break
    return words, heaviest


def _light_words(code: StabilizerCode, heaviest: int, count: int, resources: Resources) -> Paulis:
    """Return the `count` stabilizers of weight at most `heaviest`.

    They are found as the close pairs between the spans of the two halves of the generators.
    """
    d = code.dimension
    generators = code.generators
    rank = len(code.generators)
    symbols = np.hstack([np.pad(part, ((0, 0), (0, BYTE_LANES - code.n))) for part in (generators.x, generators.z)])
    zeros = np.zeros(rank, np.int64)
    split = rank // 2
    heads, tails = (
        span_kernels.list_words(
            np.ascontiguousarray(symbols, np.uint8), zeros, zeros, first, size, d, (d - 1).bit_length(), 0
        )[0]
        for first, size in ((0, split), (split, rank - split))
    )

    def planes(words: Array) -> Array:
        return np.ascontiguousarray(np.pad(words, ((0, -len(words) % WORD_LANES), (0, 0))).T)

    def pairs_from(first: int) -> Array:
        some = heads[first : first + _HEADS_AT_ONCE]
        out = np.empty((count, 2), np.uint64)
        labels = np.arange(first, first + len(some), dtype=np.uint64) << np.uint64(32)
        found = close_pairs(planes(some), labels, planes(tails), np.arange(len(tails), dtype=np.uint64), heaviest, out)
        return out[:found, 0].astype(np.int64)

    def exponents(words: Array) -> Array:
        bits = (words[:, :, None] >> np.arange(code.n, dtype=np.uint64) & np.uint64(1)).astype(np.int64)
        bits = bits.reshape(len(words), 2, -1, code.n)
        return (bits << np.arange(bits.shape[2])[:, None]).sum(axis=2).reshape(len(words), -1)

    tiles = run_tiles(pairs_from, range(0, len(heads), _HEADS_AT_ONCE), resources.local())
    pairs = np.sort(np.concatenate([found for _, found in tiles]))
    return Paulis.from_vectors(d, exponents(heads[pairs >> 32]) - exponents(tails[pairs & (2**32 - 1)]))


def _graph(words: Paulis, d: int) -> tuple[Any, list[int]]:
    """Return the graph and its vertex colours. Vertex d²·i + s is symbol s on qudit i, and the stabilizers follow."""
    import igraph

    size = words.width * d * d
    arrows = np.argwhere(all_symbols(d).commutators(all_symbols(d)) == 1)
    local = (arrows + d * d * np.arange(words.width)[:, None, None]).reshape(-1, 2)
    word, qudit = np.nonzero(words.symbols)
    edges = np.vstack([local, np.stack([size + word, d * d * qudit + words.symbols[word, qudit]], axis=1)])
    colours = [0, *[1] * (d * d - 1)] * words.width + [2] * len(words)
    return igraph.Graph(size + len(words), edges, directed=True), colours
