"""The Stim dialect of tsim and clifft, and conditions on measured bits."""

import itertools
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, Pauli, random_unitary
from scipy.linalg import expm

import msdsim
from msdsim.circuits.circuit import Block
from msdsim.circuits.gates import first_qubit_leading, unitary
from msdsim.circuits.readers import read_circuit
from tests.oracles import close

THREE = 'OPENQASM 3;\ninclude "stdgates.inc";\n'


def about(label, half_turns):
    return expm(-0.5j * np.pi * half_turns * Pauli(label).to_matrix())


def qiskits(gate):
    return first_qubit_leading(Operator(gate).data)


def assert_is_gate(source, matrix):
    circuit = read_circuit(source + "\n" if isinstance(source, str) else source)
    read = unitary(Block("all", tuple(range(circuit.width)), circuit.operations), 2)
    assert abs(np.vdot(read, matrix)) == pytest.approx(len(matrix), abs=1e-12)


DIALECT = {
    "T 0": qiskits(library.TGate()),
    "t_dag 0": qiskits(library.TdgGate()),
    "CS 0 1": qiskits(library.CSGate()),
    "CS_DAG 0 1": qiskits(library.CSdgGate()),
    "CCZ 0 1 2": qiskits(library.CCZGate()),
    "CCX 0 1 2": qiskits(library.CCXGate()),
    "U3(0.3, 0.2, -0.7) 0": qiskits(library.UGate(0.3 * np.pi, 0.2 * np.pi, -0.7 * np.pi)),
    "U3(1, 0.2, -0.7) 0": qiskits(library.UGate(np.pi, 0.2 * np.pi, -0.7 * np.pi)),
    **{f"R_{axis}(0.3) {'0 1'[: 2 * len(axis) - 1]}": about(axis, 0.3) for axis in ("X", "Y", "Z", "XX", "YY", "ZZ")},
    "R_PAULI(-1e-1) X0*Y1*Z2": about("XYZ", -0.1),
    "TPP X0*Y1": about("XY", 0.25),
    "TPP_DAG !X0*Y1": about("XY", 0.25),
    "SPP_DAG Y0*Z1": about("YZ", -0.5),
    "S[T] 0": about("Z", 0.25),
    "S_DAG[T:mine] 0": about("Z", -0.25),
    "SPP[T] X0": about("X", 0.25),
    "I[R_Y(theta=0.3*pi)] 0": about("Y", 0.3),
    "I[U3(theta=0.3*pi, phi=0.2*pi, lambda=0.1*pi)] 0": qiskits(library.UGate(0.3 * np.pi, 0.2 * np.pi, 0.1 * np.pi)),
    "SPP_DAG[R_PAULI(theta=0.3*pi)] X0*X1": about("XX", -0.3),
    "S[T=20ns] 0": about("Z", 0.5),
}


@pytest.mark.parametrize("text", DIALECT)
def test_a_gate_of_the_dialect(text):
    assert_is_gate(text, DIALECT[text])


def test_tsims_own_circuits_read_alike():
    import tsim

    for text, matrix in DIALECT.items():
        assert_is_gate(tsim.Circuit(text), matrix)
    text = "RX 0\nT 0\nZ_ERROR(0.0123456789) 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert p_one(tsim.Circuit(text)) == p_one(text) == close((1 - (1 - 2 * 0.0123456789) / 2**0.5) / 2)


def p_one(circuit, **options):
    return msdsim.simulate(circuit=circuit, **options).points[0].observables[0].p_one


CLIFFT_TEXT = "RX 0\nTPP Z0*Z1\nMPP(0.125) !X0\nCX rec[-1] 1\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"


def test_clifft_nodes(monkeypatch):
    """As clifft 0.12 lays the text above out. The package itself needs Python 3.12."""

    def node(name, arguments, *targets):
        plain = {"is_rec": False, "is_inverted": False, "has_pauli": False}
        targets = [SimpleNamespace(**plain | target) for target in targets]
        return SimpleNamespace(gate=SimpleNamespace(name=name), args=arguments, targets=targets)

    def pauli(letter, qubit, **more):
        return {"value": qubit, "has_pauli": True, "pauli_char": letter, **more}

    class Circuit:
        nodes = (
            node("RX", [], {"value": 0}),
            node("TPP", [], pauli("Z", 0), pauli("Z", 1)),
            node("MPP", [], pauli("X", 0, is_inverted=True)),
            node("READOUT_NOISE", [0.125], {"value": 0, "is_rec": True}),
            node("CX", [], {"value": 0, "is_rec": True}, {"value": 1}),
            node("M", [0.0], {"value": 1}),
            node("OBSERVABLE_INCLUDE", [0.0], {"value": 1, "is_rec": True}),
        )

    monkeypatch.setitem(sys.modules, "clifft", SimpleNamespace(Circuit=Circuit))
    assert p_one(Circuit()) == close((1 + 0.75 / 2**0.5) / 2)


def test_clifft_itself():
    assert p_one(pytest.importorskip("clifft").parse(CLIFFT_TEXT)) == p_one(CLIFFT_TEXT)


STANDARD = library.get_standard_gate_name_mapping()
GATES = sorted(name for name, gate in STANDARD.items() if hasattr(gate, "to_matrix") and gate.num_qubits)


@pytest.mark.parametrize("name", sorted(set(GATES) - {"delay"}))
def test_a_standard_gate_keeps_its_matrix(name):
    for angles in [0.3, 1.1, -0.4, 0.9], [np.pi, 1.1, -0.4, 0], [0, np.pi / 4, np.pi / 4, 0]:
        gate = STANDARD[name].base_class(*angles[: len(STANDARD[name].params)])
        width = gate.num_qubits
        call = f"{name}({', '.join(map(repr, gate.params))}) " + ", ".join(f"q[{q}]" for q in range(width))
        assert_is_gate(f"{THREE}qubit[{width}] q; {call};", qiskits(gate))
        assert_is_gate(f"{THREE}qubit[{width}] q; inv @ {call};", qiskits(gate).conj().T)
        controlled = call.replace(" q[0]", f" q[{width}], q[0]", 1)
        whole = QuantumCircuit(width + 1)
        whole.append(gate.control(annotated=True), [width, *range(width)])
        assert_is_gate(f"{THREE}qubit[{width + 1}] q; ctrl @ {controlled};", qiskits(whole))


def test_a_qiskit_circuit_with_its_own_gates_and_loops():
    inner, circuit = QuantumCircuit(2, name="mine"), QuantumCircuit(3)
    inner.ry(0.3, 0)
    inner.append(library.UnitaryGate(random_unitary(4, seed=1)), [1, 0])
    circuit.append(inner.to_gate(), [2, 0])
    circuit.append(inner.to_gate().control(ctrl_state=0), [1, 0, 2])
    circuit.append(inner.to_instruction(), [0, 1])
    looped = circuit.copy()
    with looped.for_loop(range(3)) as index:
        looped.rx(index * 0.1, 1)
    circuit.rx(0.3, 1)
    assert_is_gate(looped, qiskits(circuit))


def test_a_tiny_angle_is_not_taken_for_no_gate():
    assert p_one("R_X(1e-10) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]") == close((np.pi * 1e-10 / 2) ** 2)
    point = msdsim.simulate(circuit=THREE + "qubit q; rx(1e-10) q;", state=[1, 0]).points[0]
    assert point.infidelity_out == close(0.25e-20)


def test_correlated_errors_exclude_one_another():
    text = "E(0.2) X0 X1\nELSE_CORRELATED_ERROR(0.25) X1 Y2\nELSE_CORRELATED_ERROR(0.5) X0\nM 0 1 2\n"
    for accept, chance in {"110": 0.2, "011": 0.2, "100": 0.3, "000": 0.3, "111": 0}.items():
        for engine in "pauli", "contraction", "aer":
            assert msdsim.simulate(circuit=text, accept=accept, engine=engine).points[0].p_success == close(chance)


@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "color_code:memory_xyz", "repetition_code:memory"])
def test_stims_generated_circuits_meet_stims_samples(task):
    rates = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.05}
    circuit, shots = stim.Circuit.generated(task, distance=3, rounds=2, **rates), 2_000_000
    # A flipped qubit makes some detectors 1 without noise, which Stim's sampler takes as their reference.
    circuit.insert(next(at for at, step in enumerate(circuit) if step.name == "R") + 1, stim.Circuit("Y 1 2 3"))
    detectors, observables = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    accepted, point = observables[~detectors.any(axis=1)], msdsim.simulate(circuit=circuit).points[0]
    for seen, expected in (
        (len(accepted), shots * point.p_success),
        (accepted.sum(), len(accepted) * point.logical_error),
    ):
        assert abs(seen - expected) < 5 * expected**0.5


def fires(condition, values, prelude=""):
    flips = "".join(f"x q[{bit + 1}];" for bit, value in enumerate(values) if value)
    text = f"{THREE}qubit[4] q; bit[3] c; {flips} c = measure q[1:3]; {prelude} if ({condition}) x q[0];"
    return round(msdsim.simulate(circuit=text, output=0, accept="xxx", state=[1, 0]).points[0].infidelity_out)


CONDITIONS = {
    "c[0] ^ c[1] ^ c[2]": lambda a, b, c: a ^ b ^ c,
    "(c[0] ^ c[1]) == 0 && !c[2]": lambda a, b, c: a == b and not c,
    "c[0] != c[2] || c == 5": lambda a, b, c: a != c or (a, b, c) == (1, 0, 1),
    "c[0] & c[1] | ~c[2]": lambda a, b, c: a & b | 1 - c,
    "(c[0] && c[1]) ^ c[2]": lambda a, b, c: a & b ^ c,
    "uint[3](c) == 2 * (1 + 2)": lambda a, b, c: (a, b, c) == (0, 1, 1),
    "int[3](c) == -2": lambda a, b, c: (a, b, c) == (0, 1, 1),
    "int[3](c) == 6": lambda a, b, c: False,
    "int[4](c) == 6": lambda a, b, c: (a, b, c) == (0, 1, 1),
    'c[0:1] == "10"': lambda a, b, c: (a, b) == (0, 1),
    "bool(c & 5)": lambda a, b, c: a or c,
    "c == 9": lambda a, b, c: False,
}


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_condition_on_bits(condition):
    for values in itertools.product((0, 1), repeat=3):
        assert fires(condition, values) == bool(CONDITIONS[condition](*values))


@given(st.tuples(*[st.integers(0, 1)] * 3))
def test_an_assigned_parity_and_qiskits_expressions(values):
    assert fires("p", values, "bit p = c[0] ^ c[2];") == values[0] ^ values[2]
    circuit = QuantumCircuit(4, 3)
    circuit.x([0, *(bit + 1 for bit in range(3) if values[bit])])
    circuit.reset(0)
    circuit.measure([1, 2, 3], [0, 1, 2])
    first, second, _ = circuit.clbits
    with circuit.if_test(expr.logic_or(expr.bit_xor(first, second), expr.equal(circuit.cregs[0], 7))) as otherwise:
        circuit.id(0)
    with otherwise:
        circuit.x(0)
    point = msdsim.simulate(circuit=circuit, output=0, state=[1, 0]).points[0]
    assert round(point.infidelity_out) == (values[0] == values[1] and values != (1, 1, 1))


@pytest.mark.parametrize(
    "text, message",
    [
        ("H 0\nDETECTOR rec[-1]\nM 0", r"rec\[-1\] at line 2 reaches past the 0 measurements"),
        ("M 0\nOBSERVABLE_INCLUDE(0) rec[-2]", "line 2 reaches past"),
        ("H 0\nR_Z 0", "line 2 .* takes 1 angle"),
        ("H 0\nT(0.1) 0", "line 2 .* takes 0 angle"),
        ("H 0\nR_Z(pi/4) 0", "line 2 .* not a plain number"),
        ("H 0\nR_Z(1e999) 0", "line 2 .* not finite"),
        ("H 0\nCCZ 0 1", "line 2 .* groups of 3"),
        ("H 0\nCCZ 0 1 1", "line 2 names one qubit twice"),
        ("H 0\nTPP X0*Z0", "line 2 is not Hermitian"),
        ("H 0\nI[R_Z(theta=0.3)] 0", "line 2 .* not a plain number"),
        ("M 0\nT rec[-1]", "line 2"),
        (THREE + "qubit q; bit[2] c;\nif (int[1](c) == 1) x q;", "line 4 fits 2 bits into 1"),
    ],
)
def test_faults_name_their_line(text, message):
    with pytest.raises(msdsim.InputError, match=message):
        read_circuit(text)


def test_a_parameter_with_no_value_is_refused_wherever_it_stands():
    plain, looped, wrapped = (QuantumCircuit(1) for _ in range(3))
    plain.rx(2 * Parameter("theta"), 0)
    with looped.for_loop(range(2)) as index:
        looped.rx(index * Parameter("theta"), 0)
    wrapped.append(plain.to_gate(), [0])
    for circuit in plain, looped, wrapped:
        with pytest.raises(msdsim.InputError, match="`theta` at line 1 has no value"):
            read_circuit(circuit)
