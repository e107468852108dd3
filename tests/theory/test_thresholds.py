"""Thresholds against brute-force rounds, states as papers give them, and figures that rounding would hide."""

import functools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.api.adapter import read_job
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import build_code
from msdsim.protocol.states import named_state
from msdsim.theory import error_map, threshold
from tests import oracles
from tests.oracles import SAMPLES, close

QUQUINTS = SAMPLES / "verdicts/reed-muller-ququint.txt"
QUQUINT_STATE = np.exp(2j * np.pi * np.array([3, 1, 4, 3, 4]) / 5)
DISTILLING = {
    "five": oracles.T_VECTOR,
    "steane": np.array([np.cos(np.pi / 8), np.sin(np.pi / 8)]),
    QUQUINTS: QUQUINT_STATE / 5**0.5,
    "golay11": np.array([0, 1, 1]) / 2**0.5,
}


@functools.cache
def cliffords(d):
    """Every one-qudit Clifford matrix, up to its phase, by closing the generators under products."""
    generators = [oracles.gate_matrix(name, 1, d) for name in "hsxz"]
    found, waiting = {}, [np.eye(d, dtype=complex)]
    while waiting:
        matrix = waiting.pop()
        matrix = matrix * abs(first := matrix.flat[np.argmax(abs(matrix) > 1e-6)]) / first
        if found.setdefault((matrix.round(6) + 0).tobytes(), matrix) is matrix:
            waiting += [generator @ matrix for generator in generators]
    return np.array(list(found.values()))


def one_round(code, density):
    """The output's matrix, from a product for each word of the group and of each logical coset."""
    d, rank = code.dimension, len(code.generators)
    weyls = [oracles.weyl(d, x, z) for x in range(d) for z in range(d)]
    values, output = np.array([np.trace(density @ weyl) for weyl in weyls]), 0
    for weyl, (symbols, phases) in zip(weyls, _words(code, rank), strict=True):
        output = output + (phases * values[symbols].prod(axis=1)).sum() * weyl.conj().T
    return output / np.trace(output)


@functools.cache
def _words(code, rank):
    d, listed = code.dimension, []
    powers = np.array([(*row, 1) for row in np.ndindex((d,) * rank)])
    for symbol in range(d * d):
        words = Paulis.stack(code.generators, code.logical_paulis([(0, symbol)])).products(powers)
        listed.append((words.symbols, np.exp(2j * np.pi * words.phase / d)))
    return listed


def converges(code, vector, eps):
    d, density = code.dimension, oracles.depolarized(vector, eps)
    group = cliffords(d)[abs(np.einsum("i,gij,j->g", vector.conj(), cliffords(d), vector)) > 1 - 1e-9]
    for _ in range(400):
        density = (group @ one_round(code, density) @ group.conj().swapaxes(1, 2)).mean(axis=0)
        error = oracles.error_and_success(density, vector)[0]
        if not 1e-4 < error < eps + 0.1:
            return error < eps
    pytest.fail("The rounds have not settled.")


def disguised(name, seed):
    """The code and its state after one Clifford on every qudit, with the positions permuted."""
    random, code = np.random.default_rng(seed), msdsim.code(name)._code
    d, clifford = code.dimension, random.choice(cliffords(code.dimension))
    weyls = np.array([oracles.weyl(d, x, z) for x in range(d) for z in range(d)])
    overlaps = np.einsum("tij,sij->st", weyls.conj(), clifford @ weyls @ clifford.conj().T) / d
    images, turns = abs(overlaps).argmax(axis=1), np.round(np.angle(overlaps.sum(axis=1)) * d / 2 / np.pi).astype(int)
    symbols = code.generators.symbols[:, random.permutation(code.n)]
    rows = Paulis.from_symbols(d, images[symbols], code.generators.phase + turns[symbols].sum(axis=1))
    return build_code("disguised", rows), clifford @ DISTILLING[name]


@pytest.mark.parametrize("name", DISTILLING, ids=lambda name: str(name)[-11:])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), decimals=st.sampled_from([6, 9, 17]))
def test_rounds_converge_just_below_the_threshold_and_not_just_above(precise, name, seed, decimals):
    code, vector = disguised(name, seed)
    typed = ",".join(f"{a.real:.{decimals}f}{a.imag:+.{decimals}f}j" for a in vector)
    result = msdsim.analyze(code, state=typed)
    corrected = read_job(code, {"state": typed}).experiment.protocol.code
    margin = max(1e-6, 2 * result.threshold_uncertainty)
    assert converges(corrected, vector, result.threshold - margin)
    assert not converges(corrected, vector, result.threshold + margin)


def test_analyze_plan_and_scan_follow_the_whole_state(tmp_path):
    result = msdsim.analyze("golay11", state="norell", eps=[0.386, 0.3862], rounds=25)
    assert result.threshold < 0.3862 < result.threshold_one_round
    below, above = result.rounds
    assert below[-1].eps_out < 1e-12 and above[0].eps_out < 0.3862 and above[-1].eps_out > 0.9
    reachable, lost = (
        msdsim.plan("golay11", state="norell", eps=e, target=1e-6, max_rounds=40) for e in (0.386, 0.3862)
    )
    steps = reachable.sequences[0].rounds
    assert [step.eps_out for step in steps] == close([point.eps_out for point in below[: len(steps)]])
    assert not lost.reachable and "not depolarized" in lost.reason
    (tmp_path / "golay.txt").write_text("dimension: 3\n" + "\n".join(msdsim.code("golay11").stabilizers))
    assert msdsim.scan(tmp_path, state="norell").codes[0].threshold == close(result.threshold, 1e-8)


def test_a_threshold_that_cannot_be_found_is_not_replaced(monkeypatch, caplog):
    monkeypatch.setattr(threshold, "_MOST_FACTORS", 0)
    result = msdsim.analyze("golay11", state="norell")
    assert result.threshold is None and result.threshold_one_round and "is not known" in str(result) and caplog.text
    monkeypatch.setattr(error_map, "roots_inside_unit_interval", lambda _: [])
    with pytest.raises(msdsim.InputError, match="no threshold could be certified"):
        msdsim.analyze("qr:5")


def test_a_threshold_of_one_is_found_and_not_assumed():
    assert msdsim.analyze(["ZZI", "IZZ"], state=[1, 0]).threshold == 1


@pytest.mark.parametrize(
    "text, name",
    [
        ("1,exp(i*pi/4)", "A"),
        ("1/√2, (1+i)/2", "A"),
        ("[cos(π/8), sin(pi/8)]", "H"),
        ("0.9239,0.3827", "H"),
        ("sqrt(3+sqrt(3)), e^{iπ/4} sqrt(3-sqrt(3))", "T"),
        ("1+sqrt(3),1,1", "H+"),
        ("1,exp(2pi i/9),exp(-2 pi i/9)", "T3"),
        ("1,w,w^3,omega^2,ω**4", "T5"),
        ("0.92,0.38", "the given state"),
    ],
)
def test_states_as_papers_give_them(text, name):
    d = text.count(",") + 1
    assert msdsim.simulate(circuit=f"#\nd {d}\nI 0", state=text, eps=0.1).state == name


def test_the_named_qutrit_states_are_what_their_names_say():
    fourier, plus = oracles.gate_matrix("h", 1, 3), named_state("H+").vector()
    assert np.allclose(fourier @ plus, plus)
    for d in 3, 5, 7:  # The T gate takes X to a Clifford that is no Pauli.
        gate = np.diag(named_state(f"T{d}").vector()) * d**0.5
        steps = (gate @ oracles.weyl(d, 1, 0) @ gate.conj()).sum(axis=0)
        curvature = np.roll(steps, 1) * np.roll(steps, -1) / steps**2
        assert np.allclose(curvature, curvature[0]) and np.isclose(curvature[0] ** d, 1) and abs(curvature[0] - 1) > 0.1


def test_an_expression_is_exact():
    point = msdsim.analyze("rm15", state="1,exp(i*(pi/4+1e-20))", eps=0).points[0]
    assert 1e-42 < point.eps_out < 1e-38


@pytest.mark.parametrize(
    "text",
    ["1,__import__('os').getpid()/2", "1,1/0", "1,9^9^9^9", "1,exp(", "1,1/2pi", "0*1,0", "1," + "(" * 999 + "pi"],
)
def test_a_bad_expression_gets_one_message(text):
    with pytest.raises(msdsim.InputError, match="state"):
        msdsim.analyze("five", state=text)


@pytest.mark.parametrize("eps", ["0,01", "0,05,0,1", "0,25", [[0.1, 0.2], [0.3, 0.4]], [[0.1], 0.2], "[[0.1,0.2]]"])
def test_a_lookalike_is_not_run_as_a_sweep(eps):
    with pytest.raises(msdsim.InputError, match=r"decimal comma\?|nested list"):
        msdsim.analyze("five", eps=eps)


def test_true_lists_still_run():
    assert [len(msdsim.analyze("five", eps=eps).points) for eps in ("0,0.1", "0.1,0,1e-3", "0, 1", np.zeros(3))] == [
        2,
        3,
        2,
        3,
    ]


def test_plan_takes_an_infidelity():
    assert msdsim.plan("qr:5", infidelity=0.025, target=1e-6) == msdsim.plan("qr:5", eps=0.05, target=2e-6)
    with pytest.raises(msdsim.InputError, match=r"`eps`.* `infidelity`"):
        msdsim.plan("qr:5", infidelity=0.025, eps=0.05, target=1e-6)


@pytest.mark.parametrize("noise", [{}, {"bias": 10}])
@pytest.mark.parametrize("rate", [1e-13, 1e-15, 1e-25])
def test_a_tiny_floor_is_neither_zero_nor_passed(noise, rate):
    slope = msdsim.simulate("qr:5", eps=0, gate_noise=1e-8, **noise).points[0].eps_out / 1e-8
    plan = msdsim.plan("qr:5", eps=0.05, target=rate / 1000, gate_noise=rate, **noise)
    assert not plan.reachable and f"{slope * rate:.4g}, at the floor that noise sets" in plan.reason
    if rate == 1e-13:
        budget = msdsim.noise_budget("qr:5", gate_noise=rate, **noise)
        assert (budget.floor, budget.floor_one_round) == close((slope * rate, slope * rate), 1e-5)


def test_plan_rests_no_decision_on_rounding(monkeypatch):
    """With the histogram out of reach, theory sums in doubles."""
    monkeypatch.setattr("msdsim.compute.tiling.MOST_BINS", 1)
    plan = msdsim.plan(QUQUINTS, state=QUQUINT_STATE, eps=0.05, target=1e-20)
    assert not plan.reachable and "Rounding hides" in plan.reason
    assert "< " in str(msdsim.analyze(QUQUINTS, state=QUQUINT_STATE, eps=1e-9))


@pytest.mark.parametrize(
    "eps, reason", [(0.2, "stall at eps = 0.1191.* not from noise"), (0.001, "below a floor of the")]
)
def test_plan_does_not_blame_noise_or_rounds_for_a_codes_own_floor(eps, reason):
    assert re.search(reason, msdsim.plan("golay23", state="H", eps=eps, target=1e-9).reason)


def test_a_small_amplitude_with_one_digit_is_exact():
    """Perfect copies of this state are not reproduced, so the error does not vanish with ε."""
    typed, exact = (msdsim.analyze("qr:5", state=state, eps=0) for state in ("1,0.0001", "1,1/10000"))
    assert typed.order == exact.order == 0
    assert typed.coefficient == close(exact.coefficient) == typed.points[0].eps_out
    assert [point.eps for point in typed.fixed_points] == [1]


@pytest.mark.parametrize("state", ["9.239e-1,3.827e-1", "[9.23879533e-01+0.j 3.82683432e-01+4.68650000e-17j]"])
def test_rounded_amplitudes_may_have_exponents(state):
    result = msdsim.analyze("qr:5", state=state)
    assert (result.state, result.order) == ("H", 1)
    assert result.threshold == close(1 - (2 / 3) ** 0.5)


def test_a_corrected_protocol_takes_a_twirled_bloch_vector():
    """The reference is Bravyi and Kitaev's closed form for 15-to-1."""
    given = {"correct": True, "bloch": (0.68, 0.6, 0.1)}
    with pytest.raises(msdsim.LimitError, match=r"depolarized A states only.* add `twirl=True`"):
        msdsim.analyze("rm15", **given)
    result = msdsim.analyze("rm15", twirl=True, **given)
    r = (0.68 + 0.6) / 2**0.5
    assert result.points[0].p_success == close((1 + 15 * r**8) / 16)
    assert result.points[0].eps_out == close(1 - (15 * r**7 + r**15) / (1 + 15 * r**8))
    assert result.input.distils
