"""Recognise triorthogonal matrices in any prime dimension, and build their codes.

The *triple product* of rows a, b and c is Σ a·b·c over the columns, modulo d. A T gate on every column acts on the rows
as the gate whose phases those products give. A row whose products all vanish is unaffected, and is a *check*. The other
rows are the *outputs*. A row with only a·a·a gets a T gate, a pair with only a·a·b and a·b·b gets a CS gate, and three
rows with only a·b·c get a CCZ gate. For example, the rows 1111 0000, 1100 1100, 1010 1010 and 1111 1111 turn eight T
gates into a CCZ gate, with one check.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import InputError, option
from msdsim.base.modular import Array
from msdsim.codes.stabilizer import StabilizerCode, build_code, css_generators, require_length

# Each split of the outputs gets d times this many tries. One fails with a probability of at most 1 − 1/d.
_TRIES_PER_LEVEL = 40


@dataclass(frozen=True, eq=False)
class Triorthogonal:
    """This is a triorthogonal matrix.

    `blocks` gives the sizes of the groups of consecutive `outputs` that share a gate.
    """

    dimension: int
    outputs: Array
    checks: Array
    blocks: tuple[int, ...]

    @property
    def rows(self) -> Array:
        return np.vstack([self.outputs, self.checks])


def magic_state_name(dimension: int) -> str:
    """Return the name of the state that a triorthogonal protocol takes, which is the T gate applied to |+⟩."""
    return "A" if dimension == 2 else f"T{dimension}"


def triple_products(first: Array, rows: Array, d: int) -> Array:
    """Return the array whose entry [a, b, c] is the triple product of `first[a]`, `rows[b]` and `rows[c]`."""
    products = [modular.matmul(rows * row % d, rows.T, d) for row in first]
    return np.array(products, np.int8).reshape(len(first), len(rows), len(rows))


def from_rows(rows: Array, d: int, places: Sequence[str], may_overlap: bool = True) -> Triorthogonal:
    """Sort the rows into outputs and independent checks, or refuse them. `places` names each row in messages.

    If outputs `may_overlap`, linked rows can make any joint state, such as two CCZ gates that share a qubit (Campbell
    and Howard, 2017). Otherwise each group of them must be one T, CS or CCZ gate.
    """
    rows = rows % d
    # This maps each output row to all the rows that nonzero products link it to.
    groups: dict[int, frozenset[int]] = {}
    for first, row in enumerate(rows):
        for second, third in np.argwhere(np.triu(triple_products(row[None], rows, d)[0])).tolist():
            triple = sorted([first, second, third])
            group = frozenset(triple).union(*(groups.get(member, ()) for member in triple))
            is_joint = may_overlap and d ** len(group) <= limits.TARGET_AMPLITUDES
            if not (is_joint or is_one_gate(rows[sorted(group)], d)):
                raise InputError(f"The matrix is not triorthogonal: {_faults(rows, d, places)}")
            groups |= dict.fromkeys(group, group)
    blocks = [sorted(group) for group in dict.fromkeys(groups.values())]
    checks = np.delete(rows, list(groups), axis=0)
    # One typing error in a matrix with T outputs can look like a CS gate, but it would leave some input unchecked.
    if any(len(block) > 1 for block in blocks) and (rows.any(axis=0) & ~checks.any(axis=0)).any():
        raise InputError(f"The matrix is not triorthogonal: {_faults(rows, d, places)}")
    if not blocks or not checks.any():
        lacking = (
            "a nonzero product, so there is no output"
            if not blocks
            else "products that all vanish, so there is no check"
        )
        raise InputError(f"No row of the triorthogonal matrix has {lacking}. Add the missing rows.")
    outputs = np.vstack([_scaled(rows[block], d) for block in blocks])
    return Triorthogonal(d, outputs, checks[modular.independent_rows(checks, d)], tuple(map(len, blocks)))


def is_one_gate(rows: Array, d: int) -> bool:
    """Return whether rows that are linked by nonzero products form one T, CS or CCZ gate."""
    if len(rows) > 3:
        return False
    distinct = {len(set(triple)) for triple in np.argwhere(triple_products(rows, rows, d)).tolist()}
    return distinct == {len(rows)}


def _faults(rows: Array, d: int, places: Sequence[str]) -> str:
    """Describe the pairs and triples of rows that keep the matrix from having plain T outputs."""

    def nonzero_products() -> Iterator[str]:
        for first, row in enumerate(rows):
            products = triple_products(row[None], rows[first:], d)[0]
            for later in np.argwhere(np.triu(products)).tolist():
                if len(members := sorted({first, *(first + offset for offset in later)})) > 1:
                    yield " and ".join(places[member] for member in members)

    faults = list(dict.fromkeys(itertools.islice(nonzero_products(), 12)))
    overlap = "overlap in an odd number of columns" if d == 2 else f"have a product that is not 0 modulo {d}"
    more = ", among others" if len(faults) > 4 else ""
    return f"these rows {overlap}: {'; '.join(faults[:4])}{more}. Correct them."


def _scaled(block: Array, d: int) -> Array:
    """Multiply the block's first row by a scalar, if that makes its gate the standard T or CCZ."""
    last = len(block) - 1
    product = int(triple_products(block, block, d)[0, last // 2, last])
    for factor in range(1, d):
        is_standard_t = len(block) == 1 and product * factor**3 % d == 1
        is_standard_ccz = len(block) == 3 and is_one_gate(block, d) and product * factor * (2 if d == 3 else 6) % d == 1
        if is_standard_t or is_standard_ccz:
            return np.vstack([block[:1] * factor % d, block[1:]])
    return block


def build_triorthogonal_code(name: str, matrix: Triorthogonal, flipped: Array | None = None) -> StabilizerCode:
    """Build the code of Bravyi and Haah (2012), with signs for which perfect inputs pass the X checks, if any exist."""
    d, rows = matrix.dimension, matrix.rows
    require_length(rows.shape[1])
    if flipped is None:
        flipped = _flips(matrix) if d == 2 else np.zeros(rows.shape[1], np.int64)
    z_checks = modular.null_space(rows, d)
    if d == 2:
        x_phases = matrix.checks @ (1 - 2 * flipped) // 4
    elif d == 3:
        x_phases = (matrix.checks**3).sum(axis=1) // 3
    else:
        x_phases = np.zeros(len(matrix.checks), np.int64)
    generators = css_generators(d, matrix.checks, z_checks).with_phase(np.concatenate([x_phases, z_checks @ flipped]))
    code = build_code(name, generators, logicals=css_generators(d, matrix.outputs, dual_rows(matrix)))
    is_entangled = max(matrix.blocks) > 1
    return replace(code, logicals_given=False, default_state=magic_state_name(d), needs_correction=is_entangled)


def dual_rows(matrix: Triorthogonal) -> Array:
    """Return each output's logical Z, whose inner product is 1 with that output's row and 0 with every other row."""
    d = matrix.dimension
    rows = matrix.rows
    k = len(matrix.outputs)
    if np.array_equal(modular.matmul(matrix.outputs, rows.T, d), np.eye(k, len(rows))):
        return matrix.outputs
    return modular.express(np.eye(k, len(rows), dtype=np.int64), rows.T, d)[0]


def _flips(matrix: Triorthogonal) -> Array:
    """Return the qubits on which T† in place of T leaves no S or CZ gate on a check. If no choice does, flip none."""
    overlaps = (matrix.checks[:, None] * matrix.rows).reshape(-1, matrix.rows.shape[1])
    flips, found = modular.express((overlaps.sum(axis=1) // 2 % 2)[None], overlaps.T, 2)
    return flips[0] if found[0] else np.zeros_like(flips[0])


@functools.lru_cache(maxsize=64)
def find_triorthogonal_matrix(code: StabilizerCode) -> Triorthogonal:
    """Recover a code's triorthogonal matrix from any choice of its generators. Given logical operators are kept."""
    d = code.dimension
    refusal = f"{code.name} is not a triorthogonal code"
    remedy = f"Leave {option('correct', True)} and {option('compact', True)} out, for plain post-selection."
    if code.css_checks is None or (code.logicals_given and code.logicals.z[: code.k].any()):
        raise InputError(f"{refusal}: it is not a CSS code with logical X made of X alone. {remedy}")
    checks, z_checks = code.css_checks
    outputs = code.logicals.x[: code.k]
    if code.logicals.z[: code.k].any():
        words = np.vstack([checks, modular.null_space(z_checks, d)])
        outputs = words[modular.independent_rows(words, d)[len(checks) :]]
    rows = np.vstack([outputs, checks])
    if not len(checks) or any(triple_products(check[None], rows, d).any() for check in checks):
        raise InputError(f"{refusal}: its X checks have triple products that do not vanish, or it has none. {remedy}")
    places = [f"logical X {output}" for output in range(code.k)] + ["a check"] * len(checks)
    candidates = [outputs] if code.logicals_given else [outputs, np.vstack(_split(outputs, d))]
    for may_overlap, candidate in itertools.product((False, True), candidates):
        try:
            matrix = from_rows(np.vstack([candidate, checks]), d, places, may_overlap)
        except InputError:
            continue
        if len(matrix.outputs) == code.k:
            return matrix
    which = "the logical operators that it gives" if code.logicals_given else "any basis of its logical qudits"
    raise InputError(f"{refusal}: the outputs are not small joint states with {which}. {remedy}")


def is_triorthogonal(code: StabilizerCode) -> bool:
    try:
        find_triorthogonal_matrix(code)
    except InputError:
        return False
    return True


def _split(rows: Array, d: int) -> list[Array]:
    """Split the span of `rows` into parts that no triple product links.

    The method takes a random word. The words whose products with it all vanish span some of the parts, and the words
    whose products with those all vanish span the others.
    """
    if len(rows) < 2:
        return [rows]
    products = triple_products(rows, rows, d).astype(np.int64)
    random = np.random.default_rng(0)
    for _ in range(_TRIES_PER_LEVEL * d):
        some = modular.null_space(np.tensordot(random.integers(d, size=len(rows)), products, 1), d)
        others = modular.null_space(np.tensordot(some, products, 1).reshape(-1, len(rows)), d)
        both = np.vstack([some, others])
        if 0 < len(some) < len(both) == len(rows) == modular.rank(both, d):
            return [part for half in (some, others) for part in _split(modular.matmul(half, rows, d), d)]
    return [rows]
