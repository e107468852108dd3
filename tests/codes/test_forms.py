"""Codes as other programs and papers write them: each reads as the same group, or is refused."""

import json
import random

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.codes.readers import read_code
from tests.oracles import FIVE, SAMPLES, random_code

HAMMING = np.array([[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]])
STEANE = msdsim.code("steane").stabilizers
FIVE_TEXT = "\n".join(FIVE) + "\n"


def bits(word):
    return [[int(letter in letters) for letter in word[1:]] for letters in ("XY", "ZY")]


def xz(word, separator=" ", bar="|"):
    return bar.join(separator.join(map(str, half)) for half in bits(word))


def field_elements(word):
    return " ".join({"I": "0", "Z": "1", "X": "w", "Y": "w^2"}[letter] for letter in word[1:])


def sparse(word):
    return word[0] + "*".join(f"{letter}{place}" for place, letter in enumerate(word[1:]) if letter != "I")


def latex(rows, environment, top="", bottom=""):
    return f"\\begin{{{environment}}}{{ccccc}}{top}~" + " \\\\~".join(rows) + f"{bottom}~\\end{{{environment}}}"


# In these, ~ is a line break or a space, and \n is always a line break.
SIGNED_FORMS = {
    "lines": "\n".join,
    "labels": lambda words: "\n".join(f"g{number} = {word}" for number, word in enumerate(words)),
    "python": lambda words: "stabilizers = [~" + ",~".join(f'"{word}"' for word in words) + "~]",
    "stim": lambda words: "[" + ",~".join(f'stim.PauliString("{word.replace("I", "_")}")' for word in words) + "]",
    "julia": lambda words: 'S"' + "\n".join(word.replace("I", "_") for word in words) + '"',
    "sparse": lambda words: "\n".join(map(sparse, words)),
    "zoo": lambda words: latex([word[0] + " & ".join(word[1:]) for word in words], "array"),
    "booktabs": lambda words: latex(
        [f"$g_{number}$ & {word}" for number, word in enumerate(words)], "tabular", "\\toprule", "\\\\\\bottomrule"
    ),
    "json": lambda words: json.dumps({"stabilizer": words}).replace(" ", "~"),
    "sign bits": lambda words: "\n".join(f"{xz(word)}|{int(word[0] == '-')}" for word in words),
}
UNSIGNED_FORMS = {
    "codetables": lambda words: "stabilizer matrix:\n" + "\n".join(f"[{xz(word)}]" for word in words),
    "numpy": lambda words: "array([" + ",~".join(f"[{xz(word, ', ', ', ')}]" for word in words) + "])",
    "julia matrix": lambda words: "H = [" + ";~".join(xz(word, " ", " ") for word in words) + "]",
    "gap": lambda words: "\n".join(xz(word, " ", " ").replace("0", ".") for word in words),
    "gap field": lambda words: (
        "[~"
        + ",~".join(
            "[ " + ", ".join(["0*Z(2)", "Z(2)^0"][int(bit)] for bit in xz(word, "", "")) + " ]" for word in words
        )
        + "~]"
    ),
    "latex matrix": lambda words: latex([xz(word, " & ", " & ") for word in words], "array"),
    "magma": lambda words: (
        "Quantum code over GF(2^2), stabilized by:\n" + "\n".join(f"[{field_elements(word)}]" for word in words)
    ),
}
TITLES = ["", "My code\n", "Generators of the code: ", "The generators are ", "# notes\n", "Table 2, 2026-01-05\n\n"]
ENDINGS = ["", "\n", " and no others\n", "\nSaved by the lab\n", ";\n", " % checked\n", ".", ", as above."]


def group_of(words):
    """Every element with its sign, by multiplying out."""
    elements = [stim.PauliString(len(words[0]) - 1)]
    for word in words:
        elements += [element * stim.PauliString(word) for element in elements]
    return set(map(str, elements))


def written(form, seed, n, k, breaks):
    words = list(random_code(np.random.default_rng(seed), 2, n, k).generators.labels())
    if form in UNSIGNED_FORMS:
        words = ["+" + word[1:] for word in words]
    text = (SIGNED_FORMS | UNSIGNED_FORMS)[form](words)
    return words, "".join(breaks.choice(" \n") if letter == "~" else letter for letter in text)


def assert_same_group(form, code, words):
    found = list(code.generators.labels())
    if form in UNSIGNED_FORMS:  # Their signs are msdsim's to choose.
        assert {word[1:] for word in group_of(found)} == {word[1:] for word in group_of(words)}
    elif form == "sparse":  # It need not name the first qubit, or the last.
        assert len(found) == len(words)
        assert code.n < len(words[0]) - 1 or group_of(found) == group_of(words)
    else:
        assert group_of(found) == group_of(words)


@pytest.mark.parametrize("form", SIGNED_FORMS | UNSIGNED_FORMS)
def test_each_form_is_read(tmp_path, form):
    words, text = written(form, 1, 6, 1, random.Random(0))
    (tmp_path / "code").write_text(text)
    assert_same_group(form, read_code(tmp_path / "code"), words)


@settings(max_examples=1200)
@given(
    st.sampled_from([*SIGNED_FORMS, *UNSIGNED_FORMS]),
    st.tuples(st.integers(0, 999), st.integers(4, 7), st.integers(1, 2), st.randoms(use_true_random=False)),
    st.sampled_from(TITLES),
    st.sampled_from(ENDINGS),
)
def test_a_random_code_is_never_read_as_another(tmp_path, form, draw, title, ending):
    words, text = written(form, *draw)
    (tmp_path / "code").write_text(title + text + ending)
    try:
        code = read_code(tmp_path / "code")
    except msdsim.InputError:
        return
    assert_same_group(form, code, words)


@pytest.mark.parametrize(
    "text", ["XZZXI.\nIXZZX.\n", "-Z0*Z1*X2\n+Z3, as above", "The generators are -I & Z & Z & I\nY & I & Z & I"]
)
def test_what_may_be_part_of_a_generator_is_never_passed_over(tmp_path, text):
    (tmp_path / "code").write_text(text)
    with pytest.raises(msdsim.InputError, match="line"):
        read_code(tmp_path / "code")


def test_a_generator_of_one_letter_is_no_heading(tmp_path):
    (tmp_path / "code").write_text("XX__\n__Z_\n")
    assert list(read_code(tmp_path / "code").generators.labels()) == ["+XXII", "+IIZI"]


@pytest.mark.parametrize("statement", ["[[5,2,3]] code", "The [[7,1]] code", "n = 5, k = 2", "A code on 6 qubits"])
def test_what_a_file_states_is_checked(tmp_path, statement):
    (tmp_path / "code").write_text(f"{statement}\n{FIVE_TEXT}")
    with pytest.raises(msdsim.InputError, match="line 1"):
        read_code(tmp_path / "code")


def test_a_stated_distance_is_checked(tmp_path):
    (tmp_path / "code").write_text(f"The [[5,1,2]] code\n{FIVE_TEXT}")
    with pytest.raises(msdsim.InputError, match="distance 2 at line 1, and its generators give 3"):
        msdsim.code(tmp_path / "code")


@pytest.mark.parametrize(
    "name, options", [("pair-gf3.mtx", {"dimension": 5}), ("gap-gf2-steane.txt", {"dimension": 3})]
)
def test_a_flag_is_never_overridden(name, options):
    with pytest.raises(msdsim.InputError, match="dimension"):
        read_code(SAMPLES / "files" / name, **options)


def test_a_command_says_what_it_read(cli):
    assert "as [[5,1]]" in cli("analyze", SAMPLES / "files/zoo-five.tex").out


def test_what_scipy_writes(tmp_path):
    checks = scipy.sparse.csr_array(HAMMING)
    scipy.io.mmwrite(tmp_path / "sparse.mtx", checks)
    scipy.io.mmwrite(tmp_path / "dense.mtx", HAMMING)
    scipy.sparse.save_npz(tmp_path / "checks.npz", checks.tocoo())
    for source in checks, tmp_path / "sparse.mtx", tmp_path / "dense.mtx", tmp_path / "checks.npz":
        assert group_of(list(read_code((source, source)).generators.labels())) == group_of(list(STEANE))


def test_an_alist_whose_halves_differ_is_refused(tmp_path):
    *head, last_but_one, last = (SAMPLES / "files/steane.alist").read_text().strip().split("\n")
    (tmp_path / "code").write_text("\n".join([*head, last, last_but_one]))
    with pytest.raises(msdsim.InputError, match="different matrices"):
        read_code(tmp_path / "code")
