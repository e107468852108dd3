"""Exports are loaded by other people's parsers, and run by their simulators."""

import cirq
import numpy as np
import openqasm3
import pytest
import sdim
import stim
from cirq.contrib.qasm_import import circuit_from_qasm
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.quantum_info import DensityMatrix, Operator, Statevector
from qiskit_aer import AerSimulator

import msdsim
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import unitary
from msdsim.circuits.writers.embedding import preparation, qutrit_gate
from tests.oracles import (
    STRANGE_VECTOR,
    T_VECTOR,
    close,
    depolarized,
    error_and_success,
    power_of,
    random_code,
)


def load(text):
    return qasm2.loads(text, strict=True) if text.startswith("OPENQASM 2") else qasm3.loads(text)


def theory(protocol, eps, **options):
    point = msdsim.simulate(protocol, eps=eps, **options).points[0]
    return close((point.eps_out, point.p_success))


@pytest.mark.parametrize("name", ["qr:5", "qr:23", "bh:2", "qr:5:3"])
def test_every_parser_loads_the_files(name):
    two, three = msdsim.export(name, "qasm2"), msdsim.export(name, "qasm3")
    assert len(load(two)) == len(load(three)) == len(list(circuit_from_qasm(two).all_operations()))
    assert openqasm3.parse(three).version == "3.0"
    assert "Output: " in two and "Accept: all zeros on" in two


@pytest.mark.parametrize("format", ["qasm2", "qasm3"])
@pytest.mark.parametrize(
    "name, vector, n", [("qr:5", T_VECTOR, 5), ("qr:7", T_VECTOR, 7), ("qr:5:3", STRANGE_VECTOR, 5)]
)
def test_aer_gets_the_same_numbers(format, name, vector, n):
    d = len(vector)
    bare = load(msdsim.export(name, format, bare=True)).remove_final_measurements(inplace=False)
    circuit, simulator = QuantumCircuit(bare.num_qubits), AerSimulator(method="density_matrix")
    circuit.set_density_matrix(DensityMatrix(power_of(np.pad(depolarized(vector, 0.1), (0, d - 2)), n)))
    circuit.compose(bare.decompose("qutrit_*").decompose("ch"), inplace=True)
    circuit.save_density_matrix()
    final = simulator.run(transpile(circuit, simulator, optimization_level=0)).result().data()["density_matrix"].data
    assert error_and_success(final[:d, :d], vector) == theory(name, 0.1)


@pytest.mark.parametrize("name, span", [("qr:5", 1), ("qr:13", 1), ("qr:5:3", 2)])
def test_the_prepared_circuit_gives_the_target(name, span):
    circuit = load(msdsim.export(name, measure_output=True)).remove_final_measurements(inplace=False)
    accepted = Statevector(circuit).probabilities()[: 2**span]
    assert accepted == pytest.approx([msdsim.analyze(name).p_success_ideal] + [0] * (2**span - 1), abs=1e-12)


def as_operator(steps, qubits):
    circuit = QuantumCircuit(qubits)
    for step in steps:
        getattr(circuit, step.name)(*[step.angle] * (step.angle is not None), *step.qubits)
    return Operator(circuit).data


@pytest.mark.parametrize(
    "name, power", [("h", 1), ("mul", 2), *((n, p) for n in ("x", "z", "s", "cx", "cz") for p in (1, 2))]
)
def test_embedded_gates_are_exact_and_never_leak(name, power):
    arity = 1 + (name[0] == "c")
    used = [0, 1, 2] if arity == 1 else [first + 4 * second for first in range(3) for second in range(3)]
    embedded = as_operator(qutrit_gate(name, power), 2 * arity)
    assert np.allclose(embedded[np.ix_(used, used)], unitary(Gate(name, (), power), 3))


@pytest.mark.parametrize("amplitudes", [[0.6, 0.8j], [0, 1], [0.48, -0.64j, 0.6], [0, 0, 1]])
def test_any_state_is_prepared(amplitudes):
    prepared = as_operator(preparation(np.array(amplitudes, complex)), len(amplitudes) - 1)[: len(amplitudes), 0]
    assert abs(np.vdot(prepared, amplitudes)) == pytest.approx(1)


def test_cirqs_density_matrix_agrees_under_noise():
    loaded = cirq.read_json(json_text=msdsim.export("qr:5:3", "cirq", bare=True))
    assert "Output: qutrit 0." in loaded.tags

    class Mixture(cirq.Gate):
        def __init__(self, rate, errors):
            self.rate, self.errors = rate, errors

        def _qid_shape_(self):
            return (3,) * (len(self.errors[0]) // 6 + 1)

        def _mixture_(self):
            return [(1 - self.rate, self.errors[0])] + [(self.rate / len(self.errors[1:]), e) for e in self.errors[1:]]

    shifts = [cirq.unitary(cirq.XPowGate(exponent=x, dimension=3)) for x in range(3)]
    paulis = [shift @ cirq.unitary(cirq.ZPowGate(exponent=z, dimension=3)) for shift in shifts for z in range(3)]
    noisy = cirq.Circuit()
    for operation in cirq.unroll_circuit_op(loaded, tags_to_check=None).all_operations():
        noisy.append(Mixture(0.02, shifts).on_each(operation.qubits) if cirq.is_measurement(operation) else operation)
        if len(operation.qubits) == 2:
            noisy.append(Mixture(0.01, [np.kron(a, b) for a in paulis for b in paulis]).on(*operation.qubits))
    start = power_of(depolarized(STRANGE_VECTOR, 0.1), 5).astype(complex)
    final = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(noisy, initial_state=start).final_density_matrix
    for engine in "pauli", "aer":
        expected = theory("qr:5:3", 0.1, gate_noise=0.01, measure_noise=0.02, engine=engine)
        assert error_and_success(final[::81, ::81], STRANGE_VECTOR) == expected


@pytest.mark.parametrize("format", ["cirq", "qasm2"])
def test_cirq_runs_the_prepared_qutrit_exports(format):
    if format == "qasm2":
        pytest.importorskip("cirq", minversion="1.7")  # An earlier one reads this text otherwise than Qiskit does.
    text = msdsim.export("qr:5:3", format)
    circuit = cirq.read_json(json_text=text) if format == "cirq" else circuit_from_qasm(text)
    state = circuit.final_state_vector(ignore_terminal_measurements=True, dtype=np.complex128)
    output = state[::81] if format == "cirq" else state[::256][[0, 2, 1]]
    assert error_and_success(np.outer(output, output.conj()), STRANGE_VECTOR) == pytest.approx((0, 1 / 36))


@pytest.mark.parametrize("d", [2, 3, 5])
def test_sdim_reads_the_same_clifford(tmp_path, d):
    code, state = random_code(np.random.default_rng(d), d, 3, 1), [1, 0.3j] + [0.5] * (d - 2)
    msdsim.export(code, "sdim", state=state, path=tmp_path / "c.chp")
    ours = cirq.read_json(json_text=msdsim.export(code, "cirq", state=state, bare=True)).unitary()
    theirs = sdim.circuit_to_cirq_circuit(sdim.read_circuit(str(tmp_path / "c.chp"))).unitary()
    assert cirq.allclose_up_to_global_phase(ours, theirs)


@pytest.mark.parametrize("d, n", [(3, 8), (5, 4)])
def test_sdims_tableau_finds_the_signed_group(d, n):
    """The circuit, run backwards from zeros, makes a code state. An ancilla then reads each generator."""
    code = random_code(np.random.default_rng(n), d, n, 1)
    text = msdsim.export(code, "sdim", state=[0, 1] + [0] * (d - 3) + [-1])
    circuit = sdim.Circuit(2 * n - 1, d)
    for name, *rest in map(str.split, reversed(text.split("#\n")[1].splitlines()[1 : 1 - n])):
        if name == "MUL":
            circuit.add_gate("MUL", int(rest[0]), a=pow(int(rest[1][2:]), -1, d))
        else:
            circuit.add_gate(name[:-4] if name.endswith("_INV") else name + "_INV", *map(int, rest))
    for ancilla, (xs, zs) in enumerate(zip(code.generators.x, code.generators.z, strict=True), n):
        circuit.add_gate("H", ancilla)
        for qudit in range(n):
            half = ["CZ"] * (zs[qudit] * (d + 1) // 2 % d)
            for name in half + ["CNOT"] * xs[qudit] + half:
                circuit.add_gate(name, ancilla, qudit)
        circuit.add_gate("H_INV", ancilla)
        circuit.add_gate("M", ancilla)
    outcomes = [result.measurement_value for result in sdim.Program(circuit).simulate()]
    assert outcomes == (-code.generators.phase % d).tolist() and any(outcomes)


def test_stim_holds_noise_that_reads_back():
    noise = {"gate_noise": 0.01, "single_noise": 0.002, "measure_noise": 0.03, "idle_noise": 0.001}
    for extra in {}, {"bias": 7}:
        circuit = msdsim.to_stim("qr:5", **noise, **extra)
        point = msdsim.simulate(circuit=circuit, eps=0.1).points[0]
        assert isinstance(circuit, stim.Circuit) and (point.eps_out, point.p_success) == theory(
            "qr:5", 0.1, **noise, **extra
        )


@pytest.mark.parametrize("format", ["qasm2", "qasm3"])
def test_feedback_loads_and_reads_back(format):
    text = msdsim.export("rm15", format, correct=True)
    assert load(text).count_ops()["if_else"] == 10
    point = msdsim.simulate(circuit=text, state="A", eps=0.1).points[0]
    assert (point.eps_out, point.p_success) == theory("rm15", 0.1, correct=True)


@pytest.mark.parametrize("format", ["qasm2", "qasm3"])
@pytest.mark.parametrize(
    "basis, coupling", [("rz,sx,cz", "line"), ("rz,sx,x,ecr", "0-1,1-2,1-3,3-4,4-5"), (None, "grid:2x3")]
)
def test_routing_keeps_the_protocol(format, basis, coupling):
    text = msdsim.export("qr:5", format, basis=basis, coupling=coupling, measure_output=True)
    circuit = (
        qasm3.loads(text)
        if format == "qasm3"
        else qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    )
    assert set(circuit.count_ops()) <= {*(basis or "u3,cx").split(","), "measure"}
    if coupling == "line":
        pairs = [[circuit.find_bit(q).index for q in step.qubits] for step in circuit.data if len(step.qubits) == 2]
        assert all(abs(a - b) == 1 for a, b in pairs)
    counts = AerSimulator(seed_simulator=1).run(circuit, shots=3000).result().get_counts()
    estimate = msdsim.estimate("qr:5", counts)
    assert estimate.consistent and estimate.wrong == 0 < estimate.accepted


def test_a_routing_that_drops_a_gate_is_not_written(monkeypatch, tmp_path):
    def lossy(circuit, **options):
        routed = transpile(circuit, **options)
        routed.data = routed.data[:-3]
        return routed

    monkeypatch.setattr("qiskit.transpile", lossy)
    with pytest.raises(msdsim.InputError, match="could not be verified"):
        msdsim.export("qr:5", basis="rz,sx,cx", coupling="line", path=tmp_path / "f")
    assert not (tmp_path / "f").exists()
