"""Failures of the machine, and not of the input, end in one message."""

import subprocess
import sys

import psutil
import pytest

import msdsim
from msdsim.base.limits import read_control_group_memory, require_memory


@pytest.mark.parametrize(
    "line, folder, files",
    [
        ("0::/batch/job", "", ("memory.max", "memory.current")),
        ("4:memory:/batch/job", "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes")),
    ],
)
def test_the_free_memory_is_that_of_the_jobs_own_group(tmp_path, line, folder, files):
    (tmp_path / "membership").write_text(f"2:cpu:/other\n{line}\n")
    for group, sizes in {"batch": ("max", 9), "batch/job": (1000, 700)}.items():
        (tmp_path / folder / group).mkdir(parents=True)
        for name, size in zip(files, sizes, strict=True):
            (tmp_path / folder / group / name).write_text(f"{size}\n")
    (tmp_path / folder / "batch/job/memory.stat").write_text("inactive_file 50\ntotal_inactive_file 50\n")
    assert list(read_control_group_memory(tmp_path / "membership", tmp_path)) == [350]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux reports how much of each limit is in use.")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_job_past_a_shells_memory_limit_is_refused(monkeypatch, limit):
    def rlimit(_, resource):
        return (2**28 if resource == getattr(psutil, limit) else psutil.RLIM_INFINITY, psutil.RLIM_INFINITY)

    monkeypatch.setattr(psutil.Process, "rlimit", rlimit)
    with pytest.raises(msdsim.LimitError, match=r"needs 0\.268 GB of memory"):
        require_memory(2**28, "A matrix", "")


def test_a_closed_output_gets_a_message():
    ran = subprocess.run(f"'{sys.executable}' -m msdsim list >&-", shell=True, capture_output=True, text=True)
    assert ran.returncode == 2 and ran.stderr.startswith("Error: Standard output is closed")


def test_a_checkpoint_knows_its_dimension(tmp_path):
    msdsim.weights(["XX"], recompute=True, checkpoint=tmp_path)
    with pytest.raises(msdsim.InputError, match="checkpoint of another job"):
        msdsim.weights(["XX"], recompute=True, checkpoint=tmp_path, dimension=3)


def test_whatever_tsim_refuses_is_a_refusal(monkeypatch):
    import tsim

    monkeypatch.setattr(tsim.Circuit, "compile_detector_sampler", lambda *_, **__: [][0])
    with pytest.raises(msdsim.LimitError, match="tsim cannot sample this circuit"):
        msdsim.simulate("qr:5", eps=0.1, engine="tsim", shots=10)


def test_a_figure_that_rounding_has_lost_is_refused(monkeypatch):
    text = "RX 0\nREPEAT 2048 {\nT 0\nX_ERROR(1e-18) 0\n}\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert msdsim.simulate(circuit=text).points[0].logical_error == pytest.approx(1.024e-15, rel=1e-6)
    monkeypatch.setattr("msdsim.engines.contraction._WIDENINGS", (1,))
    assert msdsim.simulate(circuit=text).points[0].uncertainty < 1e-12  # The doubles' answer stays.
    monkeypatch.setattr("msdsim.engines.precision._TINY", 1e-30)
    with pytest.raises(msdsim.LimitError, match="rounding leaves a figure anywhere"):
        msdsim.simulate(circuit=text)
