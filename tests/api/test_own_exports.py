"""Our exports read back to the figures of their protocol, and predict the counts of a device that runs them."""

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import msdsim
from tests.devices import CALIBRATION
from tests.oracles import close

ROUTED = {"basis": "rz,sx,cz", "coupling": "line"}


@pytest.mark.parametrize(
    "protocol, options",
    [
        ("qr:5", {}),
        ("qr:5", {"format": "qasm3"}),
        ("qr:5", ROUTED),
        ("qr:5", {"coupling": "grid:3x3"}),
        ("bh:2", {"coupling": "grid:4x4"}),
        ("bh:2", {"correct": True}),
    ],
)
@pytest.mark.parametrize("measure_output", [False, True])
def test_an_export_reads_back(protocol, options, measure_output):
    text = msdsim.export(protocol, measure_output=measure_output, **options)
    of_protocol = {"correct": options.get("correct")}
    assert msdsim.simulate(circuit=text).points[0].eps_out == pytest.approx(0, abs=1e-12)
    errors = np.linspace(0.01, 0.1, msdsim.code(protocol).n)
    wanted = msdsim.simulate(protocol, eps_each=errors, **of_protocol).points[0]
    point = msdsim.simulate(circuit=text, eps_each=errors).points[0]
    assert [point.p_success, *point.eps_out_each, *point.bloch] == pytest.approx(
        [wanted.p_success, *wanted.eps_out_each, *wanted.bloch], rel=1e-9, abs=1e-12
    )


def test_an_encoded_export_names_its_inputs():
    text = msdsim.export("qr:5", encode="steane")
    point = msdsim.simulate(circuit=text, eps=0.1, output="0-6", output_code="steane").points[0]
    assert point.eps_out == close(msdsim.simulate("qr:5", eps=0.1).points[0].eps_out)


def test_a_routed_block_reads_back_in_the_order_of_its_code():
    text = msdsim.export(["ZZ"], encode="steane", coupling="grid:4x4")
    with pytest.raises(msdsim.InputError, match="encoded on 7 qubits"):
        msdsim.simulate(circuit=text, eps=0.1)
    point = msdsim.simulate(circuit=text, eps=0.1, output_code="steane").points[0]
    wanted = msdsim.analyze(["ZZ"], eps=0.1).points[0]
    assert (point.p_success, point.eps_out) == pytest.approx((wanted.p_success, wanted.eps_out))


def test_a_bare_export_has_the_same_waits_in_both_formats():
    options = {"protocol": ["ZZI", "IZZ"], "backend": CALIBRATION}
    texts = [msdsim.export(**options, format=format, bare=True) for format in ("qasm2", "qasm3")]
    without_delays, with_delays = (msdsim.simulate(**options, circuit=one, eps=0).points[0].eps_out for one in texts)
    assert with_delays == pytest.approx(without_delays, rel=1e-9)


def test_measured_qutrits_are_refused():
    with pytest.raises(msdsim.InputError, match="measures its qutrits"):
        msdsim.simulate(circuit=msdsim.export("qr:5:3", measure_output=True), eps=0.1)


@pytest.mark.parametrize("format", ["sdim", "qasm2"])
def test_a_qutrit_export_names_its_target(format):
    point = msdsim.simulate(circuit=msdsim.export("qr:5:3", format, state="norell"), eps=0.1).points[0]
    assert point.eps_out == close(msdsim.simulate("qr:5:3", state="norell", eps=0.1).points[0].eps_out)


@pytest.mark.parametrize("options", [{"protocol": "qr:5", "format": "tsim"}, {"protocol": "rm15", "compact": True}])
def test_an_export_with_its_inputs_built_in_takes_no_others(options):
    with pytest.raises(msdsim.InputError, match="takes no magic states"):
        msdsim.simulate(circuit=msdsim.export(**options), eps=0.1)


def test_the_counts_of_a_compact_export():
    text = msdsim.export("rm15", compact=True, measure_output=True)
    counts, options = counts_of(text, 0.001, 0), {"compact": True, "circuit": text}
    assert msdsim.estimate("rm15", counts, gate_noise=0.001, **options).consistent
    assert not msdsim.estimate("rm15", counts, gate_noise=0.002, **options).consistent


def counts_of(text, gate, readout):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(16 * gate / 15, 2), ["cx", "cz"])
    model.add_all_qubit_readout_error(ReadoutError([[1 - readout, readout], [readout, 1 - readout]]))
    circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    simulator = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=1)
    return simulator.run(circuit, shots=200_000).result().get_counts()


def test_the_prediction_has_the_outputs_readout_error():
    counts = counts_of(msdsim.export("qr:5", measure_output=True), 0.01, 0.02)
    assert msdsim.estimate("qr:5", counts, gate_noise=0.01, measure_noise=0.02).consistent
    assert not msdsim.estimate("qr:5", counts, gate_noise=0.01, measure_noise=0.01).consistent


def test_the_prediction_is_for_the_circuit_that_was_run():
    text = msdsim.export("qr:5", measure_output=True, **ROUTED)
    counts, noise = counts_of(text, 0.01, 0.02), {"gate_noise": 0.01, "measure_noise": 0.02}
    assert msdsim.estimate("qr:5", counts, circuit=text, **noise).consistent
    assert msdsim.estimate("qr:5", counts, circuit=text, eps=0, **noise).consistent
    unrouted = msdsim.estimate("qr:5", counts, **noise)
    assert not unrouted.consistent and "unrouted" in str(unrouted)
    assert not msdsim.estimate("qr:5", counts_of(text, 0.02, 0.04), circuit=text, **noise).consistent


@pytest.mark.parametrize(
    "protocol, measure_output, message", [("qr:5", False, "says which bits"), ("qr:7", True, "has 7 measurements")]
)
def test_another_circuit_is_refused(protocol, measure_output, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.estimate("qr:5", {"00000": 5}, circuit=msdsim.export(protocol, measure_output=measure_output))


def test_a_qutrit_prediction_has_the_readout_error_too():
    """With every result misread at the rate r, the output is wrong at least that often."""
    predicted = msdsim.estimate("qr:11:3", {"0" * 22: 5}, measure_noise=1e-6).predicted
    assert 1e-6 <= predicted.infidelity_out < 1e-4


def make_model(gates):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 1), gates)
    return model


@pytest.mark.parametrize(
    "noise",
    [
        {"noise_model": make_model(["rz", "ry"])},
        {"noise": msdsim.Noise([msdsim.NoiseRule("Z", 0.1, after="one_qubit", layers=[1])])},
        {"idle_noise": 0.01},
    ],
)
def test_perfect_inputs_add_no_noise_to_a_circuit_that_prepares_them(noise):
    options = {"encode": ["ZZ"], "state": "0.8,0.6"}
    circuit = msdsim.to_qiskit(["ZZ"], measure_output=True, **ROUTED, **options)
    as_written, with_inputs = (
        msdsim.estimate(["ZZ"], {"0000": 1}, circuit=circuit, **options, **noise, **inputs).predicted
        for inputs in ({}, {"eps": 0})
    )
    assert (with_inputs.p_success, with_inputs.eps_out) == pytest.approx((as_written.p_success, as_written.eps_out))


def test_a_noiseless_gate_takes_no_error_from_a_qiskit_model():
    text = "R 0\nH[noiseless] 0\nH 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
    assert msdsim.simulate(circuit=text, noise_model=make_model(["h"])).points[0].logical_error == pytest.approx(0.01)


@pytest.mark.parametrize("make", [msdsim.export, msdsim.to_qiskit])
def test_a_set_is_predicted_with_the_noise_of_its_preparation(make):
    options = {"eps": 0.1, "measure_output": True, **ROUTED}
    simulator = AerSimulator(method="density_matrix", noise_model=(model := make_model(["rz", "sx"])))
    accepted = np.zeros(2)
    for circuit in msdsim.to_qiskit(["ZZ"], **options):
        read = {circuit.find_bit(one.clbits[0]).index: one.qubits[0] for one in circuit.data if one.name == "measure"}
        (exact := circuit.remove_final_measurements(inplace=False)).save_probabilities([read[0], read[1]])
        probabilities = simulator.run(exact).result().data()["probabilities"]
        # The prediction leaves out the error of the rz that flips an input, which shows in the third digit.
        accepted += circuit.metadata["weight"] * probabilities[:2]
    predicted = msdsim.estimate(["ZZ"], {"00": 1}, circuit=make(["ZZ"], **options), noise_model=model).predicted
    assert predicted.eps_out == pytest.approx(2 * accepted[1] / accepted.sum(), abs=2e-3)


@pytest.mark.parametrize(
    "protocol, exported, other",
    [
        (["ZZ"], {"state": "H"}, {"state": "T"}),
        (["ZZ"], {"syndrome": "1"}, {"syndrome": "0"}),
        ("ccz8", {"compact": True}, {"over_rotation": 0.1}),
    ],
)
def test_options_that_the_circuit_was_not_exported_with_are_reported(protocol, exported, other):
    circuit = msdsim.to_qiskit(protocol, measure_output=True, **exported)
    assert not msdsim.estimate(protocol, {0: 1}, circuit=circuit, **exported).warnings
    (warning,) = msdsim.estimate(protocol, {0: 1}, circuit=circuit, **exported | other).warnings
    assert "does not give the figures" in warning


def test_the_results_of_a_sampler_are_joined_and_added_up():
    options = {"layout": "triorthogonal", "correct": True}
    matrix = [[1, 0, 0], [0, 1, 1]]
    circuits = msdsim.to_qiskit(matrix, eps=0.4, measure_output=True, **options)
    assert len(circuits[0].cregs) > 1
    sampler = BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1})
    shared = sampler.run([(one, None, round(1000 * one.metadata["weight"])) for one in circuits]).result()
    for results in shared, [one.join_data().get_counts() for one in shared]:
        result = msdsim.estimate(matrix, results, circuit=tuple(circuits), **options)
        # Each input is wrong with probability 0.2. The last two must agree, and the first is the output.
        assert (result.shots, result.p_success, result.eps_out) == pytest.approx((1000, 0.68, 0.4))
    with pytest.raises(msdsim.InputError, match="Circuit 0 of the set has 100 shots"):
        msdsim.estimate(matrix, sampler.run(circuits, shots=100).result(), circuit=circuits, **options)
