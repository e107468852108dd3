import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Clifford
from qiskit.synthesis import synth_clifford_greedy

import msdsim
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import clifford_images, unitary
from msdsim.protocol.protocol import Protocol
from msdsim.synthesis.decoder import compile_protocol
from tests.oracles import circuit_outputs, dense, projected_output, random_code, random_density


@given(
    st.sampled_from([(2, 5, 1), (2, 5, 3), (2, 2, 1), (3, 4, 1), (3, 4, 2), (5, 3, 2), (7, 2, 1)]),
    st.integers(0, 2**32),
)
def test_the_circuit_projects_and_decodes(shape, seed):
    random = np.random.default_rng(seed)
    code, density = random_code(random, *shape), random_density(random, shape[0])
    task = compile_protocol(Protocol(code, None))
    assert all(len(gate.qudits) <= 2 for gate in task.circuit.gates())
    for output, matrix in enumerate(circuit_outputs(task, density)):
        assert np.allclose(matrix, projected_output(code, density, output), atol=1e-12)


def test_the_five_qubit_code_takes_six_gates():
    assert [msdsim.to_qiskit(name).num_nonlocal_gates() for name in ("qr:5", "five")] == [6, 6]


@pytest.mark.parametrize("name", ["qr:7", "qr:13", "qr:23", "qr:29", "rm15", "bh:4"])
def test_fewer_gates_than_stim_and_qiskit(name):
    tableau = stim.Tableau.from_stabilizers(msdsim.code(name).to_stim(), allow_underconstrained=True)
    by_stim = sum(len(step.targets_copy()) // 2 for step in tableau.to_circuit() if step.name == "CX")
    x2x, x2z, z2x, z2z, *_ = tableau.to_numpy()
    by_qiskit = synth_clifford_greedy(Clifford(np.block([[x2x, x2z], [z2x, z2z]]))).count_ops()["cx"]
    assert msdsim.to_qiskit(name).num_nonlocal_gates() < min(by_stim, by_qiskit)


@pytest.mark.parametrize("d", [3, 5])
@pytest.mark.parametrize("name", ["x", "z", "h", "s", "mul", "cx", "cz"])
def test_tableaus_match_cirqs_unitaries(name, d):
    import cirq

    from msdsim.base.paulis import Paulis

    gate = Gate(name, (0, 1) if name[0] == "c" else (0,), 1 if name == "h" else 2)
    matrix, images = unitary(gate, d), clifford_images(gate, d)
    if name in "xz":
        assert np.allclose(
            matrix, cirq.unitary((cirq.XPowGate if name == "x" else cirq.ZPowGate)(exponent=2, dimension=d))
        )
    generators = Paulis.from_vectors(d, np.eye(len(images), dtype=int))
    for row in range(len(images)):
        assert np.allclose(matrix @ dense(generators, row) @ matrix.conj().T, dense(images, row))


def test_a_t_gate_is_not_a_clifford():
    assert clifford_images(Gate("t", (0,), matrix=np.diag([1, 1j**0.5])), 2) is None
