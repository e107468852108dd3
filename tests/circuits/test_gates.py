import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from msdsim.base.paulis import Paulis
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import conjugate, unitary
from tests.oracles import dense


# Two qudits of dimension 7 have too many Paulis for a table, and so take the other road.
@pytest.mark.parametrize("d", [2, 3, 7])
@given(st.sampled_from(["h", "s", "x", "cx", "cz"]), st.booleans(), st.integers(0, 2**32))
def test_conjugation_equals_that_of_matrices(d, name, backwards, seed):
    random = np.random.default_rng(seed)
    gate = Gate(name, (0, 1) if name[0] == "c" else (0,))
    paulis = Paulis.from_vectors(d, random.integers(d, size=(1, 2 * len(gate.qudits))), random.integers(d))
    matrix = unitary(gate, d).conj().T if backwards else unitary(gate, d)
    expected = matrix @ dense(paulis, 0) @ matrix.conj().T
    conjugate(paulis, gate, backwards)
    assert np.allclose(dense(paulis, 0), expected)
