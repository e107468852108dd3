import json
import signal

import pytest

import msdsim
from tests.oracles import wait_for

# The command, but saving after every tile.
EAGER = "import msdsim.compute.checkpoint as c, msdsim.cli.main as m; c.SAVE_SECONDS = 0; m.main()"


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr("msdsim.compute.checkpoint.SAVE_SECONDS", -1)


def parts(folder):
    return sorted(folder.glob("part-*.npz"))


def test_a_census_survives_kills_and_interrupts(spawn, tmp_path):
    arguments = ["-c", EAGER, "weights", "qr:41:3", "--recompute", "--workers", "1", "--checkpoint", tmp_path, "--json"]
    for count, ending, status in (5, signal.SIGKILL, -9), (40, signal.SIGINT, 130), (66, signal.SIGKILL, -9):
        process = spawn(*arguments)
        wait_for(lambda count=count, process=process: len(parts(tmp_path)) >= count or process.poll() is not None)
        process.send_signal(ending)
        assert process.wait(60) == status and "Traceback" not in process.stderr.read()
    out, _ = spawn(*arguments).communicate(timeout=200)
    assert json.loads(out)["weights"] == msdsim.weights("qr:41:3").weights


@pytest.mark.parametrize("name, method", [("qr:29", "walk"), ("qr:53", "census"), ("qr:37", "information-sets")])
def test_a_torn_part_is_done_again(eager, tmp_path, caplog, name, method):
    expected = msdsim.weights(name, method=method, checkpoint=tmp_path).weights
    torn, altered, lost = sorted(parts(tmp_path), key=lambda path: -path.stat().st_size)[:3]
    torn.write_bytes(torn.read_bytes()[:100])
    content = bytearray(altered.read_bytes())
    content[-200] ^= 1
    altered.write_bytes(content)
    lost.unlink()
    assert msdsim.weights(name, method=method, checkpoint=tmp_path).weights == expected == msdsim.weights(name).weights
    assert caplog.text.count("is damaged") == 2


LOPSIDED = {"state": [0.3, 1, -0.8 + 0.1j], "eps": 0.1}


@pytest.mark.parametrize(
    "function, name, options",
    [
        (msdsim.simulate, "qr:23", {"eps": 0.1}),
        (msdsim.simulate, "rm15", {"eps": 0.1}),
        (msdsim.simulate, "qr:13", {"eps": 0.1, "gate_noise": 0.01, "bias": 5}),
        (msdsim.simulate, "qr:11:3", LOPSIDED),
        (msdsim.analyze, "golay23", {"bloch": [0.5, 0.1, 0.6]}),
    ],
)
def test_finished_work_is_not_done_again(tmp_path, monkeypatch, function, name, options):
    """The second call names the moved folder, so nothing that the process remembers can serve it."""
    first = function(name, checkpoint=tmp_path / "before", **options)
    assert first == function(name, **options)
    monkeypatch.setattr("msdsim.compute.span_kernels.count_pairs", None)
    monkeypatch.setattr("msdsim.engines.pauli_products._sum_products", None)
    monkeypatch.setattr("msdsim.enumerators.evaluated_sums._sum_words", None)
    assert function(name, checkpoint=(tmp_path / "before").rename(tmp_path / "after"), **options) == first


def test_rounded_sums_resume_and_know_their_noise(eager, tmp_path):
    options = {"eps": 0.1, "gate_noise": 0.01, "checkpoint": tmp_path}
    first = msdsim.simulate("qr:13", bias=5, **options)
    parts(tmp_path)[0].unlink()
    assert msdsim.simulate("qr:13", bias=5, **options) == first
    with pytest.raises(msdsim.InputError, match="another job"):
        msdsim.simulate("qr:13", bias=5.001, **options)


def test_another_jobs_checkpoint_is_refused(tmp_path):
    msdsim.weights("qr:13", method="census", checkpoint=tmp_path)
    with pytest.raises(msdsim.InputError, match=r"another job \(Census of qr:13, "):
        msdsim.weights("qr:23", method="census", checkpoint=tmp_path)
    (tmp_path / "job.json").write_text('{"version": 1, "jo')
    with pytest.raises(msdsim.InputError, match="damaged"):
        msdsim.weights("qr:13", method="census", checkpoint=tmp_path)


def test_a_factory_with_an_entangled_output_takes_a_checkpoint(tmp_path):
    for _ in range(2):
        assert msdsim.simulate("ccz8", correct=True, eps=0.1, checkpoint=tmp_path).agrees
