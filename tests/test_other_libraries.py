"""Against the libraries that write these inputs.

The tests that CI skips need `pip install qldpc amazon-braket-default-simulator`.
"""

import numpy as np
import pytest

import msdsim

ENTANGLED = "OPENQASM 3; qubit[2] q; bit[1] c; rx(0.3) q[0]; ry(1.1) q[1]; cnot q[0], q[1]; ry(0.5) q[0]; rx(0.9) q[1];"
ON_ONE = "i si ti v vi gpi(0.3) gpi2(0.3) prx(0.3,0.8) phaseshift(0.3)"
ON_TWO = (
    "cv ecr iswap pswap(0.3) xy(0.3) xx(0.3) yy(0.3) zz(0.3) ms(0.3,0.5,0.9) "
    "cphaseshift(0.3) cphaseshift00(0.3) cphaseshift01(0.3) cphaseshift10(0.3)"
)
NOISE_ON_ONE = (
    "bit_flip(0.1) phase_flip(0.1) depolarizing(0.1) amplitude_damping(0.1) phase_damping(0.1) "
    "pauli_channel(0.1,0.02,0.3) generalized_amplitude_damping(0.1,0.3)"
)
BRAKET_LINES = [
    *(f"{gate} q[0];" for gate in ON_ONE.split()),
    *(f"{gate} q[0], q[1];" for gate in ON_TWO.split()),
    *(f"#pragma braket noise {noise} q[0]" for noise in NOISE_ON_ONE.split()),
    *(f"#pragma braket noise two_qubit_{noise}(0.1) q[0], q[1]" for noise in ("depolarizing", "dephasing")),
]


@pytest.mark.filterwarnings("ignore")
def test_brakets_gates_and_noise_match_its_simulator():
    simulator = pytest.importorskip("braket.default_simulator").DensityMatrixSimulator()
    from braket.ir.openqasm import Program

    for line in BRAKET_LINES:
        text = f"{ENTANGLED}\n{line}\ncnot q[1], q[0]; ry(0.7) q[1];\n"
        result = simulator.run_openqasm(Program(source=text + "#pragma braket result density_matrix"), shots=0)
        expected = np.array(result.resultTypes[0].value)[::2, ::2]
        point = msdsim.simulate(circuit=text + "c[0] = measure q[1];", density=np.diag([1.0, 0.0])).points[0]
        assert np.allclose(point.density_matrix * point.p_success, expected, atol=1e-10), line


@pytest.mark.filterwarnings("ignore")
def test_qldpc_codes_and_their_printouts(tmp_path):
    codes = pytest.importorskip("qldpc.codes")
    for theirs in codes.SteaneCode(), codes.FiveQuditCode(3), codes.SurfaceCode(3, field=3):
        (tmp_path / "code").write_text(str(theirs))
        for ours in msdsim.code(theirs), msdsim.code(tmp_path / "code"):
            assert (ours.n, ours.k, ours.dimension) == (len(theirs), theirs.dimension, theirs.field.order)


@pytest.mark.filterwarnings("ignore")
def test_a_galois_array_brings_its_field():
    field = pytest.importorskip("galois").GF
    assert msdsim.code(field(4)([[2, 1, 1, 2, 0], [0, 2, 1, 1, 2]])).stabilizers[0] == "+XZZXI"
    assert msdsim.code(field(3)([[1, 2, 0, 0]])).dimension == 3
    with pytest.raises(msdsim.InputError, match="dimension 3"):
        msdsim.code(field(3)([[1, 2, 0, 0]]), dimension=2)
