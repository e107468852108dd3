import json
import os
import signal
import subprocess
import sys
import tempfile

import hypothesis
import pytest

from msdsim.base.balls import high_precision
from msdsim.cli.main import run

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch):
    """Every test uses the real cache code, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("MSDSIM_CACHE", folder)
        yield


@pytest.fixture
def precise():
    """For tests that go below the API, which otherwise sets the precision."""
    with high_precision():
        yield


class Ran:
    def __init__(self, status, out, err):
        self.status, self.out, self.err = status, out, err

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in the JSON"))


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        return Ran(run(list(map(str, arguments))), *capsys.readouterr())

    return call


@pytest.fixture
def spawn():
    """Starts Python processes, and ends those that outlive the test."""
    started = []
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would pass on an ignored one.

    def start(*arguments, **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([sys.executable, *map(str, arguments)], **streams | options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
