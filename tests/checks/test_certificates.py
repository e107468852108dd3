import json

import pytest

import msdsim
from msdsim.enumerators.census.symmetry import moebius


@pytest.mark.parametrize("name", ["qr:5", "qr:7", "qr:31", "qr:61", "qr:71", "qr:5:3", "qr:29:3", "qr:13:5"])
def test_a_certificate_verifies(tmp_path, name):
    msdsim.weights(name, certificate=tmp_path / "c")
    assert {check.status for check in msdsim.verify(tmp_path / "c").checks} == {"passed"}


def moved(line):
    return f"{sum(1 << int(moebius(47, 2, 3, 5, 8)[x]) for x in range(48) if int(line, 16) >> x & 1):x}"


def weight(line):
    return int(line, 16).bit_count()


@pytest.mark.parametrize(
    "alter, caught_by",
    [
        (lambda header, lines: (header, lines[:-1]), "close Gleason's relation"),
        (lambda header, lines: (header, lines[1:]), "no orbit through weight"),
        (lambda header, lines: (header, [*lines[:-1], moved(lines[-2])]), "listed twice"),
        (lambda header, lines: (header, [*lines, "ff"]), "a word's support"),
        (lambda header, lines: (header | {"weights": header["weights"][::-1]}, lines), "stated weights"),
        (lambda header, lines: (header, []), "close Gleason's relation"),
    ],
)
def test_an_altered_certificate_fails(cli, tmp_path, alter, caught_by):
    msdsim.weights("qr:47", certificate=tmp_path / "c")
    header, *lines = (tmp_path / "c").read_text().splitlines()
    header, lines = alter(json.loads(header), sorted(lines, key=weight))
    (tmp_path / "c").write_text("\r\n".join([json.dumps(header), *lines]))
    ran = cli("verify", tmp_path / "c", "--json")
    assert ran.status == 1 and any(caught_by in c["name"] and c["status"] == "failed" for c in ran.json["checks"])


def test_a_stage_that_is_not_run_again_leaves_the_proof_open(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("msdsim.checks.certificate._QUICK_WORDS", 0)
    msdsim.weights("qr:47", certificate=tmp_path / "c")
    quick = cli("verify", tmp_path / "c")
    assert quick.status == 3 and "INCONCLUSIVE" in quick.out and "--full" in quick.out
    assert not msdsim.verify(tmp_path / "c").passed and msdsim.verify(tmp_path / "c", full=True).passed


def test_a_line_that_is_no_support(tmp_path):
    msdsim.weights("qr:13", certificate=tmp_path / "c")
    (tmp_path / "c").write_text((tmp_path / "c").read_text() + "xyz\n")
    with pytest.raises(msdsim.InputError, match="line 3"):
        msdsim.verify(tmp_path / "c")
