"""Estimates that are timed on this machine. The clock is the test's own: it moves only when a tile runs."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import msdsim
from msdsim.compute import trial
from msdsim.compute.progress import Progress, track
from msdsim.compute.resumable import gather_tiles
from msdsim.compute.runner import Resources
from msdsim.compute.tiling import Tiling
from msdsim.engines import engines_named
from msdsim.engines.contraction.evaluation.program import MergeSchedule
from msdsim.engines.contraction.evaluation.residues import ResidueRun
from msdsim.engines.faults.passes import Pass
from msdsim.engines.statevector import StatevectorPlan
from msdsim.enumerators import complete_kernels
from tests.circuits_with_t import checked_t_state


@pytest.fixture
def clock(monkeypatch):
    """`charge` makes each call of a function take that many seconds. Kernels load in no time, and tiles run in turn."""
    state = SimpleNamespace(now=0.0, calls=0)

    def charge(owner, name, seconds):
        real = getattr(owner, name)

        def charged(*arguments, **keywords):
            found = real(*arguments, **keywords)
            state.now += seconds(found) if callable(seconds) else seconds
            state.calls += 1
            return found

        monkeypatch.setattr(owner, name, charged)

    state.charge = charge
    monkeypatch.setattr(trial, "time", SimpleNamespace(perf_counter=lambda: state.now))
    monkeypatch.setattr("numba.core.event.timer", lambda: 0.0)
    monkeypatch.setattr("msdsim.compute.resumable.run_tiles", lambda work, runs, _: ((run, work(run)) for run in runs))
    return state


def cost_of(engine, *arguments, **options):
    with mock.patch("msdsim.experiments.costs.engines_for", lambda *_: engines_named(engine)):
        (cost,) = msdsim.simulate(*arguments, dry_run=True, workers=1, **options).engines
    return cost


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
def test_the_first_tiles_predict_the_rest(clock, tmp_path, count):
    """The first tile is slow, as when it makes what the others share."""

    def work(tile):
        clock.now += 0.05 if tile else 0.6
        clock.calls += 1
        return np.zeros((1, 1))

    def job():
        gather_tiles(work, count, [].append, "job", "Job", Resources(workers=1, checkpoint=tmp_path), in_place=True)

    assert trial.predict_seconds(job) == pytest.approx(0.55 + 0.05 * count)
    assert clock.calls <= 22 and not list(tmp_path.iterdir())


def test_threads_end_a_trial_with_a_whole_wave(clock):
    def work(tile):
        clock.now += 0 if tile % 4 else 3
        return np.zeros((1, 1))

    seconds = trial.predict_seconds(lambda: gather_tiles(work, 400, [].append, "", "Job", Resources(workers=4)))
    assert seconds == pytest.approx(300)


def test_a_trial_follows_the_parts_of_a_job_and_a_part_that_begins_again(clock):
    def steps(count):
        for _ in track("Part", range(count), 100):
            clock.now += 0.1

    def job():
        with Progress("Job") as progress:
            with progress.part(0.25):
                steps(5)
                steps(100)
            pytest.fail("The trial runs on.")

    assert trial.predict_seconds(job) == pytest.approx(0.5 + 40)
    assert trial.predict_seconds(job, step_seconds=60) is None


def test_a_dry_run_times_the_pauli_sum_and_runs_little_of_it(clock):
    clock.charge(Tiling, "__call__", 2)
    cost = cost_of("pauli", "qr:29", eps=0.1, gate_noise=[0.001, 0.002])
    tried, clock.now = clock.calls, 0
    msdsim.simulate("qr:29", eps=0.1, gate_noise=0.001, engine="pauli", workers=1)
    assert cost.is_timed and tried == 2 and cost.seconds == pytest.approx(clock.now, rel=0.01)


def test_a_dry_run_times_a_contraction(clock):
    clock.charge(MergeSchedule, "slice_sum", 2)
    options = {"eps": [0.01 * step for step in range(1, 9)], "gate_noise": 0.001}
    cost = cost_of("contraction", "qr:31", **options)
    tried, clock.now = clock.now, 0
    msdsim.simulate("qr:31", engine="contraction", workers=1, **options)
    assert cost.is_timed and tried <= cost.seconds / 4 and cost.seconds == pytest.approx(clock.now, rel=0.3)


def test_a_dry_run_times_the_statevector(clock, monkeypatch):
    monkeypatch.setattr("msdsim.engines.plans.SHORTEST_SECONDS", 0)
    clock.charge(StatevectorPlan, "_pass", 2)
    cost = cost_of("statevector", "qr:13", eps=[0.1, 0.2])
    tried, clock.now = clock.now, 0
    msdsim.simulate("qr:13", eps=[0.1, 0.2], engine="statevector", workers=1)
    assert cost.is_timed and tried < cost.seconds / 4 and cost.seconds == pytest.approx(clock.now)


def test_a_dry_run_times_a_search(clock, monkeypatch):
    monkeypatch.setattr("msdsim.engines.faults._SHORTEST_TIMED", 0)
    monkeypatch.setattr("msdsim.engines.plans.SHORTEST_SECONDS", 0)
    clock.charge(Pass, "run", lambda found: found.tries * 1e-7)
    options = {"circuit": checked_t_state(0.01), "precision": 1e-6, "time_limit": 1}
    cost = cost_of("faults", **options)
    tried, clock.now = clock.now, 0
    msdsim.simulate(engine="faults", seed=0, **options)
    assert cost.is_timed and tried < cost.seconds and clock.now / 2 < cost.seconds < 2 * clock.now


def test_a_dry_run_times_aer_but_no_short_job():
    assert cost_of("aer", "qr:7", eps="0:0.2:200").is_timed
    assert not any(one.is_timed for one in msdsim.simulate("qr:5", eps=0.1, dry_run=True).engines)


def test_the_speed_of_this_machine_decides_whether_a_time_limit_is_met(clock):
    """The job is counted as a third of a second."""
    options = {"eps": 0.1, "engine": "pauli", "workers": 1}
    assert msdsim.simulate("qr:29", time_limit=0.2, **options).agrees
    clock.charge(Tiling, "__call__", 2)
    with pytest.raises(msdsim.LimitError, match="on this machine, past the limit of 0:00:03"):
        msdsim.simulate("qr:29", time_limit=3, **options)


def test_a_job_far_past_its_time_limit_is_not_tried(clock):
    clock.charge(Tiling, "__call__", 0)
    with pytest.raises(msdsim.LimitError, match="on two cores"):
        msdsim.simulate("qr:37", eps=0.1, engine="pauli", time_limit=1, workers=2)
    assert clock.calls == 0


@pytest.mark.parametrize(
    ("slow", "job"),
    [
        ((Tiling, "__call__"), lambda **limit: msdsim.weights("qr:29", recompute=True, method="walk", **limit)),
        ((complete_kernels, "count_words"), lambda **limit: msdsim.attractors("qr:17:3", **limit)),
        (
            (ResidueRun, "slice_sum"),
            lambda **limit: msdsim.noise_budget(circuit=checked_t_state(0.01), order=3, **limit),
        ),
    ],
    ids=["walk", "complete enumerator", "series"],
)
def test_other_long_jobs_are_timed_against_the_limit(clock, monkeypatch, tmp_path, slow, job):
    monkeypatch.setenv("MSDSIM_CACHE", str(tmp_path))
    monkeypatch.setattr("msdsim.compute.runner.SHORTEST_SECONDS", 0)
    monkeypatch.setattr("msdsim.compute.runner._CORE_SPEEDS", 1e9)
    monkeypatch.setattr("msdsim.engines._may_be_estimated", lambda task: False)
    clock.charge(*slow, 100)
    with pytest.raises(msdsim.LimitError, match="on this machine"):
        job(time_limit=50)


def test_a_histogram_that_does_not_fit_is_costed_as_products(monkeypatch):
    monkeypatch.setattr("msdsim.engines.plans.SHORTEST_SECONDS", np.inf)
    fitting = cost_of("pauli", "qr:29", eps=0.1, gate_noise=0.001)
    assert cost_of("pauli", "qr:29", eps=0.1, gate_noise=0.001, idle_noise=0.001).seconds > 20 * fitting.seconds


def test_a_dry_run_tries_the_search_with_the_seed_that_is_given(monkeypatch):
    monkeypatch.setattr("msdsim.engines.plans.SHORTEST_SECONDS", 0)
    monkeypatch.setattr("msdsim.engines.faults.FaultPlan.trial", lambda plan, _: plan._resources.seed or 0)
    assert [cost_of("faults", circuit=checked_t_state(0.01), seed=seed).seconds for seed in (None, 7)] == [0, 7]
    assert "for the seed 7" in str(msdsim.Experiment(checked_t_state(0.01)).cost(seed=7))
    with pytest.raises(msdsim.InputError, match="0 or more"):
        cost_of("faults", circuit=checked_t_state(0.01), seed=-1)
