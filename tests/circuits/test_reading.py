import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix

import msdsim
from msdsim.circuits.readers import read_circuit
from tests.oracles import FIVE, SAMPLES, close, power_of, random_density

TWO, THREE = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n', 'OPENQASM 3;\ninclude "stdgates.inc";\n'
DENSITY = random_density(np.random.default_rng(0), 2)
FIVE_POINT = close((0.0273035586, 0.13084375), 1e-8)


def output(circuit, **options):
    point = msdsim.simulate(circuit=circuit, **{"density": DENSITY} | options).points[0]
    return point.density_matrix * point.p_success


def figures(*protocol, **options):
    point = msdsim.simulate(*protocol, **{"eps": 0.1} | options).points[0]
    return point.eps_out, point.p_success


@pytest.mark.parametrize("seed", range(8))
def test_random_qiskit_circuits_match_qiskit(seed):
    circuit = random_circuit(3, 5, max_operands=3, seed=seed)
    expected = DensityMatrix(power_of(DENSITY, 3)).evolve(circuit).data[:2, :2]
    measured = QuantumCircuit(3, 2).compose(circuit)
    measured.measure([1, 2], [0, 1])
    for source in qasm2.dumps(measured), qasm3.dumps(measured), measured:
        assert np.allclose(output(source), expected, atol=1e-10)


def test_qasm3_modifiers_loops_and_slices():
    text = (
        THREE
        + """
        const float third = 2 * π / 3;  /* two
        lines */ qubit[3] q; bit[2] c;
        gate twist(a) x, y { rz(-a ** 2) x; cx x, y; gphase(a); }
        for int i in [0:1] { inv @ twist(third + i) q[i], q[i + 1]; }
        for i in {2, 0} h q[i];
        negctrl @ pow(2) @ twist(0.5) q[2], q[0], q[1];
        c = measure q[1:2];
    """
    )

    def twist(a):
        gate = QuantumCircuit(2, global_phase=a)
        gate.rz(-a * a, 0)
        gate.cx(0, 1)
        return gate

    circuit = QuantumCircuit(3)
    for i in range(2):
        circuit.compose(twist(2 * np.pi / 3 + i).inverse(), [i, i + 1], inplace=True)
    circuit.h([2, 0])
    circuit.append(twist(0.5).repeat(2).to_gate().control(ctrl_state=0, annotated=True), [2, 0, 1])
    assert np.allclose(output(text), DensityMatrix(power_of(DENSITY, 3)).evolve(circuit).data[:2, :2], atol=1e-10)


UNITARIES = sorted(name for name, gate in stim.gate_data().items() if gate.is_unitary and not gate.takes_pauli_targets)


@pytest.mark.parametrize("name", UNITARIES)
def test_every_stim_gate(name):
    gates = stim.Circuit(f"{name} 0 1\nCX 0 1")
    matrix = gates.to_tableau().to_unitary_matrix(endian="little")
    expected = (matrix @ power_of(DENSITY, 2) @ matrix.conj().T)[:2, :2]
    assert np.allclose(output(gates + stim.Circuit("M 1")), expected, atol=1e-6)


TELEPORTS = [
    "R 1 2\nH 1\nCX 1 2 0 1\nMX 0\nM 1\nCZ rec[-2] 2\nCX rec[-1] 2",
    "RX 1\nR 2\nCX 1 2\nMPP X0*X1 !Z0*Z1\nCZ 2 rec[-2]\nXCZ 2 rec[-1]\nX 2",
    TWO + "qreg a[1]; qreg b[2]; creg m[2]; reset b; h b[0]; cx b[0],b[1]; cx a[0],b[0]; h a; measure a[0] -> m[0];"
    "measure b[0] -> m[1]; if (m==1) z b[1]; if (m==2) x b[1]; if (m==3) y b[1];",
    THREE + "qubit[3] q; reset q[1:2]; h q[1]; cx q[1],q[2]; cx q[0],q[1]; h q[0]; bit a = measure q[0];"
    "bit b = measure q[1]; if (a) z q[2]; if (!b) { id q[2]; } else { x q[2]; }",
]


@pytest.mark.parametrize("text", TELEPORTS)
@pytest.mark.parametrize("engine", ["auto", "contraction", "aer", "statevector"])
def test_feedback_teleports(text, engine):
    assert np.allclose(output(text, output=2, engine=engine), DENSITY)


def measured_products(noise=""):
    products = " ".join("*".join(f"{p}{q}" for q, p in enumerate(label[1:]) if p != "I") for label in FIVE)
    return f"MPP{noise} {products}\n" + msdsim.export("five", "stim").split("\nM ")[0]


def test_measured_products():
    assert figures("five", circuit=measured_products(), output=0) == FIVE_POINT
    assert msdsim.validate("five", circuit=measured_products(), output=0).passed
    assert not msdsim.validate("five", circuit=measured_products(), output=0, accept="0100").passed
    noisy = {"circuit": measured_products("(0.1)"), "output": 0}
    assert figures(**noisy, engine="aer") == close(figures(**noisy))


def test_one_ancilla_reset_and_reused():
    text = "".join(
        "RX 5\n" + "".join(f"C{p} 5 {q}\n" for q, p in enumerate(label[1:]) if p != "I") + "MX 5\n" for label in FIVE
    )
    text += msdsim.export("five", "stim").split("\nM ")[0]
    for engine in "pauli", "contraction", "aer", "statevector":
        assert figures("five", circuit=text, output=0, engine=engine) == FIVE_POINT


def test_a_wrong_report_does_not_disturb_the_qubit():
    one = (1 - np.real(DENSITY[0, 0] - DENSITY[1, 1])) / 2
    assert np.trace(output("I 0\nM(0.2) 1\nM 1")).real == pytest.approx(0.8 * (1 - one))
    assert np.trace(output("I 0\nMY 1\nMY !1", accept="01")).real == pytest.approx(0.5 - DENSITY[0, 1].imag)


def test_depolarized_inputs():
    point = msdsim.simulate(circuit="DEPOLARIZE1(0.05) 0 1 2 3 4\n" + msdsim.export("five", "stim"), eps=0).points[0]
    assert (point.p_success, point.infidelity_out) == pytest.approx((0.141545, 0.005909), abs=5e-7)


def test_stims_pauli_channels():
    x, y, z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])

    def mixed(*terms):
        return DENSITY + sum(p * (e @ DENSITY @ e - DENSITY) for p, e in terms)

    assert np.allclose(output("PAULI_CHANNEL_1(0.1, 0.2, 0.3) 0\nI 0"), mixed((0.1, x), (0.2, y), (0.3, z)))
    assert np.allclose(output("E(0.3) Y0 Z1\nI 0", output=0), mixed((0.3, y)))
    assert np.allclose(output(f"PAULI_CHANNEL_2({'0,' * 11}0.4,0,0,0) 0 1\nI 0", output=0), mixed((0.4, z)))
    assert np.allclose(output("REPEAT 2 {\nY_ERROR(0.1) 0\n}\nI 0"), mixed((0.18, y)))


def test_roles_by_register_and_number():
    lab = SAMPLES / "five_lab.qasm"
    assert figures(circuit=lab, inputs="out,syn", output="out[0]", accept="0000") == FIVE_POINT
    assert figures(circuit=SAMPLES / "five_lab_wrong_sign.qasm", inputs="0-4", accept="0010") == FIVE_POINT
    assert figures(circuit=lab.read_text() + "creg o[1]; measure out -> o;", output=0) == FIVE_POINT


def test_an_export_reads_back_without_its_preparation():
    assert figures("qr:5", circuit=msdsim.export("qr:5", "qasm3")) == FIVE_POINT


def test_a_non_clifford_is_contracted_or_is_refused_with_its_line():
    text = TWO + "qreg q[2]; creg c[1];\ncx q[0],q[1];\nt q[0];\nmeasure q[1] -> c[0];"
    assert msdsim.simulate(circuit=text, eps=0.1).engine == "contraction"
    with pytest.raises(msdsim.LimitError, match="`t` on line 5"):
        msdsim.simulate(circuit=text, eps=0.1, engine="pauli")


@pytest.mark.parametrize(
    "text, message",
    [
        (TWO + 'include "/etc/passwd";', "line 3 is refused"),
        (TWO + "qreg q[2];\nfoo q[0];", "`foo` at line 4 is not defined"),
        (TWO + "qreg q[2];\ncx q[0],q[0];", "line 4 names one qubit twice"),
        (TWO + "qreg q[2];\nrz q[0];", "line 4 takes 1 parameter"),
        (TWO + "qreg q[2];\nrz(1/0) q[0];", "line 4 has no finite value"),
        (TWO + "qreg q[2];\nrz(9^9^9) q[0];", "line 4 has no finite value"),
        (TWO + "qreg q[2];\nrz(__import__) q[0];", "has no value"),
        (TWO + "qreg q[2];\nh q[0]\nh q[1];", "`;` at line 4"),
        (TWO + "gate a x { a x; }", "`a` at line 3 is not defined"),
        (THREE + "while (true) { }", "`while` at line 3"),
        (TWO + "qreg q[2]; h q;", "2 qubits unmeasured"),
        ("H 0\nFOO 1", "line 2"),
        ("H 0\nCX rec[-1] 0", "line 2 reaches past"),
        ("H 0\nH[T] 0", "line 2 .* marks a non-Clifford"),
        ("REPEAT 2 {\nH 0", "never closed"),
        ("R 0\nH 0", "no magic state enters"),
    ],
)
def test_faults_name_their_line(text, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.simulate(circuit=text, eps=0.1)


DOUBLING = "gate g0 a { x a; }\n" + "".join(f"gate g{i + 1} a {{ g{i} a; g{i} a; }}\n" for i in range(50))


@pytest.mark.parametrize(
    "text",
    [
        TWO + "qreg q[999999999];",
        TWO + DOUBLING + "qreg q[1]; g50 q[0];",
        TWO + "qreg q[1];" + "h q[0];" * 100_001,
        TWO + "qreg q[1]; rz(" + "(" * 999 + "1" + ")" * 999 + ") q[0];",
        TWO + "qreg q[1]; rz(" + "1+" * 9999 + "1) q[0];",
        THREE + "qubit q; for i in [0:1e18] { }",
        THREE + "qubit q; for i in [0:999] { for j in [0:999] { h q; } }",
        THREE + "qubit q; pow(1e12) @ h q;",
        THREE + "bit c;" + "if (c) " * 999 + "h $0;",
        "REPEAT 1000000000000 {\nH 0\n}",
        "REPEAT 1 {\n" * 100,
        "H 0\nH " + " ".join(map(str, range(0, 10_000, 2))),
    ],
    ids=range(12),
)
def test_limits(monkeypatch, text):
    monkeypatch.setattr("msdsim.base.limits.OPERATIONS", 100_000)
    with pytest.raises(msdsim.LimitError, match="line"):
        read_circuit(text)


@pytest.mark.parametrize(
    "text, line",
    [
        (TWO + "qreg q[99];\n" + "h q[0];\n" * 9 + "h q;\n" * 1011, 1023),
        (TWO + "qreg q[1]; gate two a { x a; x a; }\n" + "two q[0];\n" * 34_000, 33_336),
        (TWO + "qreg q[1]; gate two(t) a { x a; x a; }\n" + "inv @ two(1) q[0];\n" * 34_000, 33_336),
        (TWO + "qreg q[1];\nh q[0];\nh $16777216;", 5),
        ("H 0 1\n" * 50_001, 50_001),
        ("H 9999\nM " + " ".join(map(str, range(4096))), 2),
    ],
    ids=range(6),
)
def test_a_late_limit_is_met_before_any_gate_is_recorded(monkeypatch, text, line):
    monkeypatch.setattr("msdsim.base.limits.OPERATIONS", 100_000)
    monkeypatch.setattr("msdsim.circuits.readers.recorder.Recorder.gate", None)
    with pytest.raises(msdsim.LimitError, match=f"line {line} "):
        read_circuit(text)


def test_a_late_limit_is_met_before_any_angle_is_parsed(monkeypatch):
    monkeypatch.setattr("msdsim.circuits.readers.qasm_expressions.ExpressionParser.term", None)
    with pytest.raises(msdsim.LimitError, match="line 5 "):
        read_circuit(TWO + "pow(2) @ inv @ rz(3*pi/8) q[0];\ncu(1, -2, (3), 4) q[0],q[1];\nh $16777216;")


@pytest.mark.parametrize(
    "statement", ["rz(1 +) q[0];", "h q[2];", "h r[0];", "inv q[0];", "rz(1)(2) q[0];", "gate g a { x a[0]; }"]
)
def test_a_fault_in_a_skimmed_call_is_still_found(statement):
    with pytest.raises(msdsim.InputError, match="line 4"):
        read_circuit(TWO + "qreg q[2];\n" + statement)


def test_a_repeated_statement_keeps_its_own_line():
    text = TWO + "qreg q[2];\ncx q[0],q[1]; cx q[0],q[1];\n\n  cx q[0],q[1];\ncx q[1],\nq[0];\ncx q[0],q[1];"
    gates = [(gate.line, gate.qudits) for gate in read_circuit(text).gates()]
    assert gates == [(4, (0, 1)), (4, (0, 1)), (6, (0, 1)), (7, (1, 0)), (9, (0, 1))]


SEEDS = [
    *TELEPORTS,
    *(path.read_text() for path in [SAMPLES / "five_lab.qasm", *sorted(SAMPLES.glob("files/*.qasm*"))]),
    THREE + "qubit[2] q; for i in [0:1] inv @ ctrl @ rz(pi) q[i], q[1-i];",
]
PIECES = [
    *"[](){};,:@$!-*/^=\n 0179.é٣",
    "gate ",
    "if ",
    "measure ",
    "rec[-1]",
    "REPEAT 2 {\n",
    "->",
    "1e400",
    "pow(0) @ ",
]


@settings(max_examples=1500)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 6), st.sampled_from(PIECES)), max_size=3),
)
def test_fuzzed_files_give_a_circuit_or_a_message(text, edits):
    for place, dropped, piece in edits:
        place %= len(text)
        text = text[:place] + piece + text[place + dropped :]
    try:
        assert read_circuit(text + "\n").width
    except msdsim.InputError as error:
        assert str(error)
