import importlib.util
import json
import re
import subprocess
import sys

import pytest

import msdsim
from tests.oracles import ROOT, SAMPLES, close

EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
CAUSES = {
    "bad_anticommuting.txt": ["line 1", "line 3", "anticommute"],
    "bad_contradiction.txt": ["line 3", "-I"],
    "bad_ragged.txt": ["line 2 has 4 positions", "others have 5"],
    "bad_no_logical.txt": ["line 2", "no logical qubit"],
    "bad_empty.txt": ["no generators"],
    "bad_index.qasm": ["syn[4] at line 41"],
    "five_lab_wrong_sign.qasm": ["Generator 4 (`+ZXIXZ`) is measured with the wrong sign"],
}


@pytest.mark.parametrize("entry", EXPECTED, ids=lambda entry: entry["file"])
def test_samples(cli, entry):
    ran = cli(*(argument.format(SAMPLES / entry["file"]) for argument in entry["arguments"]), "--json")
    assert ran.status == entry.get("exit", 0)
    for key in {"p_success", "eps_out"} & entry.keys():
        assert ran.json["points"][0][key] == (entry[key] and close(entry[key], 1e-8))
    assert all(cause in ran.out + ran.err for cause in CAUSES.get(entry["file"], []))


@pytest.mark.parametrize(
    "arguments, keys",
    [
        ("code qr:11:3", "n k dimension distance css stabilizers"),
        ("weights qr:71", "weights method source"),
        ("analyze qr:13 --eps 0:1:3", "threshold order coefficient points"),
        ("simulate qr:5 --eps 0.1,1 --gate-noise 0.01 --bias inf", "engine points"),
        ("validate five", "passed checks"),
        ("export qr:5 --format qasm3", "text"),
        ("list", "protocols"),
        ("doctor", "components"),
        ("noise five --gate-rate cx=0.01", "floor largest_gate_noise shares"),
        ("plan --eps 0.1 --target 1e-5", "reachable sequences candidates"),
        ("scan --cyclic 5", "codes"),
        ("equivalent five qr:5", "permutation local_cliffords"),
    ],
)
def test_json_and_text(cli, arguments, keys):
    record, text = cli(*arguments.split(), "--json").json, cli(*arguments.split())
    assert {*keys.split(), "engine", "arguments"} <= record.keys() and record["version"] == msdsim.__version__
    assert text.status == 0 and text.out.strip()


def test_the_table_names_its_measure(cli):
    assert "infidelity_out" in cli("simulate", "five", "--infidelity", "0.05").out
    by_eps, by_infidelity = (
        cli("simulate", "qr:5:3", *flag, "--json").json for flag in (["--eps", 0.3], ["--infidelity", 0.2])
    )
    assert by_eps["points"] == by_infidelity["points"]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("simulate qr:23 --eps 0.1 --engine aer", "holds 13 qubits.*--engine pauli"),
        ("simulate qr:29 --eps 0.1 --engine statevector", "23 qubits.*--engine pauli"),
        ("simulate qr:101 --eps 0.1", "past the limit.*too wide.*analyze"),
        ("simulate qr:11:3 --eps 0.1 --engine aer", "needs 22"),
        ("simulate qr:5 --eps 0.1 --engine statevector --gate-noise 0.1", "no gate or measurement noise"),
        ("simulate qr:5 --eps 1.5", "between 0 and 1"),
        ("simulate qr:5 --eps -0.1", "between 0 and 1"),
        ("simulate qr:5 --eps nan", "between 0 and 1"),
        ("simulate qr:5 --eps 0:1:1e9", "count from 1 to"),
        ("simulate qr:5 --eps 0:1:nan", "count from 1 to"),
        ("simulate qr:5 --eps tenth", "not a list of numbers"),
        ("simulate qr:5 --infidelity 0.6", "between 0 and 0.5"),
        ("simulate qr:5", "Add --eps"),
        ("simulate --eps 0.1", "PROTOCOL"),
        ("simulate qr:5 --eps 0.1 --bloch 0,0,1", "Use one"),
        ("simulate qr:5 --bloch 1,1,1", "length"),
        ("simulate qr:5 --eps 0.1 --gate-noise nan", "not between 0 and 1"),
        ("simulate qr:5 --eps 0.1 --gate-rate swap=0.1", "no such gate"),
        ("simulate qr:5 --eps 0.1 --gate-rate cx", "Write cx=0.001"),
        ("noise qr:5 --gate-rate cx", "Write cx=0.001"),
        ("noise qr:5 --gate-rate cx=0.1,0.2", "rate of `cx` is '0.1,0.2'.*Only `simulate`"),
        ("simulate qr:5 --eps 0.1 --engine quick", "Choose from"),
        ("simulate qr:5 --eps 0.1 --syndrome 01", "Give 4"),
        ("simulate qr:5 --eps 0.1 --shots 0", "--shots"),
        ("simulate qr:5 --eps 0.1 --workers 0", "--workers"),
        ("simulate qr:5 --eps 0.1 --output 0", "--circuit"),
        ("simulate stean --eps 0.1", "Did you mean steane"),
        ("code qr:5:4", "not prime"),
        ("code qr:5 --dimension 6", "not prime"),
        ("code five --dimension 3", "has dimension 2"),
        ("code qr:999999999", "past the limit"),
        ("analyze qr:11:3 --state T", "dimension 2.*dimension 3"),
        ("analyze qr:5 --state strange", "dimension 3.*dimension 2"),
        ("analyze qr:11:5", "no default magic state"),
        ("analyze five --density run1,2.txt", "neither a name nor a file"),
        ("analyze qr:103", "msdsim weights qr:103"),
        ("weights five --method census", "--method walk"),
        ("export qr:11:3 --format stim", "Stim has qubits only"),
        ("export qr:5 --format pdf", "Choose from"),
        ("export qr:5 --gate-noise 0.1", "Only --format stim"),
        ("export qr:5 --coupling 0-1", "cannot fit"),
        ("export qr:5 --basis cx,nothing", "cannot fit"),
        ("plot error -o figure.gif", "Choose from"),
        ("verify nowhere", "Cannot read"),
        ("scan", "FOLDER"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, message):
    ran = cli(*arguments.split())
    assert (ran.status, ran.out) == (2, "") and re.fullmatch(f"Error: .*{message}.*\n", ran.err)


@pytest.mark.skipif(importlib.util.find_spec("cupy") is not None, reason="CuPy is installed")
@pytest.mark.parametrize(
    "arguments, remedy",
    [
        ("weights qr:5", r".[gpu]"),
        ("simulate qr:5 --eps 0.1", r".[gpu]"),
        ("simulate qr:5 --eps 0.1 --engine aer", "qiskit-aer-gpu"),
    ],
)
def test_no_silent_fallback_from_the_gpu(cli, arguments, remedy):
    ran = cli(*arguments.split(), "--device", "gpu")
    assert ran.status == 2 and remedy in ran.err


@pytest.mark.parametrize(
    "module, arguments, extra",
    [
        ("cirq", "export qr:5:3 --format cirq", "qudit"),
        ("distributed", "weights qr:5 --scheduler tcp://127.0.0.1:1", "cluster"),
    ],
)
def test_a_missing_extra_names_its_command(cli, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install '.[{extra}]'" in cli(*arguments.split()).err


def test_agreement_within_rounding_is_not_passed_off_as_more(cli):
    exact, rounded = (cli("simulate", "five", "--eps", 1e-9, "--engine", engine).out for engine in ("pauli", "aer"))
    assert "agree to 1e-09" in exact and "agree only within rounding" in rounded


def test_a_wrong_circuit_disagrees(cli):
    ran = cli("simulate", "five", "--circuit", SAMPLES / "five_lab_wrong_sign.qasm", "--eps", 0.1)
    assert ran.status == 1 and "DISAGREE" in ran.out


def modules_after(arguments):
    script = f"import sys\nfrom msdsim.cli.main import run\nrun({arguments!r})\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def test_imports_stay_light():
    heavy = {"qiskit", "stim", "matplotlib", "galois", "cirq", "distributed", "igraph"}
    assert not modules_after(["simulate", "--help"]) & {*heavy, "numpy", "numba", "flint", "scipy"}
    assert not modules_after(["simulate", "qr:5", "--eps", "0.1"]) & heavy


def test_version_and_completion(cli, spawn, monkeypatch):
    assert cli("--version").out == f"msdsim {msdsim.__version__}\n"
    assert f"version: {msdsim.__version__}" in (ROOT / "CITATION.cff").read_text()
    for name, value in {"_MSDSIM_COMPLETE": "complete_bash", "COMP_WORDS": "msdsim sim", "COMP_CWORD": "1"}.items():
        monkeypatch.setenv(name, value)
    assert spawn("-m", "msdsim").communicate()[0].split() == ["simulate"]


def test_the_circuit_library_is_current(cli):
    ran = cli("library", ROOT / "circuits", "--check")
    assert ran.status == 0, ran.out


def test_a_stale_library_fails(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("msdsim.api.library.library_files", lambda: {"five.qasm": msdsim.export("five")})
    assert cli("library", tmp_path).status == cli("library", tmp_path, "--check").status == 0
    (tmp_path / "five.qasm").write_text(msdsim.export("five").replace("cx", "cz", 1))
    (tmp_path / "old.stim").touch()
    ran = cli("library", tmp_path, "--check", "--json")
    assert (ran.status, ran.json["stale"]) == (1, ["five.qasm", "old.stim"])
