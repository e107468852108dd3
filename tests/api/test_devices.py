"""From a protocol to a device and back. Qiskit Aer, with its own model of the backend, plays the device."""

import collections
import json
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error

import msdsim
from benchmarks.layouts import compare, make_device
from msdsim.cli.main import run
from msdsim.experiments import layouts
from tests.devices import CALIBRATION, count_shots, make_backend, make_simulator, with_twice_the_noise
from tests.oracles import close

BACKEND = make_backend()
PROTOCOLS = [("qr:5", {}), ("rm15", {"compact": True})]
QUICK_AND_SLOW = [PROTOCOLS[0], pytest.param(*PROTOCOLS[1], marks=pytest.mark.slow)]
FULL_SEARCH = layouts.CANDIDATES


@pytest.fixture(autouse=True)
def _with_a_short_search(monkeypatch):
    monkeypatch.setattr(layouts, "CANDIDATES", 2)


def check_counts(name, options, backend):
    circuit = msdsim.to_qiskit(name, backend=backend, measure_output=True, **options)
    for device, is_consistent in (backend, True), (with_twice_the_noise(backend), False):
        counts = count_shots(circuit, device)
        assert msdsim.estimate(name, counts, circuit=circuit, backend=backend, **options).consistent == is_consistent


@pytest.mark.slow
@pytest.mark.parametrize("name, options", PROTOCOLS)
def test_a_million_shots_meet_the_prediction_and_twice_the_noise_does_not(name, options):
    check_counts(name, options, BACKEND)


@pytest.mark.slow
@pytest.mark.parametrize("fake", ["FakeFez", "FakeNairobiV2", "FakeBrisbane"])
@pytest.mark.parametrize("name, options", PROTOCOLS)
def test_the_same_on_ibms_fake_backends(name, options, fake):
    check_counts(name, options, getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), fake)())


def exact_counts(circuit, backend):
    return pool_exact_counts([circuit], [1], backend)


def pool_exact_counts(circuits, weights, backend):
    """Return Aer's exact distribution as counts of 10¹² shots, for circuits that all end with the same measurements."""
    first = circuits[0]
    reads = {first.find_bit(one.clbits[0]).index: one.qubits[0] for one in first.data if one.name == "measure"}
    unmeasured = [circuit.copy_empty_like(f"circuit {number}") for number, circuit in enumerate(circuits)]
    for copy, circuit in zip(unmeasured, circuits, strict=True):
        copy.data = [one for one in circuit.data if one.name != "measure"]
        copy.save_probabilities([reads[bit] for bit in sorted(reads)])
    result = make_simulator(backend).run(unmeasured, shots=1).result()
    table = sum(weight * result.data(at)["probabilities"] for at, weight in enumerate(weights))
    table = table.reshape((2,) * len(reads))
    for bit, qubit in reads.items():
        rate = backend.target["measure"][first.find_bit(qubit).index,].error
        table = (1 - rate) * table + rate * np.flip(table, len(reads) - 1 - bit)
    return {f"{outcome:0{len(reads)}b}": round(1e12 * p) for outcome, p in enumerate(table.ravel())}


def assert_exact(estimate):
    wanted = estimate.predicted
    assert (estimate.p_success, estimate.eps_out) == pytest.approx((wanted.p_success, wanted.eps_out), rel=1e-7)


@pytest.mark.parametrize("format", ["qasm2", "qasm3"])
def test_the_prediction_is_aers_exact_distribution(format):
    text = msdsim.export("qr:5", format, backend=BACKEND, measure_output=True)
    legacy = {"custom_instructions": qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    counts = exact_counts(qasm3.loads(text) if format == "qasm3" else qasm2.loads(text, **legacy), BACKEND)
    assert_exact(msdsim.estimate("qr:5", counts, circuit=text, backend=BACKEND))
    assert_exact(msdsim.estimate("qr:5", counts, backend=BACKEND.target))


def test_a_circuit_that_qiskit_has_routed_and_scheduled_is_predicted():
    plain = msdsim.to_qiskit("qr:5", measure_output=True)
    circuit = transpile(plain, BACKEND, scheduling_method="alap", seed_transpiler=5)
    assert_exact(msdsim.estimate("qr:5", exact_counts(circuit, BACKEND), circuit=circuit, backend=BACKEND))
    noisier = count_shots(circuit, with_twice_the_noise(BACKEND), shots=50_000)
    assert not msdsim.estimate("qr:5", noisier, circuit=circuit, backend=BACKEND).consistent


@pytest.mark.parametrize("name, options", QUICK_AND_SLOW)
def test_weighted_circuits_prepare_noisy_inputs(name, options):
    given = {"backend": BACKEND, "eps": 0.1, **options}
    circuits = msdsim.to_qiskit(name, measure_output=True, **given)
    assert len(circuits) == 32 and sum(one.metadata["weight"] for one in circuits) == close(1)
    pooled = pool_exact_counts(circuits, [one.metadata["weight"] for one in circuits], BACKEND)
    assert_exact(msdsim.estimate(name, pooled, circuit=circuits, **given))
    assert_exact(msdsim.estimate(name, pooled, circuit=circuits, **given | {"eps": None}))
    other = msdsim.estimate(name, pooled, circuit=circuits, **given | {"eps": 0.11})
    assert not other.consistent and "prepares inputs with eps = 0.1," in other.warnings[0]


def test_weighted_circuits_without_a_device_give_the_theory(tmp_path):
    msdsim.export("qr:5", eps=0.1, measure_output=True, path=tmp_path / "set.json")
    pooled = collections.Counter()
    for entry in json.loads((tmp_path / "set.json").read_text())["circuits"]:
        circuit = qasm2.loads(entry["qasm"])
        reads = {circuit.find_bit(one.clbits[0]).index: one.qubits[0]._index for one in circuit if one.clbits}
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        chances = state.probabilities_dict([reads[bit] for bit in range(5)])
        pooled.update({str(bits): round(1e12 * entry["weight"] * p) for bits, p in chances.items()})
    estimate = msdsim.estimate("qr:5", pooled, circuit=tmp_path / "set.json")
    assert_exact(estimate)
    with pytest.raises(msdsim.InputError, match="only `estimate` takes"):
        msdsim.simulate(circuit=tmp_path / "set.json", eps=0.1)
    assert estimate.eps_out == close(msdsim.analyze("qr:5", eps=0.1).points[0].eps_out, 1e-7)


def test_simulate_gives_the_state_that_aer_gives():
    """The readout is perfect here, so that the accepted state is a block of Aer's density matrix."""
    backend = make_backend()
    for entry in backend.target["measure"].values():
        entry.error = 0.0
    circuit = msdsim.to_qiskit("qr:5", backend=backend)
    unmeasured = circuit.copy_empty_like()
    unmeasured.data = [one for one in circuit.data if one.name != "measure"]
    unmeasured.save_density_matrix(circuit.layout.final_index_layout())
    block = make_simulator(backend).run(unmeasured).result().data()["density_matrix"].data[:2, :2]
    target = Statevector.from_instruction(QuantumCircuit.from_instructions(msdsim.to_qiskit("qr:5").data[:2]))
    point = msdsim.simulate("qr:5", backend=backend, eps=0).points[0]
    assert point.p_success == close(block.trace().real)
    assert point.infidelity_out == close(1 - state_fidelity(target, block / block.trace(), validate=False), 1e-7)


@pytest.mark.parametrize("ending", ["", "rz(0) q[0];", "delay[400ns] q[0];"])
def test_an_output_waits_for_the_readout_whatever_its_last_gate(ending, tmp_path):
    """The output is an eigenstate of Y, and only dephases: for 20 + 100 ns of gates, and 1000 ns of readout."""
    (tmp_path / "device.csv").write_text(
        "Qubit,T1 (us),T2 (us),Readout assignment error,Readout length (ns),Single-qubit gate length (ns),"
        "√x (sx) error,CZ error,Gate length (ns)\n0,1e12,10,0,1000,20,0,1:0,1:100\n1,1e12,10,0,1000,20,0,0:0,0:100\n",
        encoding="utf-8",
    )
    gates = f"sx q[0]; cz q[0],q[1]; {ending} c = measure q[1];"
    circuit = f'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q; bit c; {gates}'
    point = msdsim.simulate(circuit=circuit, output=0, state="1,-i", backend=tmp_path / "device.csv").points[0]
    assert point.eps_out == close(1 - np.exp(-0.112), 1e-7)


def test_an_export_simulates_as_its_protocol_does():
    text = msdsim.export("qr:5", backend=CALIBRATION)
    wanted = msdsim.simulate("qr:5", backend=CALIBRATION, eps=0.1, engine="aer")
    again = msdsim.simulate(circuit=text, backend=CALIBRATION, eps=0.1, engine="aer")
    assert again.points[0].eps_out == close(wanted.points[0].eps_out) and not again.warnings
    assert "at the median" in str(wanted) and "at the median" in text
    assert msdsim.simulate(circuit=text, eps=0.1).points[0].eps_out == close(0.0273036, 1e-5)


@pytest.mark.parametrize("hardware", [{"backend": CALIBRATION}, {"coupling": "line"}])
def test_a_qiskit_export_takes_inputs_in_place_of_its_own(hardware):
    point = msdsim.simulate("qr:5", circuit=msdsim.to_qiskit("qr:5", **hardware), eps=0.1).points[0]
    assert point.eps_out == close(0.0273036, 1e-5)


def test_the_inputs_are_followed_through_a_further_layout():
    """The rows of a compact circuit are not alike, so each must be found on its own qubit."""
    given = {"compact": True, "eps": 0.1}
    circuit = msdsim.to_qiskit("ccz8", compact=True, coupling="line", measure_output=True)
    moved = transpile(circuit, initial_layout=[3, 2, 0, 1], optimization_level=0)
    predicted = msdsim.estimate("ccz8", {"0000": 1}, circuit=moved, **given).predicted
    wanted = msdsim.simulate("ccz8", **given).points[0]
    assert (predicted.p_success, predicted.eps_out) == close((wanted.p_success, wanted.eps_out), 1e-7)
    twice = transpile(moved, initial_layout=[1, 0, 2, 3], optimization_level=0)
    with pytest.raises(msdsim.InputError, match="only once"):
        msdsim.estimate("ccz8", {"0000": 1}, circuit=twice, **given)


def test_an_experiment_on_a_device_is_validated_by_its_engines():
    verdict = msdsim.Experiment.from_protocol("qr:5", backend=CALIBRATION).validate()
    assert verdict.passed and any("aer" in check.name + check.detail for check in verdict.checks)


def test_the_readouts_part_is_taken_out():
    """Without its own readout error, the output of the same circuit has the error that is then reported."""

    def estimate(qubits):
        model = NoiseModel()
        model.add_all_qubit_quantum_error(amplitude_damping_error(0.02), ["h"])
        for qubit in qubits:
            model.add_readout_error(ReadoutError([[0.98, 0.02], [0.07, 0.93]]), [qubit])
        simulator = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=1)
        counts = simulator.run(msdsim.to_qiskit("qr:5", measure_output=True), shots=10**5).result().get_counts()
        return msdsim.estimate("qr:5", counts, noise_model=model)

    noisy, wanted = estimate(range(5)), estimate(range(1, 5)).predicted.eps_out
    low, high = noisy.without_readout.eps_out_interval
    assert low < noisy.without_readout.eps_out < high < noisy.eps_out_interval[0] and low < wanted < high
    assert noisy.without_readout.predicted_eps_out == close(wanted)


def test_a_twirl_leaves_the_measured_error_as_it_is():
    """The output reads as wrong in 0.9·0.02 + 0.1·0.93 of the shots, so it is wrong in a tenth of them."""
    model = NoiseModel()
    model.add_readout_error(ReadoutError([[0.98, 0.02], [0.07, 0.93]]), [0])
    found = msdsim.estimate("qr:5", {"00000": 889, "00001": 111}, noise_model=model, pauli_twirl=True).without_readout
    assert found.eps_out == close(0.2) and found.predicted_eps_out == pytest.approx(0, abs=1e-12)


def test_the_search_beats_qiskits_own_layout(monkeypatch):
    """Aer judges both circuits, so that no fault of our own simulation can favour ours."""
    monkeypatch.setattr(layouts, "CANDIDATES", 12)
    backend, plain = make_device(2), msdsim.to_qiskit("qr:5", measure_output=True)
    theirs = transpile(plain, backend, optimization_level=3, scheduling_method="alap", seed_transpiler=1234)
    ours = msdsim.to_qiskit("qr:5", backend=backend, measure_output=True)
    errors = [msdsim.estimate("qr:5", exact_counts(circuit, backend)).eps_out for circuit in (ours, theirs)]
    assert errors[0] < errors[1] and f"is {errors[0]:.3g} at best" in ours.metadata["header"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("number", range(10))
@pytest.mark.parametrize("name", ["qr:5", "rm15"])
def test_no_random_device_has_a_better_layout_from_qiskit(name, number, monkeypatch):
    monkeypatch.setattr(layouts, "CANDIDATES", FULL_SEARCH)
    ours, theirs, _ = compare(name, make_device(number))
    assert ours <= min(theirs) + 1e-12


def test_a_wide_circuit_is_ranked_by_simulation(monkeypatch):
    """Five qubits stand for a wide circuit here, so that Aer can judge the figure that the header states."""
    monkeypatch.setattr(layouts, "CANDIDATES", 6)
    monkeypatch.setattr(layouts, "DENSITY_MATRIX", layouts.DENSITY_MATRIX._replace(most_qubits=0))

    def export(**out_of_reach):
        for name in out_of_reach:
            monkeypatch.setattr(layouts, name, getattr(layouts, name)._replace(most_qubits=0))
        monkeypatch.setattr(layouts, "_CHOSEN", {})
        circuit = msdsim.to_qiskit("qr:5", backend=BACKEND, measure_output=True)
        return circuit, " ".join(circuit.metadata["header"])

    circuit, header = export()
    error = msdsim.estimate("qr:5", exact_counts(circuit, BACKEND)).eps_out
    assert "Pauli twirl" in header and f"under the exact noise, with {error:.3g} at best" in header
    circuit, header = export(CONTRACTION=True)
    twirled = msdsim.estimate("qr:5", {"00000": 1}, circuit=circuit, backend=BACKEND, pauli_twirl=True).predicted
    assert f"is {twirled.eps_out:.3g} at best" in header and "APPROXIMATE" in header
    assert "only an ESTIMATE" in export(TWIRLED=True)[1]


def test_measure_noise_comes_before_an_asymmetric_readout(tmp_path):
    """A 0 is flipped with probability 0.1. The readout then misreads a 0 with 0.02, and a 1 with 0.2."""
    (tmp_path / "device.csv").write_text(
        "Qubit,T1 (us),T2 (us),Prob meas0 prep1,Prob meas1 prep0,√x (sx) error,CZ error\n"
        "0,100,100,0,0,0,1:0\n1,100,100,0.2,0.02,0,0:0\n",
        encoding="utf-8",
    )
    circuit = 'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q; bit c; cz q[0],q[1]; c = measure q[1];'
    given = {"circuit": circuit, "output": 0, "state": "1,0", "backend": tmp_path / "device.csv", "measure_noise": 0.1}
    for engine in "aer", "contraction":
        assert msdsim.simulate(engine=engine, **given).points[0].p_success == close(0.9 * 0.98 + 0.1 * 0.2)


def test_routing_without_noise_is_as_short_as_qiskits():
    theirs = transpile(msdsim.to_qiskit("qr:5"), BACKEND, optimization_level=3, seed_transpiler=0)
    ours = msdsim.to_qiskit("qr:5", basis="rz,sx,cx", coupling=BACKEND.coupling_map)
    assert ours.count_ops()["cx"] <= theirs.count_ops()["cx"]


@pytest.mark.parametrize(
    "name, options, format",
    [
        ("rm15", {"compact": True}, "qasm2"),
        ("ccz8", {"compact": True}, "qasm3"),
        ("ccz8", {"correct": True}, "qasm2"),
        pytest.param("qr:5", {"encode": "steane"}, "qasm2", marks=pytest.mark.slow),
    ],
)
def test_every_kind_of_protocol_is_routed_with_its_measured_outputs(name, options, format):
    grid = "grid:6x6" if "encode" in options else "grid:2x4"
    text = msdsim.export(name, format, basis="rz,sx,cz", coupling=grid, measure_output=True, **options)
    legacy = {"custom_instructions": qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    circuit = qasm3.loads(text) if format == "qasm3" else qasm2.loads(text, **legacy)
    assert set(circuit.count_ops()) <= {"rz", "sx", "cz", "measure", "if_else"}
    if "encode" in options:  # No dense simulator holds it, so its read-back must give the protocol's figures.
        predicted = msdsim.estimate(name, {"0" * 35: 1}, circuit=text, eps=0.1, **options).predicted
        assert predicted.eps_out == close(msdsim.analyze(name, eps=0.1).points[0].eps_out)
        return
    counts = AerSimulator(seed_simulator=1).run(circuit, shots=200).result().get_counts()
    estimate = msdsim.estimate(name, counts, circuit=text, **options)
    assert estimate.consistent and (estimate.accepted, estimate.wrong) == (200, 0)
    assert msdsim.simulate(circuit=text).points[0].eps_out == pytest.approx(0, abs=1e-9)


def test_a_routed_encoded_circuit_reads_back():
    text = msdsim.export("qr:5", encode="steane", basis="rz,sx,cz", coupling="grid:6x6")
    block = re.search(r"Output: qubit (.*)\.", text)[1]
    point = msdsim.simulate(circuit=text, eps=0.1, output=block, output_code="steane").points[0]
    assert point.eps_out == close(0.0273036, 1e-5)


def test_an_encoded_circuits_counts_are_accepted_by_their_parities():
    """Block 1 has the bits 7 to 13. Four ones on a stabilizer change no parity, and a single one does."""
    words = [set(), {7, 9, 11, 13}, {7}, {0}, {3}]
    counts = {"".join("01"[bit in ones] for bit in range(35))[::-1]: 10**n for n, ones in enumerate(words)}
    estimate = msdsim.estimate("qr:5", counts, encode="steane")
    assert (estimate.accepted, estimate.wrong) == (1011, 1000)


@pytest.mark.slow
def test_a_corrected_circuit_on_a_device():
    backend = make_backend(edges=CouplingMap.from_grid(2, 4).get_edges(), control_flow=True)
    circuit = msdsim.to_qiskit("ccz8", backend=backend, measure_output=True)
    for device, is_consistent in (backend, True), (with_twice_the_noise(backend), False):
        simulator = AerSimulator(method="statevector", noise_model=NoiseModel.from_backend(device), seed_simulator=1)
        counts = simulator.run(circuit, shots=20_000).result().get_counts()
        assert msdsim.estimate("ccz8", counts, circuit=circuit, backend=backend).consistent == is_consistent


@pytest.mark.parametrize("name, options", PROTOCOLS)
def test_a_wrong_routing_on_a_device_is_not_written(name, options, monkeypatch):
    def lossy(circuit, **keywords):
        routed = transpile(circuit, **keywords)
        del routed.data[[one.name for one in routed.data].index("cx")]
        return routed

    monkeypatch.setattr("qiskit.transpile", lossy)
    monkeypatch.setattr(layouts, "_CHOSEN", {})
    with pytest.raises(msdsim.InputError, match="could not be verified"):
        msdsim.export(name, backend=BACKEND, **options)


def test_the_budget_names_the_calibration_to_improve():
    text = msdsim.export("qr:5", backend=BACKEND)
    given = {"circuit": text, "eps": 0.05, "engine": "aer"}
    budget = msdsim.noise_budget(backend=BACKEND, angle_errors={"sx": 0.02}, **given)
    saved = {total.name: total.eps_out_saved for total in budget.by_cause}
    assert saved.keys() == {"T1", "T2", "readout", "gate error", "over-rotation"}
    assert saved["over-rotation"] == close(budget.eps_out - msdsim.simulate(backend=BACKEND, **given).points[0].eps_out)
    share = next(one for one in budget.shares if one.kind == "readout")
    mended = make_backend()
    mended.target["measure"][share.qudits[0],].error = 0.0
    error = msdsim.simulate(backend=mended, angle_errors="sx=0.02", **given).points[0].eps_out
    assert share.eps_out_saved == close(budget.eps_out - error, 1e-7)
    assert len({one.operation for one in budget.shares}) == len(budget.shares) and "calibration entry" in str(budget)


@pytest.mark.parametrize("gate, pulses", [("sx", 4), ("x", 2), ("cz", 2), ("cx", 2)])
def test_an_angle_error_is_a_fraction_of_its_gate(gate, pulses):
    """So many pulses make a whole turn. An excess of one pulse's angle must then act as one more pulse."""
    backend = make_backend(edges=[(0, 1)], basis_gates=["rz", "sx", "x", "cz", "cx"], noise_info=False)
    on = "q[0],q[1]" if gate[0] == "c" else "q[1]"
    start = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2];' + "sx q[0]; rz(0.4) q[0]; sx q[0];"
    start += "".join(f"cx q[0],q[1]; rz({angle}) q[1];" for angle in [0.3] * (gate != "cx"))
    start += "sx q[1]; rz(0.9) q[1];" * (gate != "sx")

    def find_bloch(count, **options):
        circuit = start + f"{gate} {on};" * count
        return msdsim.simulate(circuit=circuit, output=1, state="T", backend=backend, **options).points[0].bloch

    errors = {f"{gate}:{'0,1' if gate[0] == 'c' else 1}": 2 * np.pi / pulses / 2}
    assert find_bloch(2, angle_errors=errors) == pytest.approx(find_bloch(3), abs=1e-12)
    assert find_bloch(2) != pytest.approx(find_bloch(3), abs=1e-3)


@pytest.mark.parametrize(
    "gate, error, same",
    [("ecr q[0],q[1]", {"ecr": -np.pi / 2}, "x q[0]"), ("rz(0.2) q[1]", {"rz:1": 0.3}, "rz(0.5) q[1]")],
)
def test_an_angle_error_adds_to_the_gates_own_angle(gate, error, same):
    """ECR is a quarter turn about ZX, and then an X."""
    backend = make_backend(edges=[(0, 1)], basis_gates=["rz", "sx", "x", "cz", "ecr"], noise_info=False)
    start = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; sx q[0]; rz(0.4) q[0]; sx q[0]; sx q[1]; cz q[0],q[1];'
    given = {"output": 1, "state": "T", "backend": backend}
    point = msdsim.simulate(circuit=f"{start} {gate};", angle_errors=error, **given).points[0]
    assert point.bloch == pytest.approx(msdsim.simulate(circuit=f"{start} {same};", **given).points[0].bloch, abs=1e-12)


def test_a_compact_circuits_over_rotation_is_the_same_on_a_perfect_device():
    given = {"compact": True, "over_rotation": 0.05, "eps": 0.1}
    point = msdsim.simulate("rm15", backend=make_backend(noise_info=False), engine="aer", **given).points[0]
    wanted = msdsim.simulate("rm15", **given).points[0]
    assert (point.p_success, point.eps_out) == close((wanted.p_success, wanted.eps_out), 1e-7)


def test_the_twirl_of_amplitude_damping():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.19), ["h"])
    result = msdsim.simulate("qr:5", eps=0.1, noise_model=model, pauli_twirl=True, engine="pauli")
    rates = [0.19 / 4, 0.19 / 4, (1 - 0.9) ** 2 / 4]
    lines = msdsim.export("qr:5", "stim").splitlines(keepends=True)
    text = "".join(line + f"PAULI_CHANNEL_1{(*rates,)} {line[2:]}" * line.startswith("H ") for line in lines)
    assert result.points[0].eps_out == close(msdsim.simulate(circuit=text, eps=0.1).points[0].eps_out)
    assert result.points[0].eps_out != close(
        msdsim.simulate("qr:5", eps=0.1, noise_model=model).points[0].eps_out, 1e-3
    )
    assert "APPROXIMATE" in str(result) and any("APPROXIMATE" in warning for warning in result.warnings)
    assert "changes nothing" in msdsim.simulate("qr:5", eps=0.1, gate_noise=0.01, pauli_twirl=True).warnings[0]


def test_a_twirled_device_can_be_written_for_stim():
    given = {"backend": CALIBRATION, "eps": 0.1}
    with pytest.raises(msdsim.InputError, match="pauli_twirl"):
        msdsim.export("qr:5", "tsim", **given)
    text = msdsim.export("qr:5", "tsim", pauli_twirl=True, **given)
    wanted = msdsim.simulate("qr:5", pauli_twirl=True, engine="aer", **given).points[0].infidelity_out
    assert "APPROXIMATE" in text
    assert msdsim.simulate(circuit=text, engine="aer").points[0].logical_error == close(wanted, 1e-7)


def test_a_split_device_is_used_within_one_part(tmp_path, capsys):
    rows = CALIBRATION.read_text(encoding="utf-8").splitlines()

    def export(*dead):
        table = [row.replace("Yes", "No") if row[0] in dead else row for row in rows]
        (tmp_path / "device.csv").write_text("\n".join(table), encoding="utf-8")
        return run(["export", "qr:5", "--backend", str(tmp_path / "device.csv")]), capsys.readouterr()

    status, printed = export("2", "3")
    assert status == 0 and not any(f"q[{qubit}]" in printed.out for qubit in range(4))
    status, printed = export("1", "5", "8")
    assert status == 2 and "needs 5 connected qubits" in printed.err


@pytest.mark.parametrize(
    "call, options, message",
    [
        (msdsim.export, {"protocol": "qr:5", "coupling": "line"}, "has its own"),
        (msdsim.export, {"protocol": "qr:5", "gate_noise": 0.1}, "holds noise"),
        (msdsim.export, {"protocol": "qr:5", "format": "sdim"}, "use qasm2 or qasm3"),
        (msdsim.export, {"protocol": "rm15", "eps": 0.1}, "more than 1024 circuits"),
        (msdsim.simulate, {"protocol": "qr:5:3", "eps": 0.1}, "`estimate` predicts its counts"),
        (msdsim.export, {"protocol": "qrm:5:1"}, "only qubits and qutrits"),
        (msdsim.export, {"protocol": "ccz8", "encode": "steane", "format": "qasm2"}, "qasm3"),
        (msdsim.simulate, {"circuit": "H 0\nT 0\n"}, "cannot run `h:0` at line 1"),
        (msdsim.simulate, {"circuit": "R 1\nCZ 0 1\nM 1\n", "eps": 0.1}, "lists no reset"),
        (msdsim.simulate, {"circuit": "CZ 0 5\nM 5\n", "eps": 0.1}, "cannot run `cz:0,5`"),
        (msdsim.simulate, {"protocol": "qr:5", "eps": 0, "angle_errors": "cx=0.1"}, "no such gate"),
        (msdsim.simulate, {"protocol": "qr:5", "eps": 0, "angle_errors": "sx=10"}, "radians"),
        (msdsim.simulate, {"protocol": "qr:5", "eps": 0, "angle_errors": "sx=1", "backend": None}, "without `backend`"),
    ],
)
def test_refusals(call, options, message):
    with pytest.raises(msdsim.InputError, match=message):
        call(**{"backend": CALIBRATION} | options)
