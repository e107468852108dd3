"""Failing sets are compared with the exact series, and with density matrices in which just their faults strike."""

import json
from pathlib import Path

import pytest
import stim

import msdsim
from msdsim.base import limits
from tests.circuits_with_t import by_density_matrix, mirror, task_of

STEANE = Path(__file__).parents[2] / "examples" / "steane_s.stim"
VOTE = "X_ERROR(0.1) 0\nX_ERROR(0.2) 1\nX_ERROR(0.3) 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2] rec[-3]\n"
VOTE += "OBSERVABLE_INCLUDE(0) rec[-3]\nOBSERVABLE_INCLUDE(1) rec[-2]"


def with_only(text, faults):
    """Return the text's lines without noise, and with these faults made certain."""
    lines = text.split("\n")
    for at, line in enumerate(lines):
        own = [fault for fault in faults if fault.line == at + 1]
        if line.startswith("M("):
            lines[at] = "M(1) 0" if own else "M 0"
        elif line.startswith(("DEPOLARIZE", "X_ERROR", "PAULI", "E(", "ELSE", "HERALDED")):
            paulis = [f"{letter} {q}" for one in own for letter, q in zip(one.pauli, one.qudits, strict=True)]
            errors = [pauli.replace(" ", "_ERROR(1) ") for pauli in paulis if pauli[0] != "I"]
            lines[at] = "\n".join([*errors, f"MPAD({len(own)}) 0" if line.startswith("HERALDED") else ""])
    return lines


def follow_in_stim(lines):
    """Return the lines of the rotations that the faults reverse, and the Pauli that they leave at the end."""
    frames = stim.FlipSimulator(batch_size=1, num_qubits=3, disable_stabilizer_randomization=True)
    reversed_lines = []
    for number, line in enumerate(lines, 1):
        if not line.startswith(("T", "R_X")):
            frames.do(stim.Circuit(line))
        elif "_XYZ"[frames.peek_pauli_flips()[0][int(line.split()[-1])]] not in ("_Z" if line[0] == "T" else "_X"):
            reversed_lines.append(number)
    return reversed_lines, frames.peek_pauli_flips()[0]


@pytest.mark.parametrize("turn", ["T", "R_X(0.25)"])
@pytest.mark.parametrize("seed", range(8))
def test_the_sets_make_up_the_leading_coefficient(seed, turn):
    text = mirror(seed, turn=turn, channels=3)
    result = msdsim.noise_budget(circuit=text, order=2)
    if result.fault_distance is None:
        assert (result.failing_sets, result.failing_sets_note) == (None, None)
        return
    sets = result.failing_sets
    assert (len(sets), result.failing_sets_note) == (result.failing_set_count, None)
    coefficients = [one.coefficient for one in sets]
    assert sum(coefficients) == pytest.approx(result.series[result.fault_distance], rel=1e-9)
    assert coefficients == sorted(coefficients, reverse=True) and sum(one.share for one in sets) == pytest.approx(1)
    for one in sets:
        lines = with_only(text, one.faults)
        reversed_lines, left = follow_in_stim(lines)
        assert [gate.line for gate in one.reversed_gates] == reversed_lines
        assert one.data_error == ("*".join(f"{'_XYZ'[left[q]]}{q}" for q in (1, 2) if left[q]) or "I")
        success, error = by_density_matrix(task_of("\n".join(lines)))
        assert len(one.faults) == result.fault_distance and success * error > 1e-3


@pytest.mark.parametrize("engine", ["contraction", "faults", "aer"])
def test_each_pair_of_a_vote_is_listed_once(engine):
    sets = msdsim.noise_budget(circuit=VOTE.replace("(0.", "(0.0"), order=2, engine=engine).failing_sets
    assert [[fault.line for fault in one.faults] for one in sets] == [[2, 3], [1, 3], [1, 2]]
    assert [one.share for one in sets] == pytest.approx([6 / 11, 3 / 11, 2 / 11])
    assert [one.data_error for one in sets] == ["X1*X2", "X0*X2", "X0*X1"]


def test_a_fault_that_spreads_reverses_the_t_gates_that_it_reaches():
    text = "RX 0 1\nR 2\nT 0 1\nX_ERROR(0.01) 2\nX_ERROR(0.02) 2\nCX 2 0 2 1\nT_DAG 0 1\nMPP X0*X1\n"
    result = msdsim.noise_budget(circuit=text + "OBSERVABLE_INCLUDE(0) rec[-1]", order=1)
    (found,) = result.failing_sets
    assert [(fault.line, fault.pauli, fault.equivalents) for fault in found.faults] == [(5, "X", 2)]
    assert [(gate.line, gate.qudits) for gate in found.reversed_gates] == [(7, [0]), (7, [1])]
    assert (found.data_error, found.coefficient) == ("X0*X1", pytest.approx(0.03 / 2))
    assert "5: X2" in str(result) and "7: 0,1" in str(result)
    assert json.loads(json.dumps(result.to_dict()))["failing_sets"][0]["share"] == 1


def test_a_wrong_result_acts_through_its_feed_forward():
    text = "RX 0\nT 0\nM(0.01) 1\nCX rec[-1] 0\nT_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    (found,) = msdsim.noise_budget(circuit=text, order=1).failing_sets
    assert (found.faults[0].pauli, found.reversed_gates[0].line, found.data_error) == ("flip", 5, "X0")


def test_a_gate_that_post_selection_decides_is_followed():
    text = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[2] q;\nbit c;\n#pragma braket noise bit_flip(0.01) q[0]\n'
    text += "c = measure q[1];\nif (!c) h q[0];"
    (found,) = msdsim.noise_budget(circuit=text + "\nt q[0];", accept="0", order=1).failing_sets
    assert (found.data_error, found.reversed_gates) == ("Z0", [])


def test_the_ideal_steps_that_score_a_state_are_not_listed():
    result = msdsim.noise_budget(circuit=STEANE, t_for_s=True, noise_model="uniform:0.001", order=2)
    assert sum(one.coefficient for one in result.failing_sets) == pytest.approx(result.series[2])
    assert {gate.line for one in result.failing_sets for gate in one.reversed_gates} == {21, 43}
    assert {word[1:] for one in result.failing_sets for word in one.data_error.split("*")} - {""} == set("0123456")


@pytest.mark.parametrize("options", [{}, {"eps": 0.0, "state": "A"}])
def test_an_output_has_failing_sets(options):
    text = ("" if options else "RX 0\nT 0\n") + "CX 0 1\nDEPOLARIZE2(0.01) 0 1\nCX 0 1\nM 1"
    result = msdsim.noise_budget(circuit=text, order=1, **options, **({"inputs": 0} if options else {}))
    assert sum(one.coefficient for one in result.failing_sets) == pytest.approx(result.series[1])
    assert {one.data_error for one in result.failing_sets} == {"X0", "Y0", "Z0"}


def test_a_cut_list_says_so(monkeypatch):
    monkeypatch.setattr(limits, "FAILING_SETS", 2)
    result = msdsim.noise_budget(circuit=VOTE, order=2)
    assert [one.share for one in result.failing_sets] == pytest.approx([6 / 11, 3 / 11])
    assert result.failing_set_count == 3 and "likeliest 2 of 3" in result.failing_sets_note


@pytest.mark.parametrize(
    "patch, value, reason", [("_SECONDS", 1e-9, "takes too long"), ("_SETS_PER_TILE", 0, "more than 0 of them")]
)
def test_a_list_that_is_out_of_reach_is_left_out(monkeypatch, patch, value, reason):
    monkeypatch.setattr(f"msdsim.engines.faults.listing.{patch}", value)
    result = msdsim.noise_budget(circuit=VOTE, order=2)
    assert (result.fault_distance, result.failing_sets, result.failing_set_count) == (2, None, None)
    assert reason in result.failing_sets_note and reason in str(result)


@pytest.mark.parametrize(
    "options, reason",
    [
        ({"protocol": "qr:5:3"}, "on qubits"),
        ({"protocol": "qr:5"}, "every check to pass without noise"),
    ],
)
def test_a_circuit_that_frames_cannot_describe_says_why(options, reason):
    result = msdsim.noise_budget(**options, gate_noise=0.001, order=1)
    assert result.failing_sets is None and reason in result.failing_sets_note
