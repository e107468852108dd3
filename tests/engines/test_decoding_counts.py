"""Sampled decoding: the file of counts, what identifies a job in it, and the worker processes."""

import functools
import os
import shutil
import threading
import types
from pathlib import Path

import numpy as np
import psutil
import pytest
import sinter

import msdsim
from msdsim.base.identity import identify
from msdsim.engines.decoding.batches import ShotCounts
from msdsim.engines.decoding.counts_file import CountsRow, append_rows
from msdsim.engines.decoding.workers import Workers
from tests.oracles import wait_for

FORMATS = Path(__file__).parent.parent / "formats"
THREE = (FORMATS / "1" / "counts.stim").read_text()
RELEASED = (FORMATS / "1" / "counts.csv").read_text()
NOTEBOOK = """
import dataclasses, os, signal, time
import numpy as np
import sinter

LIMIT = 2

def is_flipped(rows):
    return rows[:, :1] == LIMIT

@dataclasses.dataclass
class Lookup(sinter.Decoder):
    action: str = "None"
    calls: int = 0

    def compile_decoder_for_dem(self, *, dem):
        self.places = dem.get_detector_coordinates()
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        self.calls += 1
        rows = bit_packed_detection_event_data
        found = eval(self.action, {"rows": rows, "self": self, "np": np, "os": os, "signal": signal, "time": time})
        return is_flipped(bit_packed_detection_event_data).astype(np.uint8) if found is None else found
"""


def defined(source=NOTEBOOK):
    """Return the class as a notebook's cell would define it, where no other process can import it."""
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["Lookup"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("counts.stim").write_text(THREE)


@pytest.fixture
def _no_processes(monkeypatch):
    """Tests of the file need not wait for workers to start."""
    monkeypatch.setattr(Workers, "__call__", lambda self, batch: self._work(batch))


def sampled(decoder="pymatching", shots=1000, **options):
    usual = {"circuit": "counts.stim", "postselect": "all=x", "stats": "counts.csv", "workers": 1}
    return msdsim.simulate(decoder=decoder, shots=shots, **usual | options).points[0]


def saved_shots():
    return sorted(one.shots for one in sinter.read_stats_from_csv_files("counts.csv"))


def test_a_decoder_is_identified_by_its_state_and_its_code():
    first = identify(defined()())
    assert first is not None and first == identify(defined("\n\n" + NOTEBOOK)())
    edits = ("LIMIT = 2", "LIMIT = 1"), ("== LIMIT", "!= LIMIT"), ("calls += 1", "calls += 2")
    others = [identify(defined(NOTEBOOK.replace(*edit))()) for edit in edits]
    states = np.zeros(3), np.full(3, 1e-20), {1, 2}, {1, 3}, lambda: 1, lambda: 2, np.sin, np.cos, os.getpid, os.getuid
    others += [identify(defined()(calls=state)) for state in (*states, *(functools.partial(max, n) for n in (1, 2)))]
    others += [identify(defined()(calls=np.random.default_rng(seed))) for seed in (1, 2)]
    others += [identify(sinter.BUILT_IN_DECODERS[name]) for name in ("pymatching", "pymatching-correlated")]
    assert None not in others and len({first, *others}) == 1 + len(others)


def test_a_decoder_is_identified_by_the_modules_and_files_that_it_uses():
    helper = types.ModuleType("helper")
    digests = set()
    for limit, weights in (1, "1"), (2, "1"), (2, "2"):
        helper.limit = limit
        Path("weights.txt").write_text(weights)
        digests.add(identify(defined()(calls=[helper, Path("weights.txt")])))
    assert len(digests - {None}) == 3


@pytest.mark.usefixtures("_no_processes")
def test_only_the_same_job_is_resumed():
    sampled(defined()(), shots=500)
    assert sampled(defined()(), shots=100).sample.shots == 500
    changes = [
        {"decoder": defined()(calls=1)},
        {"decoder": defined(NOTEBOOK.replace("LIMIT = 2", "LIMIT = 1"))()},
        {"decoder": "pymatching"},
        {"decoder": None},
        {"noise_scale": 1 + 1e-14},
        {"postselect": "D1=x"},
        {"postselect": "D0=1,D1=x"},
    ]
    for change in changes:
        assert sampled(**{"decoder": defined()(), "shots": 100} | change).sample.shots == 100
    Path("counts.stim").write_text(THREE.replace("DETECTOR", "DETECTOR(1)"))
    assert sampled(defined()(), shots=100).sample.shots == 100
    assert saved_shots() == [100] * (len(changes) + 1) + [500]


def test_a_decoder_that_cannot_be_pickled_runs_and_is_never_resumed(caplog):
    decoder = defined()()
    decoder.lock = threading.Lock()
    assert [sampled(decoder, shots).sample.shots for shots in (300, 200)] == [300, 200] and saved_shots() == [200, 300]
    assert "never resumed" in caplog.text and "runs on one core" in caplog.text


@pytest.mark.parametrize("version", ["1", "2"])
def test_stored_counts_resume(version, caplog):
    shutil.copy(FORMATS / version / "counts.csv", ".")
    assert sampled(shots=1).sample.shots == 1000 and not caplog.text
    assert Path("counts.csv").read_text() == (FORMATS / version / "counts.csv").read_text()


@pytest.mark.usefixtures("_no_processes")
@pytest.mark.parametrize(
    ("old", "new", "reason"), [("pymatching", "Lookup", "class name"), ('C29"":361', 'C29"":1', "only some")]
)
def test_released_counts_that_may_be_wrong_are_kept_apart(old, new, reason, caplog):
    Path("counts.csv").write_text(before := RELEASED.replace(old, new))
    assert sampled(defined()() if new == "Lookup" else "pymatching", shots=100).sample.shots == 100
    assert "1000 shots in counts.csv are kept apart" in caplog.text and reason in caplog.text
    assert Path("counts.csv").read_text().startswith(before) and saved_shots() == [100, 1000]


@pytest.mark.usefixtures("_no_processes")
def test_released_counts_with_parallel_edges_are_kept_apart(caplog):
    Path("counts.stim").write_text("X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    sampled(stats="new.csv", shots=1)
    (new,) = sinter.read_stats_from_csv_files("new.csv")
    Path("counts.csv").write_text(RELEASED.replace("b3cc4ff0b61c4949", new.json_metadata["circuit"]))
    assert sampled(shots=100).sample.shots == 100 and "wrong gaps" in caplog.text


@pytest.mark.usefixtures("_no_processes")
@pytest.mark.parametrize(("decoder", "observables", "shots"), [(None, 1, 2000), (None, 2, 500), ("pymatching", 1, 500)])
def test_a_file_without_custom_counts_gives_the_right_p_one(decoder, observables, shots):
    Path("counts.stim").write_text(THREE + "\nOBSERVABLE_INCLUDE(1) rec[-2]" * (observables - 1))
    sampled(decoder, shots=2000)
    rows = Path("counts.csv").read_text().replace(",custom_counts", "").splitlines()
    Path("counts.csv").write_text("".join(row.split('}",')[0] + '}"' * ("{" in row) + "\r\n" for row in rows))
    for _ in range(2):
        point = sampled(decoder, shots=500)
        assert point.sample.shots == shots and point.logical_error >= point.observables[0].p_one > 0
    assert saved_shots() == [2000 if shots == 2000 else 2500]


@pytest.mark.usefixtures("_no_processes")
def test_a_file_past_the_limit_on_inputs_resumes():
    other = f'1,0,0,0.1,other,0,"{{""note"":""{"x" * 10**5}""}}",\n'
    Path("counts.csv").write_text(RELEASED + other * 180)
    assert sampled(shots=1100).sample.shots == 1100 and saved_shots() == [100, 180, 1000]


def test_a_damaged_row_is_named():
    Path("counts.csv").write_text(RELEASED.replace("  250,", "  two,"))
    with pytest.raises(msdsim.InputError, match=r"line 3 of counts\.csv is damaged"):
        sampled()


def test_writers_of_one_new_file_lose_nothing():
    def write(name):
        barrier.wait()
        for _ in range(20):
            append_rows("counts.csv", [CountsRow("some", name, {}, ShotCounts(shots=1), 0.0)])

    barrier = threading.Barrier(4)
    threads = [threading.Thread(target=write, args=(name,)) for name in "abcd"]
    for step in threading.Thread.start, threading.Thread.join:
        list(map(step, threads))
    assert saved_shots() == [20] * 4


@pytest.mark.usefixtures("_no_processes")
def test_every_kept_shot_has_its_gap_and_a_fired_check_reaches_the_decoder():
    point = sampled(shots=100_000, postselect="D0=1,D1=x")
    assert (point.p_success, point.logical_error) == pytest.approx((0.18, 0.1), abs=0.012)
    (stats,) = sinter.read_stats_from_csv_files("counts.csv")
    assert stats.custom_counts["C10"] + stats.custom_counts["E10"] == point.sample.accepted
    assert point.confidence == "gap" and point.tradeoff[-1].logical_error == point.logical_error


def test_a_decoder_gets_the_numbers_and_coordinates_of_the_file():
    text = THREE.replace("DETECTOR", "DETECTOR(7, 1.5)") + "\nX_ERROR(0.2) 3\nM 3\nDETECTOR rec[-1]"
    decoder = defined()("None if self.places == {0: [7, 1.5], 1: [7, 1.5], 2: []} else 1 / 0")
    point = sampled(decoder, None, circuit=text, postselect="D0-1=x", stats=None)
    assert (point.p_success, point.logical_error) == pytest.approx((0.8, 0.028))


def test_a_seed_fixes_the_counts_for_any_number_of_workers(monkeypatch):
    monkeypatch.setattr("msdsim.base.limits.DECODED", 1)
    runs = [sampled("vacuous", 50_000, stats=None, seed=seed, workers=n).sample for seed, n in ((5, 1), (5, 2), (6, 1))]
    assert runs[0] == runs[1] != runs[2]
    with pytest.raises(msdsim.InputError, match="would draw the same"):
        sampled(seed=5)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ("1 / 0", "Lookup fails on a syndrome, with ZeroDivisionError"),
        ("np.zeros(64, np.uint8)", r"returns uint8 of shape \(64,\)"),
        ("np.full((len(rows), 1), 128, np.uint8)", "no bit set past"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "A worker ended with signal 9"),
    ],
)
def test_a_decoder_that_fails_gives_one_error_and_loses_no_count(action, message):
    before = psutil.Process().children()
    Path("counts.stim").write_text(THREE + "\nX_ERROR(0.5) 5\nM 5\nDETECTOR rec[-1]" * 12)  # Each batch is new.
    with pytest.raises(msdsim.InputError, match=message):
        sampled(defined()(f"{action} if self.calls > 3 else print('noise')"))
    assert saved_shots() == [3 * 64] and psutil.Process().children() == before
    with pytest.raises(msdsim.InputError, match="Lookup"):
        sampled(defined()("1 / 0" if "kill" in action else action), None, stats=None)


@pytest.mark.usefixtures("_no_processes")
def test_no_syndrome_is_decoded_twice():
    seen = []
    decoder = defined(NOTEBOOK.replace("self.calls += 1", "self.calls += bit_packed_detection_event_data.tolist()"))(
        calls=seen
    )
    assert sampled(decoder, 50_000, stats=None, engine="sampler").logical_error == pytest.approx(0.028, abs=0.004)
    assert sorted(seen) == [[0], [1], [2], [3]]


def test_the_command_line_imports_a_decoder_that_gives_its_own_confidence(cli):
    confident = "    def decode_shots_with_confidence(self, *, bit_packed_detection_event_data):\n"
    confident += (
        "        rows = bit_packed_detection_event_data\n        return is_flipped(rows), 20.0 * (rows[:, 0] == 0)\n"
    )
    Path("own_decoders.py").write_text(f"{NOTEBOOK}{confident}\ndef both():\n    return dict(a=Lookup(), b=None)")
    flags = "simulate", "--circuit", "counts.stim", "--postselect", "all=x", "--json", "--min-gap", "5", "--decoder"
    for name in "own_decoders:Lookup", "own_decoders:both:a":
        (point,) = cli(*flags, name).json["points"]
        assert point["confidence"] == "soft output" and point["logical_error"] == pytest.approx(0.001 / 0.73)
    for name, message in (
        ("own_decoders:both", "one of a, b"),
        ("own_decoders:LIMIT", "no decoder"),
        ("no:X", "Cannot load"),
    ):
        assert message in cli(*flags, name).err


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("\ufefferror(0.4) D0\r\nerror(0.1) D0 D1\r\nerror(0.001) D1 L0\r\ndetector D9", 0.1),
        ("error(0.1) D0\nerror(0.1) D0 D1\nerror(0.1) D1 L0", 0.028),
        ("error(0.1) D0 L0", "has 1 detectors"),
        ("error(0.1) D0 D1", "lacks the circuit's L0"),
        ("error(0.1) D0\nerror(0.1 D1", "at line 2"),
    ],
)
def test_a_decoder_is_built_from_the_users_model(model, expected):
    Path("model.dem").write_text(model)
    if isinstance(expected, str):
        with pytest.raises(msdsim.InputError, match=expected):
            sampled(shots=None, stats=None, decoder_model="model.dem")
    else:
        assert sampled(shots=None, stats=None, decoder_model="model.dem").logical_error == pytest.approx(expected)


def test_a_decoder_that_cannot_be_set_up_is_refused():
    with pytest.raises(msdsim.InputError, match="needs `compile_decoder_for_dem`"):
        sampled(sinter.Decoder())
    assert not Path("counts.csv").exists()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="Only Linux has an affinity mask.")
def test_the_worker_of_a_script_with_no_guard_keeps_its_mask_and_ends_with_it(spawn):
    core = max(os.sched_getaffinity(0))
    call = "msdsim.simulate(circuit='counts.stim', postselect='all=x', shots=10**6, stats='counts.csv', decoder=slow)"
    slow = "slow = Lookup('time.sleep(600 * (self.calls > 1))')"
    Path("counts.stim").write_text(THREE + "\nX_ERROR(0.5) 5\nM 5\nDETECTOR rec[-1]" * 12)
    Path("job.py").write_text(f"{NOTEBOOK}\nos.sched_setaffinity(0, [{core}])\nimport msdsim\n{slow}\n{call}")
    script = spawn("job.py")
    wait_for(Path("counts.csv").exists)
    (worker,) = psutil.Process(script.pid).children()
    try:
        assert worker.cpu_affinity() == [core]
        script.kill()
        script.communicate(timeout=60)  # The worker shares the script's standard error, which closes when it ends.
    finally:
        if worker.is_running():
            worker.kill()


def test_a_worker_sees_a_setting_that_was_changed_after_its_import(tmp_path, monkeypatch):
    (tmp_path / "guess_settings.py").write_text("GUESS = 0\ndef guess(_):\n    return GUESS")
    monkeypatch.syspath_prepend(tmp_path)
    import guess_settings

    guess_settings.GUESS = 1
    for work in guess_settings.guess, lambda _: guess_settings.GUESS:
        with Workers(work) as in_a_worker:
            assert in_a_worker(None) == 1
