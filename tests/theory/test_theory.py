from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest

import msdsim
from msdsim.protocol.states import named_state
from msdsim.theory import wigner
from msdsim.theory.roots import roots_inside_unit_interval
from tests import oracles
from tests.oracles import FIVE, PUBLISHED, close


@pytest.mark.parametrize("entry", [e for e in PUBLISHED if "weights" in e], ids=lambda e: f"{e['n']}:{e['d']}")
def test_published_thresholds(entry):
    result = msdsim.analyze(f"qr:{entry['n']}:{entry['d']}")
    assert result.threshold == (entry["threshold"] and pytest.approx(entry["threshold"], abs=1e-5))
    assert entry["threshold"] or result.improves_between is None


@pytest.mark.parametrize("n", [5, 23, 53, 71])
@pytest.mark.parametrize("eps", ["1e-9", "0.1", "0.9"])
def test_twelve_digits_against_the_papers_sums(n, eps):
    weights = next(e["weights"] for e in PUBLISHED if (e["d"], e["n"]) == (2, n))
    with mpmath.workdps(120):
        y = 1j * (1 - mpmath.mpf(eps)) / mpmath.sqrt(3)
        own = sum(count * y**w for w, count in enumerate(weights)).real
        dual = sum(count * (1 + 3 * y) ** (n - w) * (1 - y) ** w for w, count in enumerate(weights)) / 2 ** (n - 1)
        error, success = 1 - abs(dual.imag / own) / mpmath.sqrt(3), own / 2 ** (n - 1)
    point = msdsim.analyze(f"qr:{n}", eps=float(eps)).points[0]
    assert point.p_success == close(float(success), 1e-13)
    assert min(abs(point.eps_out / float(e) - 1) for e in (error, 2 - error)) < 1e-13


def test_the_pauli_engine_keeps_twelve_digits_too():
    point = msdsim.simulate("qr:23", eps=1e-9).points[0]
    assert 0 < point.eps_out < 1e-17 and point.eps_out == close(point.analytic.eps_out, 1e-13)


@pytest.mark.parametrize(
    "name, order, coefficient",
    [
        ("qr:5", 2, 2.5),
        ("qr:11:3", 3, None),
        ("qr:17:3", 1, 0.0235457),
        ("qr:23:3", 3, None),
        ("qr:41:3", 1, 0.00458776),
    ],
)
def test_leading_terms(name, order, coefficient):
    result = msdsim.analyze(name, eps=1e-12)
    assert result.order == order and result.points[0].eps_out == close(result.coefficient * 1e-12**order, 1e-6)
    assert coefficient is None or result.coefficient == close(coefficient, 1e-5)


def test_fixed_points_of_the_five_qubit_code():
    points = msdsim.analyze("five").fixed_points
    assert [point.stability for point in points] == ["stable", "unstable", "stable"]
    assert points[1].eps == close(1 - (3 / 7) ** 0.5, 1e-15)
    assert msdsim.analyze("golay11").p_success_ideal == close(1 / 1728)


def test_roots_that_lie_close_together(precise):
    exact = [Fraction(1, 3), Fraction(1, 3) + Fraction(1, 10**15), Fraction(1, 2)]
    polynomial = flint.arb_poly.from_roots([flint.arb(r.numerator) / r.denominator for r in [*exact, Fraction(2)]])
    assert [float(root) for root in roots_inside_unit_interval(polynomial)] == close(list(map(float, exact)), 2e-16)


@pytest.mark.parametrize("e", [0.01, 0.1, 0.3])
def test_fifteen_to_one(e):
    r = 1 - 2 * e
    error, success = (1 - 15 * r**7 + 15 * r**8 - r**15) / (2 * (1 + 15 * r**8)), (1 + 15 * r**8) / 16
    for correct, share in (True, 1), (False, 2**-10):
        result = msdsim.simulate("rm15", infidelity=e, correct=correct)
        assert result.agrees and (result.points[0].infidelity_out, result.points[0].p_success) == close(
            (error, success * share)
        )


def test_fifteen_to_one_near_zero():
    result = msdsim.analyze("rm15", correct=True)
    assert (result.order, result.coefficient_infidelity, round(result.threshold_infidelity, 5)) == (3, 35, 0.14148)


@pytest.mark.parametrize("k", [2, 4, 6])
@pytest.mark.parametrize("correct", [True, False])
def test_bravyi_haah(k, correct):
    result = msdsim.analyze(f"bh:{k}", correct=correct)
    assert (result.order, result.coefficient_infidelity) == (2, pytest.approx(1 + 3 * k))
    assert k > 4 or msdsim.simulate(f"bh:{k}", correct=correct, eps=0.1).agrees


def test_correct_needs_a_triorthogonal_code():
    with pytest.raises(msdsim.InputError, match="triorthogonal"):
        msdsim.analyze("steane", correct=True, state="A")


@pytest.mark.parametrize("x", [0.3, 0.55, 0.7])
def test_steane_on_the_h_line(x):
    point, out = msdsim.simulate("steane", bloch=[x, 0, x]).points[0], x**3 * (7 + 8 * x**4) / (1 + 14 * x**4)
    assert (point.bloch, point.p_success) == (pytest.approx([out, 0, out]), close((1 + 14 * x**4) / 64))


def test_h_is_distilled_up_to_the_stabilizer_boundary():
    steane, golay = msdsim.analyze("steane"), msdsim.analyze("golay23")
    assert steane.threshold == golay.improves_between[1] == close(1 - 0.5**0.5)
    assert golay.threshold is None and golay.fixed_points[0].stability == "unstable"


def test_a_code_that_fails_only_by_its_signs():
    flipped = ["-XZZXI", *FIVE[1:]]
    result = msdsim.analyze(flipped)
    assert (result.threshold, result.distilling_syndrome) == (None, [1, 0, 0, 0]) and "Only its signs" in str(result)
    assert msdsim.analyze(flipped, syndrome="1000").threshold == result.distilling_threshold
    assert msdsim.analyze("qr:13").distilling_syndrome is None


def test_all_syndromes_add_up_to_one():
    outcomes = (msdsim.simulate("five", eps=0.2, syndrome=f"{s:04b}") for s in range(16))
    assert sum(result.points[0].p_success * result.agrees for result in outcomes) == pytest.approx(1)


def test_wigner_negativity():
    negativity = {
        name: wigner.negativity(wigner.wigner_function(named_state(name).values)) for name in ("strange", "norell")
    }
    assert negativity == pytest.approx({"strange": 1 / 3, "norell": 1 / 3})
    point = msdsim.analyze("qr:11:3", eps=0.1).points[0]
    assert point.wigner_negativity == pytest.approx((3 - 4 * point.eps_out) / 9) == -point.wigner[0][0]


def test_the_101_qubit_code():
    result = msdsim.analyze("qr:101")
    assert (result.distance, result.order) == (21, 2)
    below, above = msdsim.analyze("qr:101", eps=[result.threshold * 0.999, result.threshold * 1.001]).points
    assert below.eps_out < below.eps and above.eps_out > above.eps


@pytest.mark.parametrize(
    "name, state", [("qr:11:3", "norell"), ("qr:5:3", "norell"), ("qr:3:7", [1, 2, 0, 1j, 0, 0, 1])]
)
def test_other_states_and_dimensions(name, state):
    assert msdsim.validate(name, state=state).passed and msdsim.simulate(name, state=state, eps=0.1).agrees


def test_a_state_with_no_symmetry_on_a_longer_code():
    density = oracles.random_density(np.random.default_rng(2), 3)
    for engine in "pauli", "statevector":
        point = msdsim.simulate("qr:11:3", density=density, engine=engine).points[0]
        assert np.allclose(point.density_matrix, point.analytic.density_matrix, rtol=1e-9, atol=0)


def test_the_strange_twirl_leaves_depolarizing_noise():
    density = 0.2 * oracles.random_density(np.random.default_rng(1), 3) + 0.8 * oracles.depolarized(
        oracles.STRANGE_VECTOR, 0
    )
    plain, twirled = (msdsim.simulate("qr:11:3", density=density, twirl=twirl).points[0] for twirl in (False, True))
    assert twirled.eps_out == close(msdsim.analyze("qr:11:3", eps=plain.eps).points[0].eps_out) != plain.eps_out
