"""Compare importance sampling with exact tables and closed forms, and test when it falls back to plain shots."""

import collections
import functools
import itertools
import math

import numpy as np
import pytest
import stim

import msdsim
from msdsim.engines.decoding.graph import Edge, Graph
from msdsim.engines.importance import proposal, repeats
from msdsim.engines.importance.geometry import Lanes
from msdsim.engines.importance.planting import GAP, SCORE, WEIGHT
from tests.oracles import SAMPLES


def memory(code, rate, distance=3, rounds=2):
    noise = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], rate)
    return str(stim.Circuit.generated(code, distance=distance, rounds=rounds, **noise))


REPETITION = memory("repetition_code:memory", 0.001, 5)
CHECKED_STATE = """
RX 0
T 0
DEPOLARIZE1(0.01) 0
CX 0 1 0 2
X_ERROR(0.01) 0 1 2
T_DAG 0
X_ERROR(0.01) 0
MPP(0.001) X0*X1*X2
DETECTOR rec[-1]
T 0
X_ERROR(0.002) 0 1 2
MZZ(0.002) 0 1 1 2
DETECTOR rec[-2]
DETECTOR rec[-1]
X_ERROR(0.002) 0 1 2
MZZ 0 1 1 2
DETECTOR rec[-2] rec[-4]
DETECTOR rec[-1] rec[-3]
MPP Y0*X1*X2
OBSERVABLE_INCLUDE(0) rec[-1]
"""
KNOWN = {
    "a memory": {"circuit": REPETITION, "postselect": "all=x"},
    "clusters": {"circuit": memory("surface_code:rotated_memory_z", 0.002), "postselect": "D8-15=x"},
    "T gates": {"circuit": CHECKED_STATE, "postselect": "D1-4=x"},
    "two observables": {
        "circuit": SAMPLES / "decoders" / "decoded-check.stim",
        "postselect": "all=x",
        "noise_scale": 0.01,
    },
    "heralds": {
        "circuit": REPETITION.replace("TICK", "HERALDED_ERASE(0.05) 0 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nTICK", 1),
        "postselect": "all=x",
    },
}


@pytest.fixture(autouse=True)
def _short_repeats(monkeypatch):
    monkeypatch.setattr(proposal, "_DRAWS", (8000, 8000))
    monkeypatch.setattr(proposal, "_TRIES", (20_000, 20_000))


def build_point(engine="importance", decoder="conditioned-matching", **options):
    effort = {"precision": 0.05, "seed": 1, "workers": 1, "time_limit": 60} if engine == "importance" else {}
    return msdsim.simulate(engine=engine, decoder=decoder, survival=False, **effort | options).points[0]


def with_burst(burst, length=15, rate=0.001):
    """Return a repetition code with a further error. The bit after the code's last is a post-selected flag."""
    bits = " ".join(map(str, range(length)))
    text = f"X_ERROR({rate}) {bits}\n{burst}\nM {length} {bits}\nDETECTOR rec[{-length - 1}]\n"
    text += "".join(f"DETECTOR rec[{-at}] rec[{-at - 1}]\n" for at in range(1, length))
    return {"circuit": text + "OBSERVABLE_INCLUDE(0) rec[-1]", "postselect": f"D1-{length - 1}=x"}


def misses(name, seeds):
    """Count the intervals that lie below the exact error, and those above it."""
    exact = build_point("contraction", **KNOWN[name]).logical_error
    intervals = np.array([build_point(seed=seed, precision=0.1, **KNOWN[name]).error_interval for seed in seeds])
    return int((intervals[:, 1] < exact).sum()), int((intervals[:, 0] > exact).sum())


@pytest.mark.parametrize("name", KNOWN)
def test_every_row_agrees_with_the_exact_table(name):
    exact, estimate = (build_point(engine, **KNOWN[name]) for engine in ("contraction", "importance"))
    assert estimate.is_estimate and estimate.sample is None and estimate.standard_error <= 0.05 * estimate.logical_error
    assert estimate.logical_error == pytest.approx(exact.logical_error, abs=4 * estimate.standard_error)
    assert estimate.p_success == pytest.approx(exact.p_success, abs=4 * estimate.p_success_standard_error + 1e-3)
    rows = {row.min_gap: row for row in exact.tradeoff}
    for row in estimate.tradeoff:
        assert row.logical_error == pytest.approx(rows[row.min_gap].logical_error, abs=5 * row.standard_error)
        assert row.p_success == pytest.approx(rows[row.min_gap].p_success, abs=0.04)


def test_auto_takes_it_past_the_table_for_a_very_rare_error():
    result = msdsim.simulate(
        circuit=SAMPLES / "rare-decoded.stim", postselect="all=x", decoder="pymatching", precision=0.05, seed=1
    )
    truth = sum(math.comb(27, flips) * 0.03**flips * 0.97 ** (27 - flips) for flips in range(14, 28))
    (point,) = result.points
    assert result.engine == "importance" and point.logical_error == pytest.approx(truth, abs=4 * point.standard_error)
    assert len(point.sources.chains[0].faults) == 14 and "ESTIMATES, from importance sampling" in str(result)


@pytest.mark.parametrize("rate", [3e-13, 1e-9])
def test_an_undetected_error_does_not_hide_the_chains(rate):
    checks = "".join(f"DETECTOR rec[-{at}] rec[-{at + 1}]\n" for at in range(2, 8))
    text = f"X_ERROR(0.001) 0 1 2 3 4 5 6\nX_ERROR({rate}) 7\nM 0 1 2 3 4 5 6 7\n{checks}"
    text += "OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
    point = build_point(circuit=text, postselect="all=x")
    assert point.logical_error == pytest.approx(rate + 35e-12, abs=4 * point.standard_error)


@pytest.mark.parametrize(
    "burst",
    [
        "E(1e-12) X0 X2 X4 X6 X8 X10",
        "E(1e-4) X1 X3 X5 X7 X9 X15\nX_ERROR(1e-6) 15",
        "E(1e-4) X1 X12\nE(1e-4) X4 X9\nE(1e-5) X2 X6 X10",
        "\n".join(f"E(5e-4) X{bit} X{bit + 3}" for bit in range(12)),
        "E(1e-22) " + " ".join(f"X{bit}" for bit in range(15) if bit not in (4, 9)),
    ],
    ids=["one burst", "a cluster", "nested", "interleaved", "rare and nearly logical"],
)
def test_faults_that_flip_several_separate_edges(burst):
    exact, estimate = (
        build_point(engine, **with_burst(burst), **effort)
        for engine, effort in [("contraction", {}), ("importance", {"precision": 0.07})]
    )
    assert estimate.sample is None
    assert estimate.logical_error == pytest.approx(exact.logical_error, abs=4 * estimate.standard_error)


def test_bursts_do_not_crowd_out_the_chains_of_single_faults():
    """Each burst lightens its edges, so the shots that hold one fall just short of this gap."""
    options = with_burst("\n".join(f"E(1e-6) X5 X{bit}" for bit in (0, 2, 8, 10)), 11, 1e-5) | {"min_gap": 50}
    exact, estimate = (build_point(engine, **options) for engine in ("contraction", "importance"))
    assert estimate.standard_error <= 0.05 * estimate.logical_error
    assert estimate.logical_error == pytest.approx(exact.logical_error, abs=4 * estimate.standard_error)


def test_the_interval_covers_the_exact_error():
    """Honest 95% intervals miss more often than this with a probability of about 1%."""
    assert sum(misses("T gates", range(10))) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a memory", "clusters", "T gates"])
def test_the_interval_covers_it_for_nine_seeds_in_ten(name):
    print(name, found := misses(name, range(100)))
    assert sum(found) <= 10


def with_weights_times(monkeypatch, factor):
    plant = proposal.Proposal.plant

    def faulty(*arguments):
        for part, *attempts in plant(*arguments):
            part.figures[:, WEIGHT] *= factor
            yield part, *attempts

    monkeypatch.setattr(proposal.Proposal, "plant", faulty)


def test_a_fault_in_the_density_ratio_fails_that_test(monkeypatch):
    with_weights_times(monkeypatch, 0.6)
    assert misses("a memory", range(3)) == (3, 0)


def test_plain_shots_catch_an_estimate_that_is_off(monkeypatch, caplog):
    options = KNOWN["two observables"] | {"noise_scale": 0.5}
    with_weights_times(monkeypatch, 0.2)
    point = build_point(**options)
    assert "errors where its estimate expects" in caplog.text and point.sample.shots == 10**6
    exact = build_point("contraction", **options).logical_error
    assert point.logical_error == pytest.approx(exact, abs=4 * point.standard_error)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"circuit": SAMPLES / "decoders" / "ring.stim", "postselect": "all=x"}, "has odd loops"),
        (KNOWN["two observables"] | {"postselect": "all=x,L1=0"}, "an observable is post-selected"),
        (KNOWN["two observables"] | {"min_gap": 1000}, "has reached a gap of 1000 dB"),
        (with_burst("E(1e-9) X0 X1 X14"), "has odd loops"),  # This rare edge shortens the distance to 13.
        (KNOWN["a memory"] | {"noise_scale": 1e-40}, "too rare"),
        ({"circuit": REPETITION, "postselect": "all=x,D0=1"}, "against its value without noise"),
        ({"circuit": SAMPLES / "decoders" / "certain-error.stim", "postselect": "all=x"}, "likelier than none"),
    ],
)
def test_it_falls_back_to_plain_shots_and_says_why(options, reason, caplog):
    point = build_point(**options)
    assert reason in caplog.text and point.sample.shots == 10**6 and point.sources is None


def test_only_the_points_that_need_it_fall_back(caplog):
    options = {"engine": "importance", "decoder": "conditioned-matching", "precision": 0.1, "seed": 1}
    result = msdsim.simulate(**KNOWN["a memory"], **options, noise_scale=[0, 1])
    assert "at point 1 of 2" in caplog.text and [point.sample is None for point in result.points] == [False, True]
    exact = build_point("contraction", **KNOWN["a memory"]).logical_error
    assert result.points[1].logical_error == pytest.approx(exact, rel=0.1)
    assert "1000000 shots" in str(result) and "ESTIMATES" in str(result)
    both = msdsim.simulate(circuit=[REPETITION, REPETITION], postselect="all=x", **options, noise_scale=[0, 1])
    assert str(both).count("1000000") == 4


def test_the_sources_name_the_lines_that_set_the_floor():
    """A wrong shot has two of three bits flipped. Those of line 1 are far likelier, and share each failure."""
    text = "X_ERROR(0.01) 0 1\nX_ERROR(0.001) 2\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\n"
    text += "OBSERVABLE_INCLUDE(0) rec[-1]"
    sources = build_point(circuit=text, postselect="all=x", precision=0.02).sources
    assert [(one.name, one.share) for one in sources.by_line] == [
        (1, pytest.approx(11 / 12, abs=0.02)),
        (2, pytest.approx(1 / 12, abs=0.02)),
    ]
    likeliest = sources.chains[0]
    assert likeliest.probability == pytest.approx(1e-4) and sorted(one.qudits for one in likeliest.faults) == [[0], [1]]


def test_a_seed_fixes_the_answer_on_any_workers_and_after_a_resume(tmp_path, monkeypatch):
    options = KNOWN["clusters"] | {"min_gap": 10}
    first = build_point(checkpoint=tmp_path, precision=0.1, **options)
    assert build_point(workers=2, precision=0.1, **options) == first != build_point(seed=2, precision=0.1, **options)
    assert build_point(checkpoint=tmp_path, precision=0.03, **options) == build_point(precision=0.03, **options)
    monkeypatch.setattr(proposal.Proposal, "__init__", None)  # Every repeat is saved, so it needs no pilot either.
    assert build_point(checkpoint=tmp_path, precision=0.1, **options) == first
    with pytest.raises(msdsim.InputError, match="checkpoint of another job"):
        build_point(checkpoint=tmp_path, seed=2, **options)


def test_it_says_when_time_runs_out(caplog):
    point = build_point(precision=1e-4, time_limit=0.01, **KNOWN["a memory"])
    assert "ran out of time at a standard error" in caplog.text and point.standard_error > 1e-4 * point.logical_error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decoder": None}, "is for a decoded circuit"),
        ({"decoder": "optimal"}, "another decoder"),
        ({"shots": 9}, "no counts"),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(msdsim.InputError, match=message):
        build_point(**KNOWN["a memory"] | options)


def test_the_distances_grow_in_proportion_to_the_rounds():
    def entries(rounds):
        weights = {Edge((at, at + 1), 0): 5.0 for at in range(rounds - 1)}
        weights |= {Edge((at,), flips): 5.0 for at in range(rounds) for flips in (0, 1)}
        return len(Lanes(Graph(rounds, 1, weights)).geometry.hops)

    assert entries(1000) < 11 * entries(100)


def planted_shots(monkeypatch, **options):
    """Return the figures, the verdicts and the gaps of the planted shots of a run."""
    seen, call = [], repeats.Repeats.__call__

    def watched(self, number):
        own = self._proposal
        scratch = own.scratch(number)
        for part, _, _ in own.plant(own.draw_chains(scratch), scratch, own.draws, False):
            verdicts, gaps = self._decode(part.shots, np.zeros(len(part.shots), bool))
            seen.append((part.figures, verdicts.errors > 0, gaps))
        return call(self, number)

    monkeypatch.setattr(repeats.Repeats, "__call__", watched)
    build_point(**options)
    return (np.concatenate(column) for column in zip(*seen, strict=True))


def test_the_predicted_gap_is_nearly_always_the_decoders(monkeypatch):
    """A poor prediction would bias nothing, so only this test would notice that the engine had become slow."""
    figures, is_wrong, gaps = planted_shots(monkeypatch, **KNOWN["a memory"])
    assert np.mean(abs(figures[is_wrong, GAP] - gaps[is_wrong]) < 1) > 0.9
    assert np.mean(abs(figures[is_wrong, SCORE] - gaps[is_wrong]) < 1) < 0.9
    assert np.mean(figures[~is_wrong, GAP] < 1) > 0.9


def test_the_search_lists_every_cluster_once(monkeypatch):
    """Ten faults fire six checks, and each flips one bit of a repetition code. Brute force finds their clusters."""
    flips = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (0, 5), (0, 3), (0,), (2,), (1, 4, 5)]
    text = "".join(f"E(0.01) {' '.join(f'X{bit}' for bit in bits)} X{6 + at}\n" for at, bits in enumerate(flips))
    text += f"X_ERROR(0.01) {' '.join(map(str, range(6, 16)))}\nM {' '.join(map(str, range(16)))}\n"
    text += "".join(f"DETECTOR rec[{bit - 16}]\n" for bit in range(6))
    text += "".join(f"DETECTOR rec[{-at}] rec[{-at - 1}]\n" for at in range(1, 10)) + "OBSERVABLE_INCLUDE(0) rec[-1]"
    expected = collections.Counter()
    for size in range(2, len(flips) + 1):
        for chosen in itertools.combinations(map(set, flips), size):
            reached = set(chosen[0])
            for _ in chosen:
                reached = reached.union(*(bits for bits in chosen if bits & reached))
            expected[size] += not functools.reduce(set.__xor__, chosen) and reached == set().union(*chosen)
    lists, search = [], proposal.list_clusters
    monkeypatch.setattr(proposal, "list_clusters", lambda *given: lists.append(search(*given)) or lists[-1])
    build_point(circuit=text, postselect="D6-14=x", precision=0.3)
    items = lists[-1][1]
    assert collections.Counter(np.diff(items.starts).tolist()) == +expected
    assert items.weights == pytest.approx((0.01 / 0.99) ** np.diff(items.starts))
