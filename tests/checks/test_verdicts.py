"""A verdict passes only if its subject was checked, and a bug in code shared with the theory is detected."""

import json
from dataclasses import replace

import flint
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm2
from qiskit.quantum_info import Clifford, Pauli

import msdsim
from msdsim.base import balls, paulis
from msdsim.compute import span
from msdsim.protocol import expectation, outcome, states
from msdsim.theory import correction, formula, responses
from tests.oracles import FIVE, SAMPLES

CASES = json.loads((SAMPLES / "verdicts/expected.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_a_case(cli, case):
    ran = cli(*case["arguments"].format(SAMPLES / "verdicts" / case.get("file", "")).split(), "--json")
    assert ran.status in case.get("exit", [0])
    for key in case.keys() & {"threshold", "threshold_one_round"}:
        assert ran.json[key] == pytest.approx(case[key], abs=case["within"])


def with_gates(name, gates):
    return msdsim.export(name, bare=True).replace("measure", f"{gates}\nmeasure", 1)


def test_an_unchecked_circuit_is_inconclusive(cli, tmp_path):
    (tmp_path / "c.qasm").write_text(with_gates("qr:71", "t q[0];"))
    ran = cli("validate", "qr:71", "--circuit", tmp_path / "c.qasm", "--report", tmp_path, "--json")
    assert (ran.status, ran.json["passed"]) == (3, False)
    assert all(part in ran.json["inconclusive"] for part in ("`t` on line", "No engine simulated", "--full"))
    assert "Inconclusive" in (tmp_path / "report.html").read_text()


def test_a_circuit_with_t_gates_is_held_to_theory_by_simulation():
    assert msdsim.validate("qr:23", circuit=with_gates("qr:23", "t q[0]; t q[0]; sdg q[0];")).passed
    assert not msdsim.validate("qr:23", circuit=with_gates("qr:23", "t q[0];")).passed
    detected = SAMPLES / "circuits/detector-parity.stim"
    assert msdsim.validate("five", circuit=detected.read_text() + "T 0\nT_DAG 0", inputs="0-4", output=0).passed


def test_rounded_angles_are_the_cliffords_that_they_round(caplog):
    rounded = msdsim.export("qr:71", bare=True).replace("\ns q", "\nrz(1.5708) q")
    assert msdsim.validate("qr:71", circuit=rounded).passed and "such as 1.5708 at line" in caplog.text
    assert msdsim.validate("qr:71", circuit=rounded.replace("1.5708", "-1.5708", 1)).inconclusive is None
    assert not msdsim.validate("qr:71", circuit=rounded.replace("1.5708", "-1.5708", 1)).passed
    deliberate = "OPENQASM 3;\nqubit q; rx(pi/2 + 1e-5) q; rx(-pi/2) q;"
    assert msdsim.simulate(circuit=deliberate, state=[1, 0]).points[0].infidelity_out == pytest.approx(2.5e-11)


@pytest.mark.parametrize(
    "other, verdict",
    [
        (["XZZIX", "IXZXZ", "XIXZZ", "ZXIZX"], "equivalent to five by local Cliffords"),
        (["-XZZXI", *FIVE[1:]], "this code with other signs"),
        (["ZZIII", "IZZII", "IIZZI", "IIIZZ"], "not equivalent to five"),
    ],
)
def test_another_code_is_named(other, verdict):
    assert verdict in msdsim.validate("five", circuit=msdsim.export(other, "stim")).checks[0].detail


def is_harmless(right, damaged, n):
    """By Qiskit's tableaus: both circuits measure the same signed group, and output the same fidelity with T."""

    def flows(text):
        tableau = Clifford(qasm2.loads(text).remove_final_measurements(inplace=False))
        single = [[Pauli("I" * (n - 1 - q) + letter + "I" * q) for letter in "XYZ"] for q in range(n)]
        return tableau, [row[2] for row in single[1:]], single[0]

    (first, checks, outputs), (second, _, _) = flows(right), flows(damaged)
    moved = [pauli.evolve(second, frame="h").evolve(first, frame="s") for pauli in checks + outputs]
    keeps_checks = all(not pauli.x.any() and not pauli.z[0] and pauli.phase == 0 for pauli in moved[:-3])
    return keeps_checks and all(not p.x[1:].any() and p.phase == 0 for p in moved[-3:])


@settings(max_examples=30)
@given(st.sampled_from([5, 7, 23, 71]), st.integers(0, 2**32), st.sampled_from(["drop", "x", "z", "s", "h", "hidden"]))
def test_damage_passes_only_if_it_is_harmless(n, seed, damage):
    """Five and seven qubits are within every engine's reach, 23 within that of some, and 71 of none."""
    random, right = np.random.default_rng(seed), msdsim.export(f"qr:{n}", bare=True)
    lines = right.splitlines()
    gates = [at for at, line in enumerate(lines) if "q[" in line and not line.startswith(("qreg", "measure"))]
    at, qubit = random.choice(gates), random.integers(n)
    lines[at] = "" if damage == "drop" else f"{lines[at]} {'s' if damage == 'hidden' else damage} q[{qubit}];"
    damaged = "\n".join(lines)
    # Two T gates are the same damage as S, but no tableau can follow them.
    given = damaged.replace(f"; s q[{qubit}];", f"; t q[{qubit}]; t q[{qubit}];") if damage == "hidden" else damaged
    verdict, harmless = msdsim.validate(f"qr:{n}", circuit=given), is_harmless(right, damaged, n)
    if verdict.passed and not harmless:  # Another group may still act alike on these inputs.
        assert damage == "hidden" and msdsim.simulate(f"qr:{n}", circuit=damaged, eps=[0.05, 0.2]).agrees
    assert verdict.passed or not harmless or (n, damage) == (71, "hidden")
    assert (verdict.inconclusive is not None) == ((n, damage) == (71, "hidden"))


@pytest.fixture
def fresh():
    """Results that were cached before a fault was planted would hide it, and those cached after would spread it."""

    def clear():
        for cached in states.named_state, responses.coset_response, correction.corrected_protocol:
            cached.cache_clear()

    clear()
    yield
    clear()


def wrapped(owner, name, change):
    original = getattr(owner, name)
    return owner, name, lambda *arguments, **options: change(original, *arguments, **options)


def shifted_counts(original, totals):
    return [replace(one, counts=np.roll(one.counts, 1)) for one in original(totals)]


def without_phases(original, rows, *arguments):
    return original(rows, *arguments).with_phase(0)


ONE_ROAD = {
    "the engines' evaluation": ("qr:29", wrapped(outcome.Response, "at", lambda at, own, eps: at(own, eps / 2))),
    "the engines' sum": ("rm15", wrapped(expectation.SymbolClasses, "polynomial", lambda f, *a: f(*a).left_shift(1))),
    "the engines' fidelity": ("qr:5", wrapped(states.State, "compute_error", lambda f, *a: f(*a) / 2)),
    "theory's evaluation": ("qr:7", wrapped(formula.Formula, "at", lambda at, own, eps: at(own, eps / 2))),
}
BOTH_ROADS = {
    "the target's expectations": wrapped(states, "_along", lambda along, name, *_: along(name, 1, 0, 1)),
    "products of Paulis": wrapped(paulis.Paulis, "products", without_phases),
    "the histogram of words": wrapped(span._Totals, "tallies", shifted_counts),
    "exact decimals and roots of unity": wrapped(balls, "as_typed", lambda typed, number: typed(number) / 2),
    "an outcome's success and state": wrapped(
        outcome.ExactOutcome, "worst_error", lambda f, *a: f(*a) * flint.arb(0.5)
    ),
}


@pytest.mark.parametrize("piece", ONE_ROAD)
def test_a_fault_on_one_road_is_a_disagreement(cli, monkeypatch, fresh, piece):
    name, fault = ONE_ROAD[piece]
    monkeypatch.setattr(*fault)
    assert cli("simulate", name, "--eps", 0.1, "--engine", "pauli").status in (1, 2)


@pytest.mark.parametrize("piece", BOTH_ROADS)
def test_a_fault_on_both_roads_fails_validate(monkeypatch, fresh, piece):
    monkeypatch.setattr(*BOTH_ROADS[piece])
    verdict = msdsim.validate("qr:5", circuit=SAMPLES / "five_lab.qasm")
    assert not verdict.passed and f"shared by theory and simulation: {piece}" in [
        c.name for c in verdict.checks if c.status == "failed"
    ]


def test_a_result_outside_the_physical_range_is_an_error(cli, monkeypatch):
    monkeypatch.setattr(*wrapped(states.State, "compute_error", lambda f, *a: -f(*a)))
    ran = cli("simulate", "qr:5", "--eps", 0.1, "--gate-noise", 0.001)
    assert (ran.status, ran.out) == (4, "") and "outside its physical range" in ran.err
