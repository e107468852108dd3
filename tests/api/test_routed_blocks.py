"""Encoded and qutrit circuits on a device. Aer or Stim plays the device, and the tests read its bits themselves."""

import functools
import re

import numpy as np
import pytest
import stim
from qiskit import transpile
from qiskit.quantum_info import Chi, Statevector, pauli_basis
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error

import msdsim
from msdsim.experiments import layouts
from tests.api.test_devices import assert_exact, exact_counts, pool_exact_counts
from tests.devices import make_backend, with_scaled_noise, with_twice_the_noise
from tests.oracles import close

BACKEND = make_backend(control_flow=True)
PARITY_CHECK = {"protocol": ["ZZ"], "state": "1,1", "encode": ["ZZI", "IZZ"]}
QUTRIT_CHECK = {"protocol": msdsim.code([[0, 0, 1, 2]], dimension=3, layout="xz"), "state": "1,1j,0.5"}
LINE = {"basis": "rz,sx,cz", "coupling": "line"}


@pytest.fixture(autouse=True)
def _with_a_short_search(monkeypatch):
    monkeypatch.setattr(layouts, "CANDIDATES", 2)


def tally(counts, accepts, is_wrong):
    """Return the numbers of accepted shots and of wrong ones among them. The functions see bit 0 first."""
    shots = [(list(map(int, key.replace(" ", "")[::-1])), count) for key, count in counts.items()]
    accepted = [(bits, count) for bits, count in shots if accepts(bits)]
    return sum(count for _, count in accepted), sum(count for bits, count in accepted if is_wrong(bits))


@pytest.mark.slow
def test_an_encoded_circuits_prediction_is_aers_exact_distribution():
    circuit = msdsim.to_qiskit(backend=BACKEND, measure_output=True, **PARITY_CHECK)
    counts = exact_counts(circuit, BACKEND)
    estimate = msdsim.estimate(counts=counts, circuit=circuit, backend=BACKEND, **PARITY_CHECK)
    assert (estimate.accepted, estimate.wrong) == tally(counts, lambda bits: not any(bits[1:]), lambda bits: bits[0])
    assert_exact(estimate)


@pytest.mark.slow
def test_a_block_that_is_corrected_by_look_up_runs_in_aer():
    """The measured block has the bits 1 to 3, and its look-up is a majority vote."""
    given = PARITY_CHECK | {"decode": "correct", "state": "1,0.2", "backend": BACKEND}
    circuit = msdsim.to_qiskit(measure_output=True, **given)
    assert "if_else" in circuit.count_ops()
    moved = transpile(circuit, BACKEND, optimization_level=0)
    moved.metadata = {}
    for device, is_consistent in (BACKEND, True), (with_twice_the_noise(BACKEND), False):
        simulator = AerSimulator(method="statevector", noise_model=NoiseModel.from_backend(device), seed_simulator=1)
        counts = simulator.run(circuit, shots=40_000).result().get_counts()
        estimate = msdsim.estimate(counts=counts, circuit=circuit, **given)
        assert (estimate.accepted, estimate.wrong) == tally(counts, lambda b: sum(b[1:4]) < 2, lambda b: b[0])
        assert estimate.consistent == is_consistent
    assert msdsim.estimate(counts=counts, circuit=moved, **given).predicted.eps_out == close(estimate.predicted.eps_out)


@pytest.mark.parametrize("hardware", [{}, LINE])
def test_a_files_look_up_is_read_back_from_its_header(hardware):
    """A majority of three readouts is wrong with the probability 3p² − 2p³, and the true parity may be odd."""
    given = PARITY_CHECK | {"decode": "correct", "state": "1,0.2"}
    text = msdsim.export(measure_output=False, **given, **hardware)
    block = re.search(r"Output: qubits? (.*)\.", text)[1].replace(" to ", "-")
    roles = {"output": block, "output_code": given["encode"], "state": "1,0.2", "eps": 0, "measure_noise": 0.1}
    success = msdsim.simulate(circuit=text, **roles).points[0].p_success
    assert success == close((1.0016 * (1 - 0.028) + 0.08 * 0.028) / 1.04**2)
    with pytest.raises(msdsim.InputError, match="does not fit the circuit"):
        msdsim.simulate(circuit=text.replace("of the measurements ", "of the measurements 9+"), **roles)


def drop_a_gate(data):
    del data[[one.name for one in data].index("cz")]


def drop_the_feedback(data):
    del data[[one.name for one in data].index("if_else")]


def change_a_condition(data):
    first, *_, last = (position for position, one in enumerate(data) if one.name == "if_else")
    data[last] = data[first].replace(qubits=data[last].qubits)


def repeat_the_last_pulse(data):
    last = max(position for position, one in enumerate(data) if one.name == "sx")
    data.insert(last, data[last])


@pytest.mark.parametrize("damage", [drop_a_gate, drop_the_feedback, repeat_the_last_pulse])
def test_a_wrong_routing_of_a_look_up_is_not_written(damage, monkeypatch):
    def lossy(circuit, **keywords):
        damage((routed := transpile(circuit, **keywords)).data)
        return routed

    given = PARITY_CHECK | LINE | {"decode": "correct", "state": "1,0.2", "measure_output": True}
    assert "if (" in msdsim.export(**given)
    monkeypatch.setattr("qiskit.transpile", lossy)
    with pytest.raises(msdsim.InputError, match="could not be verified"):
        msdsim.export(**given)


@pytest.mark.slow
@pytest.mark.parametrize("decode", ["discard", "correct"])
def test_feedback_from_a_block_is_routed(decode, monkeypatch):
    given = {"encode": "steane", "decode": decode, "measure_output": True}
    wanted = msdsim.simulate("ccz8", eps=0.1).points[0]
    plain = msdsim.estimate(
        "ccz8", {"0" * 56: 1}, circuit=msdsim.export("ccz8", "qasm3", **given), eps=0.1, encode="steane", decode=decode
    )
    assert (plain.predicted.p_success, plain.predicted.eps_out) == close((wanted.p_success, wanted.eps_out), 1e-7)
    routed = msdsim.to_qiskit("ccz8", basis="rz,sx,cz", coupling="grid:8x8", **given)
    assert set(routed.count_ops()) == {"rz", "sx", "cz", "measure", "if_else"}

    def lossy(circuit, **keywords):
        if "if_else" in (routed := transpile(circuit, **keywords)).count_ops():
            change_a_condition(routed.data)
        return routed

    monkeypatch.setattr("qiskit.transpile", lossy)
    with pytest.raises(msdsim.InputError, match="could not be verified"):
        msdsim.to_qiskit("ccz8", basis="rz,sx,cz", coupling="grid:8x8", **given)


def to_twirled_stim(circuit, backend):
    """Return a scheduled Clifford circuit for Stim, with the Pauli twirl of each error of Aer's own model."""
    errors, target = NoiseModel.from_backend(backend)._local_quantum_errors, backend.target

    @functools.cache
    def twirl(name, qubits, ticks):
        times = target.qubit_properties[qubits[0]]
        is_wait = name == "delay"
        error = thermal_relaxation_error(times.t1, times.t2, ticks * target.dt) if is_wait else errors[name][qubits]
        rates = dict(zip(pauli_basis(len(qubits)).to_labels(), Chi(error).data.diagonal().real, strict=True))
        return [max(0, rates[label[::-1]]) / 2 ** len(qubits) for label in sorted(rates)[1:]]

    program, bits = stim.Circuit(), []
    for one in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in one.qubits)
        if one.name == "measure":
            program.append("M", qubits, target["measure"][qubits].error)
            bits.append(circuit.find_bit(one.clbits[0]).index)
            continue
        if one.name == "rz":
            program.append(["I", "S", "Z", "S_DAG"][round(one.params[0] / (np.pi / 2)) % 4], qubits)
            continue
        if one.name != "delay":
            program.append({"sx": "SQRT_X", "x": "X", "cx": "CX"}[one.name], qubits)
        rates = twirl(one.name, qubits, one.params[0] if one.params else 0)
        program.append(f"PAULI_CHANNEL_{len(qubits)}", qubits, rates)
    return program, np.argsort(bits)


@pytest.mark.slow
def test_thirty_five_encoded_qubits_on_a_device_agree_with_stim(monkeypatch):
    """The target is an eigenstate of Y, so that the whole circuit is a Clifford circuit."""
    monkeypatch.setattr(layouts, "CANDIDATES", 1)
    backend = with_scaled_noise(make_backend(edges=CouplingMap.from_grid(6, 6).get_edges()), 0.1)
    given = {"encode": "steane", "state": "1,1j", "backend": backend}
    circuit = msdsim.to_qiskit("qr:5", measure_output=True, **given)
    for device, is_consistent in (backend, True), (with_twice_the_noise(backend), False):
        program, order = to_twirled_stim(without_first_waits(circuit), device)
        shots = program.compile_sampler(seed=1).sample(300_000)[:, order]
        words, counts = np.unique(shots @ 2 ** np.arange(35), return_counts=True)
        counts = {f"{word:035b}": int(count) for word, count in zip(words, counts, strict=True)}
        estimate = msdsim.estimate("qr:5", counts, circuit=circuit, pauli_twirl=True, **given)
        assert estimate.consistent == is_consistent and (estimate.wrong > 50 or not is_consistent)


def without_first_waits(circuit):
    """A qubit in |0⟩ does not relax, although the Pauli twirl of its relaxation would flip it."""
    kept, started = circuit.copy_empty_like(), set()
    for one in circuit.data:
        if one.name != "delay" or one.qubits[0] in started:
            started.update(one.qubits)
            kept.append(one)
    return kept


@pytest.mark.slow
def test_noisy_qutrits_are_prepared_and_predicted_on_a_device():
    given = QUTRIT_CHECK | {"backend": BACKEND, "eps": 0.2}
    circuits = msdsim.to_qiskit(measure_output=True, **given)
    counts = pool_exact_counts(circuits, [one.metadata["weight"] for one in circuits], BACKEND)
    estimate = msdsim.estimate(counts=counts, circuit=circuits, **given)
    assert len(circuits) == 9 and estimate.without_readout is None
    assert (estimate.accepted, estimate.wrong) == tally(counts, lambda b: not any(b[2:]), lambda b: any(b[:2]))
    assert_exact(estimate)
    assert_exact(msdsim.estimate(counts=counts, **given))
    with pytest.raises(msdsim.InputError, match="only perfect qutrits"):
        msdsim.estimate(counts=counts, circuit=msdsim.to_qiskit(measure_output=True, **QUTRIT_CHECK), **given)


@pytest.mark.parametrize("given", [QUTRIT_CHECK, pytest.param({"protocol": "qr:5:3"}, marks=pytest.mark.slow)])
def test_routed_qutrits_give_the_protocols_figures(given):
    pooled = 0
    for circuit in msdsim.to_qiskit(eps=0.2, measure_output=True, **given, **LINE):
        reads = {circuit.find_bit(one.clbits[0]).index: one.qubits[0]._index for one in circuit if one.clbits}
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        pooled += circuit.metadata["weight"] * state.probabilities([reads[bit] for bit in sorted(reads)])[:4]
    wanted = msdsim.simulate(eps=0.2, **given).points[0]
    assert (pooled.sum(), pooled[1:].sum() / pooled.sum()) == close((wanted.p_success, wanted.infidelity_out), 1e-7)


@pytest.mark.parametrize("options", [{"bare": True}, {"measure_output": True}])
def test_a_wrong_routing_of_qutrits_is_not_written(options, monkeypatch):
    def lossy(circuit, **keywords):
        drop_a_gate((routed := transpile(circuit, **keywords)).data)
        return routed

    text = msdsim.export(**QUTRIT_CHECK, **LINE, **options)
    for given in {}, {"eps": 0.1}, {"eps": 0.1, "dimension": 3}, {"eps": 0.1, **QUTRIT_CHECK}:
        with pytest.raises(msdsim.InputError, match="only `estimate` reads"):
            msdsim.simulate(circuit=text, **given)
    monkeypatch.setattr("qiskit.transpile", lossy)
    with pytest.raises(msdsim.InputError, match="could not be verified"):
        msdsim.export(**QUTRIT_CHECK, **LINE, **options)


@pytest.mark.slow
def test_feedback_on_qutrits_runs_in_aer():
    circuit = msdsim.to_qiskit("qrm:3:2", correct=True, measure_output=True)
    simulator = AerSimulator(seed_simulator=1)
    counts = simulator.run(transpile(circuit, simulator), shots=20).result().get_counts()
    estimate = msdsim.estimate("qrm:3:2", counts, correct=True)
    assert len(counts) > 10 and (estimate.accepted, estimate.wrong) == (20, 0)


def test_a_look_up_on_a_perfect_device_gives_the_unrouted_figures():
    given = PARITY_CHECK | {"decode": "correct", "state": "1,0.2", "eps": 0.1, "measure_noise": 0.05}
    wanted = msdsim.simulate(**given).points[0]
    point = msdsim.simulate(backend=make_backend(noise_info=False), **given).points[0]
    assert (point.p_success, point.eps_out) == close((wanted.p_success, wanted.eps_out), 1e-7)
