"""The fault search, against a density matrix and against contraction."""

import os
import signal
from unittest import mock

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.circuits.clifford_part import CliffordPart
from msdsim.compute.runner import Resources
from msdsim.engines.faults import build_model, set_sum
from msdsim.engines.plans import Parameters
from tests.circuits_with_t import by_density_matrix, checked_t_state, mirror, task_of
from tests.oracles import ROOT, close, wait_for

seeds = st.integers(0, 2**30)


def searched(text, **options):
    return msdsim.simulate(circuit=text, engine="faults", **{"seed": 0} | options).points[0]


def assert_equals_density_matrix(text):
    """So few faults are all listed."""
    point = searched(text, precision=1e-6)
    assert (point.p_success, point.logical_error) == pytest.approx(
        by_density_matrix(task_of(text)), rel=1e-5, abs=1e-12
    )


@settings(max_examples=30)
@given(seeds)
def test_a_full_search_equals_a_density_matrix(seed):
    assert_equals_density_matrix(mirror(seed))


@pytest.mark.parametrize("turn", ["R_Z(0.1)", "R_X(0.25)"])
@settings(max_examples=4)
@given(seed=seeds)
def test_other_rotations_take_their_probability_from_contraction(turn, seed):
    assert_equals_density_matrix(mirror(seed, turn=turn, channels=2))


def test_a_wrong_parity_shows(monkeypatch):
    monkeypatch.setattr(CliffordPart, "signs", property(lambda _: 0))
    with pytest.raises(AssertionError):
        for seed in range(30):
            assert_equals_density_matrix(mirror(seed))


@settings(max_examples=10)
@given(seeds)
def test_the_listed_series_is_contractions(seed):
    listed, exact = (
        msdsim.noise_budget(circuit=mirror(seed), order=3, engine=name) for name in ("faults", "contraction")
    )
    assert listed.fault_distance == exact.fault_distance
    assert len(listed.witness or []) == (exact.fault_distance or 0)
    assert listed.series + listed.success_series == pytest.approx(
        exact.series + exact.success_series, rel=1e-8, abs=1e-13
    )


def test_a_checked_t_state_by_both_methods():
    text = checked_t_state(0.002)
    exact, found = (
        msdsim.noise_budget(circuit=text, order=3, engine=name, seed=1) for name in ("contraction", "faults")
    )
    assert found.is_estimate and not exact.is_estimate and "ESTIMATED" in str(found)
    assert found.series == close(exact.series, 1e-8) and found.fault_distance == exact.fault_distance == len(
        found.witness
    )
    assert found.lower_bound <= exact.logical_error == pytest.approx(found.logical_error, abs=4 * found.standard_error)
    shares = {(one.operation, one.line): one.share for one in found.shares}
    assert [shares[one.operation, one.line] for one in exact.shares] == pytest.approx(
        [one.share for one in exact.shares], abs=0.003
    )
    assert {check.name: check.status for check in msdsim.validate(circuit=text).checks}[
        "the faults engine agrees"
    ] == "passed"


def test_validate_sees_a_search_that_is_wrong(monkeypatch):
    monkeypatch.setattr(set_sum.SetSum, "listed", property(lambda self: 1.1 * self._listing.sums.sum(axis=0)))
    assert not msdsim.validate(circuit=checked_t_state(0.002)).passed


def test_one_search_serves_a_sweep():
    text, scales = checked_t_state(0.002), [0, 0.5, 2]
    exact, found = (
        msdsim.simulate(circuit=text, noise_scale=scales, engine=name, seed=1).points for name in ("auto", "faults")
    )
    for one, other in zip(exact, found, strict=True):
        assert one.logical_error == pytest.approx(other.logical_error, abs=4 * other.standard_error + 1e-15)
        assert one.p_success == close(other.p_success, 2e-3)


@pytest.mark.parametrize("rate", [0.003, 0.01])
def test_intervals_cover_the_exact_error(rate, monkeypatch):
    """With little listing and short stages, so that most of the error is estimated."""
    monkeypatch.setattr(set_sum, "_LISTING_TRIES_PER_FAULT", 0)
    monkeypatch.setattr(set_sum, "_TRIES_PER_FAULT", 30)
    experiment = msdsim.Experiment(checked_t_state(rate))
    exact = experiment.simulate().points[0].logical_error
    points = [experiment.simulate(engine="faults", precision=0.05, seed=seed).points[0] for seed in range(30)]
    assert len({point.logical_error for point in points}) == 30
    assert sum(point.error_interval[0] <= exact <= point.error_interval[1] for point in points) >= 26


def test_a_seed_fixes_the_answer_on_any_number_of_threads():
    text = checked_t_state(0.005)
    assert searched(text, workers=1) == searched(text, workers=3) != searched(text, seed=1)


def test_a_killed_search_resumes_to_the_same_answer(spawn, tmp_path):
    (tmp_path / "c.stim").write_text(checked_t_state(0.01))
    options = {"precision": 3e-4, "time_limit": 3}
    flags = (
        "--engine",
        "faults",
        "--seed",
        0,
        "--precision",
        3e-4,
        "--time-limit",
        3,
        "--checkpoint",
        tmp_path / "saved",
    )
    process = spawn("-m", "msdsim", "simulate", "--circuit", tmp_path / "c.stim", *flags)
    wait_for(lambda: any(tmp_path.glob("saved/*/part-*.npz")))
    os.kill(process.pid, signal.SIGKILL)
    resumed = searched(tmp_path / "c.stim", checkpoint=tmp_path / "saved", **options)
    assert resumed == searched(tmp_path / "c.stim", **options)


def test_auto_estimates_only_where_nothing_is_exact(monkeypatch):
    text = checked_t_state(0.002)
    assert not msdsim.simulate(circuit=text).points[0].is_estimate
    monkeypatch.setattr("msdsim.engines.ENGINES", [one for one in msdsim.engines.ENGINES if one.name == "faults"])
    result = msdsim.simulate(circuit=text)
    assert result.engine == "faults" and result.points[0].is_estimate and "ESTIMATES" in str(result)
    assert "estimate" in [
        one.get_text()
        for one in msdsim.plot("noise", circuit=text, noise_scale=[0.5, 1]).figures[0].axes[0].get_legend().get_texts()
    ]


def test_a_search_that_runs_out_of_time_says_so(caplog):
    point = searched(checked_t_state(0.01), precision=1e-6, time_limit=0.05)
    assert "ran out of time" in caplog.text and point.standard_error > 1e-6 * point.logical_error


@pytest.mark.parametrize(
    "text, options, message",
    [
        (checked_t_state(0.01), {"noise_scale": 9}, "noise is too high|for low noise"),
        ("RX 0\nR 1\nX_ERROR(0.1) 1\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]", {}, "D0 is not"),
        ("RX 0\nT 0\nZ_ERROR(0.1) 0", {}, "in place of an output"),
        ("M 0\nREADOUT_NOISE(0.1, 0.2) rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]", {}, "line 2 depends on the result"),
    ],
    ids=range(4),
)
def test_what_it_cannot_do_is_refused(text, options, message):
    with pytest.raises(msdsim.LimitError, match=message):
        searched(text, **options)


def test_equal_faults_merge():
    model = build_model(task_of("R 0\nX_ERROR(0.1) 0\nDEPOLARIZE1(0.3) 0\nM(0.1) 0\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    chance = (1 - 0.8 * 0.6 * 0.8) / 2
    assert np.ravel(model.odds_at([msdsim.engines.plans.Parameters()]).each) == close([chance / (1 - chance)])


STEANE = ROOT / "examples/steane_h_state.stim"


def test_the_contractions_for_other_rotations_count_against_the_time_limit():
    with pytest.raises(msdsim.LimitError, match="a contraction for each set"):
        msdsim.simulate(circuit=STEANE, engine="faults", time_limit=0.5, seed=1)
    costs = msdsim.Experiment(STEANE).cost()
    assert next(one.seconds for one in costs.engines if one.engine == "faults") > 10


@pytest.mark.parametrize("most_open", [0, 16])
def test_one_outcome_at_a_time_or_all_at_once(monkeypatch, most_open):
    monkeypatch.setattr("msdsim.engines.faults.reversals._MOST_OPEN", most_open)
    text = (
        "RX 0 1\nR_Z(0.1) 0\nX_ERROR(0.1) 0\nR_Z(-0.1) 0\nZ 1\nCX 1 0\nMX(0.05) 1\nDETECTOR rec[-1]\n"
        "MX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    exact = msdsim.simulate(circuit=text).points[0]
    assert searched(text, precision=1e-6).logical_error == close(exact.logical_error, 1e-8)


@pytest.mark.parametrize("has_settled", [True, False])
def test_a_guess_at_the_next_order_yields_to_what_was_measured(monkeypatch, precise, has_settled):
    """Order 2 is tiny and order 3 large, so order 4 is guessed at half of order 3. It is a few percent."""
    memory = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=12, before_round_data_depolarization=0.002
    )
    text = f"{memory}\nX_ERROR(1e-7) 20 21\nM 20 21\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    text = text.replace("MR", "MR(0.01)")
    model = build_model(task_of(text))
    odds = np.array(model.odds_at([Parameters()]).each).reshape(-1, 1)
    harm, real = set_sum.SetSum(model, 0, odds, 0, Resources(precision=1e-3)), set_sum.SetSum._list_within

    def deepen(most_listed):
        def list_within(self, _, resources):
            with mock.patch.object(set_sum, "MOST_FAULTS", most_listed + 1):
                return real(self, 1e12, resources)

        monkeypatch.setattr(set_sum.SetSum, "_list_within", list_within)
        harm.deepen()

    for _ in range(5 if has_settled else 1):
        deepen(2)
    deepen(3)
    exact = msdsim.simulate(circuit=text, engine="contraction").points[0]
    wanted = exact.logical_error * exact.p_success / model.odds_at([Parameters()]).none[0]
    assert not harm.is_exact and abs(harm.value[0] - wanted) < 3 * harm.standard_error[0]
    assert (harm.standard_error[0] < 0.01 * wanted) == has_settled


def test_the_discards_that_a_search_saves_come_with_their_uncertainty():
    """Without either misreading, the success rises from 0.82 to 0.9. The search is right only to first order."""
    text = "X_ERROR(0.02) 0\nM(0.1) 1\nM(0.1) 1\nDETECTOR rec[-1] rec[-2]\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    share = msdsim.noise_budget(circuit=text, engine="faults", seed=1).shares[-1]
    assert abs(share.discards_saved - 0.08) <= share.discards_uncertainty * 1.05 < 0.015
