"""The contraction engine's plans, slices, checkpoints and precision."""

import json
import math
import shutil
from fractions import Fraction

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_unitary

import msdsim
from msdsim.base.files import cache_folder
from msdsim.engines.contraction.evaluation import rounded
from msdsim.engines.contraction.planning import planner
from tests.oracles import ROOT, close

NOISY = {"eps": 0.1, "gate_noise": 0.001, "engine": "contraction"}


@pytest.fixture
def small_slices(monkeypatch):
    monkeypatch.setattr(planner, "TABLE_BYTES", 2**16)


def plans():
    return {path.name: path.read_text() for path in cache_folder().glob("plans/*.json")}


def test_a_plan_is_the_same_on_any_threads_and_serves_every_rate(small_slices, monkeypatch):
    first = msdsim.simulate("qr:23", **NOISY, workers=1).points[0]
    stored = plans()
    shutil.rmtree(cache_folder() / "plans")
    assert msdsim.simulate("qr:23", **NOISY, workers=3).points[0] == first and plans() == stored
    assert [bool(json.loads(plan)["sliced"]) for plan in stored.values()] == [True]
    monkeypatch.setattr(planner, "_Search", None)
    other = {"eps": 0.2, "gate_noise": 0.01}
    by_pauli = msdsim.simulate("qr:23", **other, engine="pauli").points[0]
    point = msdsim.simulate("qr:23", **other, engine="contraction").points[0]
    assert abs(point.eps_out - by_pauli.eps_out) < point.uncertainty < 1e-11


@pytest.mark.parametrize(
    "damage", [{"merges": [[0, 1]]}, {"sliced": []}, {"sliced": ["0x1", "0x1"]}, {"sliced": "x"}, {"version": 2}]
)
def test_an_unfit_plan_is_made_again(small_slices, caplog, damage):
    right = msdsim.simulate("qr:23", **NOISY).points[0]
    (path,) = cache_folder().glob("plans/*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    assert msdsim.simulate("qr:23", **NOISY).points[0] == right and "is ignored" in caplog.text


def test_slices_resume_from_a_checkpoint(small_slices, monkeypatch, tmp_path):
    run_slice, ran = rounded._Slices.__call__, []

    def counted(work, number):
        if len(ran) == 2 and not (tmp_path / "resumed").exists():
            raise KeyboardInterrupt
        ran.append(number)
        return run_slice(work, number)

    options = NOISY | {"checkpoint": tmp_path / "saved", "workers": 1}
    whole = msdsim.simulate("qr:23", **NOISY).points[0]
    monkeypatch.setattr(rounded._Slices, "__call__", counted)
    with pytest.raises(KeyboardInterrupt):
        msdsim.simulate("qr:23", **options)
    (tmp_path / "resumed").touch()
    assert msdsim.simulate("qr:23", **options | {"engine": "auto"}).points[0] == whole
    assert len(ran) > 2 and sorted(ran) == list(range(len(ran)))
    with pytest.raises(msdsim.InputError, match="another job"):
        msdsim.simulate("qr:23", **options | {"gate_noise": 0.001 + 1e-14})


def test_too_wide_names_the_cost_and_the_theory(cli):
    ran = cli("simulate", "qr:101", "--eps", 0.1)
    assert ran.status == 2 and "too wide to contract: the best plan found takes 2^" in ran.err
    assert "`analyze` gives the theory" in ran.err and "tsim" not in ran.err  # tsim would refuse 101 magic states.


def fifteen_to_one(p):
    """The exact infidelity of 15-to-1 with Z errors, from the weights of the Reed–Muller codes."""
    r = 1 - 2 * Fraction(p)
    return (1 - 15 * r**7 + 15 * r**8 - r**15) / (2 * (1 + 15 * r**8))


FIFTEEN = {"circuit": ROOT / "tests/samples/circuits/fifteen-t-gates.qasm", "state": "A", "bias": math.inf}


@pytest.mark.parametrize("p", ["1e-2", "1e-4", "1e-6", "1e-12", "1e-30"])
def test_tiny_errors_keep_six_digits_within_their_bound(p):
    point = msdsim.simulate(**FIFTEEN, gate_rates={"t": float(p)}).points[0]
    assert abs(Fraction(point.eps_out) - 2 * fifteen_to_one(p)) <= point.uncertainty < 1e-5 * point.eps_out


@pytest.fixture(params=["the platform's long double", "a double, as on Apple silicon and Windows"])
def longest_rounding(request, monkeypatch):
    """Return the rounding of the longest floating-point type."""
    if request.param.startswith("a double"):
        monkeypatch.setattr(np, "longdouble", np.float64)
        monkeypatch.setattr(np, "clongdouble", np.complex128)
        monkeypatch.setattr(rounded, "_LONG_ROUNDING", np.finfo(float).eps)
    return float(np.finfo(np.longdouble).eps)


def test_where_wide_arithmetic_is_too_slow_it_says_so(monkeypatch, caplog, longest_rounding):
    monkeypatch.setattr("msdsim.base.limits.WIDE_SECONDS", 0)
    result = msdsim.simulate(**FIFTEEN, gate_rates={"t": 1e-9})
    assert (
        result.points[0].eps_out
        == 0
        < 2 * fifteen_to_one("1e-9")
        < result.points[0].uncertainty
        < 1e3 * longest_rounding
    )
    assert "wider arithmetic would take" in caplog.text and "\n< " in str(result)


def test_the_measured_bound_holds_without_wide_arithmetic(monkeypatch, longest_rounding):
    monkeypatch.setattr("msdsim.base.limits.WIDE_SECONDS", 0)
    for p in "3e-2", "1e-2", "1e-3", "1e-4", "1e-5":
        point = msdsim.simulate(**FIFTEEN, gate_rates={"t": float(p)}, engine="contraction").points[0]
        assert abs(Fraction(point.eps_out) - 2 * fifteen_to_one(p)) <= point.uncertainty < 1e-13
    text = "RX 0\nREPEAT 300 {\nT 0\nZ_ERROR(1e-9) 0\nT_DAG 0\n}\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    point = msdsim.simulate(circuit=text, engine="contraction").points[0]
    assert abs(Fraction(point.logical_error) - (1 - (1 - Fraction("2e-9")) ** 300) / 2) <= point.uncertainty < 1e-11


def test_a_matrix_in_doubles_is_not_taken_as_exact(caplog):
    circuit, matrix = QuantumCircuit(1), random_unitary(2, seed=1)
    circuit.unitary(matrix, 0)
    circuit.unitary(matrix.adjoint(), 0)
    point = msdsim.simulate(circuit=circuit, eps=1e-20).points[0]
    assert point.eps_out == 0 and 1e-17 < point.uncertainty < 1e-13 and "known only in doubles" in caplog.text


def test_a_long_circuit_neither_overflows_nor_drifts():
    """Each round keeps half of the runs, so the success is far below the least double."""
    rounds = "REPEAT 1100 {\nT 0\nRX 1\nZ_ERROR(0.001) 0\nT_DAG 0\nM 1\nDETECTOR rec[-1]\n}"
    text = f"RX 0\n{rounds}\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    with pytest.raises(msdsim.LimitError, match=r"7\.36e-332, which no double can hold"):
        msdsim.simulate(circuit=text, engine="contraction")
    point = msdsim.simulate(circuit=text.replace("1100", "1000"), engine="contraction").points[0]
    assert (point.logical_error, point.p_success) == close(((1 - 0.998**1000) / 2, 2.0**-1000), 1e-12)


def test_aer_runs_any_number_of_rounds(monkeypatch):
    """Three data qubits, two ancillas and two open parities. The small runs pass their state on."""
    monkeypatch.setattr("msdsim.engines.aer._ENTRIES_PER_RUN", 2**21)
    check = "X_ERROR(0.01) 0 1 2\nCX 0 3 1 3 1 4 2 4\nMR(0.02) 3 4\n"
    text = f"R_X(0.3) 0\nCX 0 1 0 2\n{check}REPEAT 30 {{\n{check}DETECTOR rec[-1] rec[-3]\nDETECTOR rec[-2] rec[-4]\n}}"
    text += "\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    aer, exact = (msdsim.simulate(circuit=text, engine=engine).points[0] for engine in ("aer", "contraction"))
    assert (aer.p_success, aer.observables[0].p_one) == close((exact.p_success, exact.observables[0].p_one))


@pytest.mark.parametrize("d", [5, 7])
def test_any_gate_on_three_qudits(precise, d):
    from msdsim.circuits.circuit import Circuit, Gate
    from msdsim.circuits.task import Task
    from msdsim.protocol.states import pure_state
    from tests.engines.test_random_tasks import Parameters, assert_matches, plan_of

    a, b, c = np.indices((d,) * 3).reshape(3, -1)
    toffoli = np.eye(d**3)[:, (a * d + b) * d + (c + a * b) % d]
    state = pure_state(np.arange(d) + 1j)
    task = Task(
        Circuit(d, 3, (Gate("ccx", (2, 0, 1), matrix=toffoli),)), dict.fromkeys(range(3), state), (), (1,), state
    )
    assert_matches(task, plan_of("contraction", task).evaluate([Parameters(0.1)])[0], 0.1)


@pytest.mark.slow
def test_forty_seven_qubits():
    result = msdsim.simulate("qr:47", eps=0.1)
    assert (result.engine, result.agrees) == ("contraction", True) and result.points[0].difference < 1e-9
