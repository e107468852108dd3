"""Noise lands on the circuit as its author wrote it. Aer, running the same circuit and model, is the oracle."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import random_quantum_channel, random_unitary
from qiskit_aer import AerSimulator, noise

import msdsim
from tests.oracles import close

SHOTS = 1500
THREE = 'OPENQASM 3;\ninclude "stdgates.inc";\n'


def random_error(random, qubits):
    paulis = ["".join(random.choice(list("XYZ"), qubits)) for _ in range(2)]
    rotation = QuantumCircuit(qubits)
    rotation.append(library.RZGate(0.4), [0])
    seed = int(random.integers(2**30))
    choices = [
        lambda: noise.depolarizing_error(0.1, qubits),
        lambda: noise.PauliLindbladError(paulis, [0.05, 0.1]),
        lambda: noise.QuantumError([(rotation, 0.3), (QuantumCircuit(qubits), 0.7)]),
        lambda: noise.QuantumError(random_quantum_channel(2**qubits, rank=2, seed=seed)),
    ]
    return choices[random.integers(len(choices))]()


def random_experiment(seed):
    """Qubit 0 is the output. The second circuit is the first with `iswap` as Aer can take it."""
    random = np.random.default_rng(seed)
    ours, aers, model = QuantumCircuit(3, 2), QuantumCircuit(3, 2), noise.NoiseModel()
    gates = [
        *(
            library.HGate(),
            library.SXGate(),
            library.TGate(),
            library.UGate(0.3, 1.1, 0.2),
            library.HGate(label="slow"),
        ),
        *(library.CXGate(), library.ECRGate(), library.RZZGate(0.7), library.iSwapGate()),
        library.UnitaryGate(random_unitary(4, seed=seed), label="pulse"),
    ]
    for name, size in [*((gate.label or gate.name, gate.num_qubits) for gate in gates), ("measure", 1), ("reset", 1)]:
        if random.random() < 0.6:
            model.add_all_qubit_quantum_error(random_error(random, size), name)
        if random.random() < 0.3:
            model.add_quantum_error(random_error(random, size), name, random.permutation(3)[:size].tolist(), False)
    for bit in range(2):
        for gate in (gates[index] for index in random.integers(len(gates), size=5)):
            qubits = random.permutation(3)[: gate.num_qubits].tolist()
            ours.append(gate, qubits)
            aers.append(library.UnitaryGate(gate, label="iswap") if gate.name == "iswap" else gate, qubits)
        qubit, is_reset = int(random.integers(1, 3)), random.random() < 0.4
        for circuit in ours, aers:
            circuit.measure(qubit, bit)
            if is_reset:
                circuit.reset(qubit)
            with circuit.if_test(expr.bit_xor(circuit.clbits[0], circuit.clbits[1])):
                circuit.y(0)
    return ours, aers, model


@settings(max_examples=30)
@given(st.integers(0, 2**30))
def test_a_model_acts_as_it_does_in_aer(seed):
    ours, aers, model = random_experiment(seed)
    aers.save_density_matrix([0], conditional=True)
    ran = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=1).run(aers, shots=SHOTS).result()
    outcome, count = max(ran.data()["counts"].items(), key=lambda item: item[1])
    accept = f"{int(outcome, 16):02b}"[::-1]
    for engine in "contraction", "aer":
        point = msdsim.simulate(circuit=ours, output=0, accept=accept, noise_model=model, engine=engine).points[0]
        assert np.allclose(point.density_matrix, ran.data()["density_matrix"][outcome], rtol=0, atol=1e-7)
        assert abs(count - SHOTS * point.p_success) < 5 * (SHOTS / 4) ** 0.5


def error(circuit, **options):
    return msdsim.simulate(circuit=circuit, **{"eps": 0, "output": 0} | options).points[0].eps_out


@pytest.mark.parametrize("name, arguments", [("ecr", ()), ("iswap", ()), ("rzz", (0.3,)), ("ryy", (0.3,))])
def test_a_standard_gate_has_one_share_of_noise(name, arguments):
    """Qiskit's OpenQASM defines each of these by other gates."""
    circuit = QuantumCircuit(2)
    getattr(circuit, name)(*arguments, 0, 1)
    clean = error(circuit)
    for source in circuit, qasm3.dumps(circuit):
        for options in {"gate_noise": 0.03}, {"gate_rates": {name: 0.03}}:
            assert 1 - error(source, **options) == close((1 - clean) * (1 - 0.032))


def test_a_custom_gate_is_its_parts_unless_it_is_named():
    text = THREE + "gate Twice a { x a; x a; }\nqubit q;\nTwice q;"
    assert error(text, single_noise=0.03) == close(1 - 0.96**2) == error(text, gate_rates={"x": 0.03})
    assert error(text, single_noise=0.5, gate_rates={"Twice": 0.03}) == close(0.04)


def test_a_rate_names_a_label():
    circuit = QuantumCircuit(1)
    circuit.x(0, label="slow")
    circuit.x(0)
    assert error(circuit, gate_rates={"slow": 0.03}) == close(0.04)


@pytest.mark.parametrize("accept", [None, "00", "11"])
def test_a_conditional_gate_has_its_noise_once_fired_or_not(accept):
    text = THREE + "qubit[3] q; bit[2] c; id q[0]; reset q[1:2]; h q[1:2]; c = measure q[1:2]; if (c != 0) id q[0];"
    assert error(text, gate_rates={"id": 0.03}, accept=accept) == close(1 - 0.96**2)


def test_correlated_errors_and_products_take_no_time():
    waits = "I 0 1 2\n" + "I 0 1 2\n" * 5
    for extra in "E(0) X1 X2", "MPP Z1*Z2":
        point = msdsim.simulate(circuit=f"R 1 2\n{waits}{extra}\nM 1 2", eps=0, idle_noise=0.1).points[0]
        assert (point.p_success, point.eps_out) == (1, 0)


def test_the_clock_runs_on_through_a_reset():
    assert error("I 0\nR 1\nI 1 1\nMR 1\nI 1 1\nR 1\nI 1", idle_noise=0.03) == close(1 - 0.96**4)


@pytest.mark.parametrize(
    "ending", ["M 0\nX_ERROR(0.1) 0", "MR 0", "MX(0.1) 0\nR 0\nZ_ERROR(0.2) 0", "M 0\nE(0.2) Z0 Z1"]
)
def test_what_follows_the_outputs_readout_is_left_out(ending):
    result = msdsim.simulate(circuit=f"I 0\nR 1\n{ending}\nM 1", eps=0.1, output=0, measure_noise=0.25)
    assert (result.points[0].p_success, result.points[0].eps_out) == close((0.75, 0.1))


def test_noise_after_the_readout_still_reaches_another_qubit():
    point = msdsim.simulate(circuit="I 0\nR 1\nM 0\nDEPOLARIZE2(0.15) 0 1\nM 1", eps=0.1, output=0).points[0]
    assert (point.p_success, point.eps_out) == close((0.92, 0.1))


def test_an_error_on_measure_stays_on_a_qubit_that_is_used_again():
    model = noise.NoiseModel()
    model.add_quantum_error(noise.pauli_error([("X", 0.1), ("I", 0.9)]), "measure", [1])
    result = msdsim.simulate(circuit="I 0\nR 1\nM 1 1", eps=0, noise_model=model, accept="x1")
    assert result.points[0].p_success == close(2 * 0.1 * 0.9)


def test_a_readout_error_may_depend_on_the_result():
    model = noise.NoiseModel()
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.3, 0.7]])
    for engine in "contraction", "aer":
        result = msdsim.simulate(circuit="RX 0\nM 0 0", noise_model=model, accept="01", engine=engine)
        assert result.points[0].p_success == close((0.9 * 0.1 + 0.3 * 0.7) / 2)


def test_shares_name_the_qubit_and_the_line_that_the_author_wrote():
    budget = msdsim.noise_budget(circuit="R 7\nCX 3 7\nMR 7\nCX 5 7\nM 7 5", output=3, measure_noise=0.01, eps=0.01)
    named = sorted((share.line, share.operation) for share in budget.shares)
    assert named == [(3, "measure:7"), (5, "measure:5"), (5, "measure:7")]


def test_noise_that_matches_nothing_is_named(caplog):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 1), ["h", "sx"])
    model.add_quantum_error(noise.depolarizing_error(0.1, 2), "cx", [4, 2])
    error("H 0\n", gate_noise=0.1, measure_noise=0.1, single_noise=0.1, noise_model=model)
    assert "`gate_noise` matched nothing" in caplog.text and "`measure_noise` matched nothing" in caplog.text
    assert "matched nothing: sx, cx:4,2." in caplog.text and "single_noise" not in caplog.text
    error("H 0\n", noise_scale=2)
    assert "`noise_scale` matched nothing" in caplog.text


def experiment_with_waits_and_conditions(seed):
    """Qubit 0 is the output. Each of these is run whole by Aer, and expanded or set apart by us."""
    random = np.random.default_rng(seed)
    circuit, model = QuantumCircuit(4, 1), noise.NoiseModel()
    circuit.ry(1.0, range(4))
    circuit.measure(3, 0)
    steps = [
        lambda qubits: circuit.delay(200, qubits[0], unit="ns"),
        lambda qubits: circuit.mcx([3, *qubits[:2]], qubits[2]),
        lambda qubits: circuit.mcp(0.7, qubits[:2], qubits[2]),
        lambda qubits: circuit.pauli("XZ", qubits[:2]),
        lambda qubits: circuit.initialize([0.6, 0.8], qubits[0]),
        lambda qubits: circuit.cx(*qubits[:2]),
        lambda qubits: circuit.x(qubits[0]),
        lambda qubits: circuit.reset(qubits[0]),
    ]
    for index in random.permutation(len(steps))[:5]:
        qubits = random.permutation(3).tolist()
        if random.random() < 0.5:
            steps[index](qubits)
        else:
            with circuit.if_test((0, int(random.integers(2)))):
                steps[index](qubits)
    for name, size in {
        "delay": 1,
        "XZ": 2,
        "initialize": 1,
        "cx": 2,
        "x": 1,
        "z": 1,
        "reset": 1,
        "h": 1,
        "p": 1,
    }.items():
        if random.random() < 0.7:
            model.add_all_qubit_quantum_error(noise.pauli_error([("Y" * size, 0.2), ("I" * size, 0.8)]), name)
    return circuit, model


@settings(max_examples=12)
@given(st.integers(0, 2**30))
def test_delays_conditions_and_whole_instructions_act_as_in_aer(seed):
    """Aer has these instructions only for state vectors, so its shots are averaged."""
    circuit, model = experiment_with_waits_and_conditions(seed)
    point = msdsim.simulate(circuit=circuit, output=0, accept="x", noise_model=model, state="T").points[0]
    circuit.save_density_matrix([0])
    simulator = AerSimulator(method="statevector", noise_model=model, seed_simulator=1)
    result = simulator.run(circuit, shots=4000).result()
    assume(result.success)  # Aer cannot load some instructions inside a condition.
    theirs = result.data()["density_matrix"]
    assert np.allclose(point.density_matrix, theirs, rtol=0, atol=0.03)


def test_a_delay_relaxes_as_in_aer_from_openqasm_too():
    from qiskit.providers.fake_provider import GenericBackendV2

    model = noise.NoiseModel.from_backend(GenericBackendV2(2, seed=1))
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.delay(20, 0, unit="us")
    ours = [
        msdsim.simulate(circuit=one, output=0, noise_model=model, state="T") for one in (circuit, qasm3.dumps(circuit))
    ]
    circuit.save_density_matrix([0])
    theirs = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result().data()["density_matrix"]
    assert all(np.allclose(one.points[0].density_matrix, theirs, rtol=0, atol=1e-9) for one in ours)
    with pytest.raises(msdsim.InputError, match=r"delay at line 5.*fixed length"):
        msdsim.simulate(circuit=THREE + "qubit q;\nstretch s; sx q;\ndelay[s] q;", noise_model=model)


def test_a_barrier_holds_later_gates_back():
    text = THREE + "qubit[2] q; id q[1]; id q[1]; id q[1]; id q[0]; {} id q[0]; measure q[1];"
    assert error(text.format(""), idle_noise=0.03, accept="x") == close(0.04)
    assert error(text.format("barrier q;"), idle_noise=0.03, accept="x") == close(1 - 0.96**2)


@pytest.mark.parametrize("tag", ["noiseless-virtual", "__IMMUNE_TO_NOISE__"])
def test_a_tagged_gate_takes_no_noise(tag):
    assert error(f"X 0\nX[{tag}] 0", single_noise=0.03) == close(0.04)


@pytest.mark.parametrize("tick", ["TICK\n", ""])
def test_only_one_layer_of_products_at_each_end_is_ideal(tick):
    """Of three equal rounds, the middle one misreads, and then depolarizes: X or Y on one qubit flips the last."""
    rounds = f"MZZ 0 1\n{tick}MZZ 0 1\nDETECTOR rec[-1]\n{tick}MZZ 0 1\nOBSERVABLE_INCLUDE(0) rec[-1]"
    result = msdsim.simulate(circuit=rounds.replace("MZZ 0 1", "MPP Z0*Z1"), noise_model="uniform:0.015")
    assert (result.points[0].p_success, result.points[0].logical_error) == close((0.985, 0.008))
    assert "first layer of MPP ideal, from line 1" in str(result) and "last layer of MPP ideal" in str(result)


def test_a_presets_idle_noise_counts_against_the_limits():
    text = f"R {' '.join(map(str, range(4000)))}\nREPEAT 20000 {{\nTICK\n}}\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    with pytest.raises(msdsim.LimitError, match="4,000 qubits in each of 20,0"):
        msdsim.simulate(circuit=text, noise_model="uniform:0.001")


@pytest.mark.parametrize("scales", [0, [0, 1], [1, 0.5], 2])
def test_no_scale_skips_noise_that_has_no_rate(scales):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.1), ["h"])
    with pytest.raises(msdsim.InputError, match="multiplies rates"):
        msdsim.simulate("qr:5", eps=0, noise_model=model, noise_scale=scales)
