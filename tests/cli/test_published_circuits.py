"""Circuits that prepare their own states, accept on detectors and end in observables, as a user runs them."""

import json
import re

import pytest
from scipy.stats import binom

import msdsim
from tests.oracles import ROOT, SAMPLES, close

CASES = json.loads((SAMPLES / "circuits/expected.json").read_text())
STEANE = ROOT / "examples/steane_h_state.stim"
# Three copies of a bit. D0 is 1 without noise, D2 is random, and L1 is 1.
REPETITION = """X 0
X_ERROR(0.1) 0 1 2
RX 3
M 0 1 2 3
DETECTOR rec[-4] rec[-3]
DETECTOR rec[-3] rec[-2]
DETECTOR rec[-1]
OBSERVABLE_INCLUDE(0) rec[-2]
OBSERVABLE_INCLUDE(1) rec[-4]
"""
ENGINES = ["pauli", "contraction", "aer"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_case(cli, case):
    point = cli(*case["arguments"].format(SAMPLES / "circuits" / case["file"]).split(), "--json").json["points"][0]
    for key in case.keys() - {"file", "arguments"}:
        assert point[key] == pytest.approx(case[key], rel=1e-7, abs=1e-40)


@pytest.mark.parametrize("engine", ENGINES)
def test_detectors_take_their_noise_free_values(engine):
    result = msdsim.simulate(circuit=REPETITION, engine=engine, noise_scale="1:2:2")
    assert [(parity.name, parity.value) for parity in result.roles.accept] == [("D0", 1), ("D1", 0), ("D2", 0)]
    for point, p in zip(result.points, (0.1, 0.2), strict=True):
        wrong = p**3 / (p**3 + (1 - p) ** 3)
        assert (point.p_success, point.logical_error) == close(((p**3 + (1 - p) ** 3) / 2, wrong))
        assert [(one.index, one.ideal, one.p_one) for one in point.observables] == [
            (0, 0, close(wrong)),
            (1, 1, close(1 - wrong)),
        ]
        assert point.eps is point.eps_out is None and point.noise_scale == p * 10 and point.uncertainty < 1e-12


@pytest.mark.parametrize("postselect", ["D1=x, d2=X,L1=0", {"D1": None, "D2": "x", "L1": 0}])
def test_postselect_sets_and_frees_raw_parities(postselect):
    point = msdsim.simulate(circuit=REPETITION, postselect=postselect).points[0]
    assert (point.p_success, point.logical_error) == close((0.01, 0.1)) and len(point.observables) == 1


def test_accept_overrides_the_detectors():
    point = msdsim.simulate(circuit=REPETITION, accept="0x0x").points[0]
    assert (point.p_success, point.logical_error) == close((0.09, 1))


def test_an_observable_may_be_certain_only_on_acceptance():
    text = "RX 0\nCX 0 1\nX_ERROR(0.1) 1\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert msdsim.simulate(circuit=text).points[0].logical_error == close(0.1)
    point = msdsim.simulate(circuit=text, postselect="D0=x").points[0]
    assert (point.observables[0].ideal, point.observables[0].p_one) == (None, 0.5)


@pytest.mark.parametrize("engine", [*ENGINES, "statevector"])
def test_an_impossible_acceptance(cli, tmp_path, engine):
    (tmp_path / "c.stim").write_text("H 0\nCX 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    ran = cli("simulate", "--circuit", tmp_path / "c.stim", "--postselect", "D0=1", "--engine", engine, "--json")
    point = ran.json["points"][0]
    assert (ran.status, point["p_success"], point["logical_error"], point["observables"][0]["p_one"]) == (
        0,
        0,
        None,
        None,
    )


@pytest.mark.parametrize(
    "text, arguments, message",
    [
        (REPETITION, "--postselect D3=0", "names `D3`, which the circuit lacks. Its last detector is D2, at line 7"),
        (REPETITION, "--postselect L0=2", "Cannot read `L0=2`"),
        (REPETITION, "--postselect D1-3=x", "names `D1-3`, which the circuit lacks"),
        (REPETITION, "--noise-scale 1,11", "the noise at line 2 to a probability of 1.1"),
        (REPETITION, "--noise-scale 6 --measure-noise 0.2", "the noise of measure:0 at line 4"),
        (REPETITION, "--noise-scale -1", "--noise-scale is -1"),
        (REPETITION, "--output 0", "D0 at line 5 needs the last measurement of an output"),
        (REPETITION, "--inputs 0", "No input state is given"),
        (REPETITION, "--engine tsim", "--shots"),
        ("M 0\nREPEAT 40001 {\nDETECTOR rec[-1]\n}", "", "line 3 the circuit passes the limit of 40000 detectors"),
        (
            "M 0\n" + "".join(f"OBSERVABLE_INCLUDE({i}) rec[-1]\n" for i in range(4097)),
            "",
            "line 4098 .* 4096 observables",
        ),
        ("H 0\nREPEAT 10001 {\nT 0\n}", "--engine contraction", "line 3 .* limit of 10000 rotations"),
    ],
    ids=range(12),
)
def test_bad_input_gets_one_message_with_its_line(cli, tmp_path, text, arguments, message):
    (tmp_path / "c.stim").write_text(text)
    ran = cli("simulate", "--circuit", tmp_path / "c.stim", *arguments.split())
    assert (ran.status, ran.out) == (2, "") and re.search(message, ran.err)


def test_every_result_says_what_it_took(cli):
    lab = SAMPLES / "five_lab.qasm"
    for command in "simulate", "noise", "validate":
        arguments = command, "--circuit", lab, *(["--inputs", "0-4"] if command == "validate" else ["--eps", 0.1])
        assert "Inputs: qubits 0-4. Outputs: qubit 0. Accepted: measurements 0-3 at 0." in cli(*arguments).out
        assert cli(*arguments, "--json").json["roles"]["accept"][3] == {"name": "M3", "records": [3], "value": 0}


def test_an_exported_file_runs_with_its_own_preparation():
    point = msdsim.simulate(circuit=msdsim.export("qr:5")).points[0]
    assert point.p_success == close(1 / 6) and point.eps_out < 1e-20


def test_the_steane_example_is_fault_tolerant():
    points = msdsim.simulate(circuit=STEANE, noise_scale=[1, 1e-6, 1e-9]).points
    assert points[1].logical_error / points[2].logical_error == close(1e6, 1e-6)
    by_aer = msdsim.simulate(circuit=STEANE, engine="aer").points[0]
    assert abs(by_aer.logical_error - points[0].logical_error) < by_aer.uncertainty < 1e-11
    unchecked = msdsim.simulate(circuit=STEANE, noise_scale=[1e-6, 1e-9], postselect="D0=x").points
    assert unchecked[0].logical_error / unchecked[1].logical_error == close(1e3, 1e-6)


def test_only_known_digits_are_printed(cli):
    def shown(engine, scale):
        return (
            cli("simulate", "--circuit", STEANE, "--engine", engine, "--noise-scale", scale).out.split("\n")[3].split()
        )

    exact = shown("contraction", 0.1)[1]
    assert len(shown("aer", 0.1)[1]) < len(exact) and float(shown("aer", 0.1)[1]) == close(float(exact), 1e-3)
    assert shown("aer", 1e-6)[1] == "<"


def assert_covers(sample, exact):
    """Each count is within the central 99.99% of its binomial law."""
    pairs = [(sample.accepted, sample.shots, exact.p_success)]
    pairs += [(sample.wrong, sample.accepted, exact.infidelity_out or exact.logical_error)]
    pairs += [
        (round(a.p_one * sample.accepted), sample.accepted, b.p_one)
        for a, b in zip(sample.observables, exact.observables, strict=True)
    ]
    for seen, trials, chance in pairs:
        low, high = binom.interval(0.9999, trials, chance)
        assert low <= seen <= high


def test_shots_are_drawn_for_observables():
    point = msdsim.simulate(circuit=REPETITION, noise_scale=3, shots=100_000, seed=1).points[0]
    assert_covers(point.sample, point)
    assert point.sample.logical_error_interval[0] < point.sample.logical_error and point.sample.eps_out is None


FEEDBACK = """RY 1
CY 0 1
TPP X0*Y1
MY(0.05) !1
CZ rec[-1] 0
SQRT_X 0
R_Y(0.2) 0
E(0.1) X0 X1
ELSE_CORRELATED_ERROR(0.2) Z0
MPAD 1
M 1
DETECTOR rec[-1] rec[-2]
OBSERVABLE_INCLUDE(2) rec[-3]
"""


@pytest.mark.parametrize(
    "options",
    [
        {"circuit": REPETITION, "noise_scale": 3},
        {
            "circuit": FEEDBACK,
            "output": 0,
            "bloch": [0.3, 0.5, 0.6],
            "gate_noise": 0.05,
            "bias": 3,
            "measure_noise": 0.1,
        },
    ],
)
def test_tsim_samples_what_the_exact_engines_find(options):
    result = msdsim.simulate(**options, engine="tsim", shots=50_000, seed=1)
    assert result.engine == "tsim" and "95% interval" in str(result)
    assert_covers(result.points[0].sample, msdsim.simulate(**options).points[0])
    assert result.points[0].p_success == result.points[0].sample.accepted / 50_000
