import io
import json
import pickle
import re

import numpy as np
import pytest
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import PauliList, SparsePauliOp

import msdsim
from msdsim.codes.readers import read_code
from tests.oracles import FIVE, SAMPLES, random_code

MATRIX = np.array([[c in letters for letters in ("XY", "ZY") for c in row[1:]] for row in FIVE], int)
HAMMING = np.array([[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]])
STEANE = msdsim.code("steane").stabilizers
MINUS = ["-XZZXI", *FIVE[1:]]


def rows(matrix, separator=" ", ending="\n"):
    return ending.join(separator.join(map(str, row)) for row in matrix)


@pytest.fixture
def read(tmp_path):
    def call(content, name="code.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_code(tmp_path / name, **options).generators.labels()

    return call


HEADER = "X1,X2,X3,X4,X5,Z1,Z2,Z3,Z4,Z5"
FIVE_FORMS = [
    "XZZXI IXZZX XIXZZ ZXIXZ",
    "⟨XZZXI, IXZZX, XIXZZ, ZXIXZ⟩",
    "[[5,1,3]] code\nXZZXI\nIXZZX\nXIXZZ\nZXIXZ\nZZXIX\nIIIII\nChecked on 2020-01-02",
    "[[5,1,3]]\n1. XZZXI\n2. IXZZX\n3. XIXZZ\n4. ZXIXZ",
    "stabilizers = [\n  'XZZXI',  # first\n  'IXZZX',\n  'XIXZZ',\n  'ZXIXZ',\n]",
    "name,pauli\ng1,XZZXI\ng2,IXZZX\ng3,XIXZZ\ng4,ZXIXZ",
    "q0,q1,q2,q3,q4\nX,Z,Z,X,I\nI,X,Z,Z,X\nX,I,X,Z,Z\nZ,X,I,X,Z",
    "S_1: X ⊗ Z ⊗ Z ⊗ X ⊗ I\nS_2: I ⊗ X ⊗ Z ⊗ Z ⊗ X\nS_3: X ⊗ I ⊗ X ⊗ Z ⊗ Z\nS_4: Z ⊗ X ⊗ I ⊗ X ⊗ Z",
    "X1 Z2 Z3 X4\nX2 Z3 Z4 X5\nX1 X3 Z4 Z5\nZ1 X2 X4 Z5",
    "X₀Z₁Z₂X₃, X₁Z₂Z₃X₄, X₀X₂Z₃Z₄, Z₀X₁X₃Z₄",
    "PauliList(['IXZZX', 'XZZXI', 'ZZXIX', 'ZXIXZ'])",
    '```json\n// mine\n{"generators": ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ",],}\n```',
    rows(MATRIX),
    rows(MATRIX, ","),
    rows(MATRIX, "\t"),
    rows(MATRIX.astype(float)),
    rows(MATRIX.astype(float), ";").replace(".", ","),
    rows([[f"{entry:.18e}" for entry in row] for row in MATRIX]),
    "4 10\n" + rows(MATRIX),
    f"H = [{rows(MATRIX, ' ', '; ')}]",
    json.dumps(MATRIX.tolist()),
    json.dumps(MATRIX.tolist(), indent=1),
    repr(MATRIX.astype(np.uint8)),
    np.array2string(MATRIX, max_line_width=14),
    "\n".join(f"{rows([row[:5]], '')}|{rows([row[5:]], '')}" for row in MATRIX),
    "," + rows([range(10)], ",") + "\n" + rows(np.c_[range(4), MATRIX], ","),
    f",{HEADER}\n" + rows(np.c_[range(4), MATRIX], ","),
    f"My code\n{HEADER},Notes\n" + rows(MATRIX, ",", ",checked twice\n"),
    "Z1;Z2;Z3;Z4;Z5;X1;X2;X3;X4;X5\n" + rows(np.roll(MATRIX, 5, axis=1), ";"),
]


@pytest.mark.parametrize("text", FIVE_FORMS)
def test_forms_of_the_five_qubit_code(read, text):
    assert read(text) == FIVE
    assert read(("\n" + text + "\n\n").replace("\n", "\r\n").encode("utf-16")) == FIVE


@pytest.mark.parametrize(
    "text",
    [
        "−XZZXI\n+IXZZX\nXIXZZ\nZXIXZ",
        "-1,XZZXI\n1,IXZZX\n1,XIXZZ\n1,ZXIXZ",
        "- X0*Z1*Z2*X3\nX1*Z2*Z3*X4\nX0*X2*Z3*Z4\nZ0*X1*X3*Z4",
        f"{HEADER},sign\n" + rows(np.c_[MATRIX, [-1, 1, 1, 1]], ","),
        f"{HEADER},sign\n" + rows(np.c_[MATRIX, ["-", "+", "+", "+"]], ","),
        "\n".join(f"{rows([row[:5]])} | {rows([row[5:]])} | {int(i == 0)}" for i, row in enumerate(MATRIX)),
    ],
)
def test_signs_are_kept(read, text):
    assert read(text) == MINUS


def test_css_forms(read, tmp_path):
    assert read(f"Hz:\n{rows(HAMMING)}\n\nHx:\n{rows(HAMMING)}") == STEANE
    assert read(f"# Hx\n{rows(HAMMING)}\n# Hz\n{rows(HAMMING)}") == STEANE
    assert read(rows(HAMMING), layout="css") == STEANE
    np.savez(tmp_path / "pair.npz", hz=HAMMING, hx=HAMMING.astype(bool))
    np.save(tmp_path / "pair.npy", [HAMMING, HAMMING])
    np.save(tmp_path / "hx.npy", HAMMING)
    np.savetxt(tmp_path / "hz.txt", HAMMING)
    for source in "pair.npz", "pair.npy", f"hx.npy,{tmp_path}/hz.txt":
        assert msdsim.code(f"{tmp_path}/{source}").stabilizers == STEANE


def test_layouts(read):
    assert read(rows(np.roll(MATRIX, 5, axis=1)), layout="zx") == FIVE
    assert read(rows(np.stack(np.hsplit(MATRIX, 2), axis=2).reshape(4, 10)), layout="interleaved") == FIVE
    assert read(rows(2 * MATRIX[:, :5] + MATRIX[:, 5:]), layout="additive") == FIVE


@pytest.mark.parametrize(
    "text, options",
    [
        ("ω 1 1 ω 0\n0 ω² ω ω ω²", {}),
        ("2 1 1 2 0\n0 3 2 2 3", {"layout": "linear"}),
        ("Field: GF(4)\n21120\n03223", {}),
        ("w11w0\n0WwwW", {}),
    ],
)
def test_gf4_forms(read, text, options):
    assert read(text, **options) == ["+XZZXI", "+IYXXY", "+YXXYI", "+IZYYZ"]


def test_gf4_matrices_get_ralls_signs(read):
    assert read("1 w 0") == ["-ZXI", "-XYI"]


def test_gf9_forms_agree(read):
    """The norm of w, α + 2, is −1, so (1, w, 0) is Hermitian self-orthogonal."""
    expected = ["Z XZ2 I", "X X2Z2 I"]
    for text in "1 w 0", "1 a+2 0", "[ Z(3)^0, Z(3^2), 0*Z(3) ]":
        assert read(text, dimension=3) == expected
    assert read("1 w^3 0", dimension=3) == read("1 2a+2 0", dimension=3)


@given(st.sampled_from([2, 3, 5]), st.integers(2, 5), st.integers(0, 2**32))
def test_what_code_prints_reads_back(d, n, seed):
    code = random_code(np.random.default_rng(seed), d, n, 1)
    again = read_code(json.loads(json.dumps(msdsim.code(code).to_dict())))
    assert (again.dimension, again.generators.labels()) == (d, code.generators.labels())


def test_objects():
    code = msdsim.code(MINUS)
    reversed_labels = [label[0] + label[:0:-1] for label in MINUS]
    assert code.to_qiskit() == PauliList(reversed_labels) and np.array_equal(code.to_numpy(), MATRIX)
    operator = SparsePauliOp([label[1:] for label in reversed_labels], [-1, 1, 1, 1])
    for source in code, code.to_stim(), code.to_qiskit(), operator, list(map(stim.PauliString, MINUS)):
        assert msdsim.code(source).stabilizers == MINUS
    assert msdsim.code(MATRIX).stabilizers == FIVE and msdsim.code((HAMMING, HAMMING)).stabilizers == STEANE


def test_given_logical_operators_are_kept(tmp_path):
    (tmp_path / "f").write_text("\n".join(FIVE) + "\nlogical X: XXXXX\nZ_L = ZZZZZ")
    assert msdsim.code(tmp_path / "f").logical_x == ["+XXXXX"]
    assert msdsim.analyze(tmp_path / "f", eps=0).points[0].eps_out == pytest.approx(2)  # T-perp, uncorrected.


@pytest.mark.parametrize(
    "text, message",
    [
        ("XZZQI\nIXZZX", "`XZZQI` at line 1"),
        ("XZZXI\nsee above\nIXZZX", "line 2"),
        ("XZZXI\n+iIXZZX", "line 2 has the phase i"),
        ("XX II\nZZ II", "ambiguous"),
        ("0,XXII\n1,ZZII\n0,IIXX", "ambiguous"),
        (rows(HAMMING), "line 1 has 7 entries.*ambiguous"),
        ("2 1 1 2\n0 3 2 2", "entry 2 at line 1.*ambiguous"),
        ("1 1 | 0 0 | 1", "ambiguous"),
        ("1 1 1 | 0", "bar at line 1"),
        ("1,0,,1\n1,1,0,0", "line 1"),
        ("1 0 0.5 1\n1 1 0 0", "line 1"),
        ("1 1 0 0\n#DIV/0! 0 1 1", "line 2 holds the spreadsheet error"),
        (f"{HEADER}\nNaN,0,0,1,0,0,1,1,0,0", "`NaN` at line 2"),
        ("1 w^5 0", "`dimension=3`"),
        ("XXI\nZ0*Z5", "line 2 reaches past"),
        ("XXI\nlogical X: ZII\nlogical Z: IIZ", "logical"),
        ("%%MatrixMarket matrix coordinate integer general\n1 2 1\n1 1 1", "ambiguous"),
        ("%%MatrixMarket matrix coordinate complex general\n1 2 1\n1 3 1 0", "line 3"),
        ("%%MatrixMarket matrix coordinate complex general\n1 2 2\n1 1 1 0", "declares 2"),
        ('{"stabilizers": [\n"XX" "ZZ"]}', "line 2"),
        ("OPENQASM 2.0;", "`circuit`"),
    ],
)
def test_faults_name_their_place(read, text, message):
    with pytest.raises(msdsim.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "X" * 1025,
        "X999999",
        "XXI\n" * 5000,
        "1 " * 3000,
        "%%MatrixMarket matrix coordinate complex general\n9 999999999 0",
    ],
    ids=range(5),
)
def test_limits(read, text):
    with pytest.raises(msdsim.LimitError):
        read(text)


def test_arrays_are_never_unpickled_or_trusted(read):
    objects, huge = io.BytesIO(), io.BytesIO()
    np.save(objects, np.array([{}]), allow_pickle=True)
    np.lib.format.write_array_header_1_0(huge, {"descr": "<i8", "fortran_order": False, "shape": (10**6, 10**6)})
    for content, message in (
        (objects.getvalue(), "plain numbers"),
        (pickle.dumps(MATRIX), "plain"),
        (huge.getvalue(), "limit"),
    ):
        with pytest.raises(msdsim.InputError, match=message):
            read(content, "code.npy")


SAMPLE_FILES = sorted([*SAMPLES.glob("[fs]*"), *SAMPLES.glob("files/*")])
SEEDS = [text.encode() for text in FIVE_FORMS] + [
    p.read_bytes() for p in SAMPLE_FILES if p.is_file() and not re.search("qasm|counts|shots|expected", p.name)
]
PIECES = [
    piece.encode() for piece in [*'[]|,;:=#"-\n\t0129wXZ_*^(){}.²٣', "Hx=", "logical X:", "dimension: 3\n", "1e9"]
]


@settings(max_examples=1500)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 9), st.sampled_from(PIECES)), max_size=4),
)
def test_fuzzed_files_give_a_code_or_a_message(read, content, edits):
    for place, dropped, piece in edits:
        place %= len(content)
        content = content[:place] + piece + content[place + dropped :]
    try:
        assert read(content)
    except msdsim.InputError as error:
        assert "code.txt" in str(error)
