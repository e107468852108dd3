"""A rule, an erasure or a biased preset equals the same noise written by hand in Stim's language."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import stim

import msdsim
from msdsim import Circuit, Experiment, Noise, NoiseRule
from msdsim.circuits.circuit import Gate
from msdsim.circuits.locations import in_layers
from msdsim.circuits.noise.placement import add_noise
from msdsim.circuits.readers import read_circuit
from msdsim.circuits.roles import RoleOverrides, assign_roles
from msdsim.protocol.states import named_state
from tests.oracles import close

# A mirror circuit on four qubits. Its entries are its layers, which are numbered from 0.
LAYERS = ["R 0 1 2 3", "H 0", "CX 0 1", "CX[slow] 1 3", "CX 1 3", "CX 0 1", "H 0", "M 0 1 2 3"]
ENDING = "\nDETECTOR rec[-3]\nDETECTOR rec[-2] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-4] rec[-1]"


def written(after=None):
    """Return the circuit's text, with more instructions at the end of some layers."""
    return "\nTICK\n".join(f"{layer}\n{(after or {}).get(at, '')}" for at, layer in enumerate(LAYERS)) + ENDING


def figures(circuit, **options):
    point = msdsim.simulate(circuit=circuit, **options).points[0]
    return point.p_success, point.logical_error


def figures_in_stim(text):
    """Sum over every set of the independent mechanisms in Stim's error model."""
    model = stim.Circuit(text).detector_error_model()
    count = model.num_detectors
    table = np.eye(2 ** (count + 1))[0]
    for error in (one for one in model if one.type == "error"):
        flips = sum(1 << (one.val if one.is_relative_detector_id() else count) for one in error.targets_copy())
        (rate,) = error.args_copy()
        table = (1 - rate) * table + rate * table[np.arange(len(table)) ^ flips]
    success = table[0] + table[1 << count]
    return success, table[1 << count] / success


BY_HAND = [
    (NoiseRule("Z", 0.1, after="cx", qubits=[3]), {3: "Z_ERROR(0.1) 3", 4: "Z_ERROR(0.1) 3"}),
    (NoiseRule("X", 0.1, after="CNOT", onto=3), dict.fromkeys(range(2, 6), "X_ERROR(0.1) 3")),
    (NoiseRule("Y", 0.1, after="cx:0,1"), dict.fromkeys([2, 5], "Y_ERROR(0.1) 0 1")),
    (NoiseRule("ZX", 0.1, after="two_qubit", tag="slow"), {3: "E(0.1) Z1 X3"}),
    (
        NoiseRule("depolarize", 0.1, after="cx", layers=range(4, 9)),
        {4: "DEPOLARIZE2(0.1) 1 3", 5: "DEPOLARIZE2(0.1) 0 1"},
    ),
    (NoiseRule("depolarize1", 0.1, before="cx", layers=[3]), {2: "DEPOLARIZE1(0.1) 1 3"}),
    (NoiseRule("X", 0.1, after="cx", onto={3: [1, 2]}), dict.fromkeys([3, 4], "X_ERROR(0.1) 2")),
    (NoiseRule("XX", 0.1, after="h", onto=[2, 3]), dict.fromkeys([1, 6], "E(0.1) X2 X3")),
    (NoiseRule("Z", 0.1, after="idle", qubits=[0]), dict.fromkeys([3, 4], "Z_ERROR(0.1) 0")),
    (NoiseRule("X", 0.1, after="idle", layers=[2, 6]), {2: "X_ERROR(0.1) 2 3", 6: "X_ERROR(0.1) 1 2 3"}),
    (NoiseRule("flip", 0.1, after="reset", qubits=[0, 2]), {0: "X_ERROR(0.1) 0 2"}),
    (NoiseRule("flip", 0.1, after="measure", qubits=[0]), {6: "X_ERROR(0.1) 0"}),
    (NoiseRule("X", 0.1, before="measure"), {6: "X_ERROR(0.1) 0 1 2 3"}),
    (NoiseRule("depolarize", 0.1, after="one_qubit", bias=math.inf), dict.fromkeys([1, 6], "Z_ERROR(0.1) 0")),
]


@pytest.mark.parametrize("rule, after", BY_HAND, ids=repr)
def test_a_rule_is_the_noise_written_by_hand(rule, after):
    wanted = figures_in_stim(written(after))
    assert wanted != (1, 0)
    noise = pickle.loads(pickle.dumps(Noise([rule])))
    assert noise == Noise(rule) and hash(noise) == hash(Noise(rule))
    assert figures(written(), noise=noise) == close(wanted)
    circuit = pickle.loads(pickle.dumps(Circuit.read(written()).with_noise(noise)))
    assert figures(circuit) == close(wanted)


def test_a_rule_is_scaled_expanded_shared_out_and_exported():
    noise = Noise([NoiseRule("Z", 0.01, after="idle", qubits=[0])])
    doubled = written(dict.fromkeys([3, 4], "Z_ERROR(0.02) 0"))
    assert figures(written(), noise=noise, noise_scale=2) == close(figures_in_stim(doubled))
    budget = msdsim.noise_budget(circuit=written(), noise=noise, order=2)
    assert [share.operation for share in budget.shares] == ["cx:0,1"]
    assert budget.series == close([0, 0.02, -0.0002])
    assert [fault.operation for fault in budget.witness] == ["the wait before cx:0,1"]
    exported = stim.Circuit(msdsim.export(circuit=written(), noise=noise))
    (error,) = (one for one in exported.detector_error_model(approximate_disjoint_errors=True) if one.type == "error")
    assert error.args_copy() == close([2 * 0.01 * 0.99])


def test_a_rule_adds_to_a_gates_own_rate():
    noise = Noise([NoiseRule("X", 0.1, after="cx:0,1", qubits=1)], gate=0.02, rates={"cx:0,1": 0})
    after = dict.fromkeys([3, 4], "DEPOLARIZE2(0.02) 1 3") | dict.fromkeys([2, 5], "X_ERROR(0.1) 1")
    assert figures(written(), noise=noise) == close(figures_in_stim(written(after)))


def test_a_noise_is_no_more_than_its_rules():
    noise = Noise(gate=0.02, idle=0.01, erasure=0.01, rates={"h": 0.03}, bias=2, model="si1000:0.004", model_bias=5)
    assert figures(written(), noise=Noise(noise.rules)) == figures(written(), noise=noise)


@pytest.mark.parametrize(
    "arguments, keywords, message",
    [
        (("Z_ERROR", 0.1), {"after": "cx"}, "unknown error"),
        (("Z", 1.5), {"after": "cx"}, "not a probability"),
        (("Z", "0.1"), {"after": "cx"}, "not a probability"),
        (("Z", 0.1), {}, "needs one place"),
        (("Z", 0.1), {"after": "cx", "before": "h"}, "needs one place"),
        (("Z", 0.1), {"after": ["cx", "h"]}, "needs one place"),
        (("flip", 0.1), {"after": "cx"}, "nothing to flip"),
        (("flip", 0.1), {"before": "measure"}, "nothing to flip"),
        (("Z", 0.1), {"after": "idle", "tag": "slow"}, "a wait has none"),
        (("Z", 0.1), {"after": "cx", "bias": 3}, "only shapes depolarizing"),
        (("depolarize", 0.1), {"after": "cx", "bias": -1}, "not a ratio"),
        (("Z", 0.1), {"after": "cx", "qubits": "3"}, "qubits='3'. Give whole numbers"),
        (("Z", 0.1), {"after": "cx", "onto": {0: [-1]}}, r"onto=\[-1\]"),
        (("Z", 0.1), {"after": "cz"}, "Name one of two_qubit, one_qubit, measure, reset, idle, cx, h, or one place"),
        (("ZZ", 0.1), {"after": "h"}, "has 2 Paulis, and falls on 1 qubit.* at h:0"),
        (("Z", 0.1), {"after": "h", "onto": [4]}, "qubit 4, which the circuit lacks"),
    ],
)
def test_a_bad_rule_is_refused(arguments, keywords, message):
    with pytest.raises(msdsim.InputError, match=message):
        Circuit.read(written()).with_noise(Noise([NoiseRule(*arguments, **keywords)]))


def test_other_mistakes_are_named(caplog):
    with pytest.raises(msdsim.InputError, match="takes a list of NoiseRules"):
        Noise(0.001)
    with pytest.raises(msdsim.InputError, match="has a qubit's Pauli"):
        msdsim.simulate("qr:11:3", eps=0.1, noise=Noise(NoiseRule("Z", 0.1, after="two_qubit")))
    with pytest.raises(msdsim.InputError, match="neither is given"):
        msdsim.simulate(circuit=written(), model_bias=3, gate_noise=0.01)
    with pytest.raises(msdsim.InputError, match="`model_bias` is -1"):
        Noise.uniform(0.01, bias=-1)
    with pytest.raises(msdsim.InputError, match=r"at a rate of up to 0\.2"):
        figures(written(), noise=Noise.si1000(0.3))
    with pytest.raises(msdsim.InputError, match="no rule for `mpp` at line 2"):
        Circuit.read("H 0\nMPP X0*Z1*Z2\nH 0").with_noise(Noise.si1000(0.01))
    figures(written(), noise=Noise([NoiseRule("Z", 0.1, after="h", qubits=[qubit]) for qubit in range(3)]))
    assert "qubits=(1,)) matched nothing in the circuit, nor did 1 more" in caplog.text


def test_post_selected_erasures_cost_only_success():
    success, error = figures(written(), gate_noise=0.02)
    points = msdsim.simulate(circuit=written(), gate_noise=0.02, erasure_noise=[0.01, 0.1], noise_scale=1).points
    for point, rate in zip(points, [0.01, 0.1], strict=True):
        assert (point.erasure_noise, point.p_success, point.logical_error) == close(
            (rate, success * (1 - rate) ** 8, error)
        )


@pytest.mark.parametrize("name", ["qr:5", "qr:11:3"])
def test_a_protocol_takes_erasures(name):
    clean, erased = (msdsim.simulate(name, eps=0.05, erasure_noise=rate) for rate in (0, 0.01))
    wanted = clean.points[0].p_success * 0.99 ** (2 * clean.two_qudit_gates), clean.points[0].eps_out
    assert (erased.points[0].p_success, erased.points[0].eps_out) == close(wanted)


def test_an_erasure_that_is_not_post_selected_leaves_a_random_pauli():
    circuit = Circuit.read(written()).with_noise(Noise(erasure=0.1))
    assert [(one.index, one.tag) for one in circuit.detectors[2:]] == [(index, "erasure") for index in range(2, 10)]
    after = {at: f"DEPOLARIZE1(0.075) {LAYERS[at][-3:]}" for at in range(2, 6)}
    assert figures(circuit, postselect="tag:erasure=x") == close(figures_in_stim(written(after)))


@pytest.mark.parametrize("accept", [None, "1"])
def test_heralds_leave_the_files_own_post_selection_alone(accept):
    text = "R 0 1\nH 0\nCX 0 1\nM 1"
    noisy = Circuit.read(text).with_noise(Noise(erasure=0.1))
    assert figures(noisy, accept=accept)[0] == close(0.5 * 0.81) == figures(text, accept=accept, erasure_noise=0.1)[0]


def test_heralds_alone_leave_the_other_measurements_post_selected():
    assert figures("R 0 1\nH 0\nCX 0 1\nHERALDED_ERASE(0.1) 0\nDETECTOR[erasure] rec[-1]\nM 1")[0] == close(0.9 / 2)


def test_a_bias_shapes_only_a_presets_depolarizing_noise():
    """With pure dephasing, the one Z that matters is between the two H. The reset and the result still flip."""
    text = "R 0\nTICK\nH 0\nTICK\nH 0\nTICK\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert figures(text, noise=Noise.uniform(0.1, bias=math.inf))[1] == close((1 - 0.8**3) / 2)
    assert figures(text, noise=Noise.si1000(0.1, bias=math.inf))[1] == close(0.5)
    options = {"noise_model": "si1000:0.01", "single_noise": 0.02}
    for point in msdsim.simulate(circuit=text, model_bias=[0.5, 9], bias=[1, 4], **options).points:
        alone = figures(text, model_bias=point.model_bias, bias=point.bias, **options)
        assert point.logical_error == close(alone[1])
    assert figures(text, model_bias=0.5, **options) == close(figures(text, **options))


@pytest.mark.parametrize("basis, gate, gate_in_z", [("X", "CX", "XCZ"), ("Y", "YCY", "CZ")])
def test_si1000_treats_every_basis_like_z(basis, gate, gate_in_z):
    def check(basis, gate):
        layers = [f"R{basis} 0 1 2", f"{gate} 2 0", f"{gate} 2 1", f"M{basis} 0 1 2"]
        ending = "\nDETECTOR rec[-1]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-2]"
        return figures("\nTICK\n".join(layers) + ending, noise_model="si1000:0.002")

    in_that_basis = check(basis, gate)
    assert in_that_basis == close(check("Z", gate_in_z))
    if basis == "X":
        assert in_that_basis == pytest.approx((0.955584125758, 0.000137308416908), rel=1e-9)


DISTILLING = ["H 1", "H 1", "CX 1 2", "CX 0 1", "M 0", "H 2", "H 2", "M 1 2"]


@pytest.mark.parametrize("joint", ["\n", "\nTICK\n"])
@pytest.mark.parametrize(
    "noise", [Noise(idle=0.02, measure=0.01), Noise.si1000(0.01), Noise(erasure=0.01, idle=0.02)], ids=repr
)
def test_noise_that_is_added_at_once_follows_the_inputs_and_the_output(joint, noise, caplog):
    text = joint.join(DISTILLING)
    roles = {"inputs": "0-2", "output": 0}
    added = Experiment(Circuit.read(text).with_noise(noise), **roles).simulate(eps=0.1).points[0]
    given = msdsim.simulate(circuit=text, noise=noise, eps=0.1, **roles).points[0]
    assert (added.p_success, added.eps_out) == close((given.p_success, given.eps_out))
    assert "matched nothing" not in caplog.text


def test_an_output_waits_to_the_end_after_t_replaces_s():
    circuit = Circuit.read("RX 0\nR 1\nTICK\nS 0\nTICK\nH 1\nTICK\nH 1\nTICK\nM 1").with_noise(Noise(idle=0.03))
    assert msdsim.simulate(circuit=circuit.with_t_for_s(), output=0).points[0].eps_out == close(1 - 0.96**3)


def test_an_edit_after_idle_noise_is_warned_of(caplog):
    noisy = add_noise(read_circuit("H 0\nH 1\nH 1\nM 1"), Noise(idle=0.1))
    counts = []
    for circuit in noisy, replace(noisy, operations=(*noisy.operations, Gate("x", (0,)))):
        assert "add the noise last" not in caplog.text
        counts.append(len(list(assign_roles(circuit, RoleOverrides(outputs=0), named_state("T")).circuit.faults())))
    assert counts == [1, 0] and "add the noise last" in caplog.text


def test_erasures_may_come_before_t_replaces_s():
    text = "RX 0\nR 1\nS 0\nCX 0 1\nCX 0 1\nM 1\nDETECTOR rec[-1]\nMY 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    noise, circuit = Noise(erasure=0.1, gate=0.01), Circuit.read(text)
    assert figures(circuit.with_noise(noise).with_t_for_s()) == close(figures(text, t_for_s=True, noise=noise))


def test_a_sweep_leaves_a_circuits_own_noise_alone():
    circuit = Circuit.read(written()).with_noise(Noise(gate=0.02, bias=3))
    points = msdsim.simulate(circuit=circuit, gate_noise=[0, 0.1], bias=[1, 9]).points
    wanted = figures(written(), gate_noise=0.02, bias=3)
    assert [(one.p_success, one.logical_error) for one in points if not one.gate_noise] == [close(wanted)] * 2


def test_the_note_of_an_ideal_layer_reaches_the_result():
    circuit = Circuit.read("MPP Z0\nTICK\nX 0\nTICK\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]").with_noise(
        Noise.uniform(0.01)
    )
    assert "leaves the first layer of MPP ideal, from line 1" in str(msdsim.simulate(circuit=circuit))


@pytest.mark.parametrize(
    "text, layers",
    [
        ("H 0\nH 0\nH 1\nR 0\nM 1 0", [0, 1, 1, 1, 2, 2]),
        ("H 0\nH 0\nTICK\nTICK\nH 1", [0, 0, 0, 1, 2]),
    ],
)
def test_layers_follow_the_ticks_or_else_the_order_of_the_file(text, layers):
    assert [layer for layer, _ in in_layers(read_circuit(text))] == layers
