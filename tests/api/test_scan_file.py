"""A scan's CSV keeps every row and resumes no wrong figure, whoever else writes or saves it."""

import csv
import dataclasses
import io
import re
import shutil
import subprocess

import pytest

import msdsim
from msdsim.results.scan_file import load_rows, save_rows
from msdsim.studies.scans import ScanRow
from tests.oracles import FIVE, ROOT

FAMILY = {"random": 5, "length": 5, "linear": True}
SETTINGS = "eps=0.01 state=None"


def table_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def resave(path, cell=str, rows=list, encoding="utf-8", **dialect):
    stream = io.StringIO()
    csv.writer(stream, **dialect).writerows(rows([list(map(cell, row)) for row in table_of(path)]))
    path.write_bytes(stream.getvalue().encode(encoding))


def numbers(form, mark="."):
    return lambda cell: format(float(cell), form).replace(".", mark) if re.fullmatch(r"\d[-+.\de]*", cell) else cell


def assert_same_figures(found, right):
    for row, expected in zip(found, right, strict=True):
        for name, value in vars(expected).items():
            assert getattr(row, name) == (pytest.approx(value, rel=1e-11, abs=0) if isinstance(value, float) else value)


@pytest.fixture(scope="module")
def right():
    return msdsim.scan(**FAMILY).codes


@pytest.fixture(params=["released", "present"])
def path(request, tmp_path, right):
    if request.param == "released":
        shutil.copy(ROOT / "tests/formats/2/scan.csv", tmp_path)
    else:
        save_rows(tmp_path / "scan.csv", right, SETTINGS)
    return tmp_path / "scan.csv"


HARMLESS = {
    "semicolons and decimal commas": {"cell": numbers(".15G", ","), "delimiter": ";", "encoding": "utf-8-sig"},
    "tabs": {"delimiter": "\t", "encoding": "utf-16"},
    "capitals": {"rows": lambda rows: [list(map(str.title, rows[0])), *rows[1:]]},
    "quotes": {"quoting": csv.QUOTE_ALL},
    "no apostrophes": {"cell": lambda cell: cell.lstrip("'")},
    "formulas": {"cell": lambda cell: "#NAME?" if cell.startswith("'") else cell},
    "order": {"rows": lambda rows: [row[::-1] for row in [rows[0], *rows[:0:-1]]]},
    "empty rows": {"rows": lambda rows: [["My scan"], [], *(one for row in rows for one in (row, [""] * len(row)))]},
}
LOSSY = {
    "six digits": {"cell": numbers(".6g")},
    "two decimals": {"cell": numbers(".2f", ","), "delimiter": ";"},
    "thousands": {"cell": numbers(",.0f")},
    "one column": {"cell": lambda cell: "34.53%" if cell.startswith("0.34534") else cell},
    "one success": {"cell": lambda cell: "0.163" if cell.startswith("0.16256") else cell},
    "keys": {"cell": lambda cell: "1.2E+15" if re.fullmatch(r"k\w{16}", cell) else cell},
}


@pytest.mark.parametrize("change", HARMLESS | LOSSY)
def test_a_spreadsheets_copy_resumes_no_wrong_figure(path, right, change, caplog):
    resave(path, **(HARMLESS | LOSSY)[change])
    scan = msdsim.scan(**FAMILY, path=path)
    assert_same_figures(scan.codes, right)
    assert (scan.resumed == len(right)) == (change in HARMLESS) == ("rounded or changed" not in caplog.text)
    assert_same_figures(load_rows(path, SETTINGS), right)
    assert len(table_of(path)) == 1 + len(right)


def test_a_rounded_row_of_another_scan_stays_and_is_never_resumed(path, right):
    resave(path, numbers(".3g"))
    msdsim.scan([FIVE], path=path)
    assert len(table_of(path)) == 2 + len(right)
    assert msdsim.scan(**FAMILY, path=path).resumed == 0


def test_a_row_of_totals_is_kept(path, right):
    resave(path, rows=lambda rows: [*rows, ["Total", *("12" if name == "format" else "" for name in rows[0][1:])]])
    assert msdsim.scan(**FAMILY, path=path).resumed == len(right)
    assert "Total" in [row[0] for row in table_of(path)]


@pytest.mark.parametrize("added", [["note", "seen"], ["note", "note"], ["", ""], ["Name", "Threshold"], []])
def test_added_columns_are_kept(path, right, added):
    resave(path, rows=lambda rows: [[*rows[0], *added], *([*row, f"on {row[0]}", "yes"] for row in rows[1:])])
    assert msdsim.scan(**FAMILY, path=path).resumed == len(right)
    header, *rows = table_of(path)
    assert [row[-2:] for row in rows] == [[f"on {row.name}", "yes"] for row in right]
    assert all(name.startswith(given) for name, given in zip(header[-2:], added, strict=False))


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("threshold", "limit", "not a scan's CSV"),
        ("eps=0.01", "eps=0.02", "other settings"),
        ("None,", "None,9", "later"),
    ],
)
def test_another_file_is_refused_and_left_alone(path, old, new, message):
    path.write_text(text := path.read_text().replace(old, new))
    with pytest.raises(msdsim.InputError, match=message):
        msdsim.scan(**FAMILY, path=path)
    assert path.read_text() == text


def test_a_file_over_16_megabytes_resumes(tmp_path, right):
    path = tmp_path / "scan.csv"
    others = [dataclasses.replace(right[0], key=f"k{number:016x}", generators="X" * 2**20) for number in range(17)]
    save_rows(path, right + others, SETTINGS)
    assert msdsim.scan(**FAMILY, path=path).resumed == len(right)
    assert path.stat().st_size > 2**24 and set(others) < set(load_rows(path, SETTINGS))


def test_a_mended_file_loses_its_row_of_error(tmp_path):
    save_rows(tmp_path / "out.csv", [ScanRow("other.txt", "k" + "0" * 16, error="It is empty.")], SETTINGS)
    for text in "XZZQI", "\n".join(FIVE):
        (tmp_path / "five.txt").write_text(text)
        msdsim.scan(tmp_path, path=tmp_path / "out.csv")
    rows = load_rows(tmp_path / "out.csv", SETTINGS)
    assert [(row.name, row.error) for row in rows] == [("five.txt", None), ("other.txt", "It is empty.")]


def test_a_scan_of_format_3_opens(tmp_path):
    scan = msdsim.scan(cyclic=7, path=shutil.copy(ROOT / "tests/formats/3/scan.csv", tmp_path))
    assert scan.resumed == len(scan.codes) == 7


# A scan reads its file before it asks for the first code, so waiting there makes the two scans overlap.
SCAN = """
import sys
import msdsim
from msdsim.codes.random_codes import random_codes

def codes():
    print(flush=True)
    input()
    yield from random_codes(25, int(sys.argv[2]), 2, False, 0)

print(*(row.key for row in msdsim.scan(codes(), path=sys.argv[1], workers=1).codes))
"""
SAVES = """
import sys
from msdsim.results.scan_file import save_rows
from msdsim.studies.scans import ScanRow

print(flush=True)
input()
for number in range(40):
    save_rows(sys.argv[1], [ScanRow("code", key := f"k{sys.argv[2]}{number:015x}")], "settings")
    print(key)
"""


@pytest.mark.parametrize("script", [SCAN, SAVES], ids=["scans", "saves"])
def test_two_processes_lose_no_row(spawn, tmp_path, script):
    path = tmp_path / "both.csv"
    processes = [spawn("-c", script, path, length, stdin=subprocess.PIPE) for length in (4, 5)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    first, second = (process.communicate(timeout=120)[0].split() for process in processes)
    assert first and second and sorted(row.key for row in load_rows(path, None)) == sorted(first + second)


def test_cyclic_qutrit_codes_resume_from_their_older_names(tmp_path):
    path = shutil.copy(ROOT / "tests/formats/2/scan-qutrits.csv", tmp_path)
    result = msdsim.scan(cyclic=5, dimension=3, path=path)
    assert result.resumed == 2
    assert [row.name for row in load_rows(path, SETTINGS)] == ["qr:5:3", "cyclic-3-1:3"]
    assert msdsim.code("cyclic-3-1", dimension=3).stabilizers == msdsim.code("cyclic-3-1:3").stabilizers
