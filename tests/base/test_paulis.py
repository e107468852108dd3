import flint
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from msdsim.base import modular
from msdsim.base.paulis import Paulis
from tests.oracles import dense, random_code

dimensions, seeds = st.sampled_from([2, 3, 5]), st.integers(0, 2**32)


@given(dimensions, seeds)
def test_commutators_match_matrices(d, seed):
    pair = Paulis.from_vectors(d, np.random.default_rng(seed).integers(d, size=(2, 4)))
    p, q = dense(pair, 0), dense(pair, 1)
    assert np.allclose(p @ q, np.exp(2j * np.pi * pair.commutators(pair)[0, 1] / d) * q @ p)


@given(dimensions, seeds)
def test_products_keep_exact_phases(d, seed):
    random = np.random.default_rng(seed)
    generators, powers = random_code(random, d, 3, 1).generators, random.integers(d, size=2)
    first, second = (np.linalg.matrix_power(dense(generators, row), powers[row]) for row in range(2))
    assert np.allclose(dense(generators.products(powers), 0), first @ second)


@given(dimensions, seeds)
def test_null_space_is_whole_and_null(d, seed):
    matrix = np.random.default_rng(seed).integers(d, size=(3, 4))
    basis = modular.null_space(matrix, d)
    solutions = sum(not (matrix @ vector % d).any() for vector in np.ndindex((d,) * 4))
    assert d ** len(basis) == solutions and not (matrix @ basis.T % d).any()


@given(dimensions, seeds, st.integers(1, 70))
def test_a_row_is_independent_if_it_raises_flints_rank(d, seed, columns):
    random = np.random.default_rng(seed)
    matrix = random.integers(d, size=(8, 4)) @ random.integers(-d, d, size=(4, columns))
    ranks = [0] + [flint.nmod_mat(matrix[: row + 1].tolist(), d).rank() for row in range(8)]
    assert modular.independent_rows(matrix, d) == [row for row in range(8) if ranks[row + 1] > ranks[row]]


@given(st.lists(st.integers(0, 255), max_size=5), st.integers(0, 255))
def test_a_coset_has_one_residue(rows, vector):
    basis = modular.Echelon()
    for row in rows:
        basis.add(row, row)
    residue, added = basis.residue(vector)
    assert residue == vector ^ added and not any(residue >> pivot & 1 for pivot in basis.rows)
    assert all(basis.residue(vector ^ row)[0] == residue for row in rows)
