"""A calibration reads alike in each of its forms, and whatever is wrong with one is said."""

import csv
import io
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit_aer import AerSimulator

import msdsim
from msdsim.base.errors import collected_warnings
from msdsim.circuits.devices import ibm_csv, read_device
from msdsim.circuits.devices.calibration import Instruction, keep_usable
from tests.devices import CALIBRATION, make_backend

TEXT = CALIBRATION.read_text(encoding="utf-8")
ROWS = list(csv.reader(io.StringIO(TEXT)))


def read(text):
    with collected_warnings() as warnings:
        return keep_usable(ibm_csv.read(text, "device")), " ".join(warnings)


def write(rows, **dialect):
    csv.writer(text := io.StringIO(), lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue()


def changed(*cells):
    """Return the table with new text at each (qubit, start of a heading, text)."""
    rows = [list(row) for row in ROWS]
    for qubit, heading, text in cells:
        rows[1 + qubit][next(at for at, name in enumerate(ROWS[0]) if name.startswith(heading))] = text
    return write(rows)


def test_the_values_of_a_table():
    device, warnings = read(TEXT)
    assert (device.size, device.gate_names, warnings) == (10, ["cz", "rz", "sx", "x"], "")
    qubit = device.qubits[2]
    assert (qubit.t1, qubit.t2, *qubit.misreads) == pytest.approx((236.7e-6, 152.5e-6, 0.0039, 0.0116))
    assert vars(device.instructions["cz", (7, 2)]) == pytest.approx({"error": 0.0023, "duration": 68e-9})
    assert vars(device.instructions["sx", (2,)]) == pytest.approx({"error": 0.00029, "duration": 32e-9})
    assert device.instructions["measure", (2,)].duration == pytest.approx(1560e-9)


@pytest.mark.parametrize(
    "text, encoding",
    [
        (write(ROWS, quoting=csv.QUOTE_ALL).replace("\n", "\r\n"), "utf-8-sig"),
        (write([[cell.replace(".", ",") for cell in row] for row in ROWS], delimiter=";"), "utf-8"),
        (write([[cell if ":" in cell else cell.replace(".", ",") for cell in row] for row in ROWS]), "utf-8"),
        (write(ROWS, delimiter="\t"), "utf-16"),
        ("Our device,,\n\n" + TEXT.replace("(us)", "(µs)").replace("√", "?") + ",,,\n", "cp1252"),
        (write([row[::-1] for row in [ROWS[0], *ROWS[:0:-1]]]).replace("Yes", "TRUE"), "utf-8"),
        (TEXT.replace(",1560,", ',"1,560",').replace("0.00027", "2.70E-04").replace("error,", "error ,"), "utf-8"),
        (re.sub(r"(?m)^(\d),.*", lambda row: re.sub(r"(\d):", rf"{row[1]}_\1:", row[0]), TEXT), "utf-8"),
        # A spreadsheet takes a cell with one neighbour for a time. The neighbour's own row still has the values.
        (changed((0, "CZ", "01:00.0"), (0, "Gate", "0.088888889"), (4, "CZ", "05:00.0"), (4, "Gate", "6:08")), "utf-8"),
    ],
)
def test_a_table_as_a_spreadsheet_saves_it(tmp_path, text, encoding):
    (tmp_path / CALIBRATION.name).write_bytes(text.encode(encoding))
    assert read_device(tmp_path / CALIBRATION.name) == read_device(CALIBRATION)


@pytest.mark.parametrize(
    "cells, warning, gone",
    [
        ([(3, "T1", "")], "qubit 3 has no T1", (3,)),
        ([(3, "√x", "N/A")], "qubit 3 has no sx error", (3,)),
        ([(3, "Operational", "No")], "qubit 3 is not operational", (3,)),
        ([(3, "√x", "1")], "qubit 3 has the sx error 1", (3,)),
        ([(3, "Prob meas0", "0.9"), (3, "Prob meas1", "0.2")], "no better than a guess", (3,)),
        ([(4, "CZ", "5:1"), (5, "CZ", "3:0.1;4:1;6:0.1")], "the coupling 4-5 has the cz error 1", (4, 5)),
        ([(4, "CZ", ""), (5, "CZ", "3:0.1;6:0.1")], "the coupling 4-5 has no cz error", (4, 5)),
    ],
)
def test_a_part_that_cannot_be_used_is_left_out_and_named(cells, warning, gone):
    device, warnings = read(changed(*cells))
    assert warning in warnings and list(device.left_out) == [gone]
    assert not any(set(gone) <= set(qubits) for _, qubits in device.instructions)


def test_a_directed_coupling_that_a_spreadsheet_has_lost_is_reported():
    device, warnings = read(changed((4, "CZ", "05:00.0"), (4, "Gate", "0.254")).replace("CZ error", "ECR error"))
    assert (
        "line 6" in warnings and ("ecr", (4, 5)) not in device.instructions and ("ecr", (5, 4)) in device.instructions
    )


def test_t2_is_cut_to_twice_t1():
    device, warnings = read(changed((1, "T2", "900")))
    assert device.qubits[1].t2 == 2 * device.qubits[1].t1 and "T2 is above 2*T1 on qubit 1" in warnings


def test_an_old_table_has_no_length_for_its_one_qubit_gates():
    at = ROWS[0].index("Single-qubit gate length (ns)")
    device, warnings = read(write([row[:at] + row[at + 1 :] for row in ROWS]))
    assert device.instructions["sx", (0,)] == Instruction(0.00027) and "no sx length" in warnings


@pytest.mark.parametrize(
    "text, message",
    [
        (changed((2, "T1", "2OO")), "`2oo` under `T1 .us.` at line 4"),
        (changed((2, "T1", "-5")), "T1 of qubit 2 is -5e-06 s"),
        (changed((2, "√x", "2.5")), "error of sx:2 is 2.5"),
        (changed((2, "CZ", "1=0.1")), "under `CZ error` at line 4"),
        (changed((2, "CZ", "55:0.001;1:0.002")), "cz:2,55"),
        (changed((2, "Qubit", "1")), "at line 4 .* each qubit's number once"),
        (changed((2, "Qubit", "99999")), "past the limit"),
        (changed((2, "Operational", "maybe")), "Yes or No"),
        (changed((2, "T2", "#REF!")), "line 4"),
        (changed(*((qubit, "Operational", "No") for qubit in range(10))), "no qubit that can be used"),
        (TEXT.replace("T1 (us)", "T1"), "`T1` has no unit"),
        (TEXT.replace("T2 (us)", "Tee 2"), "no values under `T2"),
        (TEXT.replace("T2 (us)", "T1 (ms)"), "stands twice"),
        (TEXT[:-30], "Line 11 has"),
        ("0,1\n1,2\n", "No line is the header"),
    ],
)
def test_a_bad_table_gets_a_message(text, message):
    with pytest.raises(msdsim.InputError, match=message):
        read(text)


@settings(max_examples=150)
@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.text('019.,:;_-e%" \n', max_size=5))
def test_a_damaged_table_gives_a_device_or_a_message(at, dropped, inserted):
    try:
        device, _ = read(TEXT[:at] + inserted + TEXT[at + dropped :])
    except msdsim.InputError:
        return
    assert all(0 <= (entry.error or 0) < 1 for entry in device.instructions.values())
    assert all(0 < qubit.t2 <= 2 * qubit.t1 for qubit in device.qubits.values())


def as_properties(device):
    def entry(name, value, unit=""):
        return {"date": "2026-01-01", "name": name, "unit": unit, "value": value}

    qubits = [
        [
            entry("T1", one.t1 * 1e6, "us"),
            entry("T2", one.t2 * 1e3, "ms"),
            entry("prob_meas1_prep0", one.misreads[0]),
            entry("prob_meas0_prep1", one.misreads[1]),
            entry("readout_length", 1560, "ns"),
        ]
        for one in device.qubits.values()
    ]
    gates = [
        {
            "gate": name,
            "qubits": list(on),
            "parameters": [entry("gate_error", one.error), entry("gate_length", one.duration, "s")],
        }
        for (name, on), one in device.instructions.items()
        if name != "measure"
    ]
    return {"backend_name": "ours", "qubits": qubits, "gates": gates}


def test_properties_give_the_device_of_the_table(tmp_path):
    wanted = read_device(CALIBRATION)
    (tmp_path / "props").write_text(json.dumps(as_properties(wanted)))
    for device in map(read_device, (tmp_path / "props", as_properties(wanted))):
        assert device.instructions == wanted.instructions and device.name == "ours"
        for own, other in zip(device.qubits.values(), wanted.qubits.values(), strict=True):
            assert (own.t1, own.t2, *own.misreads) == pytest.approx((other.t1, other.t2, *other.misreads))


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"us"', '"weeks"', "`T1` of qubit 0 has the unit 'weeks'"),
        ("0.0054", '"low"', "`prob_meas1_prep0` of qubit 0 is 'low'"),
        ('"gates"', '"basis"', "the lists `qubits` and `gates`"),
        ('"qubits": [0, 1]', '"qubits": "0-1"', "Entry 0 of `gates`"),
        ('"qubits": [0, 1]', '"qubits": [0, 77]', "cz:0,77"),
        ("{", "// Our device\n{", "cannot be read at line 1"),
        ("}]}]}", "", "cannot be read at line 1"),
    ],
)
def test_bad_properties_get_a_message(tmp_path, old, new, message):
    (tmp_path / "props").write_text(json.dumps(as_properties(read_device(CALIBRATION))).replace(old, new, 1))
    with pytest.raises(msdsim.InputError, match=f"props: .*{message}"):
        read_device(tmp_path / "props")


def test_a_backend_reads_as_its_target():
    backend = make_backend()
    device = read_device(backend)
    assert device.instructions == read_device(backend.target).instructions and device.dt == backend.dt
    assert device.instructions["cx", (3, 1)].error == backend.target["cx"][3, 1].error


@pytest.mark.parametrize("source, message", [(0.01, "is a float"), (AerSimulator(), "lists no couplings")])
def test_what_is_no_device_is_refused(source, message):
    with pytest.raises(msdsim.InputError, match=message):
        read_device(source)


def test_a_heading_may_say_that_its_values_are_percentages():
    device, _ = read(changed((2, "√x", "0.029")).replace("(sx) error", "(sx) error (%)"))
    assert device.instructions["sx", (2,)].error == pytest.approx(0.00029)


@pytest.mark.parametrize(
    "cell, warning",
    [
        ((3, "Readout assignment", "0"), "The readout error of qubit 3 is not the mean"),
        ((3, "Prob meas0", ""), "Qubit 3 has only one of the readout's two rates"),
        ((0, "CZ", "1:0.02"), "The two directions of cz:0,1 have different values"),
    ],
)
def test_an_edit_that_may_have_no_effect_is_reported(cell, warning):
    assert warning in read(changed(cell))[1]


def test_a_neighbour_that_stands_twice_is_refused():
    with pytest.raises(msdsim.InputError, match=r"at line 2 .* each neighbour once"):
        read(changed((0, "CZ", "1:0.002;1:0.2")))
