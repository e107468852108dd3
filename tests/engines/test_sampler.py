"""Our own sampler against density matrices, Stim and tsim, and the shots that `Experiment.sample` gives."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

import msdsim
from msdsim.circuits.task import Observable
from msdsim.engines.sampling import kernel, unpacked
from tests.brute_force import brute_force
from tests.circuits_with_t import checked_t_state, mirror, task_of

SHOTS = 200_000


def histogram(shots, detectors, observables):
    bits = np.hstack([unpacked(shots.detectors, detectors), unpacked(shots.observables, observables)])
    return np.bincount(bits @ 2 ** np.arange(bits.shape[1])[::-1], minlength=2 ** bits.shape[1])


def p_value(counts, probabilities):
    """An outcome that cannot occur gives 0. The rare ones are pooled."""
    if counts[probabilities < 1e-12].any():
        return 0.0
    expected = probabilities / probabilities.sum() * counts.sum()
    is_rare = expected < 10
    counts, expected = (np.append(part[~is_rare], part[is_rare].sum()) for part in (counts, expected))
    return chisquare(counts[expected > 1e-6], expected[expected > 1e-6]).pvalue if (expected > 1e-6).sum() > 1 else 1.0


def by_density_matrix(text):
    """The distribution of every detector's and observable's flip. A random observable has its parity."""
    task = task_of(text, postselect="all=x", decoder="optimal")
    sums = [*(Observable(0, one.records, one.value) for one in task.decoded), *task.observables]
    _, chances = brute_force(replace(task, observables=tuple(sums)))
    flips = np.flip(chances, [axis for axis, one in enumerate(sums) if one.ideal])
    return flips.ravel().real, len(task.decoded), len(task.observables)


@settings(max_examples=40)
@given(st.integers(0, 2**30), st.sampled_from([0.03, 0.25, 0.5]))
def test_the_distribution_equals_a_density_matrix(seed, rate):
    text = mirror(seed, rate, channels=5).replace("R 0 1 2", "R 0 1 2\nX 1 2")
    probabilities, *sizes = by_density_matrix(text)
    shots = msdsim.Experiment(text, postselect="all=x").sample(SHOTS, seed=seed, engine="sampler")
    assert p_value(histogram(shots, *sizes), probabilities) > 1e-5


@settings(max_examples=15)
@given(st.integers(0, 2**30), st.sampled_from(["D0=ideal", "D0=1"]))
def test_only_the_attempts_that_pass_are_kept(seed, check):
    text = mirror(seed, 0.2, channels=5)
    probabilities, *sizes = by_density_matrix(text)
    probabilities = probabilities.reshape(2, -1) * [[check != "D0=1"], [check == "D0=1"]]
    shots = msdsim.Experiment(text, postselect=f"all=x,{check}").sample(SHOTS, seed=seed, engine="sampler")
    counts = np.append(histogram(shots, *sizes), SHOTS - shots.accepted)
    assert p_value(counts, np.append(probabilities, 1 - probabilities.sum())) > 1e-5


def test_the_comparison_fails_if_reversed_t_gates_are_ignored():
    text = "RX 0\nT 0\nX_ERROR(0.2) 0\nT_DAG 0\nMX 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    probabilities, *sizes = by_density_matrix(text)
    for sampled, agrees in (text, True), (text.replace("T_DAG", "S_DAG").replace("T 0", "S 0"), False):
        shots = msdsim.Experiment(sampled, postselect="all=x").sample(SHOTS, seed=1)
        assert (p_value(histogram(shots, *sizes), probabilities) > 1e-5) == agrees


@pytest.mark.parametrize(
    "text",
    [
        "RX 0\nT 0\nCX 0 1\nDEPOLARIZE1(0.2) 0 1\nMZZ(0.1) 0 1\nDETECTOR rec[-1]\nMPP(0.05) !Y0*X1",
        "RX 0 1\nMZZ 0 1\nCX rec[-1] 1\nT_DAG 0\nT 1\nX_ERROR(0.3) 0 1\nT 1\nMZZ 0 1\nDETECTOR rec[-1]\nMPP X0*X1",
        "RX 0 2\nX_ERROR(1) 1\nDEPOLARIZE1(0.9) 1\nCX 0 1\nM 0 1 2\nDETECTOR rec[-3]\nDETECTOR rec[-2]\nM(0.5) 1",
        "R 0 1\nDEPOLARIZE2(1) 0 1\nHERALDED_ERASE(1) 0\nDETECTOR rec[-1]\nM 0\nDETECTOR rec[-1]\nM 1",
    ],
)
def test_random_readouts_gauges_and_certain_errors(text):
    text += "\nOBSERVABLE_INCLUDE(0) rec[-1]"
    probabilities, *sizes = by_density_matrix(text)
    shots = msdsim.Experiment(text, postselect="all=x").sample(SHOTS, seed=2, engine="sampler")
    assert p_value(histogram(shots, *sizes), probabilities) > 1e-5


def test_a_code_with_transversal_t_gates_agrees_with_its_table():
    text = checked_t_state(0.02, checks=1)
    experiment = msdsim.Experiment(text.rpartition("MPP Y")[0], postselect="all=x,D0-2=ideal")
    counts = histogram(experiment.sample(10 * SHOTS, seed=3), 13, 0)
    assert not counts[2**10 :].any() and p_value(counts[: 2**10], experiment.syndrome_table().chances[:, 0]) > 1e-5


def test_a_surface_code_has_stims_rates():
    rates = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], 0.01)
    circuit = stim.Circuit.generated("surface_code:rotated_memory_x", distance=5, rounds=4, **rates)
    ours = unpacked(msdsim.Experiment(circuit, postselect="all=x").sample(SHOTS, seed=1).detectors, 96)
    theirs = circuit.compile_detector_sampler(seed=1).sample(SHOTS)
    first, second = (one.T.astype(np.float32) @ one.astype(np.float32) for one in (ours, theirs))
    assert (abs(first - second) / np.sqrt(first + second + 1)).max() < 5.5


def test_a_seed_fixes_the_shots_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr("msdsim.experiments.sampling._LARGEST_BATCH", 500)
    experiment = msdsim.Experiment(checked_t_state(0.01), postselect="all=x,D0-6=ideal")
    one, two, other = (experiment.sample(5e3, seed=seed, workers=n) for seed, n in ((4, 1), (4, 3), (5, 1)))
    assert one.attempts == 5000 > one.accepted == len(one.observables) and one.detectors.shape[1] == 3
    assert (one.detectors == two.detectors).all() and (one.observables == two.observables).all()
    assert one.detectors.tobytes() != other.detectors.tobytes() and pickle.loads(pickle.dumps(one)) == one
    assert not unpacked(one.detectors, 7).any()


def test_a_post_selected_observable_has_its_flip():
    text = "X_ERROR(0.3) 0 1\nM 0 1\nOBSERVABLE_INCLUDE(0) rec[-1]\nOBSERVABLE_INCLUDE(2) rec[-2]"
    shots = msdsim.Experiment(text, postselect="L2=1").sample(10_000, seed=1)
    assert set(shots.observables.ravel()) == {4, 5} and shots.accepted == pytest.approx(3000, abs=250)


def test_tsim_takes_the_rotations_that_the_sampler_refuses():
    text = "RX 0\nR_Z(0.1) 0\nX_ERROR(0.3) 0\nR_Z(-0.1) 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    with pytest.raises(msdsim.LimitError, match="T gates that commute"):
        msdsim.Experiment(text).sample(10, engine="sampler")
    shots = msdsim.Experiment(text).sample(20_000, seed=1)
    assert shots.engine == "tsim" and shots.observables.mean() == pytest.approx(0.3 * np.sin(0.1 * np.pi) ** 2, rel=0.2)


def test_too_many_reversed_gates_are_refused():
    qubits = " ".join(map(str, range(200)))
    text = f"RX {qubits}\nT {qubits}\nX_ERROR(0.5) {qubits}\nT_DAG {qubits}\nMX {qubits}\nOBSERVABLE_INCLUDE(0) rec[-1]"
    with pytest.raises(msdsim.LimitError, match="reverse over 63 T gates"):
        msdsim.Experiment(text).sample(10)


def test_simulate_samples_where_no_exact_engine_can(monkeypatch, tmp_path):
    text = checked_t_state(0.02)
    exact = msdsim.simulate(circuit=text).points[0]
    options = {"circuit": text, "shots": 400_000, "seed": 1}
    sampled = msdsim.simulate(engine="sampler", checkpoint=tmp_path, workers=1, **options).points[0]
    assert sampled.logical_error == pytest.approx(exact.logical_error, abs=4 * sampled.standard_error)
    assert sampled.p_success == pytest.approx(exact.p_success, rel=0.03) and sampled.observables[0].p_one is None
    assert msdsim.simulate(engine="sampler", workers=2, **options).points[0] == sampled
    monkeypatch.setattr(kernel, "sample", None)  # Everything is in the checkpoint.
    assert msdsim.simulate(engine="sampler", checkpoint=tmp_path, **options).points[0] == sampled
    with pytest.raises(msdsim.InputError, match="checkpoint of another job"):
        msdsim.simulate(engine="sampler", checkpoint=tmp_path, **options | {"seed": 2})


def test_many_observables_are_sampled_and_never_listed():
    text = "".join(f"X_ERROR(0.01) {at}\nM {at}\nOBSERVABLE_INCLUDE({at}) rec[-1]\n" for at in range(70))
    result = msdsim.simulate(circuit=text, shots=SHOTS, seed=1)
    assert result.engine == "sampler" and result.points[0].logical_error == pytest.approx(1 - 0.99**70, abs=0.005)
    assert [one.p_one for one in result.points[0].observables] == pytest.approx([0.01] * 70, abs=0.0012)
    with pytest.raises(msdsim.LimitError, match="limited to 16 observables"):
        msdsim.simulate(circuit=text, engine="contraction")


def test_sampled_survival_agrees_with_the_exact_one():
    text = "R 0 1 2\nTICK\nX_ERROR(0.5) 2\nM 2\nDETECTOR rec[-1]\nTICK\nX_ERROR(0.2) 1\nM 0 1\nDETECTOR rec[-1]"
    point = msdsim.simulate(circuit=text, engine="sampler", shots=SHOTS, seed=1).points[0]
    assert point.survival == pytest.approx([1, 0.5, 0.4], abs=0.003)
    assert point.expected_volume == pytest.approx((3 + 3 + 2 * 0.5) / 0.4, rel=0.02)


@given(st.lists(st.floats(0, 1e3), min_size=1, max_size=40).filter(lambda weights: sum(weights) > 1e-9))
def test_an_alias_table_has_its_weights(weights):
    table = kernel.alias_table(np.array(weights))
    own = (table >> 24) / 2**40
    shares = own + np.bincount((table % 2**24).astype(int), 1 - own, len(table))
    assert shares[: len(weights)] / len(table) == pytest.approx(np.array(weights) / sum(weights), abs=1e-11)
