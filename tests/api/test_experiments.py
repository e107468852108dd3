"""The public objects, and the one question that every command asks of a circuit."""

import copy
import dataclasses
import json
import math
import pickle
import re
from unittest import mock

import flint
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim import Circuit, Experiment, Noise
from msdsim.engines import pauli
from tests.circuits_with_t import by_density_matrix, checked_t_state, mirror, task_of
from tests.oracles import close

seeds = st.integers(0, 2**30)
WITH_S = "RX 0\nTICK\nS 0\nTICK\nMPP Y0\nOBSERVABLE_INCLUDE(0) rec[-1]"


def test_the_objects_work_together():
    circuit = Circuit.read(WITH_S).with_t_for_s().with_noise(Noise.uniform(0.003))
    experiment = Experiment(circuit)
    assert "infidelity of the logical state" in str(experiment) and "<p>" in experiment._repr_html_()
    assert [one.engine for one in experiment.cost().engines if one.refusal is None][-1] == "faults"
    points = experiment.simulate(noise_scale=[0.5, 1]).points
    assert (
        points[1].logical_error
        == close((1 - (1 - 2 * 0.003) * (1 - 4 * 0.003 / 3)) / 2)
        == close(points[1].error_with_s)
    )
    assert experiment.diagnose(order=2).fault_distance == 1 and experiment.validate().passed
    assert msdsim.simulate(circuit=circuit).points[0] == points[1]


def test_a_tiny_error_keeps_its_digits():
    """Whatever precision the caller's own python-flint has, and without changing it."""
    with flint.ctx.workprec(20):
        result = Experiment.from_protocol("qr:5").simulate(eps=1e-9)
        assert flint.ctx.prec == 20
        assert result.points[0].eps_out == close(2.5000000025e-18, 1e-12) and "0.166666666" in str(result)


def test_the_objects_never_change_and_can_be_pickled():
    noise = Noise(gate=0.01, rates={"cx": 0.02})
    circuit = Circuit.read(mirror(1)).with_noise(noise)
    for experiment, options in (
        (Experiment(circuit), {}),
        (Experiment.from_protocol("qr:5", Noise(gate=0.01)), {"eps": 0.1}),
    ):
        assert pickle.loads(pickle.dumps(experiment)).simulate(**options) == experiment.simulate(**options)
    assert pickle.loads(pickle.dumps(noise)) == noise and pickle.loads(pickle.dumps(circuit)).layers == circuit.layers
    for one in noise, circuit, experiment:
        with pytest.raises((AttributeError, dataclasses.FrozenInstanceError)):
            one.bias = 1


def test_results_are_plain_values_that_carry_their_warnings(caplog):
    text = "RX 0\nM 0\nDETECTOR rec[-1]\nX_ERROR(0.1) 1\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"
    experiment = Experiment(text)
    (warning,) = caplog.messages
    results = [experiment.simulate(), experiment.diagnose(order=2), experiment.cost(), experiment.validate()]
    assert [result.warnings for result in results] == [[warning]] * 4 and caplog.messages == [warning]
    together = msdsim.simulate(circuit=[text, WITH_S])
    assert [one.warnings for one in (together, *together.results)] == [[warning], [warning], []]
    results += [together, msdsim.analyze("qr:5", eps=0.1, formula=True), msdsim.code("qr:5"), msdsim.weights("qr:5")]
    results += [msdsim.noise_budget("qr:5", gate_noise=0.01, order=2), msdsim.plan(eps=0.1, target=1e-3)]
    results += [msdsim.attractors("qr:5", starts=0), msdsim.scan(cyclic=5), msdsim.estimate("qr:5", {"00000": 1})]
    for result in results:
        copied = pickle.loads(pickle.dumps(result))
        assert type(result) is getattr(msdsim, type(result).__name__)
        assert (copied.to_dict(), str(copied)) == (result.to_dict(), str(result))


def test_a_noise_object_stands_for_the_flags():
    wanted = msdsim.simulate("qr:5", eps=0.1, gate_noise=0.01, bias=3)
    assert msdsim.simulate("qr:5", eps=0.1, noise=Noise(gate=0.01, bias=3)) == wanted
    with pytest.raises(msdsim.InputError, match="`idle_noise` has no meaning beside `noise`"):
        msdsim.simulate("qr:5", eps=0.1, noise=Noise(gate=0.01), idle_noise=0.1)


def test_a_copy_of_an_experiment_reads_no_file(tmp_path):
    code, state = tmp_path / "code.txt", tmp_path / "state.txt"
    code.write_text("XZZXI\nIXZZX\nXIXZZ\nZXIXZ")
    state.write_text("1, 0.4+0.3j")
    experiment = Experiment.from_protocol(code, Noise(gate=0.01), state=state)
    wanted = experiment.simulate(eps=0.1)
    code.write_text("ZZI\nIZZ")
    state.unlink()
    for copied in experiment, copy.copy(experiment), copy.deepcopy(experiment), pickle.loads(pickle.dumps(experiment)):
        assert copied.simulate(eps=0.1) == wanted == pickle.loads(pickle.dumps(wanted))


@pytest.mark.parametrize("second", [Noise(single=0.3, bias=math.inf), Noise(rates={"cx": 0}), Noise(gate=0)])
def test_a_second_noise_leaves_the_first_as_it_is(second):
    """The first noise flips the result with 8 of its 15 Paulis, and the second never does."""
    first = Circuit.read("Z 0\nCX 0 1\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]").with_noise(Noise(gate=0.15))
    assert Experiment(first.with_noise(second)).simulate().points[0].logical_error == close(0.08)
    points = msdsim.simulate(circuit=first, single_noise=[0.1, 0.2], bias=[math.inf] * 2).points
    assert [point.logical_error for point in points] == close([0.08] * 4)


def circuit_of_any_kind(seed):
    """With a certain observable, a random readout, or an output."""
    one_state = f"RX 0 1\nT 0\nDEPOLARIZE2(0.0{1 + seed % 9}) 0 1\nMX 1\nDETECTOR rec[-1]\n"
    return [mirror(seed), one_state + "MY 0\nOBSERVABLE_INCLUDE(0) rec[-1]", one_state][seed % 3]


@settings(max_examples=9)
@given(seeds)
def test_every_command_asks_the_same_question(cli, tmp_path, seed):
    (path := tmp_path / "c.stim").write_text(circuit_of_any_kind(seed))
    experiment = Experiment(path)
    simulated = experiment.simulate().to_dict()
    roles, error = simulated["roles"], simulated["points"][0][simulated["roles"]["metric"]]
    results = [
        msdsim.noise_budget(circuit=path).to_dict(),
        experiment.diagnose(order=1).to_dict(),
        msdsim.validate(circuit=path).to_dict(),
    ]
    results += [cli(*command.split(), "--circuit", path, "--json").json for command in ("simulate", "noise --order 1")]
    for result in results:
        assert result["roles"] == roles
        assert (result | result.get("points", [{}])[0]).get(roles["metric"], error) == pytest.approx(error, abs=1e-14)
    drawn = msdsim.plot("noise", circuit=path, noise_scale=[0.5, 1]).figures[0].axes[0].lines[0].get_ydata()
    assert not error or drawn[-1] == close(error)


def test_a_random_detector_fails_validation_until_it_is_named(caplog):
    text = "RX 0\nR 1\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert not msdsim.validate(circuit=text).passed and "D0 (0.5)" in caplog.text
    assert msdsim.validate(circuit=text, postselect="D0=0").passed
    assert msdsim.simulate(circuit=text, dry_run=True).random_detectors == ["D0"]


@pytest.mark.parametrize(
    "postselect, kept",
    [
        ("all=x,D1=ideal", "D1"),
        ("tag:late=x", "D0 D1"),
        ("coord1:-9=x, D0-0=x", "D2"),
        ({"all": None, "coord0:3": "ideal"}, "D1 D2"),
        (lambda detector: len(detector.coordinates) == 1, "D0 D2"),
    ],
)
def test_choosing_detectors(postselect, kept):
    text = "X 0\nM 0\nDETECTOR(1) rec[-1]\nDETECTOR(3, -9) rec[-1]\nDETECTOR[late](3) rec[-1]"
    assert [(one.name, one.value) for one in Experiment(text, postselect=postselect).roles.accept] == [
        (name, 1) for name in kept.split()
    ]


def test_a_time_limit_takes_the_place_of_the_fixed_ones(monkeypatch):
    monkeypatch.setattr("msdsim.base.limits.LOCAL_TERMS", 2**10)
    with pytest.raises(msdsim.LimitError, match="past the limit"):
        msdsim.simulate("qr:13", eps=0.1, engine="pauli")
    assert msdsim.simulate("qr:13", eps=0.1, engine="pauli", time_limit=10).agrees
    with pytest.raises(msdsim.LimitError, match="would take about"):
        msdsim.simulate("qr:37", eps=0.1, engine="pauli", time_limit=1)


@given(seeds)
def test_feed_forward_undoes_random_frames(seed):
    """The state is teleported a few times between its S and its inverse. With T, the frames must change nothing."""
    random = np.random.default_rng(seed)
    lines, holder, records = ["RX 0", "S 0"], 0, 0
    for _ in range(1 + seed % 2):
        lines += [f"RX {1 - holder}", f"MZZ {holder} {1 - holder}", f"MX {holder}"]
        holder, records = 1 - holder, records + 2
    z, x = random.choice([0.01, 0.02, 0.05], 2)
    lines += [f"Z_ERROR({z}) {holder}", f"X_ERROR({x}) {holder}", f"S_DAG {holder}", f"MX {holder}"]
    text = "\n".join([*lines, "OBSERVABLE_INCLUDE(0) " + " ".join(f"rec[-{back}]" for back in range(1, records + 2))])
    converted = Circuit.read(text).with_t_for_s()
    point = Experiment(converted).simulate().points[0]
    assert (point.p_success, point.logical_error) == close((1, (1 - x) * z + x / 2))
    assert by_density_matrix(task_of(converted.export())) == close((1, point.logical_error))
    assert Experiment(re.sub("(?m)^S", "T", text)).simulate().points[0].observables[0].ideal is None


def test_t_lines_choose_among_the_s_gates():
    text = "RX 0\nS[magic] 0\nS 0\nS_DAG 0\nMPP Y0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    for lines in "2", "tag:magic", [2]:
        assert Circuit.read(text).with_t_for_s(lines).export().split("\n")[1:4] == ["T 0", "S 0", "S_DAG 0"]
    with pytest.raises(msdsim.InputError, match="`5`, which has no S gate"):
        Circuit.read(text).with_t_for_s("5")


def test_a_pattern_of_t_gates_is_suggested(caplog):
    """On a Bell pair, S on both qubits is a Pauli. T on both is not, and T with its inverse is nothing."""
    text = "RX 0\nR 1\nCX 0 1\nS 0\nS 1\nMXX 0 1\nDETECTOR rec[-1]"
    assert msdsim.simulate(circuit=text, t_for_s=True).points[0].p_success == close(0.5)
    assert "D0 (0.5)" in caplog.text and "swapped for its inverse: line 4, qubits 0." in caplog.text


def test_tsim_agrees_on_our_export():
    import tsim

    text = checked_t_state(0.01, checks=1).replace("T_DAG", "S_DAG").replace("\nT ", "\nS ")
    circuit = Circuit.read(text).with_t_for_s()
    point = Experiment(circuit).simulate().points[0]
    detectors, observables = (
        tsim.Circuit(circuit.export()).compile_detector_sampler(seed=1).sample(40_000, separate_observables=True)
    )
    kept = np.asarray(observables)[~np.asarray(detectors).any(axis=1)]
    assert (len(kept) / 40_000, kept.mean()) == pytest.approx((point.p_success, point.observables[0].p_one), abs=0.012)


def test_several_files_give_one_table_one_csv_and_one_plot(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rate in ("=a.stim", 0.001), ("b.stim", 0.002):
        (tmp_path / name).write_text(checked_t_state(rate, checks=1))
    both = "--circuit", "=a.stim", "--circuit", "b.stim"
    for command in "simulate", "noise":
        assert [line.split()[0] for line in cli(command, *both).out.splitlines()[:3]] == [
            "circuit",
            "=a.stim",
            "b.stim",
        ]
    assert [row.split(",")[0] for row in cli("simulate", *both, "--csv").out.splitlines()] == [
        "circuit",
        "'=a.stim",
        "b.stim",
    ]
    together = json.loads(cli("simulate", *both, "--json").out)
    assert together["results"][1]["points"] == cli("simulate", "--circuit", "b.stim", "--json").json["points"]
    legend = msdsim.plot("noise", circuit=["=a.stim", "b.stim"], noise_scale=[0.5, 1]).figures[0].axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["=a.stim (exact)", "b.stim (exact)"]


@pytest.mark.parametrize(
    "options", [{"protocol": "steane"}, {"protocol": "bh:2", "correct": True}, {"protocol": "ccz8"}]
)
def test_our_own_export_is_asked_what_it_was_written_for(options):
    wanted = msdsim.simulate(**options, eps=0.05).points[0]
    point = msdsim.simulate(circuit=msdsim.export(**options), eps=0.05).points[0]
    assert (point.eps_out, point.p_success) == close((wanted.eps_out, wanted.p_success))


@pytest.mark.parametrize(
    ("options", "histograms"),
    [
        ({"eps": 0.1}, 1),
        ({"eps": 0.1, "noise_scale": [1, 2]}, 1),
        ({"bloch": (0.5, 0.5, 0.4)}, 2),
        ({"eps": 0.1, "bias": 10}, 1),
        ({"eps": 0.1, "engine": "contraction"}, 1),
        ({"eps": 0.1, "dry_run": True}, 1),
    ],
)
def test_a_missed_target_is_told_once_and_costs_no_second_histogram_where_one_serves(caplog, options, histograms):
    """A last X leaves the T state with the fidelity ⟨X⟩² = 1/3."""
    text = msdsim.export("qr:5", "stim")
    with mock.patch.object(pauli, "tally", wraps=pauli.tally) as tally:
        msdsim.simulate(circuit=text, gate_noise=0.01, **options)
    assert not caplog.text and tally.call_count == histograms
    msdsim.simulate(circuit=text + "X 0\n", gate_noise=0.01, **options)
    assert caplog.text.count("without noise the output has a fidelity of 0.333333 with T") == 1


@pytest.mark.parametrize(
    "options, figures",
    [
        ({}, (0.9**2, 0)),
        ({"postselect": "tag:erasure=x"}, (1, 0.05)),
        ({"postselect": "D0=x"}, (0.9, 0.05)),
        ({"postselect": "D0=1"}, (0.09, 0.5)),
        ({"postselect": lambda detector: detector.index == 0}, (0.9, 0)),
        ({"postselect": "all=x", "decoder": "optimal"}, (1, 0.05)),
    ],
)
def test_the_heralds_of_erasures_can_be_freed(options, figures):
    """An erasure of qubit 0 flips the observable half of the time."""
    text, noise = "CX 0 1\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", Noise(erasure=0.1)
    for experiment in (
        Experiment(text, noise=noise, **options),
        Experiment(Circuit.read(text).with_noise(noise), **options),
    ):
        point = pickle.loads(pickle.dumps(experiment)).simulate().points[0]
        assert (point.p_success, point.logical_error) == pytest.approx(figures, abs=1e-12)
