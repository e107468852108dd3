"""Every engine against a brute-force density matrix, on circuits with every kind of operation."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from msdsim.circuits.channels import KrausChannel
from msdsim.compute.runner import Resources
from msdsim.engines import engines_named, pauli
from msdsim.engines.contraction.evaluation import program
from msdsim.engines.contraction.planning import planner
from msdsim.engines.plans import NOISE_FREE, Parameters, Refusal
from msdsim.engines.precision import list_figures
from tests.brute_force import brute_force, random_task

pytestmark = pytest.mark.usefixtures("precise")
seeds = st.integers(0, 2**32)
SHAPES = {2: (4, 30, 5), 3: (3, 18, 3), 5: (2, 12, 2)}  # Qudits, operations and measurements.


def task_of(seed, d, **options):
    width, length, records = SHAPES[d]
    return random_task(seed, d, width, length, most_records=records, **options)


def plan_of(engine, task, workers=None):
    return engines_named(engine)[0].compile(task, Resources(workers))


def assert_matches(task, outcome, eps, scale=1.0):
    matrices, parities = brute_force(task, eps, scale)
    success = parities.sum()
    assert float(outcome.success) == pytest.approx(success, abs=1e-12)
    if success < 1e-12:
        assert not outcome.possible
        return
    for output, matrix in enumerate(matrices):
        assert np.allclose(outcome.state(output).matrix(), matrix / success, rtol=0, atol=1e-10)
    has_observables = parities.ndim > 0
    for values, chance in np.ndenumerate(parities) if has_observables else ():
        assert 1 - float(outcome.probability_of_any(dict(enumerate(values)))) == pytest.approx(
            chance / success, abs=1e-10
        )


def has_kraus(task):
    return any(isinstance(fault, KrausChannel) for fault in task.circuit.faults())


@pytest.mark.parametrize("d", SHAPES)
@pytest.mark.parametrize(
    "engine, options",
    [
        ("contraction", {}),
        ("contraction", {"clifford": True}),
        ("aer", {}),
        ("pauli", {"clifford": True}),
        ("statevector", {"noisy": False}),
    ],
)
@given(seed=seeds)
@example(seed=255)  # In dimension 2, a condition reads one sum in two spellings.
def test_an_engine_equals_brute_force(engine, options, d, seed):
    task = task_of(seed, d, **options)
    plan, scale = plan_of(engine, task), 1.0 if has_kraus(task) else 0.7
    if isinstance(plan, Refusal):
        assert engine in ("aer", "statevector") and "holds" in plan.reason
    assume(not isinstance(plan, Refusal) and plan.cost.per_point < 0.2)
    assert_matches(task, plan.evaluate([Parameters(0.2, scale)])[0], 0.2, scale)


@pytest.mark.parametrize("d", [2, 3])
@given(seed=seeds)
def test_one_histogram_serves_every_noise_scale(d, seed):
    task = task_of(seed, d, clifford=True)
    task = task.without_noise(lambda fault: not getattr(fault, "is_uniform", True))
    plan = plan_of("pauli", task)
    assume(plan.cost.is_mostly_setup)
    with mock.patch.object(pauli, "tally", wraps=pauli.tally) as tally:
        clean, weak, strong = plan.evaluate([NOISE_FREE, Parameters(0.1, 0.3), Parameters(0.2, 0.7)])
    assert tally.call_count == 1
    assert_matches(task.without_noise(), clean, 0.0)
    assert_matches(task, weak, 0.1, 0.3)
    assert_matches(task, strong, 0.2, 0.7)


@pytest.mark.parametrize("d", SHAPES)
@settings(max_examples=8)
@given(seed=seeds)
def test_sliced_equals_unsliced(d, seed):
    """Every merge goes to the kernels too, which small tasks would not otherwise reach."""
    task = task_of(seed, d)
    whole = plan_of("contraction", task)
    width = max(one.stages.whole.width for one in whole.sums)
    assume(width > 2)
    with pytest.MonkeyPatch.context() as patch:
        is_real = all(one.stages.network.is_real for one in whole.sums)
        patch.setattr(planner, "TABLE_BYTES", (8 if is_real else 16) * d ** (width - 1))
        patch.setattr(program, "_LARGE_ONCE", 1)
        patch.setattr(program, "_LARGE_IN_A_SLICE", 1)
        patch.setattr("msdsim.engines.contraction.evaluation.arithmetic._LEAST_FOR_KERNELS", 1)
        patch.setattr("msdsim.engines.contraction.evaluation.arithmetic._BLOCK_ENTRIES", 4)
        patch.setattr("msdsim.engines.contraction.evaluation.arithmetic._LEAST_REUSED", 8)
        patch.setattr("msdsim.engines.contraction.evaluation.merges._LEAST_MATRIX_SIDE", 1 + seed % 3)
        patch.setattr("msdsim.engines.contraction.evaluation.merges._LONGEST_PLAIN_SUM", d)
        patch.setattr("msdsim.engines.contraction.evaluation.merges._LANES", d)
        patch.setattr("msdsim.engines.contraction.evaluation.arithmetic._LEAST_SHARED", 16)
        patch.setattr("msdsim.engines.contraction.planning.planner._NOT_WORTH_PLANNING", np.inf)
        sliced = plan_of("contraction", task, workers=3 * d if seed % 2 else 1)
        assume(any(one.stages.slices > 1 for one in sliced.sums))
        (outcome,) = sliced.evaluate([Parameters(0.2)])
    assert_matches(task, outcome, 0.2)
    unsliced = whole.evaluate([Parameters(0.2)])[0]
    assert all(a.overlaps(b) for a, b in zip(list_figures(task, outcome), list_figures(task, unsliced), strict=True))


@pytest.mark.parametrize("d", SHAPES)
@given(seed=seeds, uses_kernels=st.booleans())
def test_the_uncertainty_of_doubles_covers_the_exact_value(d, seed, uses_kernels):
    task = task_of(seed, d, clifford=d > 2 or seed % 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "_LARGE_ONCE", 1 if uses_kernels else np.inf)
        for one in plan_of("contraction", task).sums:
            assume(one.seconds_in_balls < 0.2)
            success, ratios = one.in_doubles(Parameters(0.1), np.array, Resources())
            exact_success, exact_ratios = one.in_balls(Parameters(0.1), np.array)
            assert success.overlaps(exact_success) and success.rad() < 1e-12
            assert ratios is None or all(a.overlaps(b) for a, b in zip(ratios, exact_ratios, strict=True))
