import os
import re

import pytest

import msdsim
from tests.oracles import FIVE


@pytest.mark.parametrize(
    "arguments", ["export {0} -o {0}", "plot circuit {0} -o {0}", "weights {0} --certificate {0}", "scan {1} -o {0}"]
)
def test_no_command_overwrites_its_input(cli, tmp_path, arguments):
    path = tmp_path / "code.svg"
    path.write_text("XXXX\nZZZZ\n")
    assert cli(*arguments.format(path, tmp_path).split()).status == 2 and path.read_text() == "XXXX\nZZZZ\n"


@pytest.mark.parametrize(
    "name, arguments",
    [("z.txt", "export {} -o z.txt"), ("z.svg", "plot error {} -o z.svg"), ("report.csv", "validate {} --report .")],
)
def test_no_command_overwrites_a_file_of_a_pair(cli, tmp_path, monkeypatch, name, arguments):
    monkeypatch.chdir(tmp_path)
    pair = tmp_path / "x.txt", tmp_path / name
    for path in pair:
        path.write_text("1 1 1 1\n")
    assert "also an input" in cli(*arguments.format(f"x.txt,{name}").split()).err
    with pytest.raises(msdsim.InputError, match="also an input"):
        msdsim.export(pair, path=pair[0])
    assert [path.read_text() for path in pair] == ["1 1 1 1\n"] * 2


@pytest.mark.parametrize(
    "text, arguments",
    [
        (" ".join(FIVE), "validate {}"),
        (" ".join(FIVE), "plot agreement {} -o agreement.svg"),
        ("0.6 0.8", "simulate five --eps 0.1 --state {}"),
        ("0.6 0.8", "plan five steane --eps 0.1 --target 0.01 --state {}"),
    ],
)
def test_a_pipe_reads_like_a_file(cli, tmp_path, monkeypatch, text, arguments):
    monkeypatch.chdir(tmp_path)
    reading, writing = os.pipe()
    os.write(writing, text.encode())
    os.close(writing)
    (tmp_path / str(reading)).write_text(text)
    from_pipe, from_file = (cli(*arguments.format(path).split()) for path in (f"/dev/fd/{reading}", reading))
    os.close(reading)
    assert (from_pipe.status, from_pipe.out) == (0, from_file.out)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_gets_one_message(spawn):
    with open("/dev/full", "w") as full:
        process = spawn("-m", "msdsim", "list", stdout=full)
    assert re.fullmatch("Error: .*No space left.*\n", process.stderr.read())
    assert process.wait() == 2


def test_a_saved_logical_error_is_an_input_infidelity(cli, tmp_path):
    (circuit := tmp_path / "flip.stim").write_text("X_ERROR(0.01) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n")
    saved = tmp_path / "state.json"

    def distil(*flags):
        saved.write_text(cli("simulate", "--circuit", circuit, *flags, "--json").out)
        return cli("analyze", "qr:5", "--infidelity", saved, "--json")

    assert [point["infidelity"] for point in distil().json["points"]] == [pytest.approx(0.01)]
    low, value, high = (
        point["infidelity"] for point in distil("--engine", "sampler", "--shots", 10000, "--seed", 1).json["points"]
    )
    assert low < value < high and low < 0.01 < high
    assert "holds 2 points" in distil("--noise-scale", "1,2").err
    saved.write_text("[]")
    assert "holds no logical error" in cli("analyze", "qr:5", "--infidelity", saved).err
