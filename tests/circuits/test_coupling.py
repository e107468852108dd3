import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import msdsim
from msdsim.circuits.readers.coupling import read_coupling

PAIRS = [(0, 1), (1, 2), (2, 10)]
EDGES = {*PAIRS, *(pair[::-1] for pair in PAIRS)}


@pytest.mark.parametrize(
    "text",
    [
        "0-1,1-2,2-10",
        "0 -> 1; 1 <-> 2; 2--10",
        "Our device, 2026-01-05\n\ncontrol;target\r\n0;1\r\n1;2\r\n;\r\n2;10\r\n",
        'q1,q2\n"0","1"\n1.0,2.0 # weak\n2\t10',
        str(PAIRS),
        str(np.array(PAIRS)),
        f"CouplingMap({json.dumps(PAIRS)})",
        json.dumps({"coupling_map": PAIRS}, indent=1),
    ],
)
def test_files_as_people_save_them(tmp_path, text):
    (tmp_path / "map").write_text(text, encoding="utf-8-sig")
    assert set(read_coupling(tmp_path / "map", 5).get_edges()) == EDGES


@pytest.mark.parametrize("source", [PAIRS, np.array(PAIRS), set(PAIRS)])
def test_lists(source):
    assert set(read_coupling(source, 5).get_edges()) == EDGES


@pytest.mark.parametrize(
    "text, message",
    [
        ("0,1,0.01\n1,2,0.02\n", "`0,1,0.01` at line 1"),
        ("a,b\n0,1\n1\n2\n", "`1` at line 3"),
        ("O,1\n1,2\n", "line 1"),
        ("a,b\nNaN,1\n1,2\n", "line 2"),
        ("0,1\n1,two\n", "line 2"),
        ("0-1-2", "line 1"),
        ("[[0, 1, 2], [1, 2, 3]]", "line 1"),
        ("0-5000", "qubit 5000"),
        ("lin", "no couplings"),
    ],
)
def test_anything_but_pairs_is_refused(text, message):
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.export("five", coupling=text)


@given(st.text("01239-,;[]( )\n.>#q", max_size=30))
def test_fuzzed_text_gives_pairs_or_a_message(text):
    try:
        assert read_coupling(f"0-1\n{text}", 5).get_edges()
    except msdsim.InputError as error:
        assert str(error)
