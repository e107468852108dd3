import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix
from qiskit_aer import AerSimulator, noise

import msdsim
from msdsim.api.adapter import read_job
from tests import oracles
from tests.oracles import close

ENGINES = ["pauli", "contraction", "statevector", "aer"]
shapes = st.sampled_from([(2, 2, 1), (2, 4, 1), (2, 5, 2), (2, 6, 1), (3, 2, 1), (3, 3, 1), (3, 3, 2), (5, 2, 1)])
seeds, rates = st.integers(0, 2**32), st.sampled_from([0, 0.003, 0.2, 1])


def random_case(shape, seed):
    random, d = np.random.default_rng(seed), shape[0]
    code, density = oracles.random_code(random, *shape), oracles.random_density(random, d)
    target = random.normal(size=d) + 1j * random.normal(size=d)
    return code, density, target / np.linalg.norm(target)


def expected(outputs, target):
    figures = [oracles.error_and_success(output, target) for output in outputs]
    return close([figures[0][1], *(error for error, _ in figures)], 1e-8)


def figures(point):
    return [point.p_success, *point.eps_out_each]


@settings(max_examples=40)
@given(shapes, seeds)
def test_theory_and_every_engine_equal_a_density_matrix(precise, shape, seed):
    code, density, target = random_case(shape, seed)
    corrected = read_job(code, {"state": target}).experiment.protocol.code
    wanted = expected([oracles.projected_output(corrected, density, j) for j in range(code.k)], target)
    for engine in ENGINES:
        result = msdsim.simulate(code, state=target, density=density, engine=engine)
        assert result.agrees and figures(result.points[0]) == wanted and figures(result.points[0].analytic) == wanted


@settings(max_examples=40)
@given(shapes, seeds, rates, rates, rates, st.sampled_from([None, None, 0, 12]))
def test_noisy_engines_equal_a_density_matrix(precise, shape, seed, gate, single, measure, bias):
    code, density, target = random_case(shape, seed)
    bias = bias if gate or single else None
    circuit = read_job(code, {"state": target}).experiment.task
    wanted = expected(oracles.circuit_outputs(circuit, density, gate, single, measure, bias), target)
    options = {"gate_noise": gate, "single_noise": single, "measure_noise": measure, "bias": bias}
    for engine in ["pauli", "contraction", "aer"][: 3 if shape[0] < 5 else 2]:
        assert (
            figures(msdsim.simulate(code, state=target, density=density, engine=engine, **options).points[0]) == wanted
        )


@pytest.mark.parametrize(
    "name, engines, eps_out, success",
    [
        ("qr:5", ENGINES, 0.0273036, 0.13084),
        ("qr:7", ENGINES, 0.537089, None),
        ("qr:13", ENGINES[:3], 0.789772, None),
        ("qr:23", ENGINES[:3], 0.0145375, 8.05e-6),
        ("qr:29", ENGINES[:2], 0.0226555, 1.016e-7),
        ("qr:5:3", ENGINES, None, None),
        ("qr:11:3", ENGINES[:3], 0.00379791, 2.717e-4),
        ("qr:17:3", ENGINES[:2], 0.005877, None),
        pytest.param("qr:13", ["aer"], 0.789772, None, marks=pytest.mark.slow),
    ],
)
def test_theory_and_simulation_agree_on_qr_codes(name, engines, eps_out, success):
    for engine in engines:
        point = msdsim.simulate(name, eps=0.1, engine=engine).points[0]
        assert figures(point) == close(figures(point.analytic))
        assert eps_out is None or point.eps_out == close(eps_out, 1e-4)
        assert success is None or point.p_success == close(success, 3e-4)


@pytest.mark.parametrize("name", ["qr:7", pytest.param("qr:13", marks=pytest.mark.slow)])
def test_pauli_and_aer_agree_on_a_labs_noise(name):
    options = {"eps": 0.1, "gate_noise": 0.01, "single_noise": 0.002, "measure_noise": 0.02, "idle_noise": 0.003}
    for extra in [{}, {"bias": 30, "gate_rates": {"h": 0.05}}][: 1 if name == "qr:13" else 2]:
        pauli, aer = (msdsim.simulate(name, engine=engine, **options, **extra).points[0] for engine in ("pauli", "aer"))
        assert figures(pauli) == close(figures(aer)) and pauli.analytic is None


def test_more_than_64_noisy_gates(precise):
    lines = msdsim.export("qr:5", "stim").splitlines()
    text = "\n".join(["CX 0 1 2 3 1 2 1 2 2 3 0 1"] * 25 + lines)
    pauli, aer = (
        msdsim.simulate(circuit=text, eps=0.1, gate_noise=0.001, engine=e).points[0] for e in ("pauli", "aer")
    )
    assert figures(pauli) == close(figures(aer))


def test_idle_noise_counts_layers():
    """Qubit 0 waits for three layers, so its Bloch vector shrinks three times."""
    point = msdsim.simulate(circuit="H 1\nH 1\nH 1\nCZ 1 0\nM 1", inputs=[0], eps=0, idle_noise=0.03).points[0]
    assert point.eps_out == close(1 - 0.96**3)


def test_a_rate_for_one_place():
    text = "CX 0 1\nCX 1 2\nM 1 2"
    placed = msdsim.simulate(circuit=text, eps=0.1, gate_rates=["cx:1,2=0.1"]).points[0]
    written = msdsim.simulate(circuit=text.replace("M", "DEPOLARIZE2(0.1) 1 2\nM"), eps=0.1).points[0]
    assert figures(placed) == close(figures(written))


@pytest.mark.parametrize("damped, engine", [(False, "pauli"), (True, "contraction")])
def test_a_qiskit_noise_model_acts_as_it_does_in_aer(damped, engine):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.pauli_error([("II", 0.9), ("XI", 0.07), ("IZ", 0.03)]), ["cx", "cz"])
    model.add_quantum_error(
        noise.amplitude_damping_error(0.1) if damped else noise.depolarizing_error(0.1, 1), "h", [1]
    )
    circuit = QuantumCircuit(5)
    circuit.set_density_matrix(DensityMatrix(oracles.power_of(oracles.depolarized(oracles.T_VECTOR, 0.1), 5)))
    circuit.compose(msdsim.to_qiskit("qr:5", bare=True).remove_final_measurements(inplace=False), inplace=True)
    circuit.save_density_matrix()
    final = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result().data()["density_matrix"].data
    result = msdsim.simulate("qr:5", eps=0.1, noise_model=model)
    assert result.engine == engine and figures(result.points[0]) == expected([final[:2, :2]], oracles.T_VECTOR)


def test_a_readout_error_is_measurement_noise():
    model = noise.NoiseModel()
    model.add_all_qubit_readout_error([[0.98, 0.02], [0.02, 0.98]])
    modelled, flagged = (
        msdsim.simulate("qr:5", eps=0.1, **o).points[0] for o in ({"noise_model": model}, {"measure_noise": 0.02})
    )
    assert figures(modelled) == close(figures(flagged))


@pytest.mark.parametrize("engine", ENGINES)
def test_an_impossible_outcome(engine):
    result = msdsim.simulate(["-ZZI", "IZZ"], bloch=[0, 0, 1], engine=engine)
    assert (result.points[0].p_success, result.points[0].eps_out, result.agrees) == (0, None, True)


def test_no_engine_reads_the_formula(monkeypatch):
    """With a wrong enumerator, theory moves and the simulation does not."""
    right = msdsim.simulate("qr:7", eps=0.1)
    other = msdsim.weights(["XXXXIII", "ZZZZIII", "IIIIXXI", "IIIIZZI", "XXIIIII", "ZZIIIII"])
    monkeypatch.setattr("msdsim.theory.responses.find_enumerator", lambda *_: other)
    wrong = msdsim.simulate("qr:7", eps=0.1)
    assert wrong.agrees is False and wrong.points[0].eps_out == right.points[0].eps_out


def test_the_statevector_engine_names_the_limit_that_is_passed():
    with pytest.raises(msdsim.LimitError, match=r"1,024 code states.*need 2\^11"):
        msdsim.simulate(["Z" * 12], eps=0.1, engine="statevector")
    with pytest.raises(msdsim.LimitError, match=r"2\^24 amplitudes.*needs 3\^18"):
        msdsim.simulate("qr:17:3", eps=0.1, engine="statevector")
