"""Draw seeded random codes with one output, for a scan."""

from collections.abc import Iterator

import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import InputError, option
from msdsim.base.field import quadratic_field
from msdsim.base.paulis import Paulis
from msdsim.codes.linear import linear_code
from msdsim.codes.stabilizer import StabilizerCode, build_code, require_length


def random_codes(count: int, length: int, d: int, is_linear: bool, seed: int) -> Iterator[StabilizerCode]:
    """Yield random codes. Each depends only on the seed and its own number, so a longer scan extends a shorter one."""
    require_length(length)
    if length < 2 or count < 1 or seed < 0 or (is_linear and length % 2 == 0):
        raise InputError(
            f"Give {option('random')} and a {option('length')} of 2 or more, which is odd with "
            f"{option('linear', True)}, and a {option('seed')} of 0 or more."
        )
    for number in range(count):
        yield draw_code(is_linear, length, d, seed, number)


def draw_code(is_linear: bool, n: int, d: int, seed: int, number: int) -> StabilizerCode:
    """Draw each generator uniformly among the Paulis that commute with those before it.

    The signs are uniform too, except that a linear code gets Rall's signs.
    """
    name = f"{'linear' if is_linear else 'random'}-{n}-{d}-{seed}-{number}"
    require_length(n)
    limits.require_dimension(d)
    if n < 2 or (is_linear and n % 2 == 0):
        raise InputError(f"No scan draws {name}. Its length must be 2 or more, and odd for a linear code.")
    random = np.random.default_rng([seed, n, d, number])
    field = quadratic_field(d)
    rows = np.zeros((0, 2 * n), np.int64)
    while len(rows) < n - 1:
        allowed = (
            modular.null_space(np.hstack([-rows[:, n:] % d, rows[:, :n]]), d)
            if len(rows)
            else np.eye(2 * n, dtype=np.int64)
        )
        new = Paulis.from_vectors(d, random.integers(d, size=(1, len(allowed))) @ allowed % d)
        if is_linear:
            new = Paulis.from_symbols(d, np.vstack([new.symbols, field.multiply(field.alpha, new.symbols)]))
        wider = np.vstack([rows, new.vectors])
        if not new.commutators(new).any() and modular.rank(wider, d) == len(wider):
            rows = wider
    if is_linear:
        return linear_code(name, d, Paulis.from_vectors(d, rows[::2]).symbols)
    return build_code(name, Paulis.from_vectors(d, rows, random.integers(d, size=len(rows))))
