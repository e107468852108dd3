"""Compare the recorded simulation of each distilling code, near its threshold, with theory.

The longest of these simulations take minutes, so the report does not repeat them. It reads their results from
`validation/near_thresholds.jsonl`, which `validation/near_thresholds.py` writes, and evaluates the theory afresh. The
evidence of each finding is therefore "stored", and never "simulated".
"""

import json
from collections.abc import Iterator
from typing import Any

from msdsim.base.balls import to_float
from msdsim.checks.agreement import MOST_STANDARD_ERRORS, TOLERANCE
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.checks.paper.corpus import AnalysedCode, Corpus
from msdsim.checks.published import read_validation_file


def claims(corpus: Corpus) -> Iterator[Finding]:
    """Yield one finding for each code that has a published threshold."""
    lines = read_validation_file("near_thresholds.jsonl").splitlines()
    records = {record["protocol"]: record for record in map(json.loads, lines)}
    for entry in corpus.paper:
        if entry.published and entry.published.threshold:
            name = f"Recorded simulation of {entry.code.name} near its threshold"
            record = records.get(entry.code.name)
            yield _compare_record(name, record, entry) if record else skipped(name, "No simulation is recorded.")


def _compare_record(name: str, record: dict[str, Any], entry: AnalysedCode) -> Finding:
    (point,) = record["points"]
    exact = entry.response.at(point["eps"])
    figures = [
        ("eps_out", point["eps_out"], point["standard_error"], to_float(exact.worst_error(entry.protocol.target))),
        ("success", point["p_success"], point["p_success_standard_error"], to_float(exact.success)),
    ]
    parts, agrees = [], True
    for label, value, standard_error, theory in figures:
        agrees &= abs(value - theory) <= MOST_STANDARD_ERRORS * (standard_error or 0) + TOLERANCE * theory
        spread = f" ± {standard_error:.2g}" if standard_error else ""
        parts.append(f"{label} {value:.6g}{spread}, against {theory:.6g}")
    detail = f"At eps = {point['eps']}, the {record['engine']} engine gave {'; '.join(parts)} from theory."
    return judged(name, "stored", None if agrees else detail, detail)
