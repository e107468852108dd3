"""The error of a decoded magic state, and observables that are post-selected after their correction."""

import collections
import functools
import itertools
import random

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.engines.decoding.workers import Workers
from tests.circuits_with_t import checked_t_state
from tests.oracles import SAMPLES, close

PAULIS = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
# Each code has its stabilizers, its logical X and Z, and the gates that encode |+⟩.
CODES = {
    "repetition": (["ZZI", "IZZ"], "XXX", "ZII", "RX 0\nR 1 2\nCX 0 1 0 2"),
    "four": (["XXXX", "ZZZZ", "ZIZI"], "XIXI", "ZZII", "RX 0 1\nR 2 3\nCX 0 2 1 3"),
}
T_STATE = "RX 0\nT 0\nCX 0 1 0 2\nX_ERROR(0.1) 0 1 2\nMPP Z0*Z1 Z1*Z2\nDETECTOR rec[-2]\nDETECTOR rec[-1]\n"
T_STATE += "MPP Y0*X1*X2\nOBSERVABLE_INCLUDE(0) rec[-1]"


@pytest.fixture(autouse=True)
def _no_processes(monkeypatch):
    monkeypatch.setattr(Workers, "__call__", lambda self, batch: self._work(batch))


def matrix(word):
    return functools.reduce(np.kron, [PAULIS[letter] for letter in word])


def product(word):
    return "*".join(f"{letter}{qubit}" for qubit, letter in enumerate(word) if letter != "I")


def random_protocol(seed, code):
    """T gates that make T|+⟩ or T†|+⟩ on a block, with errors between them. Return the text, and the density matrix."""
    draw = random.Random(seed)
    stabilizers, x, z, encoding = CODES[code]
    size = len(x)
    pairs = [("I" * qubit + "Z").ljust(size, "I") for qubit in draw.choices(range(size), k=3)]
    signs = [draw.choice([1, -1]) for _ in range(4)]
    turns = [
        (z, signs[3]),
        *zip(pairs, signs, strict=False),
        *((one, -sign) for one, sign in zip(pairs, signs, strict=False)),
    ]
    state = functools.reduce(np.matmul, [np.eye(2**size) + matrix(one) for one in (*stabilizers, x)]) / 2**size
    lines = [encoding]
    for word, sign in turns:
        turn = np.cos(np.pi / 8) * np.eye(2**size) - 1j * sign * np.sin(np.pi / 8) * matrix(word)
        error = "".join(draw.choices("IXYZ", [3, 2, 1, 1], k=size))
        rate = draw.choice([0.05, 0.1, 0.2]) * bool(product(error))
        state = turn @ state @ turn.conj().T
        state = (1 - rate) * state + rate * matrix(error) @ state @ matrix(error)
        lines += [
            f"TPP{'_DAG' * (sign < 0)} {product(word)}",
            f"E({rate}) {product(error).replace('*', ' ')}" * bool(rate),
        ]
    lines += [f"MPP {product(one)}\nDETECTOR rec[-1]" for one in stabilizers]
    return "\n".join([*lines, f"MPP {product(x)}\nOBSERVABLE_INCLUDE(0) rec[-1]"]), state, signs[3]


def infidelities(state, code, sign):
    """For each syndrome, its probability times the infidelity after each of the four logical Paulis."""
    stabilizers, x, z, _ = CODES[code]
    x, z = matrix(x), matrix(z)
    axis, identity = (x + sign * 1j * x @ z) / np.sqrt(2), np.eye(len(state))
    rows = []
    for signs in itertools.product([1, -1], repeat=len(stabilizers)):
        halves = [(identity + one * matrix(word)) / 2 for one, word in zip(signs, stabilizers, strict=True)]
        part = functools.reduce(np.matmul, halves) @ state
        rows.append(
            [np.trace(fix @ part @ fix.conj().T @ (identity - axis)).real / 2 for fix in (identity, x, z, x @ z)]
        )
    return np.array(rows)


def build_point(text, decoder, postselect="all=x", **options):
    return msdsim.simulate(circuit=text, postselect=postselect, decoder=decoder, **options).points[0]


@settings(max_examples=14)
@given(st.integers(0, 2**30), st.sampled_from(list(CODES)))
def test_the_table_and_the_shots_equal_a_density_matrix(seed, code):
    text, state, sign = random_protocol(seed, code)
    best = infidelities(state, code, sign).min(axis=1).sum()
    assert build_point(text, "optimal").logical_error == pytest.approx(best, abs=1e-12)
    exact = build_point(text, "conditioned-matching")
    sampled = build_point(text, "conditioned-matching", engine="sampler", shots=200_000, seed=seed)
    assert exact.logical_error >= best - 1e-12 and exact.observables[0].p_one is None
    assert sampled.logical_error == pytest.approx(exact.logical_error, abs=4.5 * sampled.standard_error + 1e-12)


@pytest.mark.parametrize("decoder", ["optimal", "pymatching", "conditioned-matching", "pymatching-correlated"])
@pytest.mark.parametrize("readout", ["Y0*X1*X2", "!X0*X1*X2"])
def test_a_remaining_x_costs_a_half_and_a_z_one(decoder, readout):
    text = T_STATE.replace("Y0*X1*X2", readout)
    assert build_point(text, decoder).logical_error == close(0.028 / 2)
    with_z = text.replace("X_ERROR(0.1) 0 1 2", "X_ERROR(0.1) 0 1 2\nZ_ERROR(0.01) 2")
    assert build_point(with_z, decoder).logical_error == close(0.028 / 2 + 0.972 * 0.01)


def test_any_angle_is_scored_by_the_table_and_no_sampler_takes_it():
    text = T_STATE.replace("T 0", "R_Z(0.2) 0").replace("Y0*X1*X2", "X0*X1*X2")
    assert build_point(text, "pymatching").logical_error == close(0.028 * np.sin(0.2 * np.pi) ** 2)
    for engine in "sampler", "tsim":
        with pytest.raises(msdsim.LimitError, match=r"T gates that commute|cannot apply a decoder's correction"):
            build_point(text, "pymatching", engine=engine, shots=10)
    with pytest.raises(msdsim.InputError, match="Read it in another basis"):
        build_point(T_STATE.replace("Y0*X1*X2", "Z0"), "optimal")


@pytest.mark.parametrize("options", [{}, {"engine": "sampler", "shots": 10**6, "seed": 1}])
def test_an_unmeasured_stabilizer_is_post_selected_unless_the_readout_is_flipped(options):
    """Z1·Z2 has no detector, so an X on qubit 2 goes unseen. A Y there flips the readout too."""
    text = "RX 0\nT 0\nCX 0 1 0 2\nX_ERROR(0.1) 0\nPAULI_CHANNEL_1(0.3, 0.02, 0.01) 2\nMZZ 0 1\nDETECTOR rec[-1]\n"
    point = build_point(text + "MPP Y0*X1*X2\nOBSERVABLE_INCLUDE(0) rec[-1]", "conditioned-matching", **options)
    assert point.p_success == close(1) and point.tradeoff[-1].p_success == close(1)
    assert point.logical_error == pytest.approx(0.03 / 0.7, rel=0.03 if options else 1e-9)


def test_a_checked_steane_state_has_the_same_curve_from_shots():
    text, postselect = checked_t_state(0.01, checks=1), "D7-12=x"
    exact = build_point(text, "conditioned-matching", postselect)
    sampled = build_point(text, "conditioned-matching", postselect, engine="sampler", shots=10**6, seed=1)
    rows = {row.min_gap: row for row in exact.tradeoff}
    assert len(sampled.tradeoff) > 1 and exact.logical_error >= build_point(text, "optimal", postselect).logical_error
    for row in sampled.tradeoff:
        assert row.logical_error == pytest.approx(rows[row.min_gap].logical_error, abs=4 * row.standard_error)
        assert row.p_success == pytest.approx(rows[row.min_gap].p_success, abs=0.002)
        assert row.error_interval[0] < row.logical_error < row.error_interval[1]


def test_an_error_that_is_the_checked_operator_does_not_bound_the_gap():
    check = "RX 0 3\nT 0\nT_DAG 0\nX_ERROR({}) 0\nCX 3 0\nMX 3\nDETECTOR rec[-1]\nT 0"
    quiet, struck = (
        build_point(T_STATE.replace("RX 0\nT 0", check.format(rate)), "conditioned-matching", "D1-2=x")
        for rate in (0, 0.1)
    )
    assert [row.min_gap for row in struck.tradeoff] == [29, 10] and struck.logical_error == close(quiet.logical_error)


def test_t_for_s_takes_a_decoder_and_is_validated():
    text = T_STATE.replace("T 0", "S 0")
    point = build_point(text, "conditioned-matching", t_for_s=True)
    assert point.logical_error == close(0.014) and point.error_with_s == close(0.028)
    verdict = msdsim.validate(circuit=text, t_for_s=True, postselect="all=x", decoder="pymatching")
    assert collections.Counter(
        one.status for one in verdict.checks if "table" in one.name or "sampling" in one.name
    ) == {"passed": 2}


@pytest.mark.parametrize("qubit", range(3))
def test_a_users_model_may_take_any_conjugate(qubit):
    errors = ["D0 L0", "D0 D1", "D1"]
    errors[qubit] += " L1"
    model = stim.DetectorErrorModel("\n".join(f"error(0.1) {one}" for one in errors) + "\ndetector D5")
    assert build_point(T_STATE, "pymatching", decoder_model=model).logical_error == close(0.014)


@pytest.mark.parametrize(
    ("last", "message"), [("", "needs the readout as L0"), ("logical_observable L1", "is not the")]
)
def test_a_users_model_without_the_conjugate_is_refused(last, message):
    model = stim.DetectorErrorModel(f"error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D1\n{last}")
    with pytest.raises(msdsim.InputError, match=message):
        build_point(T_STATE, "pymatching", decoder_model=model)


@pytest.mark.parametrize("value", ["ideal", "1"])
@pytest.mark.parametrize("decoder", ["pymatching", "conditioned-matching"])
def test_an_observable_is_post_selected_after_its_correction(decoder, value):
    path, postselect = SAMPLES / "decoders" / "decoded-check.stim", f"all=x,L1={value}"
    first, second = 0.028, 3 * 0.12**2 * 0.88 + 0.12**3
    flagged = [second, 1 - second] if value == "1" else [1 - second, second]
    success = 0.96 * flagged[0] + 0.04 * flagged[1]
    error = (0.96 * flagged[0] * first + 0.04 * flagged[1] * (1 - first)) / success
    exact = build_point(path, decoder, postselect)
    assert (exact.p_success, exact.logical_error, exact.tradeoff[-1].p_success) == close((success, error, success))
    sampled = build_point(path, decoder, postselect, engine="sampler", shots=400_000, seed=1)
    assert sampled.p_success == pytest.approx(success, abs=0.002) == sampled.tradeoff[-1].p_success
    assert sampled.logical_error == pytest.approx(error, abs=4 * sampled.standard_error)


def test_a_random_observable_cannot_be_post_selected_after_decoding():
    text = T_STATE + "\nRX 5\nM 5\nOBSERVABLE_INCLUDE(1) rec[-1]"
    with pytest.raises(msdsim.InputError, match="L1 at line 12 is post-selected, and is random"):
        build_point(text, "optimal", "all=x,L1=0")
