"""Write the findings of a validation as one self-contained HTML page, with JSON and CSV files beside it."""

import base64
import html
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from msdsim.base.files import PathLike, one_line, write_file
from msdsim.base.version import __version__
from msdsim.checks.finding import Finding
from msdsim.report.tables import Table

FORMAT_VERSION = 1
FILE_NAMES = ("report.html", "report.json", "report.csv")

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-bottom: 1px solid #ddd; }
td:last-child, h1 { overflow-wrap: anywhere; }
td:nth-child(2) { width: 34%; }
tr td:first-child { font-weight: 600; }
.passed td:first-child { color: #146c2e; }
.skipped { color: #666; background: #f2f2f2; }
.failed { color: #a40e0e; background: #fde3e3; }
#summary { font-size: 1.2rem; font-weight: 600; padding: .5rem .6rem; }
#summary.passed { color: #146c2e; background: #e6f4ea; }
.rows { overflow-x: auto; }
.figures img { width: 23rem; max-width: 100%; }
"""
_EVIDENCE = (
    "<b>simulated</b>: an engine ran the circuit. <b>recomputed</b>: worked out in this run. "
    "<b>stored</b>: from an enumerator or a long simulation that msdsim computed earlier. "
    "<b>certified</b>: a Clifford proof or an explicit map, with no simulation. A skipped check is no evidence."
)


def summary(findings: Sequence[Finding]) -> str:
    """Return how many checks passed, failed and were skipped, as text."""
    statuses = [finding.status for finding in findings]
    return ", ".join(f"{statuses.count(status)} {status}" for status in ("passed", "failed", "skipped"))


def write_report(
    folder: PathLike,
    title: str,
    findings: Sequence[Finding],
    record: Mapping[str, Any],
    figures: Mapping[str, bytes],
) -> None:
    """Write the three files into a folder. `record` is the JSON's content, and `figures` maps captions to SVG."""
    rows = [(f.status, f.name, f.evidence, f.detail, f.slip) for f in findings]
    table = Table(["status", "check", "evidence", "detail", "slip"], rows)
    record_text = json.dumps({"format": FORMAT_VERSION, **record}, indent=1, ensure_ascii=False) + "\n"
    page = _page(title, findings, figures, record.get("inconclusive"))
    for name, content in zip(FILE_NAMES, (page, record_text, table.csv()), strict=True):
        write_file(Path(folder) / name, content)


def _page(title: str, findings: Sequence[Finding], figures: Mapping[str, bytes], inconclusive: str | None) -> str:
    title = html.escape(one_line(title))
    statuses = [finding.status for finding in findings]
    table = Table(
        ["Status", "Check", "Evidence", "Detail"],
        [(f.status, f.name, f.evidence, f.detail) for f in findings],
    )
    slips = "".join(f"<li>{html.escape(finding.slip)}</li>" for finding in findings if finding.slip)
    pictures = "\n".join(
        f'<img alt="{html.escape(caption)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        for caption, svg in figures.items()
    )
    verdict = "skipped" if inconclusive else "passed"
    if "failed" in statuses:
        verdict = "failed"
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>",
        f'<p id="summary" class="{verdict}">{summary(findings)}</p>',
        f'<p class="skipped"><b>Inconclusive.</b> {html.escape(inconclusive)}</p>' if inconclusive else "",
        f"<p>Checked by msdsim {__version__}. {_EVIDENCE}</p>",
        f"<h2>Slips in the paper</h2>\n<ul>{slips}</ul>" if slips else "",
        f'<h2>Checks</h2>\n<div class="rows">{table.html(statuses)}</div>',
        f'<h2>Figures</h2>\n<div class="figures">{pictures}</div>' if pictures else "",
        "</html>",
    ]
    return "\n".join(part for part in parts if part) + "\n"
