"""Recognises a triorthogonal code, for the textbook protocol with its Clifford correction."""

import numpy as np

from msdsim.base import modular
from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.codes.stabilizer import StabilizerCode


def triorthogonal_rows(code: StabilizerCode) -> tuple[Array, Array]:
    """The odd rows, one for each output, and the even rows, which are the X checks."""
    refusal = f"--correct needs a triorthogonal qubit code, and {code.name} is not one"
    remedy = "Leave the flag out for plain post-selection."
    if code.dimension != 2 or code.css_checks is None or code.logicals.z[: code.k].any():
        raise InputError(f"{refusal}: it is not a qubit CSS code with logical X made of X alone. {remedy}")
    even_rows, odd_rows = code.css_checks[0], code.logicals.x[: code.k]
    if not code.logicals_given:
        odd_rows = _orthonormal(odd_rows)
    rows = np.vstack([odd_rows, even_rows])
    for index, row in enumerate(rows):
        # Only one odd row taken three times may have an odd overlap.
        expected = np.zeros((len(rows), len(rows)), np.int64)
        expected[index, index] = index < code.k
        if not np.array_equal(modular.matmul(rows * row, rows.T, 2), expected):
            raise InputError(f"{refusal}: its X checks and logical X overlap with the wrong parity. {remedy}")
    return odd_rows, even_rows


def _orthonormal(rows: Array) -> Array:
    """Gram-Schmidt over GF(2). Rows that it cannot make odd come back even."""
    done: list[Array] = []
    while len(odd := np.flatnonzero(rows.sum(axis=1) % 2)):
        for choice in odd:
            rest = np.delete(rows, choice, axis=0)
            rest = (rest + np.outer(rest @ rows[choice], rows[choice])) % 2
            if (rest.sum(axis=1) % 2).any():  # With only even rows left, the process would be stuck.
                break
        done.append(rows[choice])
        rows = rest
    return np.array([*done, *rows])
