"""Test the package as users get it: in a new environment, with no extras, outside the checkout."""

import json
import os
import subprocess
import sys

import pytest

from tests import pages
from tests.oracles import ROOT, close


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def installed(tmp_path, source):
    """Return a new environment that has the package, from a wheel or from a git URL."""
    environment = tmp_path / "environment"
    run(os.environ.get("MSDSIM_TEST_PYTHON", sys.executable), "-m", "venv", environment)
    pip = environment / "bin/pip"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    run(
        pip,
        "install",
        "--no-compile",
        "--only-binary=:all:" if source == "wheel" else "--prefer-binary",
        *(tmp_path.glob("*.whl") if source == "wheel" else [f"git+{ROOT.as_uri()}"]),
    )
    return environment


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_tutorials_from_an_empty_folder(tmp_path, monkeypatch, source):
    variables = {
        "PATH": f"{installed(tmp_path, source) / 'bin'}:{os.defpath}",
        "HOME": str(tmp_path),
        "LANG": "C.UTF-8",
    }
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    for tutorial in sorted(ROOT.glob("docs/tutorial-*.md")):
        assert pages.misprinted(list(pages.steps(tutorial)), variables) == []
    assert {"error.pdf", "noise.pdf", "device.pdf"} <= {path.name for path in empty.iterdir()}


@pytest.mark.install
def test_the_main_job_on_a_locked_down_machine(tmp_path):
    environment, empty, blocked = installed(tmp_path, "wheel"), tmp_path / "empty", tmp_path / "file"

    # Permissions do not stop root, but a file in the place of a folder stops everyone.
    (package,) = environment.glob("lib/*/site-packages/msdsim")
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    empty.mkdir()
    blocked.touch()
    variables = {"PATH": str(environment / "bin"), "HOME": str(blocked), "NUMBA_CPU_NAME": "generic"}

    def msdsim(*arguments):
        return run(environment / "bin/msdsim", *arguments, cwd=empty, env=variables)

    result = json.loads(msdsim("simulate", "qr:23", "--eps", "0.1", "--json"))
    assert result["agrees"] and result["points"][0]["eps_out"] == close(0.0145375, 1e-5)
    assert json.loads(msdsim("analyze", "qr:71", "--json"))["threshold"] == pytest.approx(0.00664, abs=1e-5)
    cultivated = json.loads(msdsim("simulate", "--circuit", ROOT / "examples/steane_h_state.stim", "--json"))
    assert cultivated["points"][0]["p_success"] == close(0.92327232, 1e-7)
    assert msdsim("export", "qr:13") == (ROOT / "circuits/qr-13.qasm").read_text()
    kernels = [path.relative_to(ROOT / "msdsim") for path in (ROOT / "msdsim").rglob("*.cu")]
    data = "py.typed", "checks/published.json", "checks/near_thresholds.jsonl"
    assert all((package / name).is_file() for name in (*data, *kernels))
    assert not list(empty.iterdir())
