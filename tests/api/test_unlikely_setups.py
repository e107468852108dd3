"""Setups that run, but that can hardly be meant, get a warning with their cause. Their sound twins get none."""

import logging
import threading

import pytest

import msdsim
from msdsim.base.errors import log, silenced
from tests.oracles import SAMPLES, close

READ = "\nOBSERVABLE_INCLUDE(0) rec[-1]"
REPETITION = "X_ERROR(0.1) 0 1 2\nM 0 1 2\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]" + READ


def test_checks_that_fix_an_observable(caplog):
    msdsim.simulate(circuit=REPETITION)
    assert not caplog.text
    msdsim.simulate(circuit=REPETITION + "\nDETECTOR rec[-3]")
    assert "L0 can never be wrong, since post-selecting D1" in caplog.text


@pytest.mark.parametrize(
    "text, cause",
    [
        ("R 0\nS 0\nM 0" + READ, "no T gate changes"),
        ("RX 1\nS 1\nM 0" + READ, "no T gate changes"),
        ("RX 0\nS 0\nS 0\nMX 0" + READ, "is a stabilizer state"),
        ("RX 0\nS 0\nS 0", "its output is a stabilizer state"),
        ("RX 0\nS 0\nMY 0" + READ, None),
        ("RX 0\nS 0\nS_DAG 0\nMX 0" + READ, None),
        ("RX 0\nS 0", None),
    ],
)
def test_t_gates_that_make_no_magic_state(caplog, text, cause):
    msdsim.simulate(circuit=text, t_for_s=True)
    assert ("makes no magic state" in caplog.text) == (cause is not None) and (cause or "") in caplog.text


@pytest.mark.parametrize("options", [{}, {"state": "1,0"}, {"decode": "correct"}, {"dry_run": True}])
def test_a_block_that_is_not_in_its_code(caplog, options):
    path = SAMPLES / "figures" / "steane-other-order.stim"
    msdsim.simulate(circuit=path, output="0-6", output_code="steane", **options)
    assert "the block is not in that code" in caplog.text
    caplog.clear()
    msdsim.simulate(circuit="RX 0\nCX 0 1 0 2", output="0-2", output_code=["ZZI", "IZZ"], **options)
    assert "not in that code" not in caplog.text


def test_the_error_with_s_counts_the_same_observables(caplog):
    """With T, the last two observables are random, and neither is scored."""
    text = "RX 1 2\nS 1 2\nX_ERROR(0.1) 0 1 2\nM 0" + READ + "\nMY 1 2\n"
    text += "OBSERVABLE_INCLUDE(1) rec[-1]\nOBSERVABLE_INCLUDE(2) rec[-2]"
    point = msdsim.simulate(circuit=text, t_for_s=True).points[0]
    assert (point.logical_error, point.error_with_s) == close((0.1, 0.1))


def test_a_thread_silences_only_itself(caplog):
    entered, done = threading.Event(), threading.Event()

    def second_pass():
        with silenced():
            entered.set()
            done.wait()
            log.warning("twice")

    (thread := threading.Thread(target=second_pass)).start()
    entered.wait()
    log.warning("during")
    with silenced():
        done.set()
        thread.join()
    log.warning("after")
    assert [record.message for record in caplog.records if record.levelno == logging.WARNING] == ["during", "after"]


@pytest.mark.parametrize(
    "options, status",
    [
        ("--postselect all=x --decoder pymatching", 0),
        ("--postselect all=x --decoder nonsense", 2),
        ("--postselect all=x --decoder optimal --engine pauli", 2),
        ("--engine statevector", 2),
        ("--engine tsim", 2),
        ("--noise-scale 20", 2),
        ("--survival", 2),
    ],
)
def test_a_dry_run_is_refused_when_the_run_is(cli, tmp_path, options, status):
    (path := tmp_path / "c.stim").write_text(REPETITION)
    for ending in [], ["--dry-run"]:
        assert cli("simulate", "--circuit", path, *options.split(), *ending).status == status


def test_validate_checks_the_decoder(monkeypatch):
    options = {"circuit": REPETITION, "postselect": "all=x", "decoder": "pymatching"}
    assert [one.status for one in msdsim.validate(**options).checks[-2:]] == ["passed", "passed"]
    with pytest.raises(msdsim.InputError, match="nonsense"):
        msdsim.validate(**options | {"decoder": "nonsense"})
    from msdsim.engines.decoding.exact import ExactDecoding

    guessed = ExactDecoding._decode
    monkeypatch.setattr(ExactDecoding, "_decode", lambda *given: (0 * guessed(*given)[0], guessed(*given)[1]))
    assert [one.status for one in msdsim.validate(**options).checks[-2:]] == ["passed", "failed"]
    scored = ExactDecoding._outcome
    monkeypatch.setattr(
        ExactDecoding, "_outcome", lambda plan, sums, *rest: scored(plan, [0.99 * sums[0], sums[1]], *rest)
    )
    assert msdsim.validate(**options).checks[-2].status == "failed"


@pytest.mark.parametrize(
    "change, is_refused", [({}, False), ({"gate_noise": 0.02}, True), ({"protocol": "qr:7"}, True)]
)
def test_a_dry_run_tries_the_checkpoint_and_leaves_it_alone(tmp_path, change, is_refused):
    options = {"protocol": "qr:5", "eps": 0.1, "gate_noise": 0.01, "engine": "contraction", "checkpoint": tmp_path}
    msdsim.simulate(**options)
    saved = sorted(tmp_path.rglob("*"))
    costs = msdsim.simulate(**options | change, dry_run=True)
    assert (f"{tmp_path} is the checkpoint of another job" in str(costs)) == is_refused
    assert sorted(tmp_path.rglob("*")) == saved


def test_a_result_has_its_warnings_even_if_the_log_is_quiet(caplog):
    with caplog.at_level(logging.ERROR, "msdsim"):
        assert "matched nothing" in msdsim.simulate("qr:5", eps=0.1, noise_scale=2).warnings[0]
    assert not caplog.text
