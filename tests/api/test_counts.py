"""Every form of the same shots gives the same counts."""

import collections
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msdsim import InputError, estimate
from msdsim.circuits.readers.count_file import parse_counts
from tests.oracles import SAMPLES

COUNTS = {"000": 5, "100": 2, "011": 1}
SHOTS = [[int(bit) for bit in bits] for bits, count in COUNTS.items() for _ in range(count)]
OBJECTS = [
    COUNTS,
    {0: 5, 4: 2, 3: 1},
    collections.Counter(map(tuple, SHOTS)),
    SHOTS,
    np.array(SHOTS, bool),
    {"probabilities": {bits: count / 8 for bits, count in COUNTS.items()}, "shots": 8},
    {"measurements": [shot[::-1] for shot in SHOTS], "measuredQubits": [2, 1, 0]},
]
TEXTS = [
    *(str(collections.Counter(counts)) for counts in OBJECTS[:3]),
    *(json.dumps(result) for result in (SHOTS, *OBJECTS[5:])),
    "\n".join("".join(map(str, shot)) for shot in SHOTS),
    "{ 000:5 100:2 011:1 }",
    "bits,count\n000,5\n100,2\n011,1\nTotal,8\n",
    "000,0.625\n100,0.25\n011,0.125\nTotal,8\n",
    "m=00000110, 00000001, 00000001\n",
]


@pytest.fixture
def read(tmp_path):
    def call(text, width=3):
        (tmp_path / "counts").write_text(text)
        return parse_counts(tmp_path / "counts", width, last_bit_first=False)

    return call


@pytest.mark.parametrize("source", OBJECTS)
def test_objects_follow_the_bit_order(source):
    assert parse_counts(source, 3, last_bit_first=False) == COUNTS
    assert parse_counts(source, 3, last_bit_first=True) == {bits[::-1]: count for bits, count in COUNTS.items()}


@pytest.mark.parametrize("text", TEXTS)
def test_files(read, text):
    assert read(text) == COUNTS


@pytest.mark.parametrize(
    "text, message",
    [
        ("000,5\n100,2\nTotal,8\n", "add up to 7"),
        ("000,0.625\n100,0.25\nTotal,8\n", "7 of the 8"),
        ("000,0.6\n100,0.4\nTotal,8\n", "no whole number"),
        ('{"probabilities": {"000": 1.0}}', "number of shots"),
        ("000,5\nabc,2\n", "line 2 is not a bit string"),
        ("{8: 1, 0: 5}", "4 characters"),
    ],
)
def test_shots_that_do_not_add_up_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


SAMPLE_TEXTS = [path.read_text()[:900] for path in sorted(SAMPLES.glob("files/[cps][orh][uo][nbt]*"))]
PIECES = [*"[](){}:,;=\n\"' 019.-é٣", "Total", "null", "1e400", "0x", "[]", "{}"]


@settings(max_examples=1000)
@given(
    st.sampled_from(TEXTS + SAMPLE_TEXTS),
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 6), st.sampled_from(PIECES)), max_size=3),
)
def test_fuzzed_files_give_counts_or_a_message(read, text, edits):
    width = 3 if text in TEXTS else 5
    for place, dropped, piece in edits:
        place %= len(text)
        text = text[:place] + piece + text[place + dropped :]
    try:
        assert all(len(bits) == width for bits in read(text, width))
    except InputError as error:
        assert "counts" in str(error)


def test_an_infidelity_is_answered_with_an_infidelity():
    printed = str(estimate("qr:5", {"00000": 1290, "00001": 18, "01100": 8692}, infidelity=0.05))
    assert "infidelity_out" in printed and "0.0137615" in printed and "eps_out" not in printed
