"""A file may number its qubits up to 2²⁴ − 1. Its figures are those of the same file on the qubits 0, 1, 2, …"""

import re
from pathlib import Path

import pytest
import stim

import msdsim
from msdsim.circuits.readers import read_circuit

STEANE = (Path(__file__).parents[2] / "examples" / "steane_s.stim").read_text()
PARITY = "X_ERROR(0.1) 0 16000000\nCX 0 16000000\nM 16000000\nDETECTOR rec[-1]\n"


def spread(text):
    """Move qubit q to 2,000,000·q. A tableau of that width would need a hundred terabytes."""
    text = re.sub("#.*", "", text)
    return re.sub(r"(?<=[ XYZ])\d+", lambda number: str(2_000_000 * int(number[0])), text)


def test_a_magic_state_is_scored_and_diagnosed_by_the_files_own_numbers():
    options = {"t_for_s": True, "noise_model": "uniform:0.001", "order": 2}
    dense, sparse = (msdsim.noise_budget(circuit=text, **options) for text in (STEANE, spread(STEANE)))
    assert sparse.series == pytest.approx(dense.series) and sparse.logical_error == pytest.approx(dense.logical_error)
    assert sparse.roles.readout == [2_000_000 * qubit for qubit in dense.roles.readout]
    assert {qubit for share in sparse.shares for qubit in share.qudits} == set(range(0, 16_000_001, 2_000_000))
    assert {qubit % 2_000_000 for fault in sparse.witness for qubit in fault.qudits} == {0}


@pytest.mark.parametrize("engine", ["pauli", "contraction", "aer", "faults"])
def test_every_engine_takes_sparse_qubits(engine):
    if engine == "faults":
        point = msdsim.simulate(circuit=PARITY + "M 0\nOBSERVABLE_INCLUDE(0) rec[-1]", engine=engine).points[0]
    else:
        point = msdsim.simulate(circuit=PARITY, output=0, engine=engine).points[0]
    assert point.p_success == pytest.approx(0.82)


def test_stim_samples_sparse_qubits_for_a_decoder():
    text = spread("X_ERROR(0.1) 0 1 2\nM 0 1 2\n") + "DETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\n"
    options = {"postselect": "all=x", "decoder": "pymatching", "shots": 20_000, "seed": 1}
    point = msdsim.simulate(circuit=text + "OBSERVABLE_INCLUDE(0) rec[-1]", **options).points[0]
    assert point.logical_error == pytest.approx(0.028, abs=0.005)


def test_an_output_is_named_by_the_files_own_number():
    assert msdsim.simulate(circuit="H 16000000\nT 16000000\nH 3", output=16_000_000).roles.outputs == [16_000_000]
    with pytest.raises(msdsim.InputError, match="names 4096 qubits"):
        msdsim.simulate(circuit="H 16000000\nH 3", output="0-16000000")


def test_a_budget_is_drawn_with_a_row_for_each_qubit_in_use():
    axes = msdsim.plot("budget", circuit=PARITY + "M 0\nOBSERVABLE_INCLUDE(0) rec[-1]").figures[0].axes[0]
    assert len(axes.images[0].get_array()) == 2 and axes.yaxis.get_major_formatter()(1) == "16000000"


def test_pauli_targets_and_physical_qubits_may_be_sparse():
    text = "R 16000000\nOBSERVABLE_INCLUDE(0) Z16000000\nX_ERROR(0.1) 16000000\nOBSERVABLE_INCLUDE(0) Z16000000"
    assert msdsim.simulate(circuit=text).points[0].logical_error == pytest.approx(0.1)
    assert read_circuit("OPENQASM 3;\nU(0, 0, 0) $10000;").operations[0].qudits == (10_000,)


def test_a_noisy_surface_code_of_distance_25_is_read():
    noise = ["after_clifford_depolarization", "before_measure_flip_probability", "after_reset_flip_probability"]
    code = stim.Circuit.generated("surface_code:rotated_memory_z", distance=25, rounds=25, **dict.fromkeys(noise, 1e-3))
    assert len(read_circuit(code).detectors) == code.num_detectors <= msdsim.base.limits.DETECTORS


@pytest.mark.parametrize("engine", ["contraction", "faults"])
def test_a_circuit_past_an_engines_size_is_refused_before_any_work(monkeypatch, engine):
    monkeypatch.setattr("msdsim.base.limits.CHECKS_TIMES_OPERATIONS", 100)
    text = "REPEAT 20 {\nX_ERROR(0.1) 0\nMR 0\nDETECTOR rec[-1]\n}"
    with pytest.raises(msdsim.LimitError, match="20 checks times its 40 operations"):
        msdsim.simulate(circuit=text, engine=engine)
