"""Compute and cache a code's complete enumerators, which give the output of a round for any input state.

A complete enumerator counts the words by their *composition*, which says how often each Pauli occurs in them. For II,
XX, ZZ and −YY it is 1 + x² + z² − y². At a state's expectations, that is the sum of the words' expectations.

For a code that is linear over GF(d²), one logical coset suffices, since the others are its scalar multiples.
"""

import functools
import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msdsim.base.errors import InputError, LimitError, log
from msdsim.base.field import quadratic_field
from msdsim.base.files import cache_folder, write_file
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis, negated_symbol, symbols_up_to_inverse
from msdsim.codes.linear import has_rall_signs
from msdsim.codes.stabilizer import StabilizerCode, find_logicals
from msdsim.compute.checkpoint import fingerprint
from msdsim.compute.runner import Resources
from msdsim.compute.trial import announce, predict_seconds
from msdsim.enumerators.complete_counts import counted_terms
from msdsim.enumerators.compositions import CosetEnumerator

FORMAT_VERSION = 1
_WORDS_PER_SECOND = {True: 3e9, False: 5e7}  # These are the rates on two cores, for qubits and for other qudits.
_MOST_SECONDS = 600
_CACHED_SECONDS = 0.05
_LARGEST_DIMENSION = 7


@dataclass(frozen=True)
class CompleteEnumerator:
    """This holds the complete enumerators of the group and the logical cosets of a code with one output.

    `views` has an entry for each of `symbols_up_to_inverse`. It gives an index into `cosets`, and the permutation of
    symbols and the power of ω that turn that enumerator into the one of this logical Pauli.
    """

    dimension: int
    group: CosetEnumerator
    cosets: list[CosetEnumerator]
    views: list[tuple[int, Array, int]]

    def outputs(self, states: Array, threads: int = 1) -> Array:
        """Return the output for each state, or NaN where doubles cannot tell the success probability from 0."""
        d = self.dimension
        success = self.group.at(states, threads).real
        size = CosetEnumerator(self.group.symbols, abs(self.group.coefficients) + 0j).at(abs(states) + 0j, threads).real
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
        """Simplify the enumerator for states that are invariant under a twirl.

        Their expectations repeat, so most terms can be merged.
        """
        d = self.dimension
        firsts = (abs(twirl) > 1e-9).argmax(axis=1)
        factors = twirl[np.arange(d * d), firsts] / twirl[firsts, firsts]
        cosets = [self.cosets[at].renamed(firsts[order], factors[order]) for at, order, _ in self.views]
        views = [(at, np.arange(d * d), phase) for at, (_, _, phase) in enumerate(self.views)]
        return CompleteEnumerator(d, self.group.renamed(firsts, factors), cosets, views)

    @property
    def terms(self) -> int:
        """Return the number of terms that are evaluated for one state."""
        return 2 * len(self.group.symbols) + sum(len(self.cosets[at].symbols) for at, _, _ in self.views)


def complete_enumerator(code: StabilizerCode, resources: Resources) -> CompleteEnumerator:
    """Return the complete enumerator from the cache, or compute it.

    A code that would take too long is refused at once, with its estimated cost.
    """
    d = code.dimension
    if code.k != 1 or d > _LARGEST_DIMENSION:
        raise LimitError(
            f"A complete enumerator is computed for codes with one output, in a dimension of up to "
            f"{_LARGEST_DIMENSION}, and {code.name} is not such a code."
        )
    logicals = code.logical_paulis([(0, symbol) for symbol in symbols_up_to_inverse(d)])
    views = [(at, np.arange(d * d), 0) for at in range(len(logicals))]
    if d > 2 and has_rall_signs(code):
        # This word does not depend on the logical basis, so one cached enumerator serves every basis.
        word = find_logicals(code.generators)[[1]].with_phase(0)
        logicals, views = word, _by_scalars(code, word, logicals)
    by_pairs = d > 2 and code.is_quadratic_residue and code.n % 4 == 3 and code.n > d * d and has_rall_signs(code)
    words = (1 + len(logicals)) * d ** (len(code.generators) - 2 * by_pairs)
    seconds = min(words, 10**200) / _WORDS_PER_SECOND[d == 2]
    rows = Paulis.stack(code.generators, code.logical_paulis([(0, 0)]), logicals)
    path = cache_folder() / f"complete-{fingerprint(d, rows.vectors, rows.phase)[:32]}.npz"
    if seconds < _CACHED_SECONDS or (found := _stored(path, 1 + len(logicals))) is None:
        name = f"The complete enumerator of {code.name}"
        purpose = f"{name}, with {words:.3g} words," if words < 1e300 else name
        count = functools.partial(counted_terms, rows, len(code.generators), by_pairs, resources.local())
        trial = functools.cache(lambda: predict_seconds(count))
        resources.require_time(seconds, purpose, otherwise=_MOST_SECONDS, trial=trial)
        announce(name, seconds, trial)
        found = count()
        if seconds >= _CACHED_SECONDS:
            _save(path, found)
    return CompleteEnumerator(d, found[0], found[1:], views)


def _by_scalars(code: StabilizerCode, word: Paulis, logicals: Paulis) -> list[tuple[int, Array, int]]:
    """Return the `views` of a linear code, in which each logical coset holds a scalar multiple of one logical `word`.

    All words of the stabilizer group must have the phase 0.
    """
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


def _stored(path: Path, count: int) -> list[CosetEnumerator] | None:
    """Return the cached enumerators, or None if they are missing or damaged. The archive has its own checksums."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            if archive["version"] <= FORMAT_VERSION:
                return [CosetEnumerator(archive[f"symbols{at}"], archive[f"coefficients{at}"]) for at in range(count)]
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        pass
    log.warning(f"{path} is damaged or from a later msdsim, and is ignored. The enumerator will be computed again.")
    return None


def _save(path: Path, found: list[CosetEnumerator]) -> None:
    arrays = {f"{name}{at}": value for at, terms in enumerate(found) for name, value in vars(terms).items()}
    np.savez(content := io.BytesIO(), version=FORMAT_VERSION, **arrays)
    try:
        write_file(path, content.getvalue())
    except InputError as error:
        log.warning(f"The result is not cached. {error} Set MSDSIM_CACHE to a writable folder.")
