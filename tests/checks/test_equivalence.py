import itertools

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

import msdsim
from msdsim.base.paulis import Paulis
from msdsim.checks.equivalence import LocalMap
from msdsim.codes.stabilizer import build_code
from msdsim.protocol.cliffords import identity
from tests.oracles import random_code


@pytest.mark.parametrize("first, second", [("qr:5", "five"), ("qr:7", "steane"), ("qr:23", "golay23")])
def test_stim_confirms_the_map(first, second):
    found = msdsim.equivalent(first, second)
    n = len(found.permutation)
    xs, zs = (
        [
            stim.PauliString(f"{pair[side]}{place}") * stim.PauliString(n)
            for place, pair in zip(found.permutation, found.local_cliffords, strict=True)
        ]
        for side in (0, 1)
    )
    mapping, simulator = stim.Tableau.from_conjugated_generators(xs=xs, zs=zs), stim.TableauSimulator()
    simulator.set_state_from_stabilizers(msdsim.code(second).to_stim(), allow_underconstrained=True)
    assert {simulator.peek_observable_expectation(mapping(pauli)) for pauli in msdsim.code(first).to_stim()} == {1}


def local_cliffords(d):
    matrices = (np.reshape(entries, (2, 2)) for entries in itertools.product(range(d), repeat=4))
    return [Paulis.from_vectors(d, m) for m in matrices if round(np.linalg.det(m)) % d == 1]


@given(st.sampled_from([(2, 8, 1), (2, 7, 3), (3, 6, 1), (5, 4, 2), (7, 3, 1)]), st.integers(0, 2**32))
def test_a_scrambled_code_is_recognised(shape, seed):
    random, (d, n, _) = np.random.default_rng(seed), shape
    code, cliffords = random_code(random, *shape), local_cliffords(d)
    chosen = [cliffords[random.integers(len(cliffords))].with_phase(random.integers(d, size=2)) for _ in range(n)]
    assert msdsim.equivalent(
        code, build_code("", LocalMap(random.permutation(n).tolist(), chosen).apply(code.generators))
    ).equivalent


def test_codes_that_differ(cli):
    assert "parameters" in msdsim.equivalent("five", "steane").reason
    assert "enumerators differ" in msdsim.equivalent("five", ["ZZIII", "IZZII", "IIZZI", "IIIZZ"]).reason
    assert cli("equivalent", "five", "steane").status == 1


def test_the_same_enumerator_is_not_enough():
    pairs, chain = ["ZZIIII", "IIZZII", "IIIIZZ"], ["ZZIIII", "IZZIII", "ZZZZZZ"]
    assert msdsim.weights(pairs).weights == msdsim.weights(chain).weights
    assert "not isomorphic" in msdsim.equivalent(pairs, chain).reason


def test_a_wrong_map_is_rejected():
    code = msdsim.code("five")._code
    assert LocalMap(list(range(5)), [identity(2)] * 5).takes(code, code)
    assert not LocalMap([1, 0, 2, 3, 4], [identity(2)] * 5).takes(code, code)
    assert not LocalMap(list(range(5)), [identity(2).with_phase([1, 0])] + [identity(2)] * 4).takes(code, code)
