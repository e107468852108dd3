"""The time left that a long job shows, against a clock that the test sets."""

from types import SimpleNamespace

import pytest

from msdsim.compute import progress


@pytest.mark.parametrize(
    ("updates", "lines"),
    [
        pytest.param([(0, 0.1), (1, 0.9)], [], id="a short job is silent"),
        pytest.param([(0, 0), (10, 0.25)], ["Job: 25%, about 0:00:30 left"], id="steady"),
        pytest.param([(0, 0.5), (10, 0.75)], ["Job: 75%, about 0:00:10 left"], id="resumed"),
        pytest.param(
            [(0, 0), (3, 1e-9), (20, 0.002), (36, 0.004)],
            ["Job: 0%", "Job: 0%, about 2:29:24 left"],
            id="tiny first tiles",
        ),
    ],
)
def test_the_time_left(updates, lines, monkeypatch, capsys):
    with progress.Progress("Job") as shown:
        for seconds, fraction in updates:
            monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda now=seconds: now))
            shown.update(fraction)
    assert capsys.readouterr().err.splitlines() == lines
