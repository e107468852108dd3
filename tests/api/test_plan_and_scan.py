import csv
import functools
import itertools
import shutil

import pytest

import msdsim
from tests.oracles import SAMPLES, close, wait_for


@pytest.mark.parametrize(
    "names, eps, target, noise",
    [
        (["rm15", "bh:2", "bh:6"], 0.02, 1e-9, {}),
        (["rm15", "bh:2", "bh:6"], 0.15, 1e-3, {}),
        (["qr:5", "qr:23", "qr:53"], 0.2, 1e-4, {}),
        (["qr:5", "qr:23"], 0.1, 2e-4, {"gate_noise": 1e-4}),
    ],
)
def test_plan_agrees_with_an_exhaustive_search(names, eps, target, noise):
    @functools.cache
    def run(sequence):
        if not sequence:
            return eps, 1.0
        before, cost = run(sequence[:-1])
        if before <= target or before > 1:
            return 2, 0
        name = sequence[-1]
        (point,) = (msdsim.simulate if noise else msdsim.analyze)(
            name, eps=before, correct="qr" not in name, **noise
        ).points
        code = msdsim.code(name)
        return point.eps_out if point.eps_out < before else 2, cost * code.n / code.k / point.p_success

    everything = (run(sequence) for length in range(5) for sequence in itertools.product(names, repeat=length))
    cheapest = sorted(cost for error, cost in everything if error <= target)[:3]
    plan = msdsim.plan(names, eps=eps, target=target, max_rounds=4, **noise)
    assert cheapest and [sequence.cost for sequence in plan.sequences] == close(cheapest)


@pytest.mark.parametrize(
    "options, reason",
    [
        ({"eps": 0.4}, "past the best threshold, eps = 0.34535"),
        ({"eps": 0.1, "gate_noise": 0.001}, "stall at eps = 0.00"),
        ({"eps": 0.3, "max_rounds": 2}, "`max_rounds`"),
    ],
)
def test_a_target_out_of_reach(options, reason):
    plan = msdsim.plan(["qr:5", "qr:101"], target=1e-30, **options)
    assert not plan.reachable and reason in plan.reason


def test_plan_shows_how_seldom_large_codes_accept():
    candidates = {candidate.protocol: candidate for candidate in msdsim.plan(eps=0.1, target=1e-6).candidates}
    assert candidates["qr:53"].threshold > 0.27 and candidates["qr:53"].cost > 1e13 * candidates["qr:5"].cost


def test_plan_will_not_mix_states():
    with pytest.raises(msdsim.InputError, match="different states"):
        msdsim.plan(["qr:5", "rm15"], eps=0.1, target=0.001)


@pytest.mark.parametrize("longest", [17, pytest.param(31, marks=pytest.mark.slow)])
def test_the_cyclic_scan_finds_the_qr_codes(longest):
    thresholds = {row.name: row.threshold and round(row.threshold, 5) for row in msdsim.scan(cyclic=longest).codes}
    expected = {"qr:5": 0.34535, "qr:13": None} | ({"qr:23": 0.32237, "qr:29": 0.2419} if longest == 31 else {})
    assert expected.items() <= thresholds.items() and thresholds["cyclic-17-1"] == 0.1119


def test_one_bad_file_does_not_stop_a_scan(tmp_path):
    for name in "five_typed.txt", "bad_ragged.txt", "steane_pair.txt":
        shutil.copy(SAMPLES / name, tmp_path)
    first = msdsim.scan(tmp_path, path=tmp_path / "out.csv")
    assert [row.name for row in first.codes] == ["five_typed.txt", "steane_pair.txt", "bad_ragged.txt"]
    assert "line 2" in first.codes[2].error and first.resumed == 0

    (tmp_path / "steane_pair.txt").write_text("XXXX\nZZZZ")
    second = msdsim.scan(tmp_path, path=tmp_path / "out.csv")
    assert (second.resumed, second.codes[0], second.codes[1].k) == (1, first.codes[0], 2)
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 5  # The edited file keeps its old row too.
    with pytest.raises(msdsim.InputError, match="other settings"):
        msdsim.scan(tmp_path, path=tmp_path / "out.csv", eps=0.2)


def test_a_scan_resumes_after_a_kill(spawn, tmp_path):
    path = tmp_path / "scan.csv"
    process = spawn("-m", "msdsim", "scan", "--cyclic", 20, "-o", path, "--workers", 1)
    wait_for(lambda: path.exists() and len(path.read_text().splitlines()) > 3)
    process.kill()
    process.wait()
    saved = list(csv.DictReader(path.read_text().splitlines()))
    resumed = msdsim.scan(cyclic=20, path=path)
    assert len(saved) == resumed.resumed < len(resumed.codes) and resumed.codes == msdsim.scan(cyclic=20).codes
