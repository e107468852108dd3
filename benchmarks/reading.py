"""Measure how the readers' time grows with a file's size, and how soon they refuse a file that exceeds a limit."""

import tempfile
import time
from pathlib import Path

import msdsim
from msdsim.circuits.readers import read_circuit
from msdsim.circuits.readers.count_file import parse_counts
from msdsim.codes.readers import read_code

_QASM = 'OPENQASM 3;\ninclude "stdgates.inc";\nqubit[2] q;\n'
_NESTED = "gate g0 a { x a; }\n" + "".join(f"gate g{i + 1} a {{ g{i} a; g{i} a; }}\n" for i in range(60))


def _circuit(path):
    return read_circuit(path)


def _counts(path):
    return parse_counts(path, 5, last_bit_first=False)


def _reference_parser(path):
    import openqasm3

    return openqasm3.parse(path.read_text())


def _seconds(reader, text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "file").write_text(text)
        started = time.perf_counter()
        try:
            reader(path)
            verdict = "read"
        except msdsim.LimitError:
            verdict = "refused"
        return verdict, time.perf_counter() - started


def reading(_):
    rows = "\n".join(msdsim.code("qr:101").stabilizers) + "\n"
    latex = "".join(row[0] + " & ".join(row[1:]) + " \\\\\n" for row in rows.split())
    cases = {
        "Pauli strings of length 101": (read_code, lambda count: rows * (count // 100), (400, 4000, 150_000)),
        "LaTeX rows of length 101": (read_code, lambda count: latex * (count // 100), (400, 4000)),
        "Shots in Stim's 01 format": (_counts, lambda count: "01100\n" * count, (10**4, 10**5)),
        "OpenQASM gates": (_circuit, lambda count: _QASM + "cx q[0], q[1];\n" * count, (9000, 90_000, 1_100_000)),
        "OpenQASM gates, only parsed, by the reference parser `openqasm3`": (
            _reference_parser,
            lambda count: _QASM + "cx q[0], q[1];\n" * count,
            (9000,),
        ),
        "OpenQASM calls of a two-gate definition": (
            _circuit,
            lambda count: _QASM + "gate two a { h a; s a; }\n" + "two q[0];\n" * count,
            (3000, 30_000, 900_000),
        ),
        "OpenQASM gates that all differ, then too many qubits": (
            _circuit,
            lambda count: _QASM + "".join(f"rz({step / count}) q[0];\n" for step in range(count)) + "qubit[9999] r;",
            (9000, 99_000),
        ),
        "Stim gates": (_circuit, lambda count: "CX 0 1\n" * count, (9000, 90_000, 2 * 10**6)),
        "sdim gates": (_circuit, lambda count: "#\nd 3\n" + "CNOT 0 1\n" * count, (9000, 90_000, 1_100_000)),
        "OpenQASM nested loops": (
            _circuit,
            lambda count: _QASM + f"for i in [1:{count // 100}] for j in [1:100] h q[0];",
            (9000, 90_000, 5 * 10**6),
        ),
        "OpenQASM doubling gates": (_circuit, lambda levels: f"{_QASM}{_NESTED}g{levels} q[0];", (60,)),
    }
    for case, (reader, text, counts) in cases.items():
        _seconds(reader, text(min(counts[0], 400)))
        for count in counts:
            yield {"reading": [case, count, *_seconds(reader, text(count))]}
