import numpy as np
import pytest
import sdim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm2

import msdsim
from msdsim.circuits.readers import read_circuit
from tests.oracles import close, power_of, random_code, random_density

QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[8]; creg c[8];\n'
SDIM = "A title\n#\nd 3 qudits=2\n"


def figures(*protocol, **options):
    point = msdsim.simulate(*protocol, eps=0.1, **options).points[0]
    return point.eps_out, point.p_success


def output(circuit, density, **options):
    point = msdsim.simulate(circuit=circuit, density=density, **options).points[0]
    return point.density_matrix * point.p_success


@pytest.mark.parametrize("format", ["qasm2", "qasm3", "sdim"])
def test_a_qutrit_export_reads_back_with_the_same_noise(format):
    text, noise = msdsim.export("golay11", format), {"gate_noise": 0.01, "measure_noise": 0.02}
    assert figures(circuit=text, **noise) == close(figures("golay11", **noise))
    statuses = {check.name: check.status for check in msdsim.validate("golay11", circuit=text).checks}
    assert statuses["the circuit measures the signed stabilizer group"] == "passed"
    assert "failed" not in statuses.values()


def test_a_qutrit_circuit_from_qiskit():
    circuit = msdsim.to_qiskit("qr:5:3", bare=True)
    assert figures(circuit=circuit, dimension=3) == close(figures("qr:5:3"))
    standard_gates = circuit.decompose("qutrit_h")
    assert msdsim.simulate("qr:5:3", circuit=qasm2.dumps(standard_gates), eps=0.1).agrees


@pytest.mark.parametrize("format, gate", [("qasm2", "qutrit_cx q"), ("sdim", "CNOT ")])
def test_a_dropped_gate_or_a_wrong_outcome_is_named(format, gate):
    lines = msdsim.export("golay11", format).splitlines()
    wrong = msdsim.validate("golay11", circuit="\n".join(lines), accept="0020000000")
    assert not wrong.passed and "wrong phase" in str(wrong)
    lines.remove(next(line for line in lines if line.startswith(gate)))
    dropped = msdsim.validate("golay11", circuit="\n".join(lines))
    assert not dropped.passed and "is not measured" in str(dropped)


@pytest.mark.parametrize("d", [2, 5, 11])
def test_sdim_exports_of_other_dimensions(d):
    code, state = random_code(np.random.default_rng(d), d, 3, 1), [1, 0.3j] + [0.5] * (d - 2)
    assert msdsim.simulate(code, circuit=msdsim.export(code, "sdim", state=state), state=state, eps=0.1).agrees


@pytest.mark.parametrize("d", [2, 3, 5])
def test_sdims_gates_are_sdims(tmp_path, d):
    random = np.random.default_rng(d)
    singles = [f"{name} {random.integers(2)}" for name in "I X X_INV Z Z_INV H H_INV P P_INV DFT S R_DAG".split()]  # noqa: SIM905
    pairs = [f"{name} {order}" for name in ("CNOT", "SUM_INV", "CZ", "CZ_INV", "SWAP") for order in ("0 1", "1 0")]
    text = "\n".join([f"#\nd {d}", *random.permutation([*singles * 2, *pairs, f"MUL 1 a={d - 1}"])])
    (tmp_path / "c.chp").write_text(text)
    matrix = sdim.circuit_to_cirq_circuit(sdim.read_circuit(str(tmp_path / "c.chp"))).unitary()
    density = random_density(random, d)
    expected = (matrix @ power_of(density, 2) @ matrix.conj().T)[1::d, 1::d]
    assert np.allclose(output(text + "\nM 1", density, accept=[1], state=np.eye(d)[0]), expected)


def test_an_embedded_ancilla_and_a_non_clifford():
    """The ancilla copies the level, and u1 on the high qubit turns level 2 alone."""
    text = QASM + "reset q[2]; reset q[3]; u1(1) q[1];\n"
    density, turn = random_density(np.random.default_rng(0), 3), np.diag([1, 1, np.exp(1j)])
    assert np.allclose(output(text, density, dimension=3), turn @ density @ turn.conj())
    text += "ccx q[0],q[3],q[2]; ccx q[0],q[2],q[3]; cx q[0],q[2]; cx q[1],q[2];"
    text += "ccx q[1],q[2],q[3]; ccx q[1],q[3],q[2]; measure q[2] -> c[0]; measure q[3] -> c[1];"
    assert np.allclose(output(text, density, dimension=3, accept="2"), np.diag([0, 0, density[2, 2]]))


@pytest.mark.parametrize(
    "text, message",
    [
        (QASM + "z q[0];\nx q[0];", "from line 5 on take qutrit 0 to the unused state"),
        (QASM + "x q[2]; measure q[3] -> c[0];", "from line 4 on take qutrit 1"),
        (QASM + "z q[0]; measure q[2] -> c[0];", "Qubit 2 is measured without qubit 3"),
        (QASM + "reset q[1]; z q[0];", "Qubit 1 is reset without qubit 0"),
        (QASM + "cx q[0],q[2]; cx q[2],q[4];\ncx q[4],q[6];", "line 4 to line 5 join more than 3"),
        (QASM + "measure q[2] -> c[0]; measure q[3] -> c[1];\nif (c==1) z q[0];", "line 5 is conditional"),
        (SDIM + "H 0\nN1 0 prob=0.1", "line 5 as sdim"),
        (SDIM + "CNOT 0", "line 4 as sdim"),
        (SDIM + "CNOT 0 2", "Qudit 2 at line 4 is past"),
        (SDIM + "MUL 0 a=3", "line 4 multiplies by 0"),
        ("#\nd 4\nH 0", "not prime"),
        ("#\nd 5\nH 0", "dimension 5, and the protocol has dimension 3"),
        ("H 0\n", "dimension 2, and the protocol has dimension 3"),
        ('{"cirq_type": "Circuit"}\n', "Cirq's JSON"),
    ],
)
def test_faults_name_their_place(text, message):
    with pytest.raises(msdsim.InputError, match=message):
        read_circuit(text, 3)


SEEDS = [msdsim.export("qr:5:3", format, bare=True) for format in ("qasm2", "sdim")]


@settings(max_examples=200)
@given(
    st.sampled_from(SEEDS),
    st.lists(
        st.tuples(st.integers(0, 2000), st.integers(0, 6), st.sampled_from([*"0139 \n;#-", "M ", "_INV"])), max_size=3
    ),
)
def test_fuzzed_files_give_a_circuit_or_a_message(text, edits):
    for place, dropped, piece in edits:
        place %= len(text)
        text = text[:place] + piece + text[place + dropped :]
    try:
        assert read_circuit(text + "\n", 3).width
    except msdsim.InputError as error:
        assert str(error)
