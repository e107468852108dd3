"""Small inputs whose right answers come from brute force, closed forms, Stim or Aer. See `expected.json` in each.

Beside its right values, a case may have the text that it `warns` of, or that of the message with which it is `refused`.
"""

import json
import runpy

import pytest

import msdsim
from tests.oracles import SAMPLES

FOLDERS = (
    "answers",
    "experiments",
    "dialects",
    "decoding",
    "theory",
    "files",
    "protocols",
    "figures",
    "noise",
    "decoders",
)
RULES = {"file", "arguments", "exit", "warns", "refused", "at_most", "within", "folder"}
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
    result = {}
    if "arguments" in case:
        ran = cli(*(word.replace("{}", path) for word in case["arguments"].split()), "--json")
        assert ran.status in ([2] if "refused" in case else case.get("exit", [0])), ran.err
        assert case.get("refused", "") in ran.err
        result = ran.json if ran.out else {}
    elif "refused" in case:
        with pytest.raises(msdsim.InputError, match=case["refused"]):
            msdsim.simulate(**runpy.run_path(path)["keywords"])
    else:
        result = msdsim.simulate(**runpy.run_path(path)["keywords"]).to_dict()
    assert case.get("warns", "") in caplog.text
    for key in case.keys() - RULES:
        wanted = case[key]
        if not isinstance(wanted, str):
            wanted = pytest.approx(wanted, rel=case.get("within", 1e-7), abs=0 if wanted else 1e-15)
        assert value_at(result, key) == wanted, key
    for key, most in case.get("at_most", {}).items():
        assert value_at(result, key) <= most
