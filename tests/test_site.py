"""Build the manual's site, and check what a reader finds in it."""

import html
import inspect
import json
import os
import re
import subprocess
import sys

import msdsim
from docs.site.pages import NAMES, on_page_markdown
from tests.oracles import ROOT


def test_the_site_builds_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    variables = os.environ | {"NO_MKDOCS_2_WARNING": "1"}
    built = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    assert built.returncode == 0 and "warning" not in built.stderr.lower(), built.stderr

    for name in filter(str.islower, NAMES):
        page = (tmp_path / f"api/functions/{name}.html").read_text()
        keywords = set(inspect.signature(getattr(msdsim, name)).parameters)
        assert keywords <= set(re.findall(r"<b>\s*<code>(\w+)</code>", page)), name
    assert "<code>noise_scale</code>" in (tmp_path / "api/classes/Experiment.html").read_text()

    entries = json.loads((tmp_path / "search/search_index.json").read_text())["docs"]
    indexed = {entry["location"].partition("#")[0] for entry in entries}
    assert {"index.html", "CHANGELOG.html", "validation/index.html", "benchmarks/results.html"} <= indexed
    assert {"docs/noise.html", "api/functions/simulate.html", "api/parts.html"} <= indexed

    for location in indexed:
        page = (tmp_path / location).read_text()
        assert not re.search(r'<(?:script|link|img)[^>]*"https?:', page), f"{location} needs the network."
        prose = html.unescape(re.sub(r"(?s)<code.*?</code>", "", page))
        assert not re.search(r"\|-{3}|\| -{3}|```|>>>", prose), f"{location} shows Markdown that was not rendered."


def test_the_overview_names_every_public_name():
    assert set(re.findall(r"`msdsim\.(\w+)`", (ROOT / "docs/python.md").read_text())) == set(NAMES)


def test_githubs_markdown_is_translated_outside_code():
    written = "See `msdsim.plot`:\n- a\n  b\n- c\n## T\n| `a\\|b` |\n```sh manual\nx\n- `msdsim.plot`\n```"
    wanted = "See [`msdsim.plot`][msdsim.plot]:\n\n- a\n  b\n- c\n## T\n\n| `a|b` |\n```sh\nx\n- `msdsim.plot`\n```"
    assert on_page_markdown(written) == wanted
