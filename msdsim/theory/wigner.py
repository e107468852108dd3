"""Compute discrete Wigner functions in odd dimension, and a protocol's output from those of its inputs.

A state's Wigner function is the Fourier transform of its Weyl expectations, on a grid of d × d points. That of the
qutrit Strange state is −1/3 at the origin and 1/6 at the eight other points. A Clifford circuit only permutes the
points, so a protocol's output is a sum of products of the inputs' values.
"""

import numpy as np

from msdsim.base import modular
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.protocol.cliffords import characters

MOST_POINTS = 2**20


def wigner_function(expectations: Array) -> Array:
    """Return W[x, z] from the Weyl expectations. The basis state |j⟩ is supported on the line x = j."""
    d = round(len(expectations) ** 0.5)
    return (characters(d) @ expectations).real.reshape(d, d) / d**2


def negativity(wigner: Array) -> float:
    """Return the sum negativity, which is 1/3 for the Strange state and 0 for a stabilizer state."""
    return float(np.maximum(-wigner, 0).sum())


def output_by_wigner(code: StabilizerCode, wigner: Array) -> Array:
    """Return the unnormalised Wigner function of a code's one output. Its sum is the success probability.

    A phase-space point gives every Pauli a definite value. So sum the inputs' product function over
    the points where each generator has the value 1, grouped by the values of the logical operators.
    """
    d, n = code.dimension, code.n
    if d ** (n + 1) > MOST_POINTS:
        raise LimitError(f"Summing the Wigner function takes {d}^{n + 1} points, past the limit of {MOST_POINTS}.")
    # ω^phase·W(v) has the value ω^(phase + [v, u]) at the point u.
    forms = Paulis.stack(code.generators, code.logicals)
    equations = np.hstack([forms.z, -forms.x])
    offsets = modular.digits(np.arange(d ** (n - 1)), d, n - 1) @ code.generators.vectors
    output = np.zeros((d, d))
    for x, z in np.ndindex(d, d):
        values = np.array([0] * (n - 1) + [-z, x]) - forms.phase
        point = modular.express(values[None], equations.T, d)[0]
        points = (point + offsets) % d
        output[x, z] = wigner[points[:, :n], points[:, n:]].prod(axis=1).sum()
    return output
