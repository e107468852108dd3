"""The amplitudes engine against state vectors, brute force, the exact engines and theory."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.base import modular
from msdsim.checks.published import published_codes
from msdsim.circuits.channels import KrausChannel
from msdsim.circuits.task import Observable
from msdsim.compute.runner import Resources
from msdsim.engines import engines_named
from msdsim.engines.amplitudes import estimation, overlaps, patterns, strata
from msdsim.engines.amplitudes.ordering import anneal_order
from msdsim.engines.plans import Parameters
from msdsim.protocol.states import mixed_state, named_state
from tests.brute_force import brute_force, random_task
from tests.oracles import ROOT, close, error_and_success, random_density
from validation.amplitude_coverage import CODES, SETTINGS, count_covered

seeds = st.integers(0, 2**32)
ESTIMATE = {"engine": "amplitudes", "seed": 1, "workers": 1}
SHAPES = {2: (5, 30, 4), 3: (3, 18, 2), 5: (2, 12, 1)}  # Qudits, operations and measurements.


def draw_graph(random, d, count):
    edges = np.triu(random.integers(d, size=(count, count)), 1)
    return edges + edges.T


def assert_near(value, standard_error, exact):
    assert abs(value - exact) <= 4 * standard_error + 1e-11 * exact + 1e-14


@pytest.mark.parametrize("d, count", [(2, 13), (3, 8), (5, 5), (7, 4)])
@settings(max_examples=6)
@given(seed=seeds, block=st.sampled_from([1, 9, 64]), entries=st.sampled_from([1, 2**8, 2**15]))
def test_a_pass_equals_the_plain_sum_over_the_graph(d, count, seed, block, entries):
    random = np.random.default_rng(seed)
    edges = draw_graph(random, d, count) * (np.add.outer(range(count), range(count)) % (2 + seed % 9) > 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(overlaps, "_MOST_BLOCK_ENTRIES", block)
        patch.setattr(overlaps, "_FEWEST_ENTRIES", entries)
        patch.setattr(overlaps, "_QUDIT_SECONDS", 0)
        schedule = overlaps.schedule_pass(edges, d, 1 + seed % 3)
        opened = schedule.open_count
        factors = random.normal(size=(schedule.patterns, count, d, d, 2)) @ [1, 1j]
        summed = overlaps.Overlaps(schedule, np.arange(d**opened, dtype=np.uint16))
        found = summed.compute_histograms(factors[:, :opened], factors[:, opened:, 0])
    values = modular.digits(np.arange(d**count), d, count)
    amplitudes = np.exp(2j * np.pi * ((values @ np.triu(edges)) * values).sum(axis=1) / d).reshape((d,) * count)
    for qudit in range(count):  # The first qudit is the last axis.
        amplitudes = np.tensordot(factors[-1, qudit, : d if qudit < opened else 1], amplitudes, (1, -1))
    expected = abs(amplitudes.ravel()) ** 2
    assert np.allclose(found[-1], expected, rtol=0, atol=1e-12 * expected.max())


@pytest.mark.parametrize("d", [2, 3, 5])
@settings(max_examples=5)
@given(seed=seeds)
def test_annealing_finds_the_cheapest_order_of_a_small_graph(d, seed):
    edges = draw_graph(np.random.default_rng(seed), d, 6) * (np.add.outer(range(6), range(6)) % 3 > 0)
    subsets = (list(one) for size in range(7) for one in itertools.combinations(range(6), size))
    sizes = {frozenset(one): d ** modular.rank(np.delete(edges[one], one, axis=1), d) for one in subsets}

    def compute_cost(order):
        return sum(sizes[frozenset(order[:cut])] for cut in range(7))

    order, cost = anneal_order(edges, d, np.arange(6), 1, 20_000)
    assert order[0] == 0 and cost == compute_cost(order.tolist())
    assert cost == min(compute_cost((0, *rest)) for rest in itertools.permutations(range(1, 6)))


@pytest.mark.usefixtures("precise")
@pytest.mark.parametrize("d", SHAPES)
@pytest.mark.parametrize("noisy", [False, True])
@settings(max_examples=5)
@given(seed=seeds)
def test_a_random_circuit_agrees_with_brute_force(d, noisy, seed):
    """These have ancillas, resets, discarded qudits, several outputs, certain checks, and inputs that all differ."""
    width, length, records = SHAPES[d]
    task = random_task(seed, d, width, length, clifford=True, noisy=noisy, most_records=records)
    random = np.random.default_rng(seed)
    inputs = task.inputs or {0: task.target}
    inputs = {qudit: mixed_state(random_density(random, d)) for qudit in inputs} if seed % 2 else inputs
    task = replace(task, inputs=inputs, outputs=task.outputs or (0,), observables=())
    plan = engines_named("amplitudes")[0].compile(task, Resources(1, precision=0.03, time_limit=0.2))
    points = [Parameters(0.2, 0.7), Parameters(0.05, 0.7)]
    expected = [brute_force(task, point.eps, point.noise_scale) for point in points]
    try:
        outcomes = plan.evaluate(points)
    except msdsim.LimitError:  # It is right not to know an error that no sample shows.
        assert noisy and expected[0][1].sum() < 1e-12
        return
    for outcome, (matrices, success) in zip(outcomes, expected, strict=True):
        assert_near(outcome.acceptance.value, outcome.acceptance.standard_error, success.sum())
        if success.sum() < 1e-12:
            assert outcome.error is None
            continue
        errors = [error_and_success(matrix, task.target.vector())[0] for matrix in matrices]
        assert_near(outcome.error.value, outcome.error.standard_error, errors[np.argmax(outcome.errors)])
        assert outcome.errors == pytest.approx(errors, rel=0.15 if noisy else 0.05, abs=1e-12)


@pytest.mark.parametrize("name", ["qr:5", "qr:13", "qr:29", "steane", "rm15", "bh:2", "qr:11:3", "qr:17:3"])
def test_one_run_gives_the_curve_and_the_exact_leading_term(name):
    eps_values = [0, 1e-5, 0.01, 0.1, 0.3, 1]
    result = msdsim.simulate(name, eps=eps_values, precision=0.02, **ESTIMATE)
    theory = msdsim.analyze(name, eps=eps_values)
    assert result.agrees and result.engine == "amplitudes" and "ESTIMATES" in str(result)
    for point, exact in zip(result.points, theory.points, strict=True):
        assert_near(point.eps_out, point.standard_error, exact.eps_out)
        assert_near(point.p_success, point.p_success_standard_error, exact.p_success)
        assert point.is_estimate and (point.standard_error <= 0.02 * point.eps_out or point.eps == 0)
        assert point.order == theory.order and point.coefficient == close(theory.coefficient, 1e-10)


@pytest.mark.parametrize(
    "name, options",
    [
        ("qr:23", {"gate_noise": 0.001, "measure_noise": 0.003, "eps": [0, 0.1]}),
        ("qr:13", {"gate_noise": [0.001, 0.03], "bias": 10, "single_noise": 0.002, "eps": 0.02}),
        ("qr:11:3", {"gate_noise": 0.002, "idle_noise": 0.001, "noise_scale": [0, 1], "infidelity": 0.03}),
        ("qr:23", {"bloch": [0.5, 0.4, 0.6]}),
        ("qr:11:3", {"density": np.array([[0.03, 0, 0], [0, 0.5, -0.4], [0, -0.4, 0.47]])}),
        ("qr:13", {"eps_each": np.linspace(0, 0.2, 13).tolist(), "gate_noise": 0.001}),
    ],
)
def test_noise_and_other_inputs_agree_with_an_exact_engine(name, options):
    estimated = msdsim.simulate(name, precision=0.03, **options, **ESTIMATE)
    for point, exact in zip(estimated.points, msdsim.simulate(name, **options).points, strict=True):
        assert_near(point.eps_out, point.standard_error, exact.eps_out)
        assert_near(point.p_success, point.p_success_standard_error, exact.p_success)
        assert point.standard_error <= 0.03 * point.eps_out and not exact.is_estimate
        assert point.order is None or point.noise_scale == 0


def test_the_floor_is_that_of_the_exact_engine():
    result = msdsim.simulate("qr:5", eps=[0, 0.1], gate_noise=[0.02, 0.05], precision=0.01, **ESTIMATE)
    below, other, past, _ = result.points
    exact = msdsim.noise_budget("qr:5", gate_noise=0.02)
    assert_near(below.floor, below.floor_standard_error, exact.floor)
    assert exact.floor - exact.floor_one_round > 8 * below.floor_standard_error  # So the two are told apart.
    assert other.floor is None and past.floor is None and "floor" in str(result)


def test_the_interval_covers_the_exact_error():
    ((_, covered, mean, spread, _),) = count_covered("qr:13", 0.001, [0], seeds=10)
    assert covered >= 8 and abs(mean - 1) < 4 * spread / math.sqrt(10) and spread > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", CODES)
@pytest.mark.parametrize("gate_noise, eps_values", SETTINGS)
def test_the_interval_covers_the_exact_error_for_nine_seeds_in_ten(name, gate_noise, eps_values):
    assert all(covered >= 90 for _, covered, *_ in count_covered(name, gate_noise, eps_values))


def break_circuit(name, how):
    """Return the exported circuit with the sign of one check flipped, or without one two-qubit gate."""
    lines = msdsim.export(name, bare=True).splitlines()
    if how == "sign":
        place = next(number for number, line in enumerate(lines) if "measure" in line and not line.startswith("//"))
        lines.insert(place, f"x {lines[place].split('measure ')[1].split()[0].rstrip(';')};")
    else:
        gates = [number for number, line in enumerate(lines) if line.startswith(("cx", "cz"))]
        del lines[gates[len(gates) // 2]]
    return "\n".join(lines)


@pytest.mark.parametrize("name", ["qr:29", pytest.param("qr:53", marks=pytest.mark.slow)])
@pytest.mark.parametrize("how", ["sign", "gate"])
def test_a_wrong_circuit_disagrees_with_theory(cli, tmp_path, name, how):
    (path := tmp_path / "wrong.qasm").write_text(break_circuit(name, how))
    ran = cli("simulate", name, "--circuit", path, "--eps=0.1", "--engine=amplitudes", "--precision=0.05", "--seed=1")
    assert ran.status == 1 and "DISAGREE by more than 5 standard errors" in ran.out


def test_validate_compares_the_estimate_with_theory_and_can_fail(monkeypatch):
    monkeypatch.setattr("msdsim.checks.agreement.engines_named", lambda _: engines_named("amplitudes"))

    def find_check():
        return next(check for check in msdsim.validate("qr:23").checks if "amplitudes" in check.name)

    check = find_check()
    assert check.status == "passed" and "eps_out at eps = 0.3" in check.detail
    draw = patterns.Patterns._draw_passes
    with monkeypatch.context() as patch:  # Only the sampled part is then wrong.
        patch.setattr(patterns.Patterns, "_draw_passes", lambda *given: (*draw(*given)[:2], 3 * draw(*given)[2]))
        assert find_check().status == "failed"
    monkeypatch.setattr("msdsim.checks.agreement._COARSEST_ESTIMATE", 1e-9)
    assert find_check().status == "skipped"


def test_auto_estimates_only_where_no_exact_engine_fits(monkeypatch, cli):
    assert not msdsim.simulate("qr:23", eps=0.1).points[0].is_estimate
    monkeypatch.setattr("msdsim.base.limits.LOCAL_TERMS", 2**10)
    monkeypatch.setattr("msdsim.base.limits.LOCAL_STEPS", 2**10)
    result = msdsim.simulate("qr:29", eps=0.1)
    assert result.engine == "amplitudes" and result.agrees and result.seed is not None
    for arguments in (), ("--engine", "amplitudes"):
        ran = cli("noise", "qr:29", "--gate-noise", 0.001, *arguments)
        assert ran.status == 2 and "`simulate`, which with noise and eps = 0 also gives the floor" in ran.err


def test_a_seed_fixes_the_answer_on_any_threads_and_after_a_resume(monkeypatch, tmp_path):
    options = {"eps": [0, 0.1], "gate_noise": 0.001, "engine": "amplitudes", "seed": 5, "precision": 0.04}
    alone = msdsim.simulate("qr:13", **options, workers=1).points
    assert msdsim.simulate("qr:13", **options | {"seed": 6}).points != alone
    msdsim.simulate("qr:13", **options | {"precision": 0.2}, checkpoint=tmp_path)
    assert msdsim.simulate("qr:13", **options, workers=3, checkpoint=tmp_path).points == alone
    monkeypatch.setattr(patterns.Patterns, "evaluate_tile", None)
    assert msdsim.simulate("qr:13", **options, checkpoint=tmp_path).points == alone
    assert msdsim.simulate("qr:13", **options, checkpoint=tmp_path, dry_run=True).refusal is None
    with pytest.raises(msdsim.InputError, match="another job"):
        msdsim.simulate("qr:13", **options | {"gate_noise": 0.002}, checkpoint=tmp_path)


def test_a_run_that_ends_short_of_its_precision_says_so():
    result = msdsim.simulate("qr:13", eps=0, gate_noise=0.001, precision=1e-5, time_limit=0.05, **ESTIMATE)
    assert "ran out of time at a standard error of" in result.warnings[0]


def test_an_error_that_no_sample_shows_is_not_given_as_zero(monkeypatch):
    monkeypatch.setattr(estimation, "_ZERO_ERROR_SECONDS", 0.01)
    circuit = "OPENQASM 2.0; qreg q[2]; creg c[1]; cx q[1], q[0]; cx q[1], q[0]; measure q[1] -> c[0];"
    with pytest.raises(msdsim.LimitError, match="the error is not known"):
        msdsim.simulate(circuit=circuit, eps=0, measure_noise=0.01, **ESTIMATE)


@pytest.mark.parametrize(
    "arguments, reason",
    [
        ("qr:101 --eps 0.1", "steps for one amplitude"),
        ("rm15 --correct --eps 0.1", "Clifford gates only"),
        ("bh:2 --eps 0.1", "at most 1 outputs"),
        ("qr:5 --eps 0.1 --measure-noise 1", "write a fault that is certain as a gate"),
    ],
)
def test_a_refusal_names_its_cause(cli, monkeypatch, arguments, reason):
    monkeypatch.setattr("msdsim.engines.amplitudes._MOST_OUTPUTS", 1)
    monkeypatch.setattr("msdsim.engines._remedy", lambda *_: "")  # It would plan every other engine.
    ran = cli("simulate", *arguments.split(), "--engine", "amplitudes")
    assert ran.status == 2 and reason in ran.err


def test_a_dry_run_refuses_the_noise_that_the_run_refuses():
    """Each of the four measurements has the odds 99 at the rate 0.99, and about 1 at half of it."""
    options = {"eps": 0.1, "measure_noise": 0.99, "engine": "amplitudes", "dry_run": True}
    assert msdsim.simulate("qr:5", **options, noise_scale=0.5).refusal is None
    assert "odds add up to at most 100" in msdsim.simulate("qr:5", **options, noise_scale=[0.5, 1]).refusal


@pytest.mark.usefixtures("precise")
def test_a_task_with_observables_or_other_noise_is_refused():
    task = replace(random_task(0, 2, 4, 30, clifford=True), inputs={0: named_state("T")}, outputs=(1,), observables=())
    damped = task.with_operations([KrausChannel((0,), np.array([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]]))])
    for changed, reason in (
        (replace(task, observables=(Observable(0, (0,)),)), "no observables"),
        (replace(task, inputs={}), "input states and an output"),
        (replace(damped, accept=()), "Pauli noise only"),
        (replace(damped.without_noise(), accept=(), inputs=dict.fromkeys(range(40), task.target)), "discarded"),
    ):
        assert reason in engines_named("amplitudes")[0].compile(changed, Resources()).reason


def test_the_records_show_every_distilling_code_beside_theory():
    lines = (ROOT / "validation/near_thresholds.jsonl").read_text().splitlines()
    near = {record["protocol"]: record for record in map(json.loads, lines)}
    thresholds = {code.name: code.threshold for code in published_codes() if code.threshold}
    assert {name: record["points"][0]["eps"] for name, record in near.items()} == pytest.approx(thresholds, rel=0.005)
    longest = [json.loads(path.read_text()) for path in (ROOT / "validation").glob("simulation-*.json")]
    for record in [*near.values(), *longest]:
        point = record["points"][0]
        (exact,) = msdsim.analyze(record["protocol"], eps=point["eps"]).points
        assert_near(point["eps_out"], point.get("standard_error") or 0, exact.eps_out)
        assert_near(
            point["p_success"] / exact.p_success, (point.get("p_success_standard_error") or 0) / exact.p_success, 1
        )


def test_rare_accepted_patterns_are_not_overlooked(monkeypatch):
    """The checks of a classical code accept one pattern in 1,024, so that most samples show nothing."""
    monkeypatch.setattr(estimation, "_QUICK_SECONDS", 0)
    checks = np.argwhere(np.random.default_rng(3).random((6, 10)) < 0.5).tolist()
    gates = [f"cx q[{bit}], q[{6 + check}];" for bit, check in checks]
    measurements = [f"measure q[{6 + check}] -> c[{check}];" for check in range(10)]
    circuit = " ".join(["OPENQASM 2.0; qreg q[16]; creg c[10];", *gates, *measurements])
    options = {"circuit": circuit, "state": [1, 0], "eps": 0.3, "output": [0], "precision": 0.05, "workers": 1}
    (exact,) = msdsim.simulate(**options).points
    for seed in range(2):
        (point,) = msdsim.simulate(**options, engine="amplitudes", seed=seed).points
        assert_near(point.eps_out, point.standard_error, exact.eps_out)


def test_a_rare_fault_is_not_overlooked_beside_common_harmless_ones():
    """One fault in 300 flips the output. The others only make the check fail."""
    circuit = "I 0 1\nZ_ERROR(0.0001) 0\nX_ERROR(0.03) 1\nM 1"
    options = {"circuit": circuit, "state": "1,1", "eps": 1e-5, "precision": 0.3, "engine": "amplitudes", "workers": 1}
    exact = 1e-5 + 2e-4 * (1 - 1e-5)
    for seed in range(3):
        (point,) = msdsim.simulate(**options, seed=seed).points
        assert point.error_interval[0] < exact < point.error_interval[1]


def test_heralded_faults_only_scale_the_success():
    """Each of the six two-qubit gates may erase either qubit."""
    perfect, noisy = msdsim.simulate("qr:5", eps=[0, 0.1], erasure_noise=0.05, time_limit=1, **ESTIMATE).points
    assert perfect.eps_out == 0 and perfect.p_success == close(0.95**12 / 6, 1e-10)
    assert noisy.eps_out == close(0.0273035586, 1e-8) and noisy.p_success == close(0.95**12 * 0.13084375, 1e-10)


def test_patterns_of_unequal_probability_are_drawn_by_it():
    """The exact figures are those of the Pauli sum."""
    options = {"eps_each": [0.8, 0.001, 0.001] * 5 + [0, 0.5], "precision": 0.05}
    for seed in 4, 7:
        (point,) = msdsim.simulate("qr:17:3", **options, **ESTIMATE | {"seed": seed}).points
        assert_near(point.eps_out, point.standard_error, 0.28772752426909765)
        assert_near(point.p_success, point.p_success_standard_error, 6.597063426071902e-08)


def test_an_error_that_a_symmetry_moves_to_the_next_weight_is_seen():
    """The T state's twirl allows an error at every third weight only."""
    (exact,) = msdsim.analyze("qr:23", eps=0.003).points
    for seed in range(3):
        (point,) = msdsim.simulate("qr:23", eps=0.003, **ESTIMATE | {"seed": seed}).points
        assert abs(point.eps_out - exact.eps_out) < 3 * point.standard_error


def test_the_standard_error_allows_for_the_skew_of_passes_with_faults(monkeypatch):
    """One pass in twelve is 12 times the others, much as for qr:37. A quarter of all samples of 16 hold none."""
    weights = strata.Weights(cells=np.ones((1, 2, 1)), powers=np.ones((1, 1)))
    unseen = strata.Unseen(sparse=0.0, ideal=1.0, candidates=16, fault_shares=np.full(1000, 1e-3))

    def count_standard_errors(passes):
        moments = {(1, 0): np.array([passes.sum(), passes @ passes])}
        stratum = strata.Stratum(0, {(1, 0): 1.0}, passes=len(passes), moments=moments)
        mean, variance = stratum.estimate(weights, 1, unseen)
        return abs(mean.item() - 23 / 12) / math.sqrt(variance.item())

    samples = np.where(np.random.default_rng(0).random((200, 16)) < 1 / 12, 12.0, 1.0)
    assert max(map(count_standard_errors, samples)) < 2
    monkeypatch.setattr(strata, "_FAULTY_OUTLIER", 1)
    assert max(map(count_standard_errors, samples)) > 4


def test_the_interval_allows_for_taking_the_worst_of_several_outputs():
    """Eight equal errors are estimated independently. A plain 95% interval would miss in one run of five."""
    exact, spread, passes = 0.1, 0.001, np.array([10**4])
    variances = np.full((1, 1, 9), spread**2)
    covered = []
    for errors in np.random.default_rng(0).normal(exact, spread, (1000, 8)):
        estimates = strata.Estimates(np.array([[1, *errors]]), variances, passes)
        worst = estimates.build_figure(0, 1 + errors.argmax(), 0.0, 1.0, 1.0, rivals=8)
        covered.append(worst.low <= exact <= worst.high)
    assert 0.95 < np.mean(covered) < 0.99

    point = msdsim.simulate("cyclic-8-2", eps=0, gate_noise=0.01, **ESTIMATE).points[0]  # This code has four outputs.
    below, above = (abs(math.log(end / point.eps_out)) for end in point.error_interval)
    assert below > 1.1 * above
