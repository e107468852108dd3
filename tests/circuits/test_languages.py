"""OpenQASM by its specification, the vendors' additions, and the corners of Stim's language."""

import numpy as np
import openqasm3
import pytest
import stim
from openqasm3 import ast
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Operator

import msdsim
from msdsim.circuits.readers import read_circuit
from msdsim.circuits.readers.qasm_syntax import Parser
from tests.circuits.test_reading import DENSITY, THREE, TWO, output
from tests.oracles import SAMPLES, power_of

LEGACY_GATES = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name != "delay"]
REGISTERS = THREE + "qubit[4] q; bit[4] c;\n"


def targets(body):
    return [gate.qudits for gate in read_circuit(REGISTERS + body).gates()]


def chance_of_one(text):
    point = msdsim.simulate(circuit=text + "\nOBSERVABLE_INCLUDE(0) rec[-1]\n").points[0]
    return point.observables[0].p_one


@pytest.mark.parametrize(
    "expression, value",
    [("2 ^ 3", 1), ("7 / 2", 3), ("7 % 4", 3), ("2 ** 1", 2), ("1 << 1 | 1", 3), ("6 & 3", 2), ("int(2.9)", 2)],
)
def test_whole_numbers_follow_the_specification(expression, value):
    assert targets(f"x q[{expression}];") == [(value,)]


@pytest.mark.parametrize(
    "body, qubits",
    [
        ("x q[1:-1];", [1, 2, 3]),
        ("x q[-1:-1:2];", [3, 2]),
        ("x q[{3, 0}];", [3, 0]),
        ("let pair = q[2:3]; x pair[0];", [2]),
        ("box { x q[1]; }", [1]),
        ("pragma anything at all\n@note this too\nx q[1];", [1]),
        ("def flip(int i, qubit[2] r) { x r[i]; } flip(1, q[2:3]);", [3]),
    ],
)
def test_indices_aliases_and_subroutines(body, qubits):
    assert targets(body) == [(qubit,) for qubit in qubits]


def test_a_subroutine_may_return_a_measurement():
    start = THREE + "qubit[2] q; bit c; cx q[0], q[1];"
    called = start + "def across(qubit a) -> bit { h a; return measure a; } c = across(q[1]);"
    assert np.allclose(output(called), output(start + "h q[1]; c = measure q[1];"))


@pytest.mark.parametrize("gate", LEGACY_GATES, ids=lambda gate: gate.name)
def test_legacy_gates_match_qiskit(gate):
    angles = ",".join(["1", "0.3", "0.7", "0.2"][: gate.num_params])
    qubits = ",".join(f"q[{qubit}]" for qubit in range(gate.num_qubits))
    text = f"{TWO}qreg q[5]; creg c[4]; {gate.name}({angles}) {qubits};"
    circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    circuit.h(range(5))
    expected = DensityMatrix(power_of(DENSITY, 5)).evolve(Operator(circuit)).data[:2, :2]
    readout = "h q;" + "".join(f"measure q[{bit + 1}] -> c[{bit}];" for bit in range(4))
    assert np.allclose(output(text + readout), expected, atol=1e-10)


def calls_by_the_reference(text):
    calls = [call for call in openqasm3.parse(text).statements if isinstance(call, ast.QuantumGate)]
    return [(call.span.start_line, call.name.name, len(call.arguments), len(call.qubits)) for call in calls]


def calls_by_our_parser(text):
    parser, statements = Parser(text), []
    while parser.tokens.current:
        statements += parser.statements()
    return [(call.line, call.name, len(call.values), len(call.operands)) for call in statements if call.kind == "call"]


@pytest.mark.parametrize("seed", range(6))
def test_our_parser_finds_the_calls_that_the_reference_finds(seed):
    circuit = QuantumCircuit(4).compose(random_circuit(4, 6, max_operands=3, seed=seed))
    samples = sorted(SAMPLES.glob("files/*.qasm3"))
    for text in qasm3.dumps(circuit), samples[seed % len(samples)].read_text():
        assert calls_by_our_parser(text) == calls_by_the_reference(text) != []


@pytest.mark.parametrize(
    "text",
    [
        "X 0\nTICK[T=1us]\nM[a#b{] 0",
        "REPEAT 3 { X 0\n}\nM 0",
        "CX sweep[0] 0\nM 0",
        "MPP X0*Y0*X1*Y1",
        "X 0\nMPP X0*Z0*X0",
    ],
)
def test_corners_of_stim_match_stim(text):
    (shot,) = stim.Circuit(text).compile_sampler().sample(1)
    assert chance_of_one(text) == pytest.approx(int(shot[-1]))


def test_sdim_without_its_dimension_is_not_taken_for_stim():
    with pytest.raises(msdsim.InputError, match="sdim"):
        read_circuit("Circuit\n#\nH 0\nCNOT 0 1\nM 1\n")


HERALDED = """
RX 0
R 1 2
CX 0 1
HERALDED_ERASE(0.3) 0 1
E(0.2) X0 Z1
CX 1 2
HERALDED_PAULI_CHANNEL_1(0.05, 0.1, 0.15, 0.2) 2
CX rec[-1] 1
ELSE_CORRELATED_ERROR(0.4) Y1 X2
H 0
ELSE_CORRELATED_ERROR(0.5) Z0 X1
H 0
M 0 1 2
DETECTOR rec[-6]
OBSERVABLE_INCLUDE(0) rec[-3] rec[-2]
OBSERVABLE_INCLUDE(1) rec[-1] rec[-2]
OBSERVABLE_INCLUDE(2) rec[-4] rec[-5]
"""


@pytest.mark.parametrize("engine", ["contraction", "aer", "auto"])
def test_heralds_and_split_chains_are_as_stim_samples_them(engine):
    sampler = stim.Circuit(HERALDED).compile_detector_sampler(seed=1)
    detectors, observables = sampler.sample(10**6, separate_observables=True)
    result = msdsim.simulate(circuit=HERALDED, engine=engine)
    assert result.two_qudit_gates == 2
    assert result.points[0].p_success == pytest.approx(0.7)
    ones = [observable.p_one for observable in result.points[0].observables]
    assert ones == pytest.approx(observables[~detectors[:, 0]].mean(axis=0), abs=0.0025)


def test_a_herald_takes_no_noise_and_is_no_input():
    text = "HERALDED_ERASE(0.25) 0 1\nM 1"
    result = msdsim.simulate(circuit=text, eps=1, measure_noise=0.2)
    assert (result.roles.inputs, result.roles.outputs) == ([0, 1], [0])
    assert result.points[0].p_success == pytest.approx(0.75**2 / 2)


def test_an_else_with_no_chain_is_a_plain_error():
    assert chance_of_one("ELSE_CORRELATED_ERROR(0.25) X0\nM 0") == pytest.approx(0.25)


def test_an_array_of_numbers():
    assert targets("array[int[8], 3] a = {2, 0, 1 + 2}; for int i in [-1:1] { x q[a[i]]; }") == [(3,), (2,), (0,)]


def test_brakets_matrices():
    text = REGISTERS + "#pragma braket unitary([[1,0,0,0],[0,1,0,0],[0,0,0,-1im],[0, 0, 1.0im, 0]]) q[2], q[0]\n"
    text += "#pragma braket noise kraus([[0.6, 0], [0, 0.6]], [[0, 0.8im], [0.8 + 0im, 0]]) q[1]\n"
    gate, channel = read_circuit(text).operations
    assert gate.qudits == (2, 0) and gate.matrix[2, 3] == -1j
    assert channel.operators.tolist() == [[[0.6, 0], [0, 0.6]], [[0, 0.8j], [0.8, 0]]]


@pytest.mark.parametrize(
    "body, message",
    [
        ("array[int, 2] a = {0, 1}; x q[a[2]];", "a.2. at line 4 is past the end"),
        ("array[int, 3] a = {0, 1};", "lacks its 3 entries"),
        ("array[int, 1, 1] a = {{0}};", "has several dimensions"),
        ("#pragma braket unitary([[1, 0], [0, 2]]) q[0]", "keep the trace"),
        ("#pragma braket unitary([[1, 0], [0, 1]]) q[0], q[1]", "do not act on 2"),
        ("#pragma braket noise kraus([[1, 0, 0], [1]]) q[0]", "`pragma` at line"),
    ],
)
def test_faulty_arrays_and_matrices(body, message):
    with pytest.raises(msdsim.InputError, match=message):
        read_circuit(REGISTERS + body)
