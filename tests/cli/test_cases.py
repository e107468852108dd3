"""Small inputs whose right answers come from brute force, closed forms, Stim or Aer. See `expected.json` in each."""

import json
import runpy

import pytest

import msdsim
from tests.oracles import SAMPLES

FOLDERS = ("answers", "experiments", "dialects", "decoding", "theory")
RULES = {"file", "arguments", "exit", "warns", "or_refusal", "at_most", "within", "folder"}
CASES = [
    case | {"folder": folder}
    for folder in FOLDERS
    for case in json.loads((SAMPLES / folder / "expected.json").read_text())
]


def value_at(result, key):
    found = result | (result.get("points") or [{}])[0]
    for part in key.split("."):
        found = found[int(part)] if isinstance(found, list) else found[part]
    return found


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['folder']}/{case.get('file', case.get('arguments'))}")
def test_a_case(cli, caplog, case):
    path = str(SAMPLES / case["folder"] / case.get("file", ""))
    if "arguments" in case:
        ran = cli(*(word.replace("{}", path) for word in case["arguments"].split()), "--json")
        if case.get("or_refusal") and ran.status == 2:
            assert "line" in ran.err
            return
        assert ran.status in case.get("exit", [0]), ran.err
        result = ran.json if ran.out else {}
    else:
        result = msdsim.simulate(**runpy.run_path(path)["keywords"]).to_dict()
    assert case.get("warns", "") in caplog.text
    for key in case.keys() - RULES:
        wanted = case[key]
        if not isinstance(wanted, str):
            wanted = pytest.approx(wanted, rel=case.get("within", 1e-7), abs=1e-15)
        assert value_at(result, key) == wanted, key
    for key, most in case.get("at_most", {}).items():
        assert value_at(result, key) <= most
