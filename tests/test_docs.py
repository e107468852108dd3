"""Run the examples in the README, the manual and the notebook. A block marked `sh manual` is not run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import msdsim
from tests import pages
from tests.oracles import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("validation/*.md")])]


def test_a_wrong_output_in_a_page_shows():
    steps = [("echo 1.0000001", "1\n"), ("echo any", None), ("echo 1.001", "1\n"), ("echo a b", "a\n")]
    assert pages.misprinted(steps) == [("echo 1.001", "1.001\n"), ("echo a b", "a b\n")]


def test_a_broken_link_shows(tmp_path):
    (page := tmp_path / "page.md").write_text("## The `one`?\n[a](#the-one) [b](page.md#two) [c](other.md)")
    assert list(pages.broken_links(page)) == ["page.md#two", "other.md#"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert pages.misprinted(list(pages.steps(page))) == []
    assert pages.failed_in_python(page) == 0
    assert list(pages.broken_links(page)) == []


def test_the_readme_shows_the_demos_table(tmp_path):
    names = re.search("DEMO := (.*)", (ROOT / "Makefile").read_text())[1].split()
    demo = subprocess.run(
        [sys.executable, ROOT / "examples/demo.py", *names], cwd=tmp_path, capture_output=True, text=True
    )
    assert demo.stdout.split("\n\n")[0] + "\n" in pages.blocks(ROOT / "README.md", "text")
    assert (tmp_path / "demo/qr-5.qasm").read_text() == msdsim.export("qr:5")


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code"]
    texts = [data["text/html"] for data in shown if "image/png" not in data]
    assert all("<table>" in text or "<p>Threshold: " in text for text in texts)  # An analysis may have no table.
