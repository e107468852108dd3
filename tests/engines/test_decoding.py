"""The table of syndromes, the decoders on it and past it, and what a kept state costs."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
import sinter
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.circuits.task import Observable
from tests.brute_force import brute_force
from tests.circuits_with_t import mirror, task_of
from tests.oracles import close, wait_for


def memory(rate=0.02, rounds=2):
    noise = {"after_clifford_depolarization": rate, "before_measure_flip_probability": rate}
    return stim.Circuit.generated("repetition_code:memory", distance=3, rounds=rounds, **noise)


def decoded(circuit, decoder, **options):
    return msdsim.simulate(circuit=circuit, decoder=decoder, **{"postselect": "all=x"} | options).points[0]


@settings(max_examples=15)
@given(st.integers(0, 2**30), st.sampled_from([22, 1]))
def test_the_table_equals_a_density_matrix(monkeypatch, seed, most_open):
    monkeypatch.setattr("msdsim.engines.contraction.syndromes._MOST_OPEN", most_open)
    text = mirror(seed, turn="R_Z(0.1)").replace("R 0 1 2", "R 0 1 2\nX 1 2")
    postselect = "all=x" if seed % 4 < 3 or text.count("DETECTOR") < 2 else "all=x,D0=ideal"
    table = msdsim.Experiment(text, postselect=postselect).syndrome_table()
    task = task_of(text, postselect=postselect, decoder="optimal")
    sums = [*(Observable(0, one.records, one.value) for one in task.decoded), *task.observables]
    _, chances = brute_force(replace(task, observables=tuple(sums)))
    chances = np.flip(chances, [axis for axis, one in enumerate(sums) if one.ideal])
    assert table.chances.ravel() == pytest.approx(chances.ravel(), abs=1e-13) and table.uncertainty < 1e-12
    assert table.chances.sum() == close(msdsim.simulate(circuit=text, postselect=postselect).points[0].p_success)


@settings(max_examples=6)
@given(st.floats(0.001, 0.1), st.integers(1, 3))
def test_no_decoder_beats_the_optimal_one(rate, rounds):
    circuit = memory(rate, rounds)
    best, matched, none = (decoded(circuit, name) for name in ("optimal", "pymatching", "vacuous"))
    assert best.logical_error <= matched.logical_error * (1 + 1e-9) < none.logical_error
    assert none.logical_error == close(msdsim.simulate(circuit=circuit, postselect="all=x").points[0].logical_error)
    for point in best, matched:
        assert (point.tradeoff[-1].p_success, point.tradeoff[-1].logical_error) == close((1, point.logical_error))
    assert best.tradeoff[0].logical_error <= msdsim.simulate(circuit=circuit).points[0].logical_error * (1 + 1e-6)


def test_the_gap_decodes_as_plain_matching_does():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x", distance=3, rounds=1, after_clifford_depolarization=0.01
    )
    assert decoded(circuit, "pymatching").logical_error == close(
        decoded(circuit, sinter.BUILT_IN_DECODERS["pymatching"]).logical_error, 0.02
    )


def test_the_cost_of_a_table_includes_its_decoding():
    with pytest.raises(msdsim.LimitError, match="would take about"):
        decoded(memory(), "conditioned-matching", erasure_noise=0.05, engine="contraction", time_limit=5)


def test_a_model_that_cannot_be_matched_says_so():
    text = "R 0\nX_ERROR(0.1) 0\nM 0\n" + "DETECTOR rec[-1]\n" * 3 + "OBSERVABLE_INCLUDE(0) rec[-1]"
    with pytest.raises(msdsim.InputError, match="cannot be matched: one error flips D0, D1, D2"):
        decoded(text, "pymatching")
    assert decoded(text, "optimal").logical_error == 0


def test_sampling_covers_the_exact_figure_and_resumes(tmp_path):
    (path := tmp_path / "=memory.stim").write_text(str(memory()))
    exact = decoded(path, "pymatching", postselect="all=x,D0=ideal")
    for shots in 20_000, 60_000:
        point = decoded(path, "pymatching", postselect="all=x,D0=ideal", shots=shots, stats=tmp_path / "stats.csv")
    assert (
        point.is_estimate
        and point.sample.shots == 60_000
        and point.p_success == pytest.approx(exact.p_success, abs=0.01)
    )
    assert point.logical_error == pytest.approx(exact.logical_error, abs=6 * point.standard_error)
    assert point.tradeoff[-1].wrong == point.sample.wrong and point.tradeoff[0].logical_error < point.logical_error
    (stats,) = sinter.read_stats_from_csv_files(tmp_path / "stats.csv")
    assert stats.shots == 60_000 and stats.json_metadata["file"] == str(path)
    with pytest.raises(msdsim.InputError, match="not a CSV of sinter's"):
        decoded(path, "pymatching", shots=10, stats=path)


def test_tsim_samples_t_gates_for_a_decoder():
    text = "RX 0\nR 1 2\nT 0\nCX 0 1 0 2\nX_ERROR(0.2) 0 1 2\nMZZ 0 1 1 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\n"
    text += "CX 0 1 0 2\nT_DAG 0\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    point = decoded(text, "pymatching", engine="tsim", shots=4000, workers=1)
    assert point.logical_error == pytest.approx(decoded(text, "pymatching").logical_error, abs=6 * point.standard_error)


def test_a_killed_run_keeps_its_counts(spawn, tmp_path):
    (path := tmp_path / "memory.stim").write_text(str(memory()))
    stats = tmp_path / "stats.csv"
    flags = "--postselect", "all=x", "--decoder", "pymatching", "--shots", 10**12, "--stats", stats, "--workers", 1
    process = spawn("-m", "msdsim", "simulate", "--circuit", path, *flags, start_new_session=True)
    try:
        wait_for(lambda: stats.exists() and stats.read_text().count("\n") > 1)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    stats.write_text(stats.read_text().rpartition("\n")[0] + "\n")
    (saved,) = sinter.read_stats_from_csv_files(stats)
    stats.write_text(stats.read_text() + "   100,  3")  # A row that was cut short.
    assert decoded(path, "pymatching", shots=1, stats=stats, workers=1).sample.shots == saved.shots


def test_survival_and_volume_by_hand():
    text = "R 0 1 2\nTICK\nX_ERROR(0.5) 2\nM 2\nDETECTOR rec[-1]\nTICK\nX_ERROR(0.2) 1\nM 0 1\nDETECTOR rec[-1]"
    point = msdsim.simulate(circuit=text).points[0]
    assert point.survival == close([1, 0.5, 0.4]) and point.expected_volume == close((3 + 3 + 2 * 0.5) / 0.4)
    assert msdsim.simulate(circuit=text.replace("TICK\n", "")).points[0].survival is None


@pytest.mark.parametrize("kind", ["tradeoff", "volume"])
def test_both_figures_take_several_circuits(kind):
    circuits = [memory(), memory(rounds=1)]
    axes = msdsim.plot(kind, circuit=circuits, postselect="all=x", decoder="optimal").figures[0].axes[0]
    point = decoded(circuits[1], "optimal")
    ends = axes.lines[2].get_xydata()[-1].tolist()
    assert ends == close([1 if kind == "tradeoff" else point.expected_volume, point.logical_error])


def test_a_trade_off_from_a_sample_of_the_gaps_is_the_exact_one(tmp_path):
    circuit = (
        "X_ERROR(0.1) 0 1 2\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    options = {"postselect": "all=x", "decoder": "pymatching", "shots": 200_000, "stats": tmp_path / "counts.csv"}
    sure, whole = msdsim.simulate(circuit=circuit, **options).points[0].tradeoff
    assert (sure.p_success, whole.p_success) == close((0.73, 1), 0.05)
    assert (sure.logical_error, whole.logical_error) == close((0.001 / 0.73, 0.028), 0.35)


@pytest.mark.parametrize("is_sampled", [False, True])
def test_a_decoder_with_no_gap_ranks_by_the_detectors_that_fired(tmp_path, is_sampled):
    """Of three bits, no detector fires for 000 and 111, and both fire for 010 and 101."""
    circuit = stim.Circuit(
        "X_ERROR(0.1) 0 1 2\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\n"
        "OBSERVABLE_INCLUDE(0) rec[-1]\nOBSERVABLE_INCLUDE(1) rec[-2]"
    )
    options = {"shots": 200_000, "stats": tmp_path / "counts.csv"} if is_sampled else {}
    curve = decoded(circuit, "pymatching", **options).tradeoff
    within = 0.005 if is_sampled else 1e-12
    assert [one.p_success for one in curve] == pytest.approx([0.73, 0.91, 1], abs=within)
    assert [one.logical_error for one in curve] == pytest.approx([0.001 / 0.73, 0.019 / 0.91, 0.028], abs=within)
