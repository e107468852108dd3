"""Each stand-in for T is compared with the circuit in which its author would have written the T gate."""

import pytest

import msdsim
from msdsim.circuits.circuit import Rotation
from msdsim.circuits.readers import read_circuit
from msdsim.circuits.t_for_s import with_t_for_s

START = "R 0 1\nR_Y(0.3) 0\nR_Z(0.2) 0\nR_X(0.4) 1\n"
READOUTS = ["MX 0", "MY 0", "MZ 0"]


def probability_of_one(text, readout, **options):
    circuit = f"{text}\n{readout}\nOBSERVABLE_INCLUDE(0) rec[-1]"
    return msdsim.simulate(circuit=circuit, **options).points[0].observables[0].p_one


def rotated_lines(text, lines=None):
    return [one.line for one in with_t_for_s(read_circuit(text), lines).operations if isinstance(one, Rotation)]


@pytest.mark.parametrize(
    "stand_in, meant",
    [
        ("SQRT_X 0", "R_X(0.25) 0"),
        ("SQRT_X_DAG 0", "R_X(-0.25) 0"),
        ("SQRT_Y 0", "R_Y(0.25) 0"),
        ("SQRT_Y_DAG 0", "R_Y(-0.25) 0"),
        ("SPP Y0*Z1", "TPP Y0*Z1"),
        ("SPP_DAG !X0*Z1", "TPP X0*Z1"),
        ("RY 0", "RX 0\nT 0"),
        ("I[inject] 0", "T 0"),
    ],
)
def test_a_named_stand_in_becomes_half_its_rotation(stand_in, meant):
    for readout in READOUTS:
        wanted = probability_of_one(START + meant, readout)
        assert probability_of_one(START + stand_in, readout, t_lines="5") == pytest.approx(wanted, abs=1e-12)


def test_openqasm_has_the_same_stand_ins():
    text = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];\nsx q[0];\nsxdg q[0];'
    rotations = with_t_for_s(read_circuit(text), "4,5").operations
    assert [(one.symbols, one.half_turns) for one in rotations] == [((2,), 0.25), ((2,), -0.25)]


def test_only_a_line_or_a_tag_chooses_another_gate_than_s():
    text = "RY 0\nSQRT_X[a] 0\nS 0\nI[a] 0\nS_DAG[b] 0\nSQRT_Y 0"
    assert rotated_lines(text) == rotated_lines(text, "1-6") == [3, 5]
    assert rotated_lines(text, "tag:a") == [2, 4]
    assert rotated_lines(text, [1, 6]) == [1, 6]


@pytest.mark.parametrize(
    "text, lines", [("I 0\nS 0", "1"), ("MRY 0\nS 0", "1"), ("RX 0\nS 0", "1"), ("SPP X0\nS 0", "1-1")]
)
def test_what_is_no_stand_in_is_refused(text, lines):
    with pytest.raises(msdsim.InputError, match=f"`{lines}`, which has no S gate"):
        rotated_lines(text, lines)


def test_a_circuit_without_s_is_told_which_line_to_name():
    with pytest.raises(msdsim.InputError, match=r"name its line, as in .*t.lines.2"):
        rotated_lines("R 0\nSQRT_X 0")


def test_a_stand_in_about_x_gets_its_feed_forward():
    """A result of 1 leaves a Z, which would reverse the rotation. The state is then still the one that is meant."""
    text = "R 0 1\nMXX 0 1\nSQRT_X 1\nM 0\nMY 1\nOBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
    assert msdsim.simulate(circuit=text, t_lines="3").points[0].logical_error == pytest.approx(0, abs=1e-12)


def test_the_feed_forward_of_too_many_measurements_is_refused(monkeypatch):
    monkeypatch.setattr("msdsim.base.limits.FEED_FORWARD_EVENTS", 3)
    with pytest.raises(msdsim.LimitError, match="more than 3 measurements and T gates"):
        rotated_lines("S 0\nM 0 1 2")
