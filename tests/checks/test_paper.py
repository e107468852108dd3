import csv
import json
from dataclasses import replace

import pytest

import msdsim
from msdsim.checks import paper, published
from msdsim.checks.paper import circuits, codes, distillation, enumerators, phase_space, records
from msdsim.checks.paper.corpus import Corpus
from msdsim.compute.runner import Resources
from msdsim.enumerators import store
from msdsim.protocol.states import named_state
from tests.oracles import ROOT


def rows_of(record):
    return [(check["name"], check["status"], check["evidence"], check["slip"]) for check in record["checks"]]


def test_the_report_passes_and_the_kept_one_is_current(cli, tmp_path):
    ran = cli("validate", "--report", tmp_path, "--json")
    assert ran.status == 0 and ran.json["passed"]
    assert rows_of(ran.json) == rows_of(json.loads((ROOT / "validation/report.json").read_text()))
    table = list(csv.DictReader((tmp_path / "report.csv").read_text().splitlines()))
    assert [row["check"] for row in table] == [check["name"] for check in ran.json["checks"]]
    for row in table:
        assert row["evidence"] in (
            [""] if row["status"] == "skipped" else ["simulated", "recomputed", "stored", "certified"]
        )
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 6 and "http" not in page


@pytest.fixture
def few(monkeypatch):
    """The paper's smallest codes, whose published values a test may alter."""
    entries = [entry for entry in published.published_codes() if entry.n <= 7]
    monkeypatch.setattr("msdsim.checks.paper.corpus.published_codes", lambda: entries)
    monkeypatch.setattr("msdsim.checks.paper.corpus.BEYOND_THE_PAPER", ())
    monkeypatch.setattr(codes, "_LONGEST", 30)
    return entries


def failing(section, corpus=None):
    return [f.name for f in section.claims(corpus or Corpus(Resources(), False)) if f.status == "failed"]


def test_an_altered_count_turns_its_row_red(cli, few, tmp_path, monkeypatch):
    few[1].weights[4] += 1
    monkeypatch.setattr(paper, "distillation", phase_space)  # Its rankings need the whole corpus.
    assert cli("validate", "--report", tmp_path).status == 1
    red = [
        line for line in (tmp_path / "report.html").read_text().splitlines() if line.startswith('<tr class="failed">')
    ]
    assert len(red) == 1 and "The weight enumerator of qr:7" in red[0] and "the paper has 22" in red[0]


def test_an_altered_distance(precise, few):
    few[0] = replace(few[0], distance=4)
    assert failing(codes) == ["The distance of qr:5"]


@pytest.mark.parametrize("key", ["eps_out", "p_success"])
def test_an_altered_or_missing_record_does_not_pass(precise, monkeypatch, key):
    corpus = Corpus(Resources(), False)
    assert [finding.status for finding in records.claims(corpus)] == ["passed"] * 10
    _, *kept = map(json.loads, published.read_validation_file("near_thresholds.jsonl").splitlines())
    for record in kept:
        record["points"][0][key] *= {"qr:23": 1 + 1e-6, "qr:53": 1.3}.get(record["protocol"], 1)
    monkeypatch.setattr(records, "read_validation_file", lambda _: "\n".join(map(json.dumps, kept)))
    others = {one.name.split()[3]: one.status for one in records.claims(corpus) if one.status != "passed"}
    assert others == {"qr:5": "skipped", "qr:23": "failed", "qr:53": "failed"}


def test_an_altered_gate(precise, few, monkeypatch):
    compile_protocol = circuits.compile_protocol

    def without_first_gate(protocol):
        task = compile_protocol(protocol)
        return task.with_operations(task.circuit.operations[protocol.code.n == 7 :])

    monkeypatch.setattr(circuits, "compile_protocol", without_first_gate)
    assert failing(circuits)[:2] == ["The circuit of qr:7", "Simulation of qr:7: the pauli engine agrees"]


def test_an_altered_sign_and_threshold(precise):
    corpus = Corpus(Resources(), False)
    entry = corpus.paper[0]
    flipped = entry.code.accepting([1, 0, 0, 0])
    corpus.paper[0] = replace(entry, protocol=replace(entry.protocol, code=replace(flipped, claims_twirl=True)))
    corpus.tabulated[0] = replace(entry, published=replace(entry.published, threshold=0.34537))
    assert failing(distillation, corpus) == ["Rall's rule, and the rule for the odd coset", "The threshold of qr:5"]


def test_swapped_curves_fail_the_theorem_and_the_rankings(precise):
    corpus = Corpus(Resources(), False)
    five, seven = corpus.paper[:2]
    for entries in corpus.paper, corpus.tabulated:
        entries[:2] = replace(five, error_map=seven.error_map), replace(seven, error_map=five.error_map)
    names = "".join(failing(distillation, corpus))
    assert all(part in names for part in ("second order", "best thresholds", "do not distil"))


def test_other_counts_fail_the_identities(precise, few):
    corpus = Corpus(Resources(), False)
    entry = corpus.paper[1]
    other = msdsim.weights(["ZIIIIII", "IZIIIII", "IIZIIII", "IIIZIII", "IIIIZII", "IIIIIZZ"]).weights
    corpus.paper[1] = replace(entry, enumerator=replace(entry.enumerator, weights=other))
    assert [name.split()[0] for name in failing(enumerators, corpus)] == ["The", "Prange's", "Gleason's"]
    assert {"The square-root bound", "The distance of qr:7"} <= set(failing(codes, corpus))


def test_altered_statements_fail(precise, few, monkeypatch):
    monkeypatch.setattr(enumerators, "R6", enumerators.R6 + 1)
    monkeypatch.setitem(codes._RULES, 2, ("qubit", 8, (3, 7), 5))
    monkeypatch.setitem(codes._KNOWN, "steane", (5, 2))
    monkeypatch.setattr(phase_space, "named_state", lambda name: named_state(name.replace("strange", "norell")))
    assert "The syzygy of r2, r4 and r6" in failing(enumerators)
    assert len(failing(codes)) == 3 and len(failing(phase_space)) == 2


@pytest.mark.slow
def test_the_full_report(cli):
    ran = cli("validate", "--full", "--json")
    tables = [check for check in ran.json["checks"] if check["name"].startswith("The weight enumerator")]
    assert ran.status == 0 and [check["evidence"] for check in tables] == ["recomputed"] * 17
    assert store.cache_folder().joinpath("qr-47-3.json").read_text().count(str(msdsim.weights("qr:47:3").weights)) == 1
