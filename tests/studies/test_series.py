"""Compare series, fault distances and witnesses with a listing of faults on brute-force density matrices."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

import msdsim
from msdsim.circuits.channels import (
    BiasedDepolarizing,
    BitFlip,
    Channel,
    ErrorChain,
    Fault,
    KrausChannel,
    MeasurementError,
    PauliChannel,
)
from msdsim.circuits.circuit import Circuit, Conditional, Gate, Measure, Reset, Rotation
from msdsim.circuits.conditions import Parity
from msdsim.circuits.task import Observable, Task
from msdsim.compute.runner import Resources
from msdsim.engines.contraction.derivatives import exact_tables, series
from msdsim.engines.contraction.evaluation import residues
from msdsim.engines.contraction.planning import planner
from msdsim.protocol.states import named_state
from msdsim.studies.expansion import error_series
from tests.brute_force import brute_force, random_task
from tests.oracles import ROOT, close

pytestmark = pytest.mark.usefixtures("precise")
seeds = st.integers(0, 2**32)
STEANE = ROOT / "examples/steane_h_state.stim"
ORDER = 2
S = Polynomial([0, 1])


def exact_task(seed, d):
    """Return a random task without Kraus operators, whose gates and states are exact numbers."""
    task = random_task(seed, d, 3 if d == 2 else 2, 14 if d == 2 else 10, most_records=3 if d == 2 else 2)

    def exact(operation):
        if isinstance(operation, Conditional):
            return replace(operation, gate=exact(operation.gate))
        if isinstance(operation, Rotation):
            return replace(operation, radians=0.0)
        is_rounded = getattr(operation, "name", "") == "u" or isinstance(operation, KrausChannel)
        return Gate("h", operation.qudits[:1]) if is_rounded else operation

    state = named_state(["T", "A"][seed % 2] if d == 2 else f"T{d}")
    return replace(task.with_operations(map(exact, task.circuit.operations)), target=state).with_inputs(state)


def checked_task(seed):
    """Return gates, their inverses and a repetition code's checks, so that an error takes one to three faults."""
    random, width = np.random.default_rng(seed), 1 + seed % 3
    turn = Rotation("t", (0,), (2,), Fraction(int(random.integers(1, 4)), 4))
    copies = [Gate("cx", (0, other)) for other in range(1, width)]
    flips = [BitFlip((qubit,), Fraction(int(random.integers(1, 30)), 100)) for qubit in range(width)]
    operations = [turn, *copies, *flips, BiasedDepolarizing((0,), Fraction(1, 7), bias=np.inf), *copies]
    operations.append(replace(turn, half_turns=-turn.half_turns))
    if seed % 5:
        del operations[len(copies) + 1 + width]
    for qubit in range(width):
        operations += [Measure("measure", (qubit,), qubit), MeasurementError(qubit, Fraction(1, 50))][
            : 2 if qubit else 1
        ]
    circuit = Circuit(2, width, (Reset("reset", (0,)), *operations))
    accept = tuple(Parity((qubit,)) for qubit in range(1, width))
    return Task(circuit, {}, accept, (), named_state("T"), (Observable(0, (0,), 0),))


def figures(task, eps=0.0):
    """Return the success, and the error of each output or else of the observables."""
    matrices, parities = brute_force(task, eps)
    success, d = parities.sum(), task.dimension
    if task.ideals and not task.outputs:
        return np.array([success, success - parities[(0,) * parities.ndim]])
    fidelities = [np.trace(matrix @ task.target.matrix()).real for matrix in matrices]
    return np.array([success, *((success - fidelity) * d / (d - 1) for fidelity in fidelities)])


def ways_to_fail(fault):
    """List each way to fail, with its probability as a polynomial in the noise scale."""
    if not isinstance(fault, ErrorChain):
        return [(S, replace(fault, repeats=1) if isinstance(fault, Channel) else fault)]
    ways, untouched = [], Polynomial([1])
    for probability, symbols in fault.errors:
        ways.append((untouched * float(probability) * S, PauliChannel(fault.qudits, ((1, symbols),))))
        untouched *= 1 - float(probability) * S
    return ways


def listed_series(task, eps, order):
    """Compute the series of each of `figures`, from every set of up to `order` faults."""
    operations = [op for op in task.circuit.operations for _ in range(getattr(op, "repeats", 1))]
    ways = {at: ways_to_fail(op) for at, op in enumerate(operations) if isinstance(op, Fault)}
    total = 0
    for failing in (chosen for count in range(order + 1) for chosen in itertools.combinations(ways, count)):
        for picks in itertools.product(*(ways[at] for at in failing)):
            probability, chosen = Polynomial([1]), dict(zip(failing, picks, strict=True))
            for at, own in ways.items():
                probability *= chosen[at][0] if at in chosen else 1 - sum(way for way, _ in own)
            kept = [
                chosen[at][1] if at in chosen else op
                for at, op in enumerate(operations)
                if at in chosen or at not in ways
            ]
            total = total + np.outer(
                figures(task.with_operations(kept), eps), np.pad(probability.coef, (0, order))[: order + 1]
            )
    return total


def forced(task, witness):
    by_fault = {}
    for one in witness.faults:
        by_fault.setdefault(one.fault, []).append(
            replace(one.fault, rate=Fraction(1), rate_of_one=None)
            if isinstance(one.fault, MeasurementError)
            else PauliChannel(one.fault.qudits, ((1, one.error),))
        )
    operations = task.circuit.operations
    return task.with_operations(
        new for op in operations for new in (by_fault.get(op, []) if isinstance(op, Fault) else [op])
    )


def assert_equals_listing(task, eps, order):
    success, *harms = listed_series(task, eps, order)
    assume(harms and success[0] > 1e-9)
    found = error_series(task, eps, order, Resources())
    assert [float(term.ball) for term in found.success] == pytest.approx(success, abs=1e-10)
    times_success = np.convolve([float(term.ball) for term in found.error], success)[: order + 1]
    assert times_success == pytest.approx(max(harms, key=lambda harm: harm.round(11).tolist()), abs=1e-9)
    ideal = listed_series(task, 0.0, order)[1:] if eps else harms
    assert found.fault_distance == next((k for k in range(order + 1) if max(abs(h[k]) for h in ideal) > 1e-11), None)
    if found.fault_distance:
        assert len(found.witness.faults) == found.fault_distance
        accepted, *wrong = figures(forced(task, found.witness))
        assert accepted > 0 and max(wrong) > 1e-9
    return found


@pytest.mark.parametrize("d", [2, 3, 5])
@settings(max_examples=8)
@given(seed=seeds)
def test_an_exact_series_equals_a_listing_of_faults(d, seed):
    found = assert_equals_listing(exact_task(seed, d), 0.1 * (seed % 2), ORDER)
    for term in found.error:
        assert complex(sympy.sympify(term.exact)) == pytest.approx(float(term.ball), abs=1e-12)


@settings(max_examples=8)
@given(seed=seeds)
def test_a_rounded_series_does_too(seed):
    task = random_task(seed, 2, 3, 14, most_records=3)
    assume(not any(isinstance(fault, KrausChannel) for fault in task.circuit.faults()))
    assert_equals_listing(task, 0.0, ORDER)


@pytest.mark.parametrize("seed, distance", [(3, 1), (1, 2), (2, 3), (5, 1)])
def test_fault_distances_and_witnesses(seed, distance):
    given(st.none())(lambda _: assert_equals_listing(checked_task(seed), 0.0, 3) and None)()
    assert error_series(checked_task(seed), 0.0, 3, Resources()).fault_distance == distance


@pytest.mark.parametrize("d", [2, 3])
@settings(max_examples=8)
@given(seed=seeds)
def test_slices_and_blocks_change_nothing(d, seed):
    task = exact_task(seed, d)
    assume(task.outputs and figures(task.without_noise())[0] > 1e-9)
    whole = error_series(task, 0.0, 3, Resources(), with_witness=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "TABLE_BYTES", 16 * d**3)
        patch.setattr(planner, "_NOT_WORTH_PLANNING", np.inf)
        patch.setattr(residues, "_BLOCK_VALUES", 8)
        sliced = error_series(task, 0.0, 3, Resources(), with_witness=False)
    assert [term.exact for term in sliced.error] == [term.exact for term in whole.error]


ONE_T = "RX 0\nT 0\nZ_ERROR(0.01) 0\nMX 0\nDETECTOR rec[-1]\nR 1\nX_ERROR(0.1) 1\nM 1\nOBSERVABLE_INCLUDE(0) rec[-1]"


def test_roots_are_written_as_roots():
    found = msdsim.noise_budget(circuit=ONE_T, order=2)
    assert found.success_series_exact == ["1/2 + 1/4*sqrt(2)", "-1/200*sqrt(2)", "0"]
    assert found.series_exact == ["0", "1/10", "0"]


def test_a_wrong_residue_is_caught(monkeypatch):
    monkeypatch.setattr(exact_tables.ExactTables, "rate_denominator", lambda _: 1)
    monkeypatch.setattr(series, "_SPARE_BITS", 30)
    with pytest.raises(msdsim.InternalError, match="past its proved bound"):
        msdsim.noise_budget(circuit=ONE_T, order=2)


def test_a_tiny_coefficient_is_not_a_zero():
    text = "R 0 1\nX_ERROR(1e-40) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    found = msdsim.noise_budget(circuit=text, order=2)
    assert (found.fault_distance, Fraction(found.series_exact[2])) == (2, Fraction(1, 10**80))
    assert [(fault.line, fault.qudits, fault.pauli) for fault in found.witness] == [(2, [0], "X"), (2, [1], "X")]
    assert found.shares[0].eps_out_saved == close(1e-80)
    assert msdsim.noise_budget(circuit=text, order=1).fault_distance is None


def test_zeros_of_a_rounded_series_are_called_unproved(caplog):
    text = "OPENQASM 2.0;\nqreg q[1];\nrx(0.3) q[0];\nrx(-0.3) q[0];"
    found = msdsim.noise_budget(circuit=text, state="1,0", single_noise=0.03, order=1)
    assert (found.series, found.series_exact, found.fault_distance) == ([0, close(0.08)], None, 1)
    assert "NOT proved" in caplog.text and "not proved 0" in str(found)


def with_faults(text, witness):
    """Return the noise-free circuit with the witness's faults as gates."""
    lines = []
    for number, line in enumerate(text.splitlines(), 1):
        own = [fault for fault in witness if fault.line == number]
        if line.startswith(("DEPOLARIZE", "X_ERROR", "Z_ERROR")):
            lines += [f"{letter} {qubit}" for one in own for letter, qubit in zip(one.pauli, one.qudits, strict=True)]
        elif line.startswith("M") and "(" in line:
            flipped = {str(qubit) for fault in own for qubit in fault.qudits}
            targets = (f"!{target}" if target in flipped else target for target in line.split()[1:])
            lines.append(f"{line.split('(')[0]} {' '.join(targets)}")
        else:
            lines.append(line)
    return "\n".join(lines)


def test_the_example_its_witness_and_its_proxy(cli):
    ran = cli("noise", "--circuit", STEANE, "--order", 3, "--proxy", "--json")
    record, found = ran.json, msdsim.noise_budget(circuit=STEANE, order=3)
    assert ran.status == 0 and [check["status"] for check in record["proxy"]["checks"]] == ["passed"] * 2
    small = msdsim.simulate(circuit=STEANE, noise_scale=1e-3).points[0]
    assert Polynomial(record["series"])(1e-3) == close(small.logical_error, 1e-8)
    assert Polynomial(record["success_series"])(1e-3) == close(small.p_success)
    clean = msdsim.simulate(circuit=STEANE).roles.accept
    fixed = {parity.name: parity.value for parity in clean}
    point = msdsim.simulate(
        circuit=with_faults(STEANE.read_text(), found.witness), postselect=fixed, engine="aer"
    ).points[0]
    assert len(found.witness) == found.fault_distance
    assert (point.p_success, point.observables[0].p_one) == pytest.approx(
        (found.witness_p_success, found.witness_error)
    )


@pytest.mark.parametrize("wrong", [{"success": 0.9}, {"error": 0.2}, {"distance": 2}])
def test_stim_objects_to_wrong_figures(wrong):
    from msdsim.checks.stim_proxy import check_in_stim

    task, right = checked_task(3), {"success": 1.0, "distance": 1, "order": 3}
    task = task.with_operations(op for op in task.circuit.operations if not isinstance(op, Rotation))
    right["error"] = figures(task)[1]
    assert {one.status for one in check_in_stim(task, **right)} == {"passed"}
    assert sorted(one.status for one in check_in_stim(task, **right | wrong)) == ["failed", "passed"]


def test_a_proxys_output_is_held_against_its_own_state():
    found = msdsim.noise_budget(circuit="RX 0\nT 0\nX_ERROR(0.1) 0", state="A", proxy=True)
    assert (found.eps_out, found.proxy.error) == (close(0.1), close(0.2))
    assert {check.status for check in found.proxy.checks} == {"passed"}


def test_a_readout_that_s_would_spoil_loses_its_t_gates(caplog):
    text = "RX 0\nT 0\nX_ERROR(0.1) 0\nT 0\nMY 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    found = msdsim.noise_budget(circuit=text, proxy=True)
    assert (found.logical_error, found.proxy.error) == (close(0.05), close(0.1)) and "drops the T gates" in caplog.text


@pytest.mark.parametrize(
    "options, message",
    [
        ({"order": 10**6}, "past the limit of order 100"),
        ({"order": -1}, "0 or more"),
        ({"order": 1, "postselect": "D0=1"}, "no run is accepted"),
        ({"circuit": "R 0\nX_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", "proxy": True}, "no T gate"),
        ({"circuit": "RX 0 1 2\nT 0\nCCZ 0 1 2\nM 0 1 2", "proxy": True}, "`ccz` at line 3"),
        ({"circuit": None, "protocol": "qr:5", "proxy": True}, "makes its own states"),
        (
            {"circuit": "OPENQASM 3;\nqubit q;\n#pragma braket noise phase_damping(0.1) q", "order": 1, "eps": 0},
            "line 3 has none",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.noise_budget(**{"circuit": STEANE} | options)
