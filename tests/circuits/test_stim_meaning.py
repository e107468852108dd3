"""A Stim file means what it means in Stim, and Gidney's noise models are those of stimflow."""

import itertools
import re

import numpy as np
import pytest
import stim
import stimflow
from hypothesis import assume, given
from hypothesis import strategies as st

import msdsim
from msdsim.circuits.readers import read_circuit, stim_dialect
from tests.oracles import close

seeds = st.integers(0, 2**30)


def figures_of_model(circuit):
    """The success and the logical error, from Stim's error model. That is exact for independent errors."""
    detectors = circuit.num_detectors
    chances = np.zeros(2 ** (detectors + circuit.num_observables))
    chances[0] = 1
    for error in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        if error.type == "error":
            mask = sum(
                1 << one.val + (0 if one.is_relative_detector_id() else detectors) for one in error.targets_copy()
            )
            (rate,) = error.args_copy()
            chances = (1 - rate) * chances + rate * chances[np.arange(len(chances)) ^ mask]
    accepted = chances[:: 2**detectors]
    return accepted.sum(), 1 - accepted[0] / accepted.sum()


def figures(circuit, **options):
    point = msdsim.simulate(circuit=circuit, **options).points[0]
    return point.p_success, point.logical_error


def random_cliffords(random, count):
    gates = [("H", 1), ("S", 1), ("SQRT_X", 1), ("CX", 2), ("CZ", 2)]
    chosen = (gates[index] for index in random.integers(len(gates), size=count))
    return stim.Circuit(
        "\n".join(f"{name} {' '.join(map(str, random.permutation(3)[:size]))}" for name, size in chosen)
    )


def targets(pauli):
    return " ".join(f"{'_XYZ'[pauli[qubit]]}{qubit}" for qubit in pauli.pauli_indices())


@given(seeds)
def test_observables_with_pauli_targets(seed):
    """A logical X and Z anticommute, and each is included twice."""
    random = np.random.default_rng(seed)
    gates = random_cliffords(random, 6)
    first = [stim.PauliString(text) for text in ("XX_", "Z__", "ZZ_")]
    last = [pauli.after(gates) for pauli in first]
    lines = [f"OBSERVABLE_INCLUDE({index}) {targets(first[index])}" for index in random.permutation(2)]
    lines += ["MPP Z0*Z1", "DEPOLARIZE1(0.1) 0 1", str(gates), "DEPOLARIZE2(0.05) 1 2"]
    lines += [f"MPP {targets(last[2]).replace(' ', '*')}", "DETECTOR rec[-1] rec[-2]"]
    lines += [f"OBSERVABLE_INCLUDE({index}) {targets(last[index])}" for index in random.permutation(2)]
    text = "\n".join(lines)
    assert figures(text) == close(figures_of_model(stim.Circuit(text)))


@given(seeds)
def test_chains_are_sampled_as_stim_samples_them(seed):
    random = np.random.default_rng(seed)
    lines = []
    for number in range(5):
        name = "E" if number == 0 or random.random() < 0.2 else "ELSE_CORRELATED_ERROR"
        error = " ".join(f"{random.choice(list('XYZ'))}{qubit}" for qubit in range(2) if random.random() < 0.5)
        lines += [f"{name}({random.choice([0.1, 0.3, 0.6])}) {error}", random.choice(["CX 0 1", "CX 1 0", "TICK", ""])]
    text = "\n".join(["R 0 1", *lines, "M 0 1", "DETECTOR rec[-1]", "OBSERVABLE_INCLUDE(0) rec[-2]"])
    fired, wrong = stim.Circuit(text).compile_detector_sampler(seed=1).sample(200_000, append_observables=True).T
    success, error = figures(text)
    assert (success, success * error) == pytest.approx((np.mean(~fired), np.mean(~fired & wrong)), abs=0.006)


@given(seeds)
def test_stims_openqasm_has_its_detectors_and_observables(seed):
    gates = stim.Circuit(re.sub("SQRT_X", "H", str(random_cliffords(np.random.default_rng(seed), 5))))
    circuit = stim.Circuit("R 0 1 2\nX 1") + gates + gates.inverse()
    circuit += stim.Circuit("M 0 1 2\nDETECTOR rec[-3] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1] rec[-2]")
    assume("CX" in str(gates))
    noise = {"gate_noise": 0.05, "measure_noise": 0.02}
    assert figures(circuit.to_qasm(open_qasm_version=3), **noise) == close(figures(circuit, **noise))


def layered_circuit(seed, bases):
    """A mirror circuit, with empty layers, Paulis, a loop, feedback, and ideal products at its ends."""
    random = np.random.default_rng(seed)
    layers = []
    for _ in range(3):
        a, b, c = random.permutation(3)
        layers.append(random.choice([f"CZ {a} {b}\nH {c}", f"H {a} {b}", f"CZ {a} {b}", f"X {a}\nH {b}", ""]))
    basis = random.choice(bases)
    check = f"R{basis} 3\nTICK\nM{random.choice(['', 'R'])}{basis} 3\nDETECTOR rec[-1]\nCX rec[-1] 2\nTICK"
    middle = f"REPEAT 2 {{\n{check}\n}}" if seed % 2 else check
    end = "MPP Z0*Z1 Z2" if seed % 3 else "MZZ 0 1\nM 2"
    parts = ["MPP Z0*Z1" if seed % 5 else "R 0 1 2", *layers, middle, *layers[::-1], end]
    return stim.Circuit("\nTICK\n".join(parts) + "\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]")


@pytest.mark.parametrize("name, theirs, bases", [("uniform", "uniform_depolarizing", "XYZ"), ("si1000", "si1000", "Z")])
@given(seed=seeds)
def test_a_noise_model_is_stimflows(name, theirs, bases, seed):
    circuit = layered_circuit(seed, list(bases))
    noisy = getattr(stimflow.NoiseModel, theirs)(0.01).noisy_circuit_skipping_mpp_boundaries(circuit)
    assert figures(circuit, noise_model=f"{name}:0.01") == close(figures_of_model(noisy))
    ours = stim.Circuit(msdsim.export(circuit=circuit, noise_model=f"{name}:0.01"))
    assert figures_of_model(ours) == close(figures_of_model(noisy))


@pytest.mark.parametrize("name", ["uniform", "si1000"])
def test_a_range_of_a_model_equals_its_single_runs(name):
    circuit = layered_circuit(7, ["Z"] if name == "si1000" else ["X"])
    points = msdsim.simulate(circuit=circuit, noise_model=f"{name}:0.001:0.003:3").points
    assert [point.noise_model for point in points] == [f"{name}:0.00{step}" for step in (1, 2, 3)]
    for point in points:
        assert (point.p_success, point.logical_error) == close(figures(circuit, noise_model=point.noise_model))


@pytest.mark.parametrize(
    "text, message",
    [
        ("RX 0\nI_ERROR[leakage](0.1) 0\nMX 0", "line 2, and nothing reports"),
        ("RX 0\nLOSS(0.1) 0\nR 0\nHERALD_LOSS_EVENT 0\nDETECTOR rec[-1]", "line 2.*before its reset"),
        ("RX 0\nLEAKAGE(0.1) 0\nHERALD_LEAKAGE_EVENT(0.01) 0\nDETECTOR rec[-1]", "herald at line 3 can be wrong"),
        ("RX 0\nLOSS(0.1) 0\nHERALD_LOSS_EVENT 0\nMX 0\nDETECTOR rec[-1]", "line 3 is not post-selected"),
        ("RX 0 1\nII_ERROR[MULTIPLE_TWO_QUBIT_NOISE_MECHANISMS](0.1, 0.2) 0 1", "line 2 is noise of another tool"),
        ("RX 0\nLEVEL_TRANSITION[decay] 0", "line 2 is noise of another tool"),
        ("M 0\nDETECTOR rec[-1]\nREADOUT_NOISE(0.1) rec[-1]", "line 3 .* already in use"),
        ("R 0 1 2\nDEPOLARIZE3(0.1) 0 1", "line 2.*groups of 3"),
    ],
)
def test_what_no_engine_follows_is_refused_with_its_line(text, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.simulate(circuit=text)


def test_several_losses_before_one_herald_and_two_readout_rates():
    text = "RX 0\nLOSS(0.1) 0\nH 0\nI_ERROR[loss](0.2) 0\nHERALD_LOSS_EVENT 0\nDETECTOR rec[-1]\n"
    text += "X 0\nM 0 1\nREADOUT_NOISE(0.01, 0.03) rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    assert figures(text) == close((0.9 * 0.8, 0.03))


def is_known(name):
    dialect = stim_dialect
    known = {*dialect.EXTRA_GATES, *dialect.PRODUCT_ROTATIONS, *dialect.EXTRA_NOISE, *dialect.BEYOND_TWO_LEVELS}
    aliases = itertools.chain.from_iterable(gate.aliases for gate in stim.gate_data().values())
    return name in {*known, *dialect.ANNOTATIONS, *aliases}


def test_the_reader_knows_each_gate_of_tsim():
    from tsim.core.instructions import GATE_TABLE

    assert len(GATE_TABLE) > 40 and [name for name in GATE_TABLE if not is_known(name)] == []
    assert not is_known("A_NEW_GATE")


def test_the_reader_knows_each_gate_of_clifft():
    clifft = pytest.importorskip("clifft")
    assert [name for name in clifft.GateType.__members__ if not is_known(name)] == ["UNKNOWN"]


def test_a_detector_keeps_its_tag_and_its_shifted_coordinates():
    text = "M 0\nREPEAT 2 {\nSHIFT_COORDS(0, 1)\nDETECTOR[late](5, 0) rec[-1]\n}\nDETECTOR rec[-1]"
    found = [(one.tag, one.coordinates) for one in read_circuit(text).detectors]
    assert found == [("late", (5, 1)), ("late", (5, 2)), ("", ())]


@pytest.mark.parametrize("angle, error", [("3.1416", 0), ("3.1415", np.sin((np.pi - 3.1415) / 2) ** 2 * 2)])
def test_an_angle_is_a_multiple_of_pi_only_if_it_is_rounded_right(angle, error):
    text = f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];\nrx({angle}) q[0];'
    assert msdsim.simulate(circuit=text, state="0,1").points[0].eps_out == pytest.approx(error, rel=1e-6, abs=1e-30)


OPERATORS = ["<", "<=", ">", ">=", "==", "!="]


@pytest.mark.parametrize("test", [*(f"c {sign} 2" for sign in OPERATORS), "(c >> 1) == 1", "(c << 1) == 2", "k > 0"])
def test_comparisons_shifts_and_variables_in_conditions(test):
    """Qubit 2 is flipped where the condition holds."""
    text = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[3] q; bit[2] c; h q[0:1]; c = measure q[0:1];\n'
    text += f"int k = 0; if (c == 3) k = 2; if ({test}) x q[2];"
    for c in range(4):
        point = msdsim.simulate(circuit=text, output=2, accept=f"{c % 2}{c // 2}", state="1,0").points[0]
        assert point.eps_out == close(2 * eval(test.replace("(c << 1)", "(c << 1) % 4"), {"c": c, "k": 2 * (c == 3)}))


def test_switch_box_and_variables_of_qiskit():
    from qiskit import QuantumCircuit
    from qiskit.circuit.classical import expr

    circuit = QuantumCircuit(3, 2)
    with circuit.box():
        circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    is_large = circuit.add_var("is_large", expr.greater(circuit.cregs[0], 2))
    with circuit.switch(circuit.cregs[0]) as case:
        with case(0, 2):
            circuit.id(2)
        with case(case.DEFAULT):
            circuit.x(2)
    with circuit.if_test(is_large):
        circuit.reset(2)
    errors = [
        msdsim.simulate(circuit=circuit, output=2, accept=c, state="1,0").points[0].eps_out
        for c in ("00", "10", "01", "11")
    ]
    assert errors == close([0, 2, 0, 0])
