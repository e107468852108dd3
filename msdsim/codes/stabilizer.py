"""Represent a stabilizer code with signed generators and logical operators, and check that it is valid."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import InputError, LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis


@dataclass(frozen=True, eq=False)
class StabilizerCode:
    """This holds independent commuting generators, and the logical operators X₀ … X_(k−1), Z₀ … Z_(k−1).

    Attributes:
        logicals_given: The user gave the logical operators, so no output correction may replace them.
        claims_twirl: The code is meant to have a transversal twirl, which `validate` then requires.
        needs_correction: The outputs are entangled, and the code always runs as with `--correct`.
        form: The format that the code was read in, if it was read.
        stated_distance: The distance that its file states, if any, with the place in the file.
    """

    name: str
    generators: Paulis
    logicals: Paulis
    logicals_given: bool = False
    claims_twirl: bool = False
    needs_correction: bool = False
    is_quadratic_residue: bool = False
    default_state: str | None = None
    form: str | None = None
    stated_distance: tuple[int, str] | None = None

    @property
    def dimension(self) -> int:
        return self.generators.dimension

    @property
    def n(self) -> int:
        return self.generators.width

    @property
    def k(self) -> int:
        return self.n - len(self.generators)

    @functools.cached_property
    def css_checks(self) -> tuple[Array, Array] | None:
        """Return the X checks and the Z checks if they generate the group, and otherwise None."""
        x, z = (modular.row_basis(part, self.dimension) for part in (self.generators.x, self.generators.z))
        return (x, z) if len(x) + len(z) == len(self.generators) else None

    def logical_paulis(self, placed: Sequence[tuple[int, int]]) -> Paulis:
        """Return the signed logical operator for each (output, symbol)."""
        return self.logicals.map_paulis(Paulis.on_single_qudits(self.dimension, self.k, placed))

    def accepting(self, syndrome: Sequence[int]) -> StabilizerCode:
        """Return the code on which generator i has the eigenvalue ω^syndrome[i]."""
        count = len(self.generators)
        if len(syndrome) != count or not all(0 <= value < self.dimension for value in syndrome):
            raise InputError(
                f"The syndrome has {len(syndrome)} values, {list(syndrome)}. Give {count}, each from 0 to "
                f"{self.dimension - 1}: one for each generator that `msdsim code` lists."
            )
        generators = self.generators.with_phase(self.generators.phase - np.array(syndrome))
        return replace(self, generators=generators, claims_twirl=self.claims_twirl and not any(syndrome))


def build_code(
    name: str,
    rows: Paulis,
    places: Sequence[str] | None = None,
    logicals: Paulis | None = None,
    allows_states: bool = False,
) -> StabilizerCode:
    """Check `rows`, drop the redundant ones, and build the code.

    `places` names each row in messages. With `allows_states`, a stabilizer state, which has k = 0, is accepted too.
    """
    require_length(rows.width)
    places = places or [f"row {row + 1}" for row in range(len(rows))]
    kept = modular.independent_rows(rows.vectors, rows.dimension)
    generators = rows[kept]

    def describe(row: int) -> str:
        return f"{places[row]} (`{_abridged(rows[row].labels()[0])}`)"

    clashes = np.argwhere(generators.commutators(generators))
    if len(clashes):
        verb = "anticommute" if rows.dimension == 2 else "do not commute"
        first, second = (describe(kept[index]) for index in clashes[0])
        raise InputError(f"The generators at {first} and {second} {verb}. Correct or remove one of them.")
    powers, _ = modular.express(rows.vectors, generators.vectors, rows.dimension)
    contradicting = np.flatnonzero(generators.products(powers).phase != rows.phase)
    if len(contradicting):
        row = int(contradicting[0])
        others = ", ".join(places[kept[index]] for index in np.flatnonzero(powers[row]))
        raise InputError(
            f"The generator at {describe(row)} contradicts {others or 'itself'}: their product is "
            f"{'-I' if rows.dimension == 2 else 'a phase times I'}, so no state is accepted. "
            "Change its sign or remove it."
        )
    if not kept:
        raise InputError("There are no generators but the identity. Give one Pauli string on each line.")
    if len(kept) == rows.width and allows_states:
        return StabilizerCode(name, generators, generators[:0])
    if len(kept) == rows.width:
        qudit = "qubit" if rows.dimension == 2 else "qudit"
        raise InputError(
            f"The {len(kept)} independent generators, the last at {places[kept[-1]]}, fix all {rows.width} "
            f"{qudit}s and leave no logical {qudit} to distil. Remove a generator. `weights` takes it as it is."
        )
    if logicals is None:
        return StabilizerCode(name, generators, find_logicals(generators))
    _require_logicals(generators, logicals)
    return StabilizerCode(name, generators, logicals, logicals_given=True)


def require_length(length: int) -> None:
    if length > limits.CODE_LENGTH:
        raise LimitError(f"A code of length {length} is past the limit of {limits.CODE_LENGTH} qudits.")


def _abridged(label: str) -> str:
    return label if len(label) <= 48 else label[:45] + "..."


def _require_logicals(generators: Paulis, logicals: Paulis) -> None:
    """Check that given logical operators commute with the generators, and pair up as X and Z do."""
    k = generators.width - len(generators)
    d = generators.dimension
    if len(logicals) != 2 * k or logicals.width != generators.width:
        raise InputError(
            f"The code has {k} logical qudits, and {len(logicals)} logical operators on {logicals.width} "
            f"positions are given. Give an X and a Z on {generators.width} positions for each, or none."
        )
    clashes = np.argwhere(logicals.commutators(generators))
    if len(clashes):
        logical, generator = clashes[0]
        raise InputError(
            f"The logical operator `{logicals[logical].labels()[0]}` does not commute with the generator "
            f"`{generators[generator].labels()[0]}`. Correct it, or leave the logical operators out."
        )
    standard = Paulis.from_vectors(d, np.eye(2 * k, dtype=np.int64))
    wrong_pairs = np.argwhere(logicals.commutators(logicals) != standard.commutators(standard))
    if len(wrong_pairs):
        names = [f"{'XZ'[row // k]}{row % k} (`{logicals[row].labels()[0]}`)" for row in wrong_pairs[0]]
        raise InputError(
            f"The logical operators {names[0]} and {names[1]} do not commute as X and Z must. "
            "Correct them, or leave the logical operators out."
        )


def find_logicals(generators: Paulis) -> Paulis:
    """Return a symplectic basis of the normaliser modulo the group. A CSS code gets X-type and Z-type operators."""
    d, n = generators.dimension, generators.width
    normaliser = modular.null_space(np.hstack([-generators.z, generators.x]), d)
    both = np.vstack([generators.vectors, normaliser])
    rest = both[modular.independent_rows(both, d)[len(generators) :]]

    def commutator(left: Array, right: Array) -> Array:
        return (left[..., n:] @ right[:n] - left[..., :n] @ right[n:]) % d

    # Take any word as an X, and one that does not commute with it as its Z. Then clear both from the rest.
    xs, zs = [], []
    while len(rest):
        x = rest[0]
        partner = int(np.flatnonzero(commutator(rest, x))[0])
        z = rest[partner] * pow(int(commutator(rest[partner], x)), -1, d) % d
        rest = np.delete(rest, [0, partner], axis=0)
        rest = (rest - np.outer(commutator(rest, x), z) + np.outer(commutator(rest, z), x)) % d
        xs.append(x)
        zs.append(z)
    return Paulis.from_vectors(d, np.array(xs + zs))


def css_generators(dimension: int, x_checks: Array, z_checks: Array) -> Paulis:
    x_rows = np.hstack([x_checks, 0 * x_checks])
    z_rows = np.hstack([0 * z_checks, z_checks])
    return Paulis.from_vectors(dimension, np.vstack([x_rows, z_rows]))
