"""Each line of a code file that looks like data is read or refused, and never skipped."""

import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msdsim
from msdsim.codes.readers import read_code
from tests.oracles import FIVE, random_code

QUTRITS = ["X X2 X X2", "Z Z I I", "I I Z Z"]
HAMMING = [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]
INVERSES = [
    "†",
    "^†",
    "^\\dagger",
    "^{\\dagger}",
    "^\\dag",
    "^2",
    "^{2}",
    "²",
    "^-1",
    "^{-1}",
    "^(-1)",
    "⁻¹",
    "**2",
]
INVERSES += ["^{-2\\dagger}", "^4†", "†^4"]


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "code").write_text(text, encoding="utf-8")
        return read_code(tmp_path / "code", **options)

    return call


@pytest.mark.parametrize("inverse", INVERSES)
@pytest.mark.parametrize(
    "text",
    [
        "X X~ X X~\nZ Z I I\nI I Z Z",
        "XX~XX~\nZZII\nIIZZ",
        "g1 = X ⊗ X~ ⊗ X ⊗ X~\ng2 = Z ⊗ Z ⊗ I ⊗ I\ng3 = I ⊗ I ⊗ Z ⊗ Z",
        "\\begin{array}{cccc}\nX & X~ & X & {X}~ \\\\\nZ & Z & I & I \\\\\nI & I & Z & Z\n\\end{array}",
        "X_0 X_{1}~ X_2 X~_3\nZ₀ Z₁\nZ2*Z3",
        "X X~ X X~, Z Z I I, I I Z Z",
    ],
)
def test_each_spelling_of_a_qutrits_inverse_is_read(read, text, inverse):
    if inverse.startswith("^\\"):
        text = text.replace("~X", "~ X")  # A command ends at a space.
    assert read(text.replace("~", inverse), dimension=3).generators.labels() == QUTRITS


def test_daggers_are_read_in_lists_and_in_larger_dimensions():
    assert read_code(["X X† X^2 X²†", "Z Z I I†"], dimension=5).generators.labels() == ["X X4 X2 X3", "Z Z I I"]


def test_a_cell_of_a_table_is_one_qudit(read):
    assert read("X^\\dagger Z & X Z^2 & I", dimension=3).generators.labels() == ["X2Z XZ2 I"]


@pytest.mark.parametrize("row", ["X X' X X'", "X X* X X*", "X X^* X X^*", "(X_0 X_1)^2", "{X_0 X_1}†", "X (XZ)† X X"])
def test_a_mark_that_may_be_a_power_is_never_dropped(read, row):
    with pytest.raises(msdsim.InputError, match=r"Cannot read .* at line 2"):
        read(f"Z Z I I\n{row}", dimension=3)


@pytest.mark.parametrize(
    "text", ["1 1 1 | 0 0 0\n0 0 0 | 1 -1 0", "Hx\n1 1 1 1\nHz\n1 -1 0 0", "\n1 -1 w w", "XXXX\nZ0*Z1†", "XXXX\nZZ†II"]
)
def test_qudit_notation_is_no_qubit_code_by_default(read, text):
    with pytest.raises(msdsim.InputError, match=r"at line [24]\b.*dimension"):
        read(text)


def test_a_stated_dimension_settles_negative_entries():
    matrix = np.array([[1, 1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, -1, 0, 0]])
    with pytest.raises(msdsim.InputError, match="entry -1 at row 2"):
        read_code(matrix)
    assert read_code(matrix, dimension=2).generators.labels() == ["+XXXX", "+ZZII"]
    assert read_code(matrix, dimension=3).generators.labels() == ["X X X X", "Z Z2 I I"]


@pytest.mark.parametrize(
    "text, place",
    [
        ("1,1,0,0\nX1,X2,Z1,Z2\n0,0,1,1", "line 1"),
        ("X1,X2,X3,Z1,Z2,Z3\n1,1,0,0,0,0\nZZI", "line 3"),
        ("1 1 1 0\n%%MatrixMarket matrix coordinate complex general\n1 2 1\n1 1 1 0", "line 1"),
        ("dimension: 2, XXXX\nZZZZ", "line 1"),
        ("field:\n2\n2 1 0 0 0 0\nHx\n1 1 1 1\nHz\n1 1 1 1", "line 3"),
        ("XXXX\nDestabilizers\nZIII\nMore checks\nZZZZ", "line 4"),
        ("XXXX\nZZ†ZZ: checked", "line 2"),
        ("row 11110000\n00001111", "line 1"),
        ('{"stabilizers": ["XXXX"],\n"stabilizers": ["ZZZZ"]}', "repeated at line 2"),
        ('{"stabilizers": ["XXXX"], "generators": ["ZZZZ"]}', "key `stabilizers`"),
        ('{"stabilizers": ["XXXX"], "more": ["ZZZZ"]}', "key `more`"),
        ('{"stabilizers": ["XXXX"], "hz": [[1, 1, 0, 0]]}', "key `hz`"),
        ('{"stabilizers": ["XXXX", "to be done"]}', "entry 2"),
    ],
)
def test_no_reader_skips_a_row(read, text, place):
    with pytest.raises(msdsim.InputError, match=place):
        read(text)


def test_a_truncated_row_is_no_size_line(read):
    with pytest.raises(msdsim.InputError, match="line 1"):
        read("2 1\n1 1 0 0\n2 2 0 0", dimension=3)


def test_a_first_cell_in_braces_is_no_column_format(read):
    assert read("\\begin{array}{c}{XXXX}\\\\ZZZZ\\end{array}").k == 2


@pytest.mark.parametrize("n", [5, 5.0, "5", np.array(5)])
def test_a_stated_length_keeps_an_idle_qubit(n):
    assert read_code({"n": n, "stabilizers": ["X0X1X2X3", "Z0Z1Z2Z3"]}).n == 5


def test_keys_that_repeat_the_code_are_accepted():
    both = {"stabilizers": msdsim.code("steane").stabilizers, "hx": HAMMING, "hz": HAMMING, "note": "by Steane"}
    assert read_code(both).k == 1


@pytest.mark.parametrize(
    "title",
    [
        "Table III. The X and Z checks",
        "Version 1.0.2 of my code",
        "SIX QUBIT CODE (2021)",
        "\\caption{A five-qubit code}",
    ],
)
def test_titles_still_pass(read, title):
    assert read("\n".join([title, *FIVE, title])).generators.labels() == FIVE


@pytest.mark.parametrize("title", ["arXiv:quant-ph/9602019", "Matrix 4 x 10", "Eq. (10.101)", "Exported in 1996"])
def test_a_citation_is_no_row_of_numbers(read, title):
    assert read(f"{title}\nHx\n1 1 1 1\nHz\n1 1 1 1").k == 2


def test_positions_are_not_read_as_powers(read):
    with pytest.raises(msdsim.InputError, match=r"line 1.*X_0"):
        read("X1 X2 X3\nZ1 Z2 Z3", dimension=3)


def letters(code, separator):
    labels = code.generators.with_phase(0).labels()
    if code.dimension == 2:
        return [separator.join(label[1:]) for label in labels]
    return [(separator or " ").join(label.replace("2", "^2").split()) for label in labels]


def sparse(code):
    def factors(row):
        cells = row.split()
        return [re.sub("[XYZ]", rf"\g<0>_{qudit}", cell) for qudit, cell in enumerate(cells)]

    return ["*".join(factors(row)).replace("I", "").replace("**", "*").strip("*") for row in letters(code, " ")]


def numbers(code, separator):
    return [separator.join(map(str, row)) for row in code.generators.vectors]


def header(code):
    return ",".join(f"{letter}{qudit}" for letter in "XZ" for qudit in range(code.n))


def lines(rows, _):
    return "\n".join(rows)


# Each form has a function that writes the rows, and one that makes a file of them.
FORMS = {
    "packed": (lambda code: letters(code, ""), lines),
    "spaced": (lambda code: letters(code, " "), lines),
    "titled": (lambda code: letters(code, ","), lambda rows, _: "\n".join(["My code", *rows, "Saved by the lab"])),
    "labelled": (
        lambda code: letters(code, ""),
        lambda rows, _: "\n".join(f"g{i} = {row}" for i, row in enumerate(rows)),
    ),
    "sparse": (sparse, lines),
    "latex": (
        lambda code: letters(code, " & "),
        lambda rows, _: "\\begin{array}{c}\n" + " \\\\\n".join(rows) + "\n\\end{array}",
    ),
    "python": (lambda code: letters(code, ""), lambda rows, _: 'code = [\n"' + '",\n"'.join(rows) + '"\n]'),
    "json": (lambda code: letters(code, ""), lambda rows, _: json.dumps({"stabilizers": rows}, indent=1)),
    "matrix": (lambda code: numbers(code, " "), lines),
    "digits": (lambda code: numbers(code, ""), lines),
    "numpy": (lambda code: numbers(code, ", "), lambda rows, _: "array([[" + "],\n[".join(rows) + "]])"),
    "table": (lambda code: numbers(code, ","), lambda rows, code: "\n".join([header(code), *rows])),
}
MARKS = [
    "†",
    "^\\dagger ",
    "^2",
    "^{-1}",
    "²",
    "'",
    "*",
    "?",
    "Q",
    "O",
    "Х",
    "𝑍",
    "\\foo ",
    "\\color{red}",
    "dagger",
    ":",
]
MARKS += [" n/a ", " (see text) ", "\f", "\u2003", "\u00ad", "...", " = ", "~", "@", "-", "é"]
FRAMES = ["{}", "{}", "and also {}", "{} is the last one", "\\textcolor{{red}}{{{}}}", "{}: checked", "**{}**", "\f{}"]


@settings(max_examples=1500)
@given(
    st.sampled_from(list(FORMS)),
    st.tuples(st.sampled_from([2, 3]), st.integers(4, 7), st.integers(0, 999)),
    st.sampled_from([0, 1, -1]),
    st.lists(st.tuples(st.integers(0, 40), st.sampled_from(MARKS)), max_size=3),
    st.sampled_from(FRAMES),
)
def test_a_damaged_row_is_read_or_refused(read, form, draw, damaged, marks, frame):
    d, n, seed = draw
    code = random_code(np.random.default_rng(seed), d, n, 1)
    write_rows, write_file = FORMS[form]
    rows = write_rows(code)
    for place, mark in marks:
        place %= len(rows[damaged]) + 1
        rows[damaged] = rows[damaged][:place] + mark + rows[damaged][place:]
    rows[damaged] = frame.format(rows[damaged])
    try:
        found = read(write_file(rows, code), dimension=d, allows_states=True)
    except msdsim.InputError as error:
        assert marks or frame != "{}"
        assert re.search(r"(line|entry) \d", str(error))
    else:
        assert len(found.generators) == len(code.generators)
        if not marks and form != "sparse":  # A mark may turn the row into another valid one.
            assert np.array_equal(found.generators.vectors, code.generators.vectors)
