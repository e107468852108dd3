import itertools

import numpy as np
import pytest
import stim

import msdsim
from msdsim.base.field import quadratic_field
from msdsim.codes.cyclic import cyclic_codes
from msdsim.codes.linear import is_linear, linear_code
from msdsim.codes.quadratic_residue import exists, expurgated_rows, qr_code
from tests.oracles import FIVE, PUBLISHED, plain_weights


@pytest.mark.parametrize("d, lengths", [(2, [5, 7, 13, 23]), (3, [5, 11])])
def test_the_generator_polynomial_is_a_product_of_galois_factors(d, lengths):
    import galois

    field = quadratic_field(d)
    modulus = galois.Poly([1, -field.square_linear % d, -field.square_constant % d], field=galois.GF(d))
    oracle = galois.GF(d * d, irreducible_poly=modulus, compile="python-calculate")
    for p in lengths:
        generator = galois.Poly(expurgated_rows(p, d)[0][::-1], field=oracle)
        whole = galois.Poly.Degrees([p, 0], [1, d - 1], field=oracle)
        assert generator.degree == (p + 1) // 2 and whole % generator == 0 and generator(1) == 0
        # The zeros are closed under multiplication by the squares, so they are 0 and the residues, or the others.
        for square in {a * a % p for a in range(1, p)}:
            moved = np.zeros(p, int)
            moved[np.arange(p) * square % p] = expurgated_rows(p, d)[0]
            assert galois.Poly(moved[::-1], field=oracle) % generator == 0


@pytest.mark.parametrize(
    "entry", [e for e in PUBLISHED if e["d"] ** e["n"] < 10**6], ids=lambda e: f"{e['n']}:{e['d']}"
)
def test_small_codes_have_the_published_weights_by_brute_force(entry):
    assert plain_weights(qr_code(entry["n"], entry["d"])) == entry["weights"]


def test_generators_carry_ralls_signs():
    for label in msdsim.code("qr:13").stabilizers:
        pauli = stim.PauliString(label)
        assert pauli.sign == (-1) ** (pauli.weight // 2)


def test_css_form():
    assert msdsim.code("qr:23").x_checks == msdsim.code("qr:23").z_checks is not None
    assert (msdsim.code("qr:13").css, msdsim.code("qr:13").x_checks) == (False, None)


def test_lengths_that_exist():
    assert [n for n in range(40) if exists(n, 2)] == [5, 7, 13, 23, 29, 31, 37]
    assert [n for n in range(20) if exists(n, 5)] == [11, 13, 17, 19]


@pytest.mark.parametrize(
    "name, message",
    [
        ("qr:17", "5 or 7 mod 8. Nearest: 13, 23"),
        ("qr:9", "Nearest: 7, 13"),
        ("qr:7:3", "Nearest: 5, 11"),
        ("bh:3", "even"),
    ],
)
def test_a_missing_code_gets_its_reason(name, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.code(name)


@pytest.mark.parametrize(
    "name, parameters",
    [
        ("five", (5, 1, 3)),
        ("steane", (7, 1, 3)),
        ("golay23", (23, 1, 7)),
        ("golay11", (11, 1, 5)),
        ("rm15", (15, 1, 3)),
        ("bh:4", (20, 4, 2)),
    ],
)
def test_named_codes(name, parameters):
    code = msdsim.code(name)
    assert (code.n, code.k, code.distance) == parameters


def test_five_is_the_textbook_code():
    assert msdsim.code("five").stabilizers == FIVE


@pytest.mark.parametrize("length", [4, 5, 6, 7])
def test_cyclic_codes_match_a_search_over_all_words(length):
    field, expected = quadratic_field(2), set()
    for word in itertools.product(range(4), repeat=length - 1):
        rows = np.array([np.roll([1, *word], shift) for shift in range(length)])
        if not field.hermitian_products(rows).any() and 2 * len(field.row_reduce(rows)[0]) < length:
            expected.add(tuple(plain_weights(linear_code("", 2, rows))))
    found = [linear_code("", 2, rows) for rows in cyclic_codes(length, 2)]
    assert {tuple(plain_weights(code)) for code in found} == expected and all(map(is_linear, found))
