"""A code's complete enumerators, which give its round for any input state. They are counted once, and cached.

A complete enumerator counts each word by its *composition*: how often each Pauli occurs in it. For II, XX, ZZ and −YY
it is 1 + x² + z² − y², which at a state's expectations is the sum of the words' own.

Two symmetries save work. A code that is linear over GF(d²) needs one logical coset, since a scalar takes it to each
other one. And where a QR code's symmetries take any pair of positions to any other, only the words that agree on the
first two positions are walked: each composition occurs among those in a known proportion.
"""

import functools
import io
import math
import zipfile
from dataclasses import dataclass
from pathlib import Path

import flint
import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import InputError, LimitError, log
from msdsim.base.field import quadratic_field
from msdsim.base.files import cache_folder, write_file
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis, negated_symbol, symbols_up_to_inverse
from msdsim.codes.linear import has_rall_signs
from msdsim.codes.stabilizer import StabilizerCode, find_logicals
from msdsim.compute.checkpoint import fingerprint
from msdsim.compute.progress import announce
from msdsim.compute.runner import Resources, run_tiles
from msdsim.compute.span import tally
from msdsim.compute.tiling import Span
from msdsim.enumerators.walk import compositions
from msdsim.protocol.expectation import SymbolClasses

FORMAT_VERSION = 1
_WORDS_PER_SECOND = {True: 3e9, False: 5e7}  # On two cores: for qubits, and for other qudits.
_MOST_SECONDS = 600
_CACHED_SECONDS = 0.05
_MOST_TERMS = 2**24
_TAIL_WORDS = 2**13
_LARGEST_DIMENSION = 7


@dataclass(frozen=True)
class Terms:
    """One coset's enumerator. A row of `symbols` is a composition, as a sorted word, and the rows are sorted too."""

    symbols: Array
    coefficients: Array

    def at(self, states: Array, threads: int = 1) -> Array:
        """For states as rows of Weyl expectations."""
        from msdsim.enumerators.complete_kernels import evaluate

        def part(rows: Array) -> Array:
            real, imaginary = evaluate(self.symbols, self.coefficients, np.array([rows.real.T, rows.imag.T], order="C"))
            return real + 1j * imaginary

        if threads == 1 or len(states) * len(self.symbols) < 2**22:
            return part(states)
        batches = np.array_split(states, min(len(states), max(threads, len(states) // 64)))
        found = dict(run_tiles(lambda at: part(batches[at]), range(len(batches)), Resources(threads)))
        return np.concatenate([found[at] for at in range(len(batches))])

    def renamed(self, others: Array, factors: Array) -> "Terms":
        """Where each symbol's expectation is another symbol's, times a factor."""
        names = np.random.default_rng(0).integers(2**63, size=len(others))[others]
        keys, coefficients = np.zeros(len(self.symbols), np.int64), self.coefficients.copy()
        for column in self.symbols.T:
            keys += names[column]
            coefficients *= factors[column]
        firsts, totals = _summed_by(keys, coefficients)
        return _merged(np.sort(others[self.symbols[firsts]], axis=1), totals)


@dataclass(frozen=True)
class CompleteEnumerator:
    """The words of a code with one output, counted by how often each letter occurs.

    For each of `symbols_up_to_inverse`, `views` names its coset's terms, and gives the renaming of symbols and the
    power of ω that turn those into its own.
    """

    dimension: int
    group: Terms
    cosets: list[Terms]
    views: list[tuple[int, Array, int]]

    def outputs(self, states: Array, threads: int = 1) -> Array:
        """Each state's accepted output. It is NaN where doubles cannot tell the success from 0."""
        d = self.dimension
        success = self.group.at(states, threads).real
        size = Terms(self.group.symbols, abs(self.group.coefficients) + 0j).at(abs(states) + 0j, threads).real
        known_success = np.where(success > 1e-9 * size, success, np.nan)
        outputs = np.ones(states.shape, complex)
        symbols = np.array(symbols_up_to_inverse(d))
        for number, coset in enumerate(self.cosets):
            own = [
                (symbol, order, phase)
                for symbol, (at, order, phase) in zip(symbols, self.views, strict=True)
                if at == number
            ]
            values = coset.at(np.vstack([states[:, order] for _, order, _ in own]), threads).reshape(len(own), -1)
            for (symbol, _, phase), row in zip(own, values, strict=True):
                outputs[:, symbol] = np.exp(2j * np.pi * phase / d) * row / known_success
        outputs[:, negated_symbol(symbols, d)] = outputs[:, symbols].conj()
        return outputs.real + 0j if d == 2 else outputs

    def within(self, twirl: Array) -> "CompleteEnumerator":
        """For the states that a twirl leaves alone. Their expectations repeat, so most terms merge."""
        d = self.dimension
        firsts = (abs(twirl) > 1e-9).argmax(axis=1)
        factors = twirl[np.arange(d * d), firsts] / twirl[firsts, firsts]
        cosets = [self.cosets[at].renamed(firsts[order], factors[order]) for at, order, _ in self.views]
        views = [(at, np.arange(d * d), phase) for at, (_, _, phase) in enumerate(self.views)]
        return CompleteEnumerator(d, self.group.renamed(firsts, factors), cosets, views)

    @property
    def terms(self) -> int:
        """Those that one state takes."""
        return 2 * len(self.group.symbols) + sum(len(self.cosets[at].symbols) for at, _, _ in self.views)


def complete_enumerator(code: StabilizerCode, resources: Resources) -> CompleteEnumerator:
    """From the cache, or counted. A code that would take too long is refused first, with its cost."""
    d = code.dimension
    if code.k != 1 or d > _LARGEST_DIMENSION:
        raise LimitError(
            f"This is for codes with one output, in a dimension of up to {_LARGEST_DIMENSION}, and {code.name} is "
            "not one."
        )
    logicals = code.logical_paulis([(0, symbol) for symbol in symbols_up_to_inverse(d)])
    views = [(at, np.arange(d * d), 0) for at in range(len(logicals))]
    if d > 2 and has_rall_signs(code):
        word = find_logicals(code.generators)[[1]].with_phase(0)  # The same in any basis, so one count serves all.
        logicals, views = word, _by_scalars(code, word, logicals)
    by_pairs = d > 2 and code.is_quadratic_residue and code.n % 4 == 3 and code.n > d * d and has_rall_signs(code)
    words = (1 + len(logicals)) * d ** (len(code.generators) - 2 * by_pairs)
    seconds = min(words, 10**200) / _WORDS_PER_SECOND[d == 2]
    rows = Paulis.stack(code.generators, code.logical_paulis([(0, 0)]), logicals)
    path = cache_folder() / f"complete-{fingerprint(d, rows.vectors, rows.phase)[:32]}.npz"
    if seconds < _CACHED_SECONDS or (found := _stored(path, 1 + len(logicals))) is None:
        purpose = (
            f"The complete enumerator of {code.name}, with {words:.3g} words,"
            if words < 1e300
            else f"The complete enumerator of {code.name}"
        )
        resources.require_time(seconds, purpose, otherwise=_MOST_SECONDS)
        announce(f"The complete enumerator of {code.name}", seconds)
        found = _counted(rows, len(code.generators), by_pairs, resources.local())
        if seconds >= _CACHED_SECONDS:
            _save(path, found)
    return CompleteEnumerator(d, found[0], found[1:], views)


def _by_scalars(code: StabilizerCode, word: Paulis, logicals: Paulis) -> list[tuple[int, Array, int]]:
    """Each logical coset holds a multiple of one logical `word`. The group's words all have the phase 0."""
    d = code.dimension
    field = quadratic_field(d)
    wanted = logicals.commutators(code.logicals).tolist()
    views = {}
    for scalar in range(1, d * d):
        multiple = Paulis.from_symbols(d, field.multiply(scalar, word.symbols))
        if (found := multiple.commutators(code.logicals)[0].tolist()) in wanted:
            at = wanted.index(found)
            views[at] = 0, field.multiply(scalar, np.arange(d * d)), int(logicals.phase[at])
    return [views[at] for at in range(len(logicals))]


def _counted(rows: Paulis, rank: int, by_pairs: bool, resources: Resources) -> list[Terms]:
    d, n = rows.dimension, rows.width
    if d > 2:
        walks = run_tiles(functools.partial(_walked, rows, rank, by_pairs), range(rank, len(rows)), resources)
        return [terms for _, terms in sorted(walks, key=lambda pair: pair[0])]
    apart = SymbolClasses((flint.acb(1),) * 3, ((1,), (2,), (3,)))
    span = Span(rows, rank, apart.counters(rows, rank))
    found = []
    for one in tally(span, resources, "Complete enumerator"):
        ends = n - compositions(span, one)[:, ::-1].cumsum(axis=1)
        found.append(_merged((np.arange(n) >= ends[:, :, None]).sum(axis=1), one.counts * (-1.0) ** one.phases))
    return found


def _walked(rows: Paulis, rank: int, by_pairs: bool, coset: int) -> Terms:
    """One coset of a qudit code. Compositions are too many for a histogram, so they are counted in a hash table."""
    from msdsim.enumerators.complete_kernels import count_words

    d, n = rows.dimension, rows.width
    generators, start = rows[list(range(rank))], rows[[coset]]
    if by_pairs:
        gaps = (rows.vectors[:, [0, n]] - rows.vectors[:, [1, n + 1]]) % d
        start = rows[[*range(rank), coset]].products(
            np.append(modular.express(-gaps[[coset]] % d, gaps[:rank], d)[0], 1)[None]
        )
        generators = generators.products(modular.null_space(gaps[:rank].T, d))
    split = min(len(generators), int(math.log(_TAIL_WORDS, d)))
    others = len(generators) - split

    def entries(words: Paulis) -> Array:
        return np.column_stack([words.symbols, words.phase % d]).astype(np.uint8)

    tails = entries(generators[list(range(split))].products(modular.digits(np.arange(d**split), d, split)))
    with_start = modular.digits(np.arange(d**others, 2 * d**others), d, others + 1)
    heads = entries(Paulis.stack(generators[list(range(split, len(generators)))], start).products(with_start))
    x, z = np.divmod(np.arange(d * d), d)
    sums = np.tile((x[:, None] + x) % d * d + (z[:, None] + z) % d, (n + 1, 1, 1))  # A phase adds as a power of Z does.
    names = np.random.default_rng(0).integers(2**63, size=(2, d * d))[[0] * n + [1]]
    slots = 2**12
    while True:
        limits.require_memory(2 * 24 * slots, "The complete enumerator", "Use a shorter code.")
        if count_words(heads, tails, sums, names, table := np.zeros((slots, 3), np.int64)):
            break
        if slots >= _MOST_TERMS:
            raise LimitError(f"The complete enumerator has more than {_MOST_TERMS:,} terms. Use a shorter code.")
        slots = min(8 * slots, _MOST_TERMS)
    _, counts, numbers = table[table[:, 1] > 0].T
    del table
    head, tail = np.divmod(numbers, len(tails))
    words = np.column_stack([sums[0].astype(np.uint8)[heads[head, site], tails[tail, site]] for site in range(n + 1)])
    symbols = words[:, :-1]
    if by_pairs:
        equal_pairs = sum((occurs := (symbols == symbol).sum(axis=1)) * (occurs - 1) for symbol in range(d * d))
        counts = counts * n * (n - 1) // equal_pairs
    return _merged(np.sort(symbols, axis=1), counts * np.exp(2j * np.pi * words[:, -1] / d))


def _merged(symbols: Array, coefficients: Array) -> Terms:
    """With each composition once, in order."""
    symbols = np.ascontiguousarray(symbols, np.uint8)
    firsts, totals = _summed_by(symbols.view(f"V{symbols.shape[1]}").ravel(), coefficients)
    is_kept = abs(totals) > 1e-6
    return Terms(symbols[firsts[is_kept]], totals[is_kept])


def _summed_by(keys: Array, coefficients: Array) -> tuple[Array, Array]:
    """For each distinct key in order: where it first stands, and the sum of its coefficients."""
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, np.bincount(places, coefficients.real) + 1j * np.bincount(places, coefficients.imag)


def _stored(path: Path, count: int) -> list[Terms] | None:
    """An archive checks its own content."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            if archive["version"] <= FORMAT_VERSION:
                return [Terms(archive[f"symbols{at}"], archive[f"coefficients{at}"]) for at in range(count)]
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        pass
    log.warning(f"{path} is damaged or from a later msdsim, and is ignored. The enumerator will be computed again.")
    return None


def _save(path: Path, found: list[Terms]) -> None:
    arrays = {f"{name}{at}": value for at, terms in enumerate(found) for name, value in vars(terms).items()}
    np.savez(content := io.BytesIO(), version=FORMAT_VERSION, **arrays)
    try:
        write_file(path, content.getvalue())
    except InputError as error:
        log.warning(f"The result is not cached. {error} Set MSDSIM_CACHE to a writable folder.")
