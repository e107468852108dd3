import csv
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import stim
from qiskit import qasm2, qasm3

import msdsim
from tests.oracles import FIVE, ROOT, close

HOSTILE = '=1+1 <img src=x onerror="document.title=1"> $\\frac$\nx q[0];\u2028H 0'


@pytest.fixture
def hostile(tmp_path):
    (tmp_path / "codes").mkdir()
    path = tmp_path / "codes" / HOSTILE
    path.write_text("\n".join(FIVE))
    return path


def test_a_name_stays_text_in_exports(hostile):
    for format, load in ("qasm2", qasm2.loads), ("qasm3", qasm3.loads), ("stim", stim.Circuit):
        assert load(msdsim.export(hostile, format)) == load(msdsim.export("five", format))


def test_a_name_stays_text_in_tables(hostile, tmp_path):
    result = msdsim.scan(hostile.parent, path=tmp_path / "scan.csv")
    _, row = csv.reader((tmp_path / "scan.csv").read_text().splitlines())
    assert row[0].startswith("'=1+1 <img") and "<img" not in result._repr_html_() + msdsim.code(hostile)._repr_html_()


@pytest.mark.parametrize("kind", ["error", "circuit"])
def test_a_name_stays_text_in_plots(hostile, tmp_path, kind):
    msdsim.plot(kind, hostile, path=tmp_path / "f.svg")
    words = " ".join(ElementTree.parse(tmp_path / "f.svg").getroot().itertext()).split()
    assert {"<img", "src=x", "$\\frac$"} <= set(words)


@pytest.mark.parametrize("kind", ["success", "agreement", "floor", "circuit"])
def test_kinds_and_formats(tmp_path, kind):
    for suffix, start in ("png", b"\x89PNG"), ("pdf", b"%PDF"):
        plot = msdsim.plot(kind, "qr:5", path=tmp_path / f"f.{suffix}")
        assert (tmp_path / f"f.{suffix}").read_bytes().startswith(start)
    assert plot._repr_png_().startswith(b"\x89PNG")


def test_the_papers_figures_show_our_numbers(tmp_path):
    plot = msdsim.plot("paper", path=tmp_path / "figure.svg")
    labels = [[text.get_text() for text in figure.axes[0].get_legend().get_texts()] for figure in plot.figures]
    assert labels[1] == ["qr:5", "qr:23", "qr:29", "qr:47", "qr:53", "qr:71", "qr:101 (new)"]
    assert labels[3] == ["qr:11:3", "qr:17:3", "qr:23:3", "qr:41:3"] and len(list(tmp_path.iterdir())) == 6
    assert dict(plot.figures[0].axes[0].lines[0].get_xydata())[0.1] == close(0.0273035586, 1e-8)


def in_browser(page, probe, tmp_path):
    """The value of a JavaScript expression, once the page has loaded."""
    if (browser := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("no Chromium")
    script = f"<script>onload = () => document.body.textContent = 'ANSWER ' + [{probe}] + ' END'</script>"
    (tmp_path / "page.html").write_text(page + script)
    flags = "--headless --disable-gpu --disable-quic --no-first-run "
    flags += "--disable-background-networking --disable-component-update"
    command = [browser, *flags.split(), "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0) + [(tmp_path / "page.html").as_uri()]
    return re.search(
        "ANSWER (.*) END</body>", subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    )[1]


def test_the_report_in_a_browser(tmp_path):
    probe = (
        "[...document.images].filter(image => image.naturalWidth).length, "
        "document.querySelectorAll('tr.failed').length,"
        "document.documentElement.scrollWidth <= innerWidth"
    )
    assert in_browser((ROOT / "validation/report.html").read_text(), probe, tmp_path) == "6,0,true"


def test_a_failed_row_is_red_and_a_name_is_text_in_a_browser(hostile, tmp_path):
    msdsim.validate(hostile, circuit=msdsim.export("five", "stim") + "Y 0", report=tmp_path)
    probe = "document.images.length, document.title.slice(0, 4),"
    probe += "getComputedStyle(document.querySelector('tr.failed')).color"
    assert in_browser((tmp_path / "report.html").read_text(), probe, tmp_path) == "0,=1+1,rgb(164, 14, 14)"
