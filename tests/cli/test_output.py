"""The printed text gives the answer first, in the user's measure, and hides nothing that qualifies it."""

import re

import pytest

import msdsim
from msdsim.report.tables import shown_estimate
from tests.oracles import ROOT

THREE = "X_ERROR(0.1) 0 1 2\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
STEANE = ["--circuit", ROOT / "examples/steane_s.stim", "--t-for-s", "--noise-model", "uniform:0.001"]


def cell(text, heading):
    """Return the first cell below a heading, as a number."""
    lines = str(text).splitlines()
    at = next(at for at, line in enumerate(lines) if heading in re.split("  +", line))
    return float(re.split("  +", lines[at + 1])[re.split("  +", lines[at]).index(heading)])


def test_the_answer_comes_first_and_only_obvious_choices_wait_for_verbose(cli):
    brief, full = cli("simulate", *STEANE).out, cli("simulate", *STEANE, "--verbose").out
    assert brief.splitlines()[2].startswith("logical_error")
    for choice in "Accepted: detectors 0-7", "before the last readout", "last layer of MPP ideal":
        assert choice in brief and choice in full
    assert "prepares its own states" in full and "prepares its own states" not in brief


def test_verbose_leaves_the_json_as_it_is(cli):
    arguments = "simulate", "qr:5", "--eps", 0.1, "--json"
    assert cli(*arguments).out == cli(*arguments, "-v").out


def test_a_protocols_roles_are_printed_once_its_noise_adds_checks():
    assert "Accepted" not in str(msdsim.simulate("qr:5", eps=0.1))
    assert "Accepted: detectors" in str(msdsim.simulate("qr:5", eps=0.1, erasure_noise=0.01))


def test_several_circuits_share_each_note_and_each_warning(cli, tmp_path, caplog):
    texts = {"a": THREE, "b": THREE, "c": "CX 0 1\n" + THREE.replace("DETECTOR rec[-3] rec[-2]\n", "")}
    for name, text in texts.items():
        (tmp_path / f"{name}.stim").write_text(text)
    files = [word for name in texts for word in ("--circuit", tmp_path / f"{name}.stim")]
    out = cli("simulate", *files, "--gate-noise", 0.001, "--engine", "faults", "--seed", 1).out
    out = out.replace(f"{tmp_path}/", "")
    assert out.startswith("circuit ") and out.count("ESTIMATES") == caplog.text.count("matched nothing") == 1
    assert "\nc.stim: Accepted: detector 0 at 0." in out and "\na.stim, b.stim: See the warning" in out


def test_a_comparison_says_which_circuit_disagrees_with_theory():
    right = msdsim.export("qr:5", "stim")
    text = str(msdsim.simulate("qr:5", circuit=[right, right.replace("\nM 2", "\nM !2")], eps=0.1))
    assert "circuit 2: Simulation and theory DISAGREE" in text


@pytest.mark.parametrize(
    "run, heading",
    [
        (lambda **given: msdsim.simulate("qr:5", engine="amplitudes", seed=1, **given), "standard error"),
        (lambda **given: msdsim.noise_budget("qr:5", gate_noise=0.001, **given), "value"),
        (lambda **given: msdsim.noise_budget("qr:5", gate_noise=0.001, order=1, **given), "{}_out"),
        (lambda **given: msdsim.noise_budget("qr:5", gate_noise=0.001, **given), "{}_out saved without its noise"),
        (lambda **given: msdsim.plan("qr:5", target=1e-6, **given), "{}_out"),
    ],
)
def test_a_qubits_infidelity_is_printed_as_half_of_eps(run, heading):
    in_eps = cell(run(eps=0.1), heading.format("eps"))
    assert 0 < cell(run(infidelity=0.05), heading.format("infidelity")) == pytest.approx(in_eps / 2, rel=0.1, abs=0)


def test_sampled_and_leading_terms_follow_the_measure():
    result = msdsim.simulate("ccz8", infidelity=0.05, shots=10000, seed=1)
    sample = result.points[0].sample
    assert cell(str(result).partition("shots")[2], "infidelity_out") == pytest.approx(
        sample.wrong / sample.accepted, 1e-3
    )
    assert "is 35 infidelity^3" in str(msdsim.simulate("rm15", infidelity=0.01, engine="amplitudes", seed=1))
    assert "Threshold: infidelity = 0.17267" in str(msdsim.analyze("qr:5", infidelity=0.01))


def test_a_verdict_lists_what_did_not_pass():
    verdict = msdsim.validate(circuit="RX 0\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert (
        "1 failed" in str(verdict).splitlines()[0] and "\nFAILED " in str(verdict) and "\npassed " not in str(verdict)
    )
    assert "\npassed " in verdict.describe(verbose=True)


def test_rounding_keeps_an_estimate_in_its_interval_and_a_lower_bound_below_it():
    options = {"circuit": STEANE[1], "t_for_s": True, "noise_model": "uniform:0.001"}
    exact = msdsim.simulate(**options).points[0].logical_error
    result = msdsim.simulate(**options, engine="faults", precision=0.05, seed=1)
    low, high = map(float, re.search(r"(\S+) to (\S+)", str(result)).groups())
    assert low <= cell(result, "logical_error") <= high
    assert 0.99 * exact < cell(result, "lower bound") <= exact


@pytest.mark.parametrize(
    "value, standard_error, text",
    [(0.18496, 0.0016, "0.185"), (0.01703, 0.00015, "0.0170"), (2.6e-9, 1.1e-9, "3e-09"), (158.4, 3.0, "158")],
)
def test_an_estimate_is_printed_to_the_first_digit_of_its_standard_error(value, standard_error, text):
    assert shown_estimate(value, standard_error) == text


@pytest.mark.parametrize("noise", [{}, {"gate_noise": 0.001}])
def test_an_estimate_stands_beside_its_standard_error_and_within_half_of_it(noise):
    result = msdsim.simulate("qr:13", eps=0.1, engine="amplitudes", seed=1, **noise)
    (point,) = result.points
    assert re.search(r"\neps +eps_out +standard error +95% interval ", str(result))
    assert abs(cell(result, "eps_out") - point.eps_out) <= point.standard_error / 2 + 1e-9
    assert cell(result, "p_success") == pytest.approx(point.p_success, rel=1e-8, abs=point.p_success_standard_error / 2)


def test_a_comparison_keeps_an_estimate_with_its_theory():
    text = msdsim.export("qr:5", "stim")
    table = str(msdsim.simulate("qr:5", circuit=[text, text + "\n"], eps=0.1, engine="amplitudes", seed=1))
    headings = ["eps_out", "standard error", "95% interval", "theory", "p_success", "theory"]
    assert re.split("  +", table.splitlines()[0])[3:] == headings


def test_a_joint_infidelity_without_theory_does_not_disown_the_other_figures(monkeypatch):
    monkeypatch.setattr("msdsim.theory.responses._MOST_JOINT_COSETS", 1)
    result = msdsim.simulate("bh:2", eps=0.01)
    assert result.agrees and result.warnings[0].startswith("Every figure but infidelity_joint is compared with theory.")


def test_a_comparison_shows_the_shots_and_the_proxy():
    circuits = [THREE, THREE.replace("0.1", "0.2")]
    sampled = msdsim.simulate(circuit=circuits, shots=999, seed=1)
    assert cell(sampled, "shots") == 999 and cell(sampled, "p_success") == 0.73
    assert cell(sampled, "sampled p_success") == round(sampled.results[0].points[0].sample.p_success, 4)
    text = "RX 0\nT 0\nX_ERROR(0.1) 0\nT_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    budgets = msdsim.noise_budget(circuit=[text, text.replace("0.1", "0.2")], proxy=True)
    assert (cell(budgets, "logical_error"), cell(budgets, "error with S")) == (0.05, 0.1)


def test_the_points_from_a_saved_estimate_are_explained(tmp_path):
    path = tmp_path / "state.json"
    path.write_text('{"points": [{"logical_error": 0.02, "error_interval": [0.01, 0.03]}]}')
    assert "ends of its 95% interval" in msdsim.analyze("qr:5", infidelity=path).warnings[0]
    with pytest.raises(msdsim.InputError, match="one value of `infidelity`"):
        msdsim.noise_budget("qr:5", infidelity=path, gate_noise=0.001)
    path.write_text('{"points": [{"logical_error": 0.02}]}')
    assert not msdsim.analyze("qr:5", infidelity=path).warnings
