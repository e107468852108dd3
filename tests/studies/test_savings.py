"""Compare the budget from one backward pass with removing each location's noise in turn."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.circuits.channels import get_noise_location
from msdsim.circuits.locations import describe_locations
from msdsim.circuits.noise.placement import with_noise
from msdsim.compute.runner import Resources
from msdsim.engines import run
from msdsim.engines.contraction.derivatives.scores import build_scores
from msdsim.engines.contraction.derivatives.sensitivity import Sensitivity
from msdsim.engines.contraction.evaluation import program
from msdsim.engines.contraction.planning import planner
from msdsim.engines.plans import Parameters
from msdsim.protocol.noise import Noise
from msdsim.studies.savings import compute_location_savings
from tests.brute_force import brute_force, random_task
from tests.oracles import ROOT, close

pytestmark = pytest.mark.usefixtures("precise")
seeds = st.integers(0, 2**32)
STEANE = ROOT / "examples/steane_h_state.stim"


def success_and_error(task, eps):
    matrices, parities = brute_force(task, eps)
    success, d = parities.sum(), task.dimension
    if success < 1e-9:
        return success, None
    errors = [(1 - np.trace(matrix @ task.target.matrix()).real / success) * d / (d - 1) for matrix in matrices]
    return success, max(errors, default=1 - parities[(0,) * parities.ndim] / success)


def as_if_large(patch, d):
    """Force slicing, and use the kernels for every merge."""
    patch.setattr(planner, "TABLE_BYTES", 16 * d ** (7 if d == 2 else 6))
    patch.setattr(planner, "_NOT_WORTH_PLANNING", np.inf)
    patch.setattr(program, "_LARGE_ONCE", 1)
    patch.setattr(program, "_LARGE_IN_A_SLICE", 1)
    for name, size in {"_LEAST_REUSED": 8, "_LEAST_FOR_KERNELS": 1, "_BLOCK_ENTRIES": 64}.items():
        patch.setattr(f"msdsim.engines.contraction.evaluation.arithmetic.{name}", size)


@pytest.mark.parametrize("d, width, length", [(2, 3, 16), (3, 2, 10)])
@settings(max_examples=12)
@given(seed=seeds, is_large=st.booleans())
def test_savings_equal_those_of_brute_force(d, width, length, seed, is_large):
    task = random_task(seed, d, width, length, most_records=3 if d == 2 else 2)
    if seed % 3 == 0:  # Then one operation brings several channels.
        task = with_noise(task, Noise(gate=0.05, measure=0.1, idle=0.02), warn=False)
    success, error = success_and_error(task, 0.1)
    assume(error is not None and task.is_noisy)
    whole = run("contraction", task, [Parameters(0.1)], Resources())
    with pytest.MonkeyPatch.context() as patch:
        if is_large:
            as_if_large(patch, d)
        found = iter(compute_location_savings(task, 0.1, whole, "contraction", Resources()))
    for location, place in describe_locations(task.circuit).items():
        more, less = success_and_error(
            task.without_noise(lambda fault, at=location: get_noise_location(fault) == at), 0.1
        )
        if less is not None:
            saving = next(found)
            assert saving.place == place
            assert (float(saving.discards), float(saving.error)) == pytest.approx(
                (more - success, error - less), abs=1e-10
            )
    assert next(found, None) is None


@settings(max_examples=15)
@given(seed=seeds, is_large=st.booleans())
def test_the_bounds_cover_the_exact_values(seed, is_large):
    task = random_task(seed, 2, 4, 30, clifford=True).scaled(10.0 ** -(seed % 4))
    assume(success_and_error(task, 0.0)[1] is not None)
    with pytest.MonkeyPatch.context() as patch:
        if is_large:
            as_if_large(patch, 2)
        score = build_scores(task, bool(task.outputs), Resources(), by_location=True)[0]
        rounded, exact = (
            Sensitivity(
                score.sum, [score.success, score.harm], Parameters(), is_wide, Resources()
            ).without_each_location()
            for is_wide in (False, True)
        )
    assert all(a.overlaps(b) and a.rad() < 1e-10 for at in exact for a, b in zip(rounded[at], exact[at], strict=True))


def test_a_files_own_noise_has_shares_and_totals():
    budget, lines = msdsim.noise_budget(circuit=STEANE), STEANE.read_text().splitlines()
    assert (budget.eps, budget.eps_out, budget.floor) == (None, None, None)
    top = next(share for share in budget.shares if share.kind == "depolarize2")
    name, *targets = lines[top.line - 1].split()
    pairs = [pair for pair in np.reshape(targets, (-1, 2)).astype(int).tolist() if pair != top.qudits]
    lines[top.line - 1] = " ".join([name, *map(str, np.ravel(pairs))])
    point = msdsim.simulate(circuit="\n".join(lines)).points[0]
    assert budget.logical_error - point.logical_error == close(top.eps_out_saved, 1e-8)
    assert point.p_success - budget.p_success == close(top.discards_saved, 1e-8)
    for totals in budget.by_line, budget.by_kind, budget.by_qudit:
        assert [sum(one.share for one in totals), sum(one.discard_share for one in totals)] == pytest.approx([1, 1])
    of_line = sum(share.eps_out_saved for share in budget.shares if share.line == top.line)
    assert next(total.eps_out_saved for total in budget.by_line if total.name == top.line) == close(of_line)


def test_another_engine_gives_the_same_shares():
    options = {"eps": 0.05, "gate_noise": 0.002, "idle_noise": 0.001, "measure_noise": 0.01}
    saved = [
        {share.index: share.eps_out_saved for share in msdsim.noise_budget("qr:5", engine=engine, **options).shares}
        for engine in ("auto", "pauli")
    ]
    assert saved[0] == pytest.approx(saved[1], rel=1e-9, abs=1e-17)
